/* The steps of the model block of hsmm.stan, in the order in which it takes them. */

/* The parameters without their Jacobian, followed by the log odds of each move, which so have slots too. */
vector with_log_odds(vector constrained, array[,] int allowed, int first_stick, array[,] int stay,
                     array[,] int predictor) {
  int states = size(allowed);
  vector[states * states] log_odds = log_switching_matrix(constrained, allowed, first_stick);
  for (k in 1:states) {
    if (stay[k, stay_family()] != dwell_left_by_switching()) continue;
    log_odds[(k - 1) * states + k] = log(constrained[predictor[stay[k, stay_first_predictor()], predictor_slot()]]);
  }
  return append_row(head(constrained, rows(constrained) - 1), log_odds);
}

/* A column for each of the first `wanted` of the `sets` rows of the switching covariates. */
matrix log_switching_by_set(int wanted, int states, array[,] int predictor, int first_move, vector value, data vector x,
                            int sets) {
  if (!first_move) return rep_matrix(tail(value, states * states), wanted);
  matrix[states * states, wanted] result;
  for (set in 1:wanted) result[:, set] = log_switching_at(states, predictor, first_move, value, x, sets, set);
  return result;
}

/* The ratios in the lower half of with_entry_ratios, and the fresh weights. The narrower of the two is padded. */
array[] matrix entry_tables(matrix with_ratios, matrix fresh) {
  int states = rows(fresh);
  array[2] matrix[states, max(cols(with_ratios), cols(fresh))] entry;
  for (k in 1:states) {
    for (i in 1:cols(entry[1])) {
      entry[1, k, i] = i <= cols(with_ratios) ? with_ratios[states + k, i] : 0;
      entry[2, k, i] = i <= cols(fresh) ? fresh[k, i] : 0;
    }
  }
  return entry;
}

/* Each state's given threshold, or for an exact state one that is ample at every row of the covariates, with ages to spare. */
array[] int thresholds(int spare, array[,] int stay, array[,] int predictor, vector value, data vector x, int sets) {
  array[size(stay)] int result;
  for (k in 1:size(stay)) {
    result[k] = stay[k, stay_threshold()];
    if (result[k] > 0) continue;
    for (set in 1:sets) {
      vector[stay[k, stay_parameters()]] theta = dwell_parameters(stay[k], predictor, value, x, sets, set);
      result[k] = max(result[k], ample_threshold(stay[k, stay_family()], theta) + spare);
    }
  }
  return result;
}

/* The stacked hazards at each of the first `wanted` of the `sets` rows of the dwell covariates. */
array[] matrix hazards_by_set(int wanted, array[,] int stay, array[] int threshold, array[,] int predictor, vector value,
                              data vector x, int sets, int use_kernel, int shifted) {
  array[wanted] matrix[sum(threshold), 2] result;
  for (set in 1:wanted) result[set] = stacked_hazards(stay, threshold, predictor, value, x, sets, set, use_kernel, shifted);
  return result;
}

/* The row of covariates at the first step of each recording. `set` is empty if there is only one row. */
array[] int sets_at_first_steps(array[] int lengths, array[] int set) {
  array[size(lengths)] int result;
  int t = 1;
  for (r in 1:size(lengths)) {
    result[r] = size(set) > 0 ? set[t] : 1;
    t += lengths[r];
  }
  return result;
}

/* A column for each recording: the log of the long-run distribution over ages at the first step of its cycle. */
matrix periodic_starts(array[] int cycle_of, int steps, array[,] int cycle_stay, int hazard_sets, int dwell_sets,
                       array[] int first_move, array[] int threshold, matrix log_switching, array[,] int predictor,
                       vector value, data vector x, int use_kernel) {
  int states = size(threshold);
  matrix[sum(threshold), size(cycle_of)] result;
  for (c in 1:size(first_move)) {
    array[states, 5] int stay = cycle_stay[((c - 1) * states + 1):(c * states)];
    vector[sum(threshold)] start = kernel_periodic_start(
        steps, value, predictor, x, stay, threshold,
        hazards_by_set(hazard_sets, stay, threshold, predictor, value, x, dwell_sets, use_kernel, 0), dwell_sets,
        log_switching, first_move[c]);
    for (r in 1:size(cycle_of)) if (cycle_of[r] == c) result[:, r] = start;
  }
  return result;
}

/* A column for each start: the log distribution over ages, under the covariates at its recording's first step.
 * Rows of covariates are numbered as they first appear, so `hazards` and the first `log_switching` serve the first. */
matrix first_step_starts(int kind, array[] int recurrent, int first_start, array[] int threshold, matrix hazards,
                         array[,] int stay, array[] int stepwise, int dwell_sets, array[] int dwell_set,
                         matrix log_switching, int first_move, int switching_sets, array[] int switching_set,
                         array[,] int predictor, vector value, data vector x, int use_kernel) {
  int states = size(threshold);
  vector[first_start > 0 ? states - (kind == start_estimated()) : 0] theta;
  matrix[sum(threshold), size(dwell_set)] result;
  if (first_start > 0) theta = gather(value, first_start, rows(theta));
  for (r in 1:size(dwell_set)) {
    vector[states * states] moves = log_switching[:, 1];
    if (r > 1 && switching_sets > 1) {
      moves = log_switching_at(states, predictor, first_move, value, x, switching_sets, switching_set[r]);
    }
    if ((r > 1 && dwell_sets > 1) || sum(stepwise) > 0) {
      result[:, r] = log_start_distribution(
          kind, threshold, stacked_hazards(stay, threshold, predictor, value, x, dwell_sets, dwell_set[r], use_kernel, 1),
          moves, recurrent, theta);
    } else {
      result[:, r] = log_start_distribution(kind, threshold, hazards, moves, recurrent, theta);
    }
  }
  return result;
}

/* The sum over all paths without the kernel. `entry` is empty unless an autoregression restarts. */
real plain_log_likelihood(array[] int lengths, array[] int label, array[] int row, matrix table, array[] matrix entry,
                          array[] int threshold, array[] matrix hazards, array[] int dwell_set, array[] int stepwise,
                          matrix log_switching, array[] int switching_set, matrix log_start) {
  int steps = sum(lengths);
  if (size(entry) == 0) {
    return sparse_log_likelihood(lengths, threshold, hazards, dwell_set, stepwise, log_start, log_switching,
                                 switching_set, log_density_by_step(table, row, label, steps));
  }
  return restarted_log_likelihood(lengths, threshold, hazards, dwell_set, stepwise, log_start, log_switching,
                                  switching_set, log_density_by_step(table, row, label, steps),
                                  log_density_by_step(entry[1], row, label[1:0], steps));
}
