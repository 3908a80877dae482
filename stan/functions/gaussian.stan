/* A group of Gaussian channels, which may have lags and be correlated.
 *
 * At a step where the channels and all their lags were observed, the log density is a sum of squares of linear
 * functions of the data, which the kernel evaluates. The features of such a step are 1, then for each channel and each
 * lag from 0 up, the value and the regressors. The other steps go through filter.stan. */

/* The correlation matrix whose canonical partial correlations are tanh(logit / 2), row by row. */
matrix correlation_matrix(vector logits, int size) {
  matrix[size, size] root = rep_matrix(0, size, size);
  int position = 1;
  for (i in 1:size) {
    real left = 1;
    for (j in 1:(i - 1)) {
      root[i, j] = left * tanh(logits[position] / 2);
      left /= cosh(logits[position] / 2);
      position += 1;
    }
    root[i, i] = left;
  }
  for (j in 1:size) {  // root * root' in place, the last column first
    int column = size + 1 - j;
    for (r in 1:(size + 1 - column)) {
      int i = size + 1 - r;
      real total = 0;
      for (k in 1:column) total += root[i, k] * root[column, k];
      root[i, column] = total;
    }
  }
  for (i in 1:size) for (j in 1:(i - 1)) root[j, i] = root[i, j];
  return root;
}

matrix group_correlation(array[] int group, int state, vector value) {
  int channels = group[group_channels()];
  int pairs = (channels * (channels - 1)) %/% 2;
  if (pairs > 0 && group[group_first_correlation()] == 0) return identity_matrix(channels);
  vector[pairs] logits = gather(value, group[group_first_correlation()] + (state - 1) * pairs, pairs);
  return correlation_matrix(logits, channels);
}

/* The coefficients of a stationary autoregression, whose partial autocorrelations are tanh(logit / 2). The logits are
 * the predictors that follow a state's mean and sd. */
vector lag_coefficients(array[,] int predictor, int first, int lags, vector value) {
  vector[lags] result;
  for (k in 1:lags) {
    vector[lags] before = result;
    result[k] = tanh(value[predictor[first + 1 + k, predictor_slot()]] / 2);
    for (i in 1:(k - 1)) result[i] = before[i] - result[k] * before[k - i];
  }
  return result;
}

/* Of a group with one lag in the long run, in units of each channel's sd. */
matrix stationary_covariance(array[] int group, int state, array[,] int channel, array[,] int predictor, vector value) {
  int size = group[group_channels()];
  matrix[size, size] result = group_correlation(group, state, value);
  vector[size] lagged;
  if (group[group_first_cross()]) {
    matrix[size, 2 * size] both = over_gap(cross_coefficients(group, state, value, result), result, 0);
    return both[:, (size + 1):(2 * size)];
  }
  for (i in 1:size) {
    lagged[i] = lag_coefficients(predictor, first_predictor(channel[group[group_first_channel()] + i - 1], state), 1, value)[1];
  }
  for (i in 1:size) for (j in 1:size) result[i, j] /= 1 - lagged[i] * lagged[j];
  return result;
}

/* For one state, a column for each channel: a constant c, then weights w, such that the log density of a step is the
 * sum over columns of c - (w . features)^2 / 2. A `fresh` step has the stationary distribution, whatever its lags. */
matrix gaussian_terms(array[] int group, int state, int fresh, array[,] int channel, array[,] int predictor,
                      vector value) {
  int terms = group[group_channels()];
  int lags = group[group_lags()];
  int crossed = group[group_first_cross()] > 0 && !fresh;
  int own_lags = fresh || crossed ? 0 : lags;
  matrix[group[group_features()] + 1, terms] result = rep_matrix(0, group[group_features()] + 1, terms);
  matrix[terms, terms] root = group_correlation(group, state, value);  // becomes its Cholesky factor, row by row
  matrix[crossed * terms, terms * lags] across;
  array[terms] int last;  // of the features that a term can hold
  int feature = 2;
  if (fresh) root = stationary_covariance(group, state, channel, predictor, value);
  if (crossed) across = cross_coefficients(group, state, value, root);
  for (term in 1:terms) {
    int first = first_predictor(channel[group[group_first_channel()] + term - 1], state);
    int slopes = predictor[first, predictor_slopes()];
    vector[own_lags] lagged = lag_coefficients(predictor, first, own_lags, value);
    real sd = value[predictor[first + 1, predictor_slot()]];
    for (lag in 0:lags) {
      // This channel's features enter its own term, and with lags across channels every term.
      for (into in (crossed && lag > 0 ? 1 : term):(lag <= own_lags ? term : crossed * terms)) {
        real weight = lag == 0 ? inv(sd) : -(crossed ? across[into, (term - 1) * lags + lag] : lagged[lag]) / sd;
        result[2, into] -= weight * value[predictor[first, predictor_slot()]];
        result[feature + 1, into] = weight;
        for (s in 1:slopes) {
          result[feature + 1 + s, into] = -weight * value[predictor[first, predictor_first_slope()] + s - 1];
        }
      }
      feature += 1 + slopes;
    }
    last[term] = crossed ? rows(result) : feature;
  }
  for (term in 1:terms) {
    int first = first_predictor(channel[group[group_first_channel()] + term - 1], state);
    real sd = value[predictor[first + 1, predictor_slot()]];
    if (term > 1 || fresh) {
      real left = root[term, term];
      for (j in 1:(term - 1)) {
        for (k in 1:(j - 1)) root[term, j] -= root[term, k] * root[j, k];
        root[term, j] /= root[j, j];
        left -= square(root[term, j]);
        for (f in 2:last[term]) result[f, term] -= root[term, j] * result[f, j];
      }
      root[term, term] = sqrt(left);
      for (f in 2:last[term]) result[f, term] /= root[term, term];
      sd *= root[term, term];
    }
    result[1, term] = -log(sd * sqrt(2 * pi()));
  }
  return result;
}

/* The terms of all groups, a row for each state: within a stay, or at the step of `entering` it. */
matrix gaussian_weights(int states, int count, int entering, array[,] int group, array[,] int channel,
                        array[,] int predictor, vector value) {
  matrix[states, count] weights;
  for (k in 1:states) {
    int last = 0;
    for (own in group) {
      if (own[group_features()] == 0) continue;
      matrix[own[group_features()] + 1, own[group_channels()]] terms
          = gaussian_terms(own, k, entering && own[group_restarts()], channel, predictor, value);
      for (term in 1:cols(terms)) {
        for (f in 1:rows(terms)) weights[k, last + (term - 1) * rows(terms) + f] = terms[f, term];
      }
      last += num_elements(terms);
    }
  }
  return weights;
}
