/* The forward pass of Hadj-Amar, Jewson and Fiecas in plain Stan: an ordinary HMM over all ages of all states, whose
 * transition matrix is held in compressed sparse rows. Its transpose is stored, so that a step is matrix * vector.
 * The row of a state's first age has an entry for every age, since any stay may end. Any other row has one entry,
 * from the age before it, and the last age has one more from itself. */

array[] int sparse_row_starts(array[] int threshold) {
  int ages = sum(threshold);
  array[ages + 1] int starts;
  int row = 1;
  starts[1] = 1;
  for (k in 1:size(threshold)) {
    for (age in 1:threshold[k]) {
      starts[row + 1] = starts[row] + (age == 1 ? ages : 1 + (age == threshold[k]));
      row += 1;
    }
  }
  return starts;
}

array[] int sparse_columns(array[] int threshold, array[] int starts) {
  int ages = sum(threshold);
  array[starts[ages + 1] - 1] int columns;
  int row = 1;
  for (k in 1:size(threshold)) {
    for (age in 1:threshold[k]) {
      for (entry in 1:(starts[row + 1] - starts[row])) {
        columns[starts[row] + entry - 1] = age == 1 ? entry : row + entry - 2;
      }
      row += 1;
    }
  }
  return columns;
}

vector sparse_entries(array[] int threshold, array[] int starts, array[] int state_of, matrix hazards,
                      vector log_switching) {
  int states = size(threshold);
  int ages = sum(threshold);
  vector[starts[ages + 1] - 1] entries;
  int row = 1;
  for (k in 1:states) {
    for (i in 1:ages) {
      entries[starts[row] + i - 1] = exp(hazards[i, 1] + log_switching[(state_of[i] - 1) * states + k]);
    }
    for (age in 2:threshold[k]) entries[starts[row + age - 1]] = exp(hazards[row + age - 2, 2]);
    row += threshold[k];
    if (threshold[k] == 1) entries[starts[row - 1] + row - 2] += exp(hazards[row - 1, 2]);
    else entries[starts[row - 1] + 1] = exp(hazards[row - 1, 2]);
  }
  return entries;
}

/* `hazards` has one element, or those that `dwell_set` picks for the stays that begin at each step; for a `stepwise`
 * state it picks them for the move into each step. `log_switching` has one column, or those that `switching_set` picks
 * for that move. `log_start` has one, or one for each recording. `log_density` is states by steps. */
real sparse_log_likelihood(array[] int lengths, array[] int threshold, array[] matrix hazards, array[] int dwell_set,
                           array[] int stepwise, matrix log_start, matrix log_switching, array[] int switching_set,
                           matrix log_density) {
  int states = size(threshold);
  int ages = sum(threshold);
  array[ages + 1] int starts = sparse_row_starts(threshold);
  array[starts[ages + 1] - 1] int columns = sparse_columns(threshold, starts);
  array[ages] int state_of;
  array[states] int first;
  vector[size(columns)] entries;
  matrix[ages, 2] current = hazards[1];
  real total = 0;
  int t = 0;
  for (k in 1:states) {
    first[k] = sum(threshold[1:k]) - threshold[k] + 1;
    for (age in 1:threshold[k]) state_of[first[k] + age - 1] = k;
  }
  entries = sparse_entries(threshold, starts, state_of, current, log_switching[:, 1]);

  for (r in 1:size(lengths)) {
    vector[ages] alpha = exp(log_start[:, cols(log_start) > 1 ? r : 1]);
    for (step in 1:lengths[r]) {
      vector[states] mass;
      vector[states] joint = rep_vector(negative_infinity(), states);
      t += 1;
      if (step > 1) {
        if (size(hazards) > 1) {
          for (i in 1:ages) {
            int earlier = stepwise[state_of[i]] ? 0 : min(i - first[state_of[i]] + 1, step - 1);
            current[i] = hazards[dwell_set[t - earlier], i];
          }
        }
        if (size(hazards) > 1 || cols(log_switching) > 1) {
          int set = cols(log_switching) > 1 ? switching_set[t] : 1;
          entries = sparse_entries(threshold, starts, state_of, current, log_switching[:, set]);
        }
        alpha = csr_matrix_times_vector(ages, ages, entries, columns, starts, alpha);
      }
      // Scaling goes through each state's total, so that an outlier cannot underflow every reachable state.
      for (k in 1:states) {
        mass[k] = sum(segment(alpha, first[k], threshold[k]));
        if (mass[k] > 1e-290) joint[k] = log(mass[k]) + log_density[k, t];
      }
      real log_predictive = log_sum_exp(joint);
      if (is_inf(log_predictive)) return negative_infinity();
      total += log_predictive;
      for (k in 1:states) {
        real factor = 0;
        if (!is_inf(joint[k])) factor = exp(log_density[k, t] - log_predictive);
        for (i in first[k]:(first[k] + threshold[k] - 1)) alpha[i] *= factor;
      }
    }
  }
  return total;
}

/* Each step's log density in each state: the sum of its rows of the table, with states ruled out by its label. */
matrix log_density_by_step(matrix table, array[] int row, array[] int label, int steps) {
  matrix[rows(table), steps] result = rep_matrix(0, rows(table), steps);
  for (i in 1:size(row)) {
    if (row[i] > 0) for (k in 1:rows(table)) result[k, (i - 1) % steps + 1] += table[k, row[i]];
  }
  for (t in 1:size(label)) {
    for (k in 1:rows(table)) if (label[t] > 0 && label[t] != k) result[k, t] = negative_infinity();
  }
  return result;
}
