/* The columns of the tables that hsmm.stan takes as data. Like codes.stan, C++ includes it and Python reads it.
 * Positions are counted from 1, and 0 means none. */

// A scalar parameter.
int coordinate_prior() { return 1; }
int coordinate_squared() { return 2; }  // whether the prior is on its square, as one on a variance is
int coordinate_previous() { return 3; }  // the slot of the parameter that it must exceed
int coordinate_scale() { return 4; }  // the slot of its learned scale, if it is penalised

int transform_lowest() { return 1; }
int transform_highest() { return 2; }
int transform_centre() { return 3; }  // for a fixed parameter, its value
int transform_spread() { return 4; }

// See predictors.stan.
int predictor_slot() { return 1; }
int predictor_link() { return 2; }
int predictor_slopes() { return 3; }
int predictor_first_slope() { return 4; }
int predictor_first_x() { return 5; }
int predictor_factors() { return 6; }  // its terms by group
int predictor_levels() { return 7; }  // how many of its slopes are theirs; they come last

// A column of the data, reduced to its distinct rows of value and covariates.
int channel_family() { return 1; }
int channel_zeros() { return 2; }
int channel_parameters() { return 3; }  // a state has a predictor for each: the family's own, zeros, then lags
int channel_first_predictor() { return 4; }
int channel_rows() { return 5; }
int channel_first_y() { return 6; }  // where its values are in x; any basis follows them, a column at a time
int channel_basis_size() { return 7; }  // the basis is all else that a row's density reads, such as its trials
int channel_grouped() { return 8; }  // whether a group gives its density

// Consecutive Gaussian channels that are evaluated together. See gaussian.stan and filter.stan.
int group_first_channel() { return 1; }
int group_channels() { return 2; }
int group_lags() { return 3; }
int group_first_correlation() { return 4; }  // the slot of the first state's first partial correlation; 0 for none
int group_features() { return 5; }  // of each of its terms; 0 if all its steps are filtered
int group_first_node() { return 6; }
int group_nodes() { return 7; }
int group_first_step() { return 8; }
int group_steps() { return 9; }
int group_first_cross() { return 10; }  // the first state's first slot in cross_lags.stan; 0 if each channel has its own lags
int group_restarts() { return 11; }  // whether its lag is forgotten as a stay begins; see restarts.stan

// The dwell of a state.
int stay_family() { return 1; }
int stay_threshold() { return 2; }  // 0 for the exact distribution
int stay_first_predictor() { return 3; }
int stay_parameters() { return 4; }
int stay_law() { return 5; }  // the family again, if the kernel evaluates its predictors; or stepwise
