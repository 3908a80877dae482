/* Every fixed-dimension hidden Markov and semi-Markov model. The data choose the families, so it compiles once.
 * hsmm_stan/models/hsmm/program.py prepares them. A "slot" is the position of a parameter in `value`.
 * Every constant is kept, because the evidence is the integral of this density. */
functions {
  #include functions/codes.stan
  #include functions/columns.stan
  #include functions/kernel.stan
  #include functions/parameters.stan
  #include functions/predictors.stan
  #include functions/custom.stan
  #include functions/cross_lags.stan
  #include functions/gaussian.stan
  #include functions/filter.stan
  #include functions/emissions.stan
  #include functions/count_shares.stan
  #include functions/hazards.stan
  #include functions/stacked_hazards.stan
  #include functions/switching.stan
  #include functions/start.stan
  #include functions/sparse_forward.stan
  #include functions/restarts.stan
  #include functions/continuous.stan
  #include functions/complete_data.stan
  #include functions/steps.stan
}
data {
  int<lower=1> K;  // states
  int<lower=1> R;  // recordings
  array[R] int<lower=1> lengths;
  int<lower=0, upper=1> continuous;
  array[continuous * sum(lengths)] real<lower=0> gap;  // the time from the step before
  int<lower=0, upper=1> use_kernel;

  // The tables' columns are named in functions/columns.stan.
  int<lower=0> P;
  array[P, 4] int<lower=0> coordinate;
  matrix[P, 4] transform;
  matrix[P, 3] prior_arguments;
  int<lower=0, upper=1> use_prior;  // if not, the density is the likelihood alone
  real log_prior_constant;  // what truncation and ordering take from the priors' mass
  int<lower=0, upper=P> pulled;  // raw coordinates with a normal prior from a population: all, or none
  array[2] vector[pulled] pull;  // its mean and sd

  int<lower=0> predictors;
  array[predictors, 7] int<lower=0> predictor;
  int<lower=1> x_size;
  vector[x_size] x;  // observations, regressors and features, wherever the tables point

  int<lower=0> C;
  array[C, 8] int<lower=0> channel;
  array[C * sum(lengths)] int<lower=0> channel_row;  // each channel's row at each step; 0 for none
  int<lower=0, upper=C> G;
  array[G, 11] int<lower=0> group;
  array[sum(group[:, group_nodes()]), 2 + C] int node;
  array[sum(group[:, group_steps()]), 3] int filtered;
  int<lower=0, upper=x_size> first_feature;  // of the groups' terms, with each feature's steps together
  // A model with no channels is handed its log emission densities after the raw parameters, as in a spline model.
  int<lower=0> handed_rows;
  array[handed_rows > 0 ? sum(lengths) : 0] int<lower=0, upper=handed_rows> handed_row;
  int<lower=0, upper=1> labelled;
  array[labelled * sum(lengths)] int<lower=0, upper=K> label;

  array[K, 5] int<lower=0> stay;
  int<lower=1> dwell_sets;  // distinct rows of the covariates
  array[dwell_sets > 1 ? sum(lengths) : 0] int<lower=1, upper=dwell_sets> dwell_set;

  array[K, K] int<lower=0, upper=1> allowed;
  int<lower=0, upper=P + 1> first_stick;
  // The first of the moves' predictors, whose slots follow the parameters'; 0 if switching is constant.
  int<lower=0, upper=predictors> first_move;
  int<lower=1> switching_sets;
  array[switching_sets > 1 ? sum(lengths) : 0] int<lower=1, upper=switching_sets> switching_set;
  int<lower=start_stationary(), upper=start_given()> start_kind;
  int<lower=0, upper=K> recurrent_count;
  array[recurrent_count] int<lower=1, upper=K> recurrent;
  int<lower=0, upper=P> first_start;  // the slot of the first parameter of an estimated or a given start

  // A periodically stationary start has a cycle for each distinct first row of covariates, with predictors of its own.
  int<lower=0, upper=R> cycles;
  int<lower=0> cycle_steps;
  int<lower=0> cycle_dwell_sets;
  array[cycles * K, 5] int<lower=0> cycle_stay;
  array[cycles] int<lower=0, upper=predictors> cycle_first_move;
  array[cycles > 0 ? R : 0] int<lower=1, upper=cycles> cycle_of;

  int<lower=0> stay_kinds;  // 0 unless every state is known; see functions/complete_data.stan
  array[stay_kinds, 5] int<lower=0> stays;
  int<lower=0> weights_known;
  array[stay_kinds > 0 ? K : 0] matrix[weights_known + 1, weights_known] feature_sums;
}
transformed data {
  int T = sum(lengths);
  int free = 0;
  for (parameter in coordinate) free += parameter[coordinate_prior()] != prior_fixed();

  // The kernel evaluates the channels that it has code for, from statistics of their values.
  array[C] int plain;
  array[C] int first_statistic = rep_array(0, C);
  int statistic_count = 0;
  for (c in 1:C) {
    int wanted = use_kernel && stay_kinds == 0 ? kernel_statistic_count(channel[c, channel_family()]) : -1;
    int ungrouped = !channel[c, channel_grouped()] && channel[c, channel_rows()] > 0;
    plain[c] = ungrouped && wanted < 0;
    if (ungrouped && wanted >= 0) {
      first_statistic[c] = statistic_count + 1;
      statistic_count += wanted * channel[c, channel_rows()];
    }
  }
  vector[statistic_count] statistics = kernel_statistics(channel, first_statistic, statistic_count, x);

  // The other channels, and the filtered steps of the groups, are rows of a table.
  int tabled = sum(plain) + (handed_rows > 0);
  for (member in group) tabled += member[group_steps()] > 0;
  array[tabled * T] int row
      = handed_rows > 0 ? handed_row : table_rows_by_step(tabled, T, plain, channel, channel_row, group, filtered);
  int table_rows = tabled > 0 ? max(max(row), handed_rows) : 0;
  array[term_count(group)] int term_width = term_widths(group);
  int weight_count = size(term_width);
  for (width in term_width) weight_count += abs(width);
  int restarts = sum(group[:, group_restarts()]) > 0;

  array[K] int stepwise;
  for (k in 1:K) stepwise[k] = stay[k, stay_law()] == dwell_stepwise();
  // Hazards are computed here for each row of the dwell covariates, unless the kernel follows those itself.
  int hazard_sets = any_varying(stay, predictor, dwell_tabulated()) || (!use_kernel && sum(stepwise) > 0) ? dwell_sets : 1;
  int cycle_hazard_sets = any_varying(cycle_stay, predictor, dwell_tabulated()) ? cycle_dwell_sets : 1;

  // Recordings share their start, unless it is stationary and depends on the covariates at their first steps.
  int start_sets = start_kind == start_stationary() && dwell_sets + switching_sets + cycles > 2 ? R : 1;
  array[start_sets] int first_dwell_set = sets_at_first_steps(lengths[1:start_sets], dwell_set);
  array[start_sets] int first_switching_set = sets_at_first_steps(lengths[1:start_sets], switching_set);

  // An exact state first gets the ages that its distribution needs. If the data press beyond them, it gets as many more
  // as the longest stay that they could hold. Only the kernel can tell, and only for constant parameters.
  int longest_stay = stay_kinds > 0 ? max(stays[:, 2]) : max(lengths);
  int tries = use_kernel && dwell_sets == 1 && stay_kinds + sum(stepwise) == 0 ? 2 : 1;
  array[tries] int spare_ages = tail({0, longest_stay}, tries);

  matrix[stay_kinds > 0 ? K * K : 0, 1] move_counts = counted_moves(stay_kinds > 0 ? K : 0, lengths, label);
  matrix[stay_kinds > 0 ? K : 0, table_rows] row_counts = counted_rows(stay_kinds > 0 ? K : 0, table_rows, row, label);
}
parameters {
  vector[free + K * handed_rows] raw;
}
model {
  // The parameters, and their priors. The last of `constrained` is the log Jacobian.
  vector[P + 1] constrained = constrain(raw, coordinate, transform);
  if (use_prior) target += log_prior(constrained, coordinate, prior_arguments) + log_prior_constant + constrained[P + 1];
  if (pulled) target += normal_lpdf(raw | pull[1], pull[2]);

  // Where a stay leads.
  vector[P + K * K] value = with_log_odds(constrained, allowed, first_stick, stay, predictor);
  matrix[K * K, use_kernel ? 1 : switching_sets] log_switching
      = log_switching_by_set(use_kernel ? 1 : switching_sets, K, predictor, first_move, value, x, switching_sets);

  // What each state emits, within a stay and, if an autoregression restarts, as one begins.
  matrix[K, table_rows] table;
  matrix[K, weight_count] weights;
  array[2 * restarts] matrix[K, max(table_rows, weight_count)] entry;
  if (handed_rows > 0) {
    table = to_matrix(tail(raw, K * handed_rows), K, handed_rows);
  } else if (table_rows > 0) {
    table = emission_table(K, table_rows, plain, channel, channel_row, group, node, filtered, predictor, value, x);
  }
  if (weight_count > 0) weights = gaussian_weights(K, weight_count, 0, group, channel, predictor, value);
  if (restarts) {
    matrix[2 * K, table_rows] both = with_entry_ratios(table, channel, channel_row, group, node, filtered, predictor, value, x);
    table = both[1:K];
    entry = entry_tables(both, gaussian_weights(K, weight_count, 1, group, channel, predictor, value));
  }

  for (spare in spare_ages) {
    // How long a stay lasts, and how a recording begins.
    array[K] int threshold = thresholds(spare, stay, predictor, value, x, dwell_sets);
    array[hazard_sets] matrix[sum(threshold), 2] hazards
        = hazards_by_set(hazard_sets, stay, threshold, predictor, value, x, dwell_sets, use_kernel, !use_kernel);
    matrix[sum(threshold), start_sets] log_start;
    if (cycles > 0) {
      log_start = periodic_starts(cycle_of, cycle_steps, cycle_stay, cycle_hazard_sets, cycle_dwell_sets, cycle_first_move,
                                  threshold, log_switching, predictor, value, x, use_kernel);
    } else if (continuous && start_kind == start_stationary()) {
      log_start = stationary_phases(recurrent, threshold, stay, dwell_sets, first_dwell_set, first_move, switching_sets,
                                    first_switching_set, predictor, value, x);
    } else {
      log_start = first_step_starts(start_kind, recurrent, first_start, threshold, hazards[1], stay, stepwise, dwell_sets,
                                    first_dwell_set, log_switching, first_move, switching_sets, first_switching_set,
                                    predictor, value, x, use_kernel);
    }

    // The likelihood: from counts if every state is known, and otherwise summed over all paths.
    if (stay_kinds > 0) {
      target += stays_log_likelihood(stays, start_kind == start_stationary(), threshold, hazards[1], log_start[:, 1])
                + counted(log_switching, move_counts) + counted(table, row_counts) + summed_terms(weights, feature_sums);
    } else if (use_kernel) {
      tuple(real, int) summed = kernel_log_likelihood(
          lengths, gap, label, value, predictor, x,
          channel, channel_row, first_statistic, statistics, row, table, term_width, first_feature, weights, entry,
          stay, threshold, hazards, dwell_sets, dwell_set,
          log_switching, first_move, switching_sets, switching_set, log_start);
      int needs_more_ages = summed.2;
      if (needs_more_ages && spare < longest_stay) continue;
      target += summed.1;
    } else if (continuous) {
      target += continuous_log_likelihood(lengths, gap, threshold, log_start, log_density_by_step(table, row, label, T), stay,
                                          dwell_sets, dwell_set, first_move, switching_sets, switching_set, predictor, value, x);
    } else {
      target += plain_log_likelihood(lengths, label, row, table, entry, threshold, hazards, dwell_set, stepwise,
                                     log_switching, switching_set, log_start);
    }
    break;
  }
}
