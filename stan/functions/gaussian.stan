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

/* For one state, a column for each channel: a constant c, then weights w, such that the log density of a step is the
 * sum over columns of c - (w . features)^2 / 2. */
matrix gaussian_terms(array[] int group, int state, array[,] int channel, array[,] int predictor, vector value) {
  int terms = group[group_channels()];
  int lags = group[group_lags()];
  matrix[group[group_features()] + 1, terms] result = rep_matrix(0, group[group_features()] + 1, terms);
  matrix[terms, terms] root = group_correlation(group, state, value);  // becomes its Cholesky factor, row by row
  int feature = 2;
  for (term in 1:terms) {
    int first = first_predictor(channel[group[group_first_channel()] + term - 1], state);
    int slopes = predictor[first, predictor_slopes()];
    vector[lags] lagged = lag_coefficients(predictor, first, lags, value);
    real sd = value[predictor[first + 1, predictor_slot()]];
    for (lag in 0:lags) {
      real weight = lag == 0 ? inv(sd) : -lagged[lag] / sd;
      result[2, term] -= weight * value[predictor[first, predictor_slot()]];
      result[feature + 1, term] = weight;
      for (s in 1:slopes) {
        result[feature + 1 + s, term] = -weight * value[predictor[first, predictor_first_slope()] + s - 1];
      }
      feature += 1 + slopes;
    }
    if (term > 1) {
      real left = 1;
      for (j in 1:(term - 1)) {
        for (k in 1:(j - 1)) root[term, j] -= root[term, k] * root[j, k];
        root[term, j] /= root[j, j];
        left -= square(root[term, j]);
        for (f in 2:feature) result[f, term] -= root[term, j] * result[f, j];
      }
      root[term, term] = sqrt(left);
      for (f in 2:feature) result[f, term] /= root[term, term];
      sd *= root[term, term];
    }
    result[1, term] = -log(sd * sqrt(2 * pi()));
  }
  return result;
}

/* The terms of all groups, a row for each state. */
matrix gaussian_weights(int states, int count, array[,] int group, array[,] int channel, array[,] int predictor,
                        vector value) {
  matrix[states, count] weights;
  for (k in 1:states) {
    int last = 0;
    for (own in group) {
      if (own[group_features()] == 0) continue;
      matrix[own[group_features()] + 1, own[group_channels()]] terms
          = gaussian_terms(own, k, channel, predictor, value);
      for (term in 1:cols(terms)) {
        for (f in 1:rows(terms)) weights[k, last + (term - 1) * rows(terms) + f] = terms[f, term];
      }
      last += num_elements(terms);
    }
  }
  return weights;
}
