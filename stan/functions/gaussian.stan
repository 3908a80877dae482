/* Gaussian channels with regressors, lags and correlation, as sums of squares of linear functions of the data.
 *
 * `order[c]` is how many lags channel c can use at a step, or -1 if it takes no part. The features of such a step
 * are 1, then for each channel that takes part and each lag from 0 to its order, the value and the regressors. */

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
  return root;  // only the lower triangle is filled
}

/* The best linear predictor from `order` lags of a stationary autoregression (Durbin and Levinson): its
 * coefficients, then its error sd over that of the full predictor. Partial autocorrelations are tanh(logit / 2). */
vector predictor(vector logits, int order) {
  vector[order + 1] result;
  result[order + 1] = 1;
  for (k in 1:order) {
    vector[order + 1] before = result;
    result[k] = tanh(logits[k] / 2);
    for (i in 1:(k - 1)) result[i] = before[i] - result[k] * before[k - i];
  }
  for (k in (order + 1):rows(logits)) result[order + 1] *= cosh(logits[k] / 2);
  return result;
}

/* For one state, a column for each channel that takes part: a constant c, then weights w, such that the log
 * density of a step is the sum over columns of c - (w . features)^2 / 2. */
matrix gaussian_terms(array[] int order, int terms, int width, array[,] int form, vector value, array[,] int slot,
                      matrix correlation) {
  matrix[width + 1, terms] result = rep_matrix(0, width + 1, terms);
  matrix[terms, terms] root;  // the Cholesky factor of the correlation of the channels so far
  array[terms] int channel;
  int term = 0;
  int feature = 2;
  for (c in 1:size(order)) {
    if (order[c] < 0) continue;
    int slopes = form[c, 4];
    vector[order[c] + 1] lagged = predictor(gather(value, slot[c], 3 + slopes, form[c, 6]), order[c]);
    real sd = value[slot[c, 2]] * lagged[order[c] + 1];
    term += 1;
    channel[term] = c;
    for (lag in 0:order[c]) {
      real weight = lag == 0 ? inv(sd) : -lagged[lag] / sd;
      result[2, term] -= weight * value[slot[c, 1]];
      result[feature + 1, term] = weight;
      for (s in 1:slopes) result[feature + 1 + s, term] = -weight * value[slot[c, 2 + s]];
      feature += 1 + slopes;
    }
    if (rows(correlation) > 0) {
      real left = 1;
      for (j in 1:(term - 1)) {
        root[term, j] = correlation[c, channel[j]];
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

/* The log densities that those terms give to rows of features. */
vector gaussian_log_density(matrix terms, data matrix features) {
  vector[rows(features)] result = rep_vector(0, rows(features));
  for (term in 1:cols(terms)) {
    vector[rows(terms) - 1] weights = terms[2:rows(terms), term];
    result += terms[1, term] - 0.5 * square(features * weights);
  }
  return result;
}
