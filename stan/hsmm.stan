/* Every fixed-dimension hidden Markov and semi-Markov model. The data choose the families, so it compiles once.
 * hsmm_stan/models/program.py prepares them. A "slot" is the position of a parameter in `value`.
 * Every constant is kept, because the evidence is the integral of this density. */
functions {
  #include functions/parameters.stan
  #include functions/custom.stan
  #include functions/emissions.stan
  #include functions/gaussian.stan
  #include functions/hazards.stan
  #include functions/switching.stan
  #include functions/start.stan
  #include functions/sparse_forward.stan
  #include functions/complete_data.stan

  // These two are defined in cpp/hsmm.hpp. Plus infinity means that a state marked `exact` needs a higher threshold.
  real kernel_log_likelihood(array[] int lengths, array[] int threshold, array[] int exact, matrix hazards,
                             matrix log_start, matrix log_switching, array[] int switching_set,
                             array[] int rate_family, matrix log_rate, vector shape, array[] int row, matrix table,
                             array[] int term_width, data vector features, matrix weights, array[] int label);
  // The same as log_hazards, for its families 1 to 3.
  matrix kernel_log_hazards(int family, real rate, real shape, int threshold);

  // The log density of each distinct observation in each state: first channel by channel, then pattern by pattern.
  matrix emission_table(vector value, array[,] int form, array[,,] int slot, array[] int channel_rows,
                        data vector row_y, array[] int row_is_zero, data matrix row_x, array[,] int pattern,
                        array[,] int pattern_size, data matrix pattern_features, array[] matrix correlation) {
    matrix[size(slot), rows(row_y) + rows(pattern_features)] table;
    for (k in 1:size(slot)) {
      int last = 0;
      for (c in 1:size(form)) {
        int n = channel_rows[c];
        if (n == 0) continue;
        vector[n] logs = channel_log_density(
            form[c], gather(value, slot[k, c], 1, form[c, 2] + (form[c, 3] > 0) + form[c, 4]),
            segment(row_y, last + 1, n), segment(row_is_zero, last + 1, n), block(row_x, last + 1, 1, n, cols(row_x)));
        for (i in 1:n) table[k, last + i] = logs[i];
        last += n;
      }
      for (q in 1:size(pattern)) {
        int n = pattern_size[q, 3];
        if (n == 0) continue;
        vector[n] logs = gaussian_log_density(
            gaussian_terms(pattern[q], pattern_size[q, 1], pattern_size[q, 2], form, value, slot[k], correlation[k]),
            block(pattern_features, last - rows(row_y) + 1, 1, n, pattern_size[q, 2]));
        for (i in 1:n) table[k, last + i] = logs[i];
        last += n;
      }
    }
    return table;
  }

  // The weights of the Gaussian terms that the kernel evaluates itself: those of patterns with no table rows.
  matrix kernel_weights(vector value, array[,] int form, array[,,] int slot, array[,] int pattern,
                        array[,] int pattern_size, array[] matrix correlation, int count) {
    matrix[size(slot), count] weights;
    for (k in 1:size(slot)) {
      int last = 0;
      for (q in 1:size(pattern)) {
        if (pattern_size[q, 3] > 0) continue;
        matrix[pattern_size[q, 2] + 1, pattern_size[q, 1]] terms
            = gaussian_terms(pattern[q], pattern_size[q, 1], pattern_size[q, 2], form, value, slot[k], correlation[k]);
        for (term in 1:cols(terms)) {
          for (f in 1:rows(terms)) weights[k, last + (term - 1) * rows(terms) + f] = terms[f, term];
        }
        last += num_elements(terms);
      }
    }
    return weights;
  }

  // All states' hazards, one state below another, for a stay that begins at step t.
  matrix stacked_hazards(array[] int family, array[] vector theta, array[] int threshold, array[] int rate_family,
                         matrix log_rate, int t, int use_kernel) {
    matrix[sum(threshold), 2] result;
    int last = 0;
    for (k in 1:size(family)) {
      vector[rows(theta[k])] own = theta[k];
      if (rate_family[k] > 0) own[1] = exp(log_rate[t, k]);
      if (use_kernel && family[k] <= 3) {
        real rate = own[1];
        real shape = own[family[k] == 2 ? 2 : 1];
        result[(last + 1):(last + threshold[k])] = kernel_log_hazards(family[k], rate, shape, threshold[k]);
      } else {
        result[(last + 1):(last + threshold[k])] = log_hazards(family[k], own, threshold[k]);
      }
      last += threshold[k];
    }
    return result;
  }
}
data {
  int<lower=1> K;  // states
  int<lower=1> T;  // steps of all recordings
  int<lower=1> R;
  array[R] int lengths;
  int use_kernel;
  int use_prior;  // if not, the density is the likelihood alone

  int P;
  vector[P] lowest;
  vector[P] highest;
  array[P] int previous;  // the slot that this one must exceed, or 0
  vector[P] centre;
  vector[P] spread;
  array[P] int prior;
  matrix[P, 3] prior_arguments;
  array[P] int prior_squared;
  real log_prior_constant;  // what truncation and ordering take from the priors' mass

  int C;  // channels
  array[C, 6] int form;  // see channel_log_density
  int emission_slots;
  array[K, C, emission_slots] int emission_slot;
  int correlations;
  array[K, correlations] int correlation_slot;
  array[C] int channel_rows;
  vector[sum(channel_rows)] row_y;
  array[sum(channel_rows)] int row_is_zero;
  int row_x_width;
  matrix[sum(channel_rows), row_x_width] row_x;
  int Q;  // patterns of observed Gaussian channels and lags; see functions/gaussian.stan
  array[Q, C] int pattern;
  array[Q, 3] int pattern_size;  // its channels, features and table rows
  int pattern_rows;
  int pattern_width;
  matrix[pattern_rows, pattern_width] pattern_features;
  int row_sets;
  array[row_sets * T] int row;  // the table rows that add up to each step's log density; 0 for none
  int terms;
  array[terms] int term_width;
  vector[sum(term_width) * T] features;  // each one's steps together
  int labelled;
  array[labelled * T] int label;

  array[K] int dwell_family;
  array[K] int given_threshold;  // 0 for the exact distribution
  int highest_threshold;
  int dwell_slots;
  array[K, dwell_slots] int dwell_slot;
  array[K] int rate_family;  // for the kernel; 0 unless the rate follows covariates
  int dwell_slopes;
  array[K, dwell_slopes] int dwell_slope_slot;
  matrix[dwell_slopes > 0 ? T : 0, dwell_slopes] dwell_x;

  array[K, K] int allowed;
  array[K, K] int switching_slot;
  int switching_slopes;
  array[K * K, switching_slopes] int switching_slope_slot;
  int switching_sets;  // distinct rows of the covariates
  matrix[switching_sets, switching_slopes] switching_x;
  array[switching_slopes > 0 ? T : 0] int switching_set;
  int start_kind;
  int recurrent_count;
  array[recurrent_count] int recurrent;

  int longest_stay;  // that the data could hold
  int stay_kinds;  // 0 unless every state is known; see functions/complete_data.stan
  array[stay_kinds, 5] int stays;
  matrix[stay_kinds > 0 ? K * K : 0, 1] move_counts;
  matrix[stay_kinds > 0 ? K : 0, sum(channel_rows) + pattern_rows] row_counts;
  matrix[stay_kinds > 0 ? K : 0, sum(term_width) + terms] term_counts;
  array[stay_kinds > 0 ? K : 0] matrix[sum(term_width) + terms, sum(term_width) + terms] feature_root;

  int report_table;
}
transformed data {
  int table_rows = rows(row_y) + pattern_rows;
  int correlated = correlations > 0 ? C : 0;
  int start_sets = start_kind == 1 && dwell_slopes + switching_slopes > 0 ? R : 1;
}
parameters {
  vector[P] raw;
}
model {
  vector[P + 1] value = constrain(raw, lowest, highest, previous, centre, spread);
  if (use_prior) target += log_prior(value, prior, prior_arguments, prior_squared) + log_prior_constant + value[P + 1];

  array[K] matrix[correlated, correlated] correlation;
  for (k in 1:(correlated ? K : 0)) {
    correlation[k] = correlation_matrix(gather(value, correlation_slot[k], 1, correlations), C);
  }
  matrix[K, table_rows] table = emission_table(value, form, emission_slot, channel_rows, row_y, row_is_zero, row_x,
                                               pattern, pattern_size, pattern_features, correlation);
  matrix[K, sum(term_width) + terms] weights
      = kernel_weights(value, form, emission_slot, pattern, pattern_size, correlation, sum(term_width) + terms);

  array[K] vector[dwell_slots] theta;
  vector[K] shape = rep_vector(1, K);
  matrix[rows(dwell_x), K] log_rate = rep_matrix(0, rows(dwell_x), K);
  for (k in 1:K) {
    theta[k] = gather(value, dwell_slot[k], 1, dwell_slots);
    if (dwell_family[k] == 2) shape[k] = theta[k, 2];
    if (rate_family[k] > 0) {
      log_rate[:, k] = log(theta[k, 1]) + dwell_x * gather(value, dwell_slope_slot[k], 1, dwell_slopes);
    }
  }

  vector[K * K] log_odds = log_switching_matrix(value, allowed, switching_slot);
  matrix[K * K, switching_sets] log_switching;
  for (k in 1:K) if (dwell_family[k] == 8) log_odds[(k - 1) * K + k] = log(theta[k, 1]);
  if (switching_slopes == 0) log_switching[:, 1] = log_odds;
  else log_switching = log_switching_by_row(log_odds, K, value, switching_slope_slot, switching_x);

  // An exact state first gets the ages that its distribution needs. If the data press beyond them, it gets a whole
  // recording's more. Only the kernel can tell, and only for a constant rate.
  for (attempt in (use_kernel && dwell_slopes + stay_kinds == 0 ? 1 : 2):2) {
    array[K] int threshold = given_threshold;
    array[K] int exact = rep_array(0, K);
    for (k in 1:K) {
      if (threshold[k] > 0) continue;
      vector[dwell_slots] longest = theta[k];
      if (rate_family[k] > 0) for (t in 1:T) if (log_rate[t, k] > log(longest[1])) longest[1] = exp(log_rate[t, k]);
      threshold[k] = ample_threshold(dwell_family[k], longest, highest_threshold) + (attempt - 1) * longest_stay;
      exact[k] = attempt == 1;
    }
    array[use_kernel || dwell_slopes == 0 ? 1 : T] matrix[sum(threshold), 2] hazards;
    for (t in 1:size(hazards)) {
      hazards[t] = stacked_hazards(dwell_family, theta, threshold, rate_family, log_rate, t, use_kernel);
    }
    matrix[sum(threshold), start_sets] log_start;
    for (r in 1:start_sets) {
      int t = sum(lengths[1:r]) - lengths[r] + 1;
      vector[K * K] first_switching = log_switching[:, switching_slopes > 0 ? switching_set[t] : 1];
      matrix[sum(threshold), 2] first = hazards[1];
      if (t > 1 && dwell_slopes > 0) {
        first = stacked_hazards(dwell_family, theta, threshold, rate_family, log_rate, t, use_kernel);
      }
      log_start[:, r] = log_start_distribution(start_kind, threshold, first, first_switching, recurrent);
    }

    real log_likelihood;
    if (stay_kinds > 0) {
      vector[sum(threshold)] start = log_start[:, 1];
      log_likelihood = stays_log_likelihood(stays, start_kind == 1, threshold, hazards[1], start)
                       + counted(log_switching, move_counts) + counted(table, row_counts)
                       + counted(weights, term_counts) - 0.5 * squared_residuals(weights, feature_root);
    } else if (use_kernel) {
      log_likelihood = kernel_log_likelihood(lengths, threshold, exact, hazards[1], log_start, log_switching,
                                             switching_set, rate_family, log_rate, shape, row, table, term_width,
                                             features, weights, label);
    } else {
      log_likelihood = sparse_log_likelihood(lengths, threshold, hazards, log_start, log_switching, switching_set,
                                             log_density_by_step(table, row, label, T));
    }
    if (attempt == 2 || log_likelihood != positive_infinity()) {
      target += log_likelihood;
      break;
    }
  }
}
generated quantities {
  // Lets Python evaluate a family that exists only in Stan.
  matrix[report_table * K, table_rows] reported_table;
  if (report_table) {
    array[K] matrix[0, 0] uncorrelated;
    reported_table = emission_table(constrain(raw, lowest, highest, previous, centre, spread), form, emission_slot,
                                    channel_rows, row_y, row_is_zero, row_x, pattern, pattern_size, pattern_features,
                                    uncorrelated);
  }
}
