/* The distribution over states and ages at a recording's first step. */

/* How often each of the `recurrent` states is entered in the long run, up to a factor. This is the elimination of
 * Grassmann, Taksar and Heyman, which never subtracts. */
vector entry_rates(vector log_switching, int states, array[] int recurrent) {
  int size = size(recurrent);
  matrix[size, size] move;
  vector[size] rate;
  for (i in 1:size) for (k in 1:size) move[i, k] = exp(log_switching[(recurrent[i] - 1) * states + recurrent[k]]);
  for (step in 1:(size - 1)) {
    int n = size + 1 - step;
    real leaving = 0;
    for (k in 1:(n - 1)) leaving += move[n, k];
    for (i in 1:(n - 1)) {
      move[i, n] /= leaving;
      for (k in 1:(n - 1)) move[i, k] += move[i, n] * move[n, k];
    }
  }
  for (n in 1:size) {
    rate[n] = n == 1;
    for (i in 1:(n - 1)) rate[n] += rate[i] * move[i, n];
  }
  return rate;
}

/* The stationary start gives an age the weight entry rate * P(reaching it). The uniform one begins a new stay in any
 * state with equal probability, the estimated one with the probabilities of a broken stick whose logits are `theta`, and
 * the given one with the probabilities `theta`. The flat one weighs every age of every state equally. */
vector log_start_distribution(int kind, array[] int threshold, matrix hazards, vector log_switching,
                              array[] int recurrent, vector theta) {
  int states = size(threshold);
  int ages = sum(threshold);
  vector[ages] result = rep_vector(negative_infinity(), ages);
  if (kind == start_flat() || states == 1) {
    result = rep_vector(-log(ages), ages);
  } else if (kind == start_uniform()) {
    for (k in 1:states) result[sum(threshold[1:k]) - threshold[k] + 1] = -log(states);
  } else if (kind == start_estimated()) {
    vector[states] log_share = break_stick(theta);
    for (k in 1:states) result[sum(threshold[1:k]) - threshold[k] + 1] = log_share[k];
  } else if (kind == start_given()) {
    for (k in 1:states) if (theta[k] > 0) result[sum(threshold[1:k]) - threshold[k] + 1] = log(theta[k]);
  } else {
    vector[size(recurrent)] rate = entry_rates(log_switching, states, recurrent);
    for (i in 1:size(recurrent)) {
      int last = sum(threshold[1:recurrent[i]]);
      int first = last - threshold[recurrent[i]] + 1;
      result[first] = log(rate[i]);
      for (age in (first + 1):last) result[age] = result[age - 1] + hazards[age - 1, 2];
      result[last] -= hazards[last, 1];  // the tail holds every older age too
    }
    result -= log_sum_exp(result);
  }
  return result;
}
