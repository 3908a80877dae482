/* The numbers by which data choose a family, a prior, a link or a start. This is the only place that gives them.
 *
 * The kernel includes this file as C++ and Python reads it, so it holds nothing but lines of this one form. */

int emission_gaussian() { return 1; }
int emission_student_t() { return 2; }
int emission_log_normal() { return 3; }
int emission_gamma() { return 4; }
int emission_poisson() { return 5; }
int emission_negative_binomial() { return 6; }
int emission_von_mises() { return 7; }
int emission_gaussian_mixture() { return 8; }
int emission_p_spline() { return 9; }
int emission_weibull() { return 10; }
int emission_wrapped_cauchy() { return 11; }
int emission_binomial() { return 12; }
int emission_beta() { return 13; }
int emission_beta_with_ones() { return 14; }
int emission_categorical() { return 15; }
int emission_custom() { return 100; }  // the user's own families are numbered from here

int zeros_none() { return 0; }
int zeros_point_mass() { return 1; }  // beside a density, so a zero comes from the point mass alone
int zeros_extra_count() { return 2; }  // beside a law of counts, which gives zeros too

int dwell_tabulated() { return 0; }  // tells the kernel to use the hazards that it is given
int dwell_poisson() { return 1; }
int dwell_negative_binomial() { return 2; }
int dwell_truncated_poisson() { return 3; }
int dwell_geometric() { return 4; }
int dwell_poisson_mixture() { return 5; }
int dwell_free() { return 6; }
int dwell_never_left() { return 7; }  // the only state
int dwell_left_by_switching() { return 8; }  // staying is one of the moves of the switching matrix
int dwell_stepwise() { return 9; }  // tells the kernel that covariates shift the given hazards at every step
int dwell_erlang() { return 10; }  // in continuous time, with a phase for each "age"

int link_identity() { return 0; }
int link_log() { return 1; }

int prior_normal() { return 1; }
int prior_student_t() { return 2; }
int prior_log_normal() { return 3; }
int prior_gamma() { return 4; }
int prior_inverse_gamma() { return 5; }
int prior_beta() { return 6; }
int prior_beta_prime() { return 7; }
int prior_uniform() { return 8; }
int prior_von_mises() { return 9; }
int prior_logit_beta() { return 10; }  // a beta prior on the probability whose logit the parameter is
int prior_fixed() { return 11; }
int prior_penalised() { return 12; }  // normal about 0, with a scale that is another parameter

// See restarts.stan. A step's density within a stay is raised to at least exp(-60) of its density as the stay's first.
int entry_largest_log_ratio() { return 60; }
int entry_gaps_per_unseen_switch() { return 100; }

int start_stationary() { return 1; }
int start_uniform() { return 2; }
int start_flat() { return 3; }
int start_estimated() { return 4; }
int start_given() { return 5; }
