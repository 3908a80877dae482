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
  #include functions/hazards.stan
  #include functions/switching.stan
  #include functions/start.stan
  #include functions/sparse_forward.stan
  #include functions/restarts.stan
  #include functions/complete_data.stan
}
data {
  int<lower=1> K;  // states
  int<lower=1> R;  // recordings
  array[R] int lengths;
  int use_kernel;

  // The tables' columns are named in functions/columns.stan.
  int P;
  array[P, 4] int coordinate;
  matrix[P, 4] transform;
  matrix[P, 3] prior_arguments;
  int use_prior;  // if not, the density is the likelihood alone
  real log_prior_constant;  // what truncation and ordering take from the priors' mass
  int pulled;  // raw coordinates with a normal prior from a population: all, or none
  array[2] vector[pulled] pull;  // its mean and sd

  int predictors;
  array[predictors, 7] int predictor;
  int x_size;
  vector[x_size] x;  // observations, regressors and features, wherever the tables point

  int C;
  array[C, 8] int channel;
  array[C * sum(lengths)] int channel_row;  // each channel's row at each step; 0 for none
  int G;
  array[G, 11] int group;
  array[sum(group[:, group_nodes()]), 2 + C] int node;
  array[sum(group[:, group_steps()]), 3] int filtered;
  int first_feature;  // of the groups' terms, with each feature's steps together
  int labelled;
  array[labelled * sum(lengths)] int label;

  array[K, 5] int stay;
  int dwell_sets;  // distinct rows of the covariates
  array[dwell_sets > 1 ? sum(lengths) : 0] int dwell_set;

  array[K, K] int allowed;
  int first_stick;
  int first_move;  // the first of the moves' predictors, whose slots follow `value`; 0 if switching is constant
  int switching_sets;
  array[switching_sets > 1 ? sum(lengths) : 0] int switching_set;
  int start_kind;
  int recurrent_count;
  array[recurrent_count] int recurrent;
  int first_start;  // the slot of the first logit of an estimated start

  // A periodically stationary start has a cycle for each distinct first row of covariates, with predictors of its own.
  int cycles;
  int cycle_steps;
  int cycle_dwell_sets;
  array[cycles * K, 5] int cycle_stay;
  array[cycles] int cycle_first_move;
  array[cycles > 0 ? R : 0] int cycle_of;

  int stay_kinds;  // 0 unless every state is known; see functions/complete_data.stan
  array[stay_kinds, 5] int stays;
  int weights_known;
  array[stay_kinds > 0 ? K : 0] matrix[weights_known + 1, weights_known] feature_sums;

  int report_table;
}
transformed data {
  int T = sum(lengths);
  int free = 0;
  for (own in coordinate) free += own[coordinate_prior()] != prior_fixed();

  // The kernel evaluates the channels that it has code for, from statistics of their values.
  array[C] int plain;
  array[C] int first_statistic = rep_array(0, C);
  int statistic_count = 0;
  for (c in 1:C) {
    int wanted = use_kernel && stay_kinds == 0 ? kernel_statistic_count(channel[c, channel_family()]) : -1;
    int own = !channel[c, channel_grouped()] && channel[c, channel_rows()] > 0;
    plain[c] = own && wanted < 0;
    if (own && wanted >= 0) {
      first_statistic[c] = statistic_count + 1;
      statistic_count += wanted * channel[c, channel_rows()];
    }
  }
  vector[statistic_count] statistics = kernel_statistics(channel, first_statistic, statistic_count, x);

  // The other channels, and the filtered steps of the groups, are rows of a table.
  int tabled = sum(plain);
  for (own in group) tabled += own[group_steps()] > 0;
  array[tabled * T] int row = table_rows_by_step(tabled, T, plain, channel, channel_row, group, filtered);
  int table_rows = tabled > 0 ? max(row) : 0;
  array[term_count(group)] int term_width = term_widths(group);
  int weight_count = size(term_width);
  for (width in term_width) weight_count += abs(width);
  int restarts = sum(group[:, group_restarts()]) > 0;

  array[K] int stepwise;
  for (k in 1:K) stepwise[k] = stay[k, stay_law()] == dwell_stepwise();
  // Whether hazards are computed here for each row of the dwell covariates.
  int tabulated = any_varying(stay, predictor, dwell_tabulated()) || (!use_kernel && sum(stepwise) > 0);
  int cycle_tabulated = any_varying(cycle_stay, predictor, dwell_tabulated());
  int start_sets = start_kind == start_stationary() && dwell_sets + switching_sets + cycles > 2 ? R : 1;
  int longest_stay = stay_kinds > 0 ? max(stays[:, 2]) : max(lengths);  // that the data could hold
  matrix[stay_kinds > 0 ? K * K : 0, 1] move_counts = counted_moves(stay_kinds > 0 ? K : 0, lengths, label);
  matrix[stay_kinds > 0 ? K : 0, table_rows] row_counts = counted_rows(stay_kinds > 0 ? K : 0, table_rows, row, label);
}
parameters {
  vector[free] raw;
}
model {
  vector[P + 1] own_value = constrain(raw, coordinate, transform);
  if (use_prior) target += log_prior(own_value, coordinate, prior_arguments) + log_prior_constant + own_value[P + 1];
  if (pulled) target += normal_lpdf(raw | pull[1], pull[2]);

  vector[K * K] log_odds = log_switching_matrix(own_value, allowed, first_stick);
  for (k in 1:K) {
    if (stay[k, stay_family()] != dwell_left_by_switching()) continue;
    log_odds[(k - 1) * K + k] = log(own_value[predictor[stay[k, stay_first_predictor()], predictor_slot()]]);
  }
  vector[P + K * K] value = append_row(head(own_value, P), log_odds);
  matrix[K * K, use_kernel ? 1 : switching_sets] log_switching;
  for (set in 1:cols(log_switching)) {
    if (first_move) log_switching[:, set] = log_switching_at(K, predictor, first_move, value, x, switching_sets, set);
    else log_switching[:, set] = log_odds;
  }

  matrix[K, table_rows] table
      = emission_table(K, table_rows, plain, channel, channel_row, group, node, filtered, predictor, value, x);
  matrix[K, weight_count] weights = gaussian_weights(K, weight_count, 0, group, channel, predictor, value);
  array[2 * restarts] matrix[K, max(table_rows, weight_count)] entry;  // the narrower of the two is padded
  if (restarts) {
    matrix[2 * K, table_rows] both = with_entry_ratios(table, channel, channel_row, group, node, filtered, predictor, value, x);
    matrix[K, weight_count] fresh = gaussian_weights(K, weight_count, 1, group, channel, predictor, value);
    for (k in 1:K) {
      for (i in 1:cols(entry[1])) {
        if (i <= table_rows) table[k, i] = both[k, i];
        entry[1, k, i] = i <= table_rows ? both[K + k, i] : 0;
        entry[2, k, i] = i <= weight_count ? fresh[k, i] : 0;
      }
    }
  }

  // An exact state first gets the ages that its distribution needs. If the data press beyond them, it gets a whole
  // recording's more. Only the kernel can tell, and only for constant parameters.
  for (attempt in (use_kernel && dwell_sets == 1 && stay_kinds + sum(stepwise) == 0 ? 1 : 2):2) {
    array[K] int threshold = stay[:, stay_threshold()];
    array[K] int exact = rep_array(0, K);
    for (k in 1:K) {
      if (threshold[k] > 0) continue;
      for (set in 1:dwell_sets) {
        vector[stay[k, stay_parameters()]] theta = dwell_parameters(stay[k], predictor, value, x, dwell_sets, set);
        threshold[k] = max(threshold[k], ample_threshold(stay[k, stay_family()], theta) + (attempt - 1) * longest_stay);
      }
      exact[k] = attempt == 1;
    }
    array[tabulated ? dwell_sets : 1] matrix[sum(threshold), 2] hazards;
    for (set in 1:size(hazards)) {
      hazards[set] = stacked_hazards(stay, threshold, predictor, value, x, dwell_sets, set, use_kernel, !use_kernel);
    }

    matrix[sum(threshold), cycles] periodic;
    for (c in 1:cycles) {
      array[K, 5] int own = cycle_stay[((c - 1) * K + 1):(c * K)];
      array[cycle_tabulated ? cycle_dwell_sets : 1] matrix[sum(threshold), 2] around;
      for (set in 1:size(around)) {
        around[set] = stacked_hazards(own, threshold, predictor, value, x, cycle_dwell_sets, set, use_kernel, 0);
      }
      periodic[:, c] = kernel_periodic_start(cycle_steps, value, predictor, x, own, threshold, around, cycle_dwell_sets,
                                             log_switching, cycle_first_move[c]);
    }

    // Rows of covariates are numbered as they first appear, so the first recording begins with the first of each.
    matrix[sum(threshold), start_sets] log_start;
    int t = 1;
    for (r in 1:size(cycle_of)) log_start[:, r] = periodic[:, cycle_of[r]];
    for (r in 1:(cycles > 0 ? 0 : start_sets)) {
      matrix[sum(threshold), 2] first = hazards[1];
      vector[K * K] moves = log_switching[:, 1];
      vector[(K - 1) * (first_start > 0)] logits = gather(value, first_start, (K - 1) * (first_start > 0));
      if ((r > 1 && dwell_sets > 1) || sum(stepwise) > 0) {
        int set = dwell_sets > 1 ? dwell_set[t] : 1;
        first = stacked_hazards(stay, threshold, predictor, value, x, dwell_sets, set, use_kernel, 1);
      }
      if (r > 1 && switching_sets > 1) {
        moves = log_switching_at(K, predictor, first_move, value, x, switching_sets, switching_set[t]);
      }
      log_start[:, r] = log_start_distribution(start_kind, threshold, first, moves, recurrent, logits);
      t += lengths[r];
    }

    real log_likelihood;
    if (stay_kinds > 0) {
      vector[sum(threshold)] start = log_start[:, 1];
      log_likelihood = stays_log_likelihood(stays, start_kind == start_stationary(), threshold, hazards[1], start)
                       + counted(log_switching, move_counts) + counted(table, row_counts)
                       + summed_terms(weights, feature_sums);
    } else if (use_kernel) {
      log_likelihood = kernel_log_likelihood(
          lengths, label, value, predictor, x,
          channel, channel_row, first_statistic, statistics, row, table, term_width, first_feature, weights, entry,
          stay, threshold, exact, hazards, dwell_sets, dwell_set,
          log_switching, first_move, switching_sets, switching_set, log_start);
    } else if (restarts) {
      log_likelihood = restarted_log_likelihood(lengths, threshold, hazards, dwell_set, stepwise, log_start, log_switching,
                                                switching_set, log_density_by_step(table, row, label, T),
                                                log_density_by_step(entry[1], row, label[1:0], T));
    } else {
      log_likelihood = sparse_log_likelihood(lengths, threshold, hazards, dwell_set, stepwise, log_start, log_switching,
                                             switching_set, log_density_by_step(table, row, label, T));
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
    reported_table = emission_table(K, table_rows, plain, channel, channel_row, group, node, filtered, predictor,
                                    constrain(raw, coordinate, transform), x);
  }
}
