/* Autoregressions that begin afresh with each stay, whose first step has the stationary distribution of its state.
 * "Held" is a step's density if the stay began earlier, and "fresh" is that if it begins there. */

/* The emission table, and below it the log of fresh over held. After a missing value a stay may have begun unseen, so
 * the held density there takes a small share of the fresh one. */
matrix with_entry_ratios(matrix table, array[,] int channel, array[] int row, array[,] int group, array[,] int node,
                         array[,] int filtered, array[,] int predictor, vector value, data vector x) {
  int states = rows(table);
  real unseen = inv(entry_gaps_per_unseen_switch());
  matrix[2 * states, cols(table)] result = rep_matrix(0, 2 * states, cols(table));
  for (k in 1:states) {
    int last = cols(table) - sum(group[:, group_steps()]);
    for (i in 1:cols(table)) result[k, i] = table[k, i];
    for (own in group) {
      int count = own[group_restarts()] * own[group_steps()];
      if (count > 0) {
        vector[count] fresh = filtered_log_densities(own, k, 1, node, filtered, channel, row, predictor, value, x);
        for (s in 1:count) {
          int n = own[group_first_node()] + filtered[own[group_first_step()] + s - 1, 2] - 1;
          if (node[n, 1] > 0 || node[n, 2] > 1) {
            result[k, last + s] = log_sum_exp(log1m(unseen) + table[k, last + s], log(unseen) + fresh[s]);
          }
          result[states + k, last + s] = fresh[s] - result[k, last + s];
        }
      }
      last += own[group_steps()];
    }
  }
  return result;
}

/* The likelihood in plain Stan, as cpp/kernel/entries.hpp has it: each move into a state carries the log `ratio`. */
real restarted_log_likelihood(array[] int lengths, array[] int threshold, array[] matrix hazards, array[] int dwell_set,
                              array[] int stepwise, matrix log_start, matrix log_switching, array[] int switching_set,
                              matrix log_density, matrix ratio) {
  int states = rows(ratio);
  matrix[states, cols(ratio)] held = log_density;
  matrix[states * states, cols(ratio)] moves;
  array[cols(ratio)] int sets;
  for (t in 1:cols(ratio)) {
    sets[t] = t;
    for (k in 1:states) {
      real kept = ratio[k, t];
      if (kept > entry_largest_log_ratio()) {
        kept = entry_largest_log_ratio();
        held[k, t] += ratio[k, t] - kept;
      }
      for (i in 1:states) {
        moves[(i - 1) * states + k, t] = log_switching[(i - 1) * states + k, cols(log_switching) > 1 ? switching_set[t] : 1];
        if (i != k) moves[(i - 1) * states + k, t] += kept;
      }
    }
  }
  return sparse_log_likelihood(lengths, threshold, hazards, dwell_set, stepwise, log_start, moves, sets, held);
}
