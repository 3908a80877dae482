/* The functions that cpp/hsmm.hpp defines, and the tables that only the kernel's arguments need. */

/* The log likelihood, and whether stays in a state with an exact distribution press beyond its threshold. `entry` is
 * empty, or holds the table and the weights of hsmm_entry in cpp/predicted.h. */
tuple(real, int) kernel_log_likelihood(
    array[] int lengths, data array[] real gap, array[] int label, vector value, array[,] int predictor, data vector x,
    array[,] int channel, array[] int channel_row, array[] int first_statistic, data vector statistics,
    array[] int row, matrix table, array[] int term_width, int first_feature, matrix weights, array[] matrix entry,
    array[,] int stay, array[] int threshold, array[] matrix hazards,
    int dwell_sets, array[] int dwell_set,
    matrix log_switching, int first_move, int switching_sets, array[] int switching_set, matrix log_start);

/* The log of the long-run distribution over ages at the first of some `steps` that repeat for ever. The predictors have
 * a row for each step, and `dwell_sets` is 1 if those of dwell have no slopes. */
vector kernel_periodic_start(int steps, vector value, array[,] int predictor, data vector x, array[,] int stay,
                             array[] int threshold, array[] matrix hazards, int dwell_sets, matrix log_switching,
                             int first_move);

/* The same as log_hazards, for the Poisson, negative binomial and zero-truncated Poisson families. */
matrix kernel_log_hazards(int family, real rate, real shape, int threshold);

/* How many statistics of each value the kernel wants for a family, or -1 if it has no code for it. */
int kernel_statistic_count(int family);

/* Those of each channel whose `first_statistic` is not 0, laid end to end. */
vector kernel_statistics(array[,] int channel, array[] int first_statistic, int count, data vector x);

/* For each channel and group that has rows in the emission table, its row at each step; 0 for none. */
array[] int table_rows_by_step(int tabled, int steps, array[] int plain, array[,] int channel, array[] int channel_row,
                               array[,] int group, array[,] int filtered) {
  array[tabled * steps] int result = rep_array(0, tabled * steps);
  int done = 0;
  int last = 0;
  for (c in 1:size(channel)) {
    if (!plain[c]) continue;
    for (t in 1:steps) {
      if (channel_row[(c - 1) * steps + t] > 0) result[done + t] = last + channel_row[(c - 1) * steps + t];
    }
    done += steps;
    last += channel[c, channel_rows()];
  }
  for (member in group) {
    if (member[group_steps()] == 0) continue;
    for (s in 1:member[group_steps()]) result[done + filtered[member[group_first_step()] + s - 1, 1]] = last + s;
    done += steps;
    last += member[group_steps()];
  }
  return result;
}

int term_count(array[,] int group) {
  int count = 0;
  for (member in group) if (member[group_features()] > 0) count += member[group_channels()];
  return count;
}

/* The terms of a group share their features, which all but the first mark by a negative width. */
array[] int term_widths(array[,] int group) {
  array[term_count(group)] int result;
  int last = 0;
  for (member in group) {
    for (term in 1:(member[group_features()] > 0 ? member[group_channels()] : 0)) {
      last += 1;
      result[last] = term == 1 ? member[group_features()] : -member[group_features()];
    }
  }
  return result;
}
