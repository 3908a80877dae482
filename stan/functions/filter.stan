/* A Kalman filter for the steps of a Gaussian group at which a value or a lag is missing, which it sums out.
 *
 * It runs once for each state, as if that state had held since the lags were last all known. Its vector holds each
 * channel's latest deviations from the mean, in units of the sd. The covariance depends only on which values have been
 * missing since then, and steps that share that history share a "node". hsmm_stan/emissions/gaps.py lists both:
 * - a row of `node` is its parent (0 if the vector was known), the steps since then (0 at the start of a recording,
 *   where the vector is stationary), and whether each channel is observed;
 * - a row of `filtered` is the step, its node, and the step at which the vector was known (0 if it was not). */

/* Side by side, what carries the vector over a gap, and the covariance that the gap adds. Long gaps go by doubling. */
matrix over_gap(matrix step, matrix noise, int gap) {
  int size = rows(step);
  if (gap == 1) return append_col(step, noise);
  matrix[size, size] power = step;
  matrix[size, size] spread = noise;
  matrix[size, size] carry = identity_matrix(size);
  matrix[size, size] added = rep_matrix(0, size, size);
  int left = gap > 0 ? gap : 1073741824;
  while (left > 0) {
    real largest = 0;
    for (j in 1:size) for (i in 1:size) if (abs(power[i, j]) > largest) largest = abs(power[i, j]);
    if (largest < 1e-20) left = 1;  // The past is forgotten, so a longer gap changes nothing.
    if (left % 2) {
      added = sandwich(power, added, spread);
      carry = power * carry;
    }
    left = left %/% 2;
    if (left == 0) break;
    spread = sandwich(power, spread, spread);
    matrix[size, size] half = power;
    power = half * half;
  }
  return append_col(carry, added);
}

/* outer * inner * outer' + added */
matrix sandwich(matrix outer, matrix inner, matrix added) {
  matrix[rows(outer), rows(outer)] turned = outer';
  matrix[rows(outer), rows(outer)] half = outer * inner;
  matrix[rows(outer), rows(outer)] whole = half * turned;
  return whole + added;
}

/* A channel's deviation at a step in one state, then its sd there. `row` has all steps of each channel in turn. */
vector standardised(array[,] int channel, int c, int state, int t, array[] int row, array[,] int predictor,
                    vector value, data vector x) {
  int own = row[(c - 1) * (size(row) %/% size(channel)) + t];
  vector[2] result
      = predicted_all(predictor, first_predictor(channel[c], state), 2, value, x, channel[c, channel_rows()], own);
  result[1] = (x[channel[c, channel_first_y()] + own - 1] - result[1]) / result[2];
  return result;
}

/* The log density of each of a group's filtered steps in one state, given all earlier values, or if it is `fresh`
 * given none. */
vector filtered_log_densities(array[] int group, int state, int fresh, array[,] int node, array[,] int filtered,
                              array[,] int channel, array[] int row, array[,] int predictor, vector value,
                              data vector x) {
  int channels = group[group_channels()];
  int before = group[group_first_channel()] - 1;
  int lags = group[group_lags()];
  int crossed = group[group_first_cross()] > 0;
  int own_lags = crossed ? 0 : lags;
  int each = max(lags, 1);
  int size = channels * each;
  matrix[size, size] step = rep_matrix(0, size, size);
  matrix[size, size] noise = step;
  matrix[channels, channels] correlation = group_correlation(group, state, value);
  for (c in 1:channels) {
    int at = (c - 1) * each;
    vector[own_lags] lagged = lag_coefficients(predictor, first_predictor(channel[before + c], state), own_lags, value);
    for (lag in 1:own_lags) step[at + 1, at + lag] = lagged[lag];
    for (lag in 2:lags) step[at + lag, at + lag - 1] = 1;
    for (other in 1:channels) noise[at + 1, (other - 1) * each + 1] = correlation[c, other];
  }
  if (crossed) {
    matrix[channels, size] across = cross_coefficients(group, state, value, correlation);
    for (c in 1:channels) for (j in 1:size) step[(c - 1) * each + 1, j] = across[c, j];
  }
  matrix[fresh * size, 2 * size] forgotten;
  if (fresh) forgotten = over_gap(step, noise, 0);

  array[group[group_nodes()]] matrix[size, size] carry;
  array[group[group_nodes()]] matrix[size, size] covariance;
  array[group[group_nodes()]] matrix[size, channels] gain;
  matrix[channels, group[group_nodes()]] variance;
  for (n in 1:group[group_nodes()]) {
    array[dims(node)[2]] int own = node[group[group_first_node()] + n - 1];
    matrix[size, 2 * size] both;
    if (fresh) both = forgotten;
    else both = over_gap(step, noise, own[2]);
    matrix[size, size] moved = both[:, 1:size];
    matrix[size, size] left = both[:, (size + 1):(2 * size)];
    if (own[1] > 0 && !fresh) left = sandwich(moved, covariance[own[1]], left);
    for (c in 1:channels) {
      int at = (c - 1) * each + 1;
      if (!own[2 + c]) continue;
      vector[size] shared = left[:, at];
      variance[c, n] = shared[at];
      for (i in 1:size) {
        gain[n, i, c] = shared[i] / shared[at];
        for (j in 1:size) left[i, j] -= gain[n, i, c] * shared[j];
      }
    }
    carry[n] = moved;
    covariance[n] = left;
  }

  vector[group[group_steps()]] result = rep_vector(0, group[group_steps()]);
  vector[size] expected;
  for (s in 1:rows(result)) {
    int listed = group[group_first_step()] + s - 1;
    int n = filtered[listed, 2];
    int known = fresh ? 0 : filtered[listed, 3];
    vector[size] earlier = expected;
    for (c in 1:(known > 0 ? channels : 0)) {
      for (lag in 1:lags) {
        earlier[(c - 1) * each + lag]
            = standardised(channel, before + c, state, known + 1 - lag, row, predictor, value, x)[1];
      }
    }
    for (i in 1:size) {
      int at = ((i - 1) %/% each) * each;
      expected[i] = 0;
      if (lags == 0 || fresh || node[group[group_first_node()] + n - 1, 2] == 0) continue;
      for (j in (crossed ? 1 : at + 1):(crossed ? size : at + lags)) expected[i] += carry[n, i, j] * earlier[j];
    }
    for (c in 1:channels) {
      if (!node[group[group_first_node()] + n - 1, 2 + c]) continue;
      vector[2] seen = standardised(channel, before + c, state, filtered[listed, 1], row, predictor, value, x);
      real surprise = seen[1] - expected[(c - 1) * each + 1];
      result[s] -= 0.5 * (square(surprise) / variance[c, n] + log(2 * pi() * variance[c, n] * square(seen[2])));
      for (i in 1:size) expected[i] += gain[n, i, c] * surprise;
    }
  }
  return result;
}
