/* The likelihood when every state is known, from counts and sums of squares: its cost does not grow with the data. */

/* A row of `stays` is a state, a length, whether the stay is its recording's first, whether it is the last, and how
 * many such stays there are. A stationary first stay has its unknown age summed out; a last stay is censored. */
real stays_log_likelihood(array[,] int stays, int stationary, array[] int threshold, matrix hazards, vector log_start) {
  vector[rows(hazards)] log_reached;
  real total = 0;
  int last = 0;
  for (a in threshold) {
    log_reached[last + 1] = 0;
    for (age in (last + 2):(last + a)) log_reached[age] = log_reached[age - 1] + hazards[age - 1, 2];
    last += a;
  }
  for (stay in stays) {
    int oldest = sum(threshold[1:stay[1]]);
    int beyond = stay[2] - threshold[stay[1]];
    int age = beyond < 0 ? oldest + beyond : oldest;
    real term = 0;
    if (beyond > 0) term += beyond * hazards[oldest, 2];
    if (!stay[3] || !stationary) {
      term += log_reached[age];
      if (stay[3]) term += log_start[oldest - threshold[stay[1]] + 1];
      if (!stay[4]) term += hazards[age, 1];
    } else if (stay[4]) {
      vector[oldest - age + 1] older = log_start[age:oldest];
      term += log_sum_exp(older);
    } else {  // the chance that n steps remain equals that of being at age n
      term += log_start[age];
      if (age == oldest) term += hazards[oldest, 1];
    }
    total += stay[5] * term;
  }
  return total;
}

/* Log probabilities times their counts, where an impossible event that never happened adds nothing. */
real counted(matrix logs, data matrix count) {
  real total = 0;
  for (j in 1:cols(count)) for (i in 1:rows(count)) if (count[i, j] > 0) total += count[i, j] * logs[i, j];
  return total;
}

/* How often each move between `states` states occurs. */
matrix counted_moves(int states, array[] int lengths, array[] int label) {
  matrix[states * states, 1] count = rep_matrix(0, states * states, 1);
  int first = 1;
  for (r in 1:(states > 0 ? size(lengths) : 0)) {
    for (t in (first + 1):(first + lengths[r] - 1)) {
      if (label[t] != label[t - 1]) count[(label[t - 1] - 1) * states + label[t], 1] += 1;
    }
    first += lengths[r];
  }
  return count;
}

/* How often each row of the emission table occurs in each state. */
matrix counted_rows(int states, int table_rows, array[] int row, array[] int label) {
  matrix[states, table_rows] count = rep_matrix(0, states, table_rows);
  for (i in 1:(states > 0 ? size(row) : 0)) if (row[i] > 0) count[label[(i - 1) % size(label) + 1], row[i]] += 1;
  return count;
}

/* The Gaussian terms over all steps. The first row of sums[k] counts how often each constant among state k's weights
 * applies. The others are a square root of the sums of products of the features over its steps. */
real summed_terms(matrix weights, data array[] matrix sums) {
  real total = 0;
  for (k in 1:(cols(weights) > 0 ? size(sums) : 0)) {
    vector[cols(weights)] own = weights[k]';
    vector[cols(weights) + 1] products = sums[k] * own;
    total += products[1];
    for (i in 2:rows(products)) total -= 0.5 * square(products[i]);
  }
  return total;
}
