/* A stationary vector autoregression from unconstrained matrices, after Ansley and Kohn (1986).
 * hsmm_stan/parameters/vector_lags.py computes the same, and the reverse. */

/* The lower Cholesky factor. */
matrix lower_root(matrix whole) {
  int size = rows(whole);
  matrix[size, size] root = rep_matrix(0, size, size);
  for (i in 1:size) {
    for (j in 1:i) {
      real left = whole[i, j];
      for (k in 1:(j - 1)) left -= root[i, k] * root[j, k];
      root[i, j] = j == i ? sqrt(left) : left / root[j, j];
    }
  }
  return root;
}

matrix lower_inverse(matrix root) {
  int size = rows(root);
  matrix[size, size] result = rep_matrix(0, size, size);
  for (i in 1:size) {
    result[i, i] = inv(root[i, i]);
    for (j in 1:(i - 1)) for (k in j:(i - 1)) result[i, j] -= root[i, k] * result[k, j] * result[i, i];
  }
  return result;
}

matrix product_of(matrix one, matrix two, matrix three) {
  matrix[rows(one), rows(one)] half = one * two;
  return half * three;
}

/* In units of each channel's sd: a row for each channel, and a column for each lag of each channel in turn.
 *
 * Whittle's recursion runs on a process of unit covariance, forwards and backwards in time. Each order multiplies the
 * inverse root of the innovations' covariance by a root of I + AA', or of I + A'A. The last step gives the innovations
 * their `correlation`. */
matrix cross_coefficients(array[] int group, int state, vector value, matrix correlation) {
  int size = group[group_channels()];
  int lags = group[group_lags()];
  int slot = group[group_first_cross()] + (state - 1) * lags * size * size;
  matrix[size, size] unit = identity_matrix(size);
  matrix[size, size] whiten = unit;
  matrix[size, size] whiten_back = unit;
  matrix[size, size] colour_back = unit;
  array[lags] matrix[size, size] ahead;
  array[lags] matrix[size, size] behind;
  for (s in 1:lags) {
    matrix[size, size] free;
    for (i in 1:size) for (j in 1:size) free[i, j] = value[slot + ((s - 1) * size + i - 1) * size + j - 1];
    matrix[size, size] root = lower_root(sandwich(free, unit, unit));
    matrix[size, size] next = root * whiten;
    array[lags] matrix[size, size] was_ahead = ahead;
    array[lags] matrix[size, size] was_behind = behind;
    ahead[s] = product_of(lower_inverse(next), free, whiten_back);
    for (i in 1:(s - 1)) ahead[i] = was_ahead[i] - product_of(ahead[s], was_behind[s - i], unit);
    if (s < lags) {
      matrix[size, size] turned = free';
      matrix[size, size] undone = lower_inverse(root)';
      matrix[size, size] partial = turned * undone;
      matrix[size, size] root_back = lower_root(sandwich(turned, unit, unit));
      matrix[size, size] upper_back = root_back';
      matrix[size, size] undone_back = lower_inverse(root_back)';
      behind[s] = product_of(colour_back, partial, whiten);
      for (i in 1:(s - 1)) behind[i] = was_behind[i] - product_of(behind[s], was_ahead[s - i], unit);
      whiten_back = product_of(upper_back, whiten_back, unit);
      colour_back = product_of(colour_back, undone_back, unit);
    }
    whiten = next;
  }
  matrix[size, size] scale = product_of(lower_root(correlation), whiten, unit);
  matrix[size, size] unscale = lower_inverse(scale);
  matrix[size, size * lags] result;
  for (s in 1:lags) {
    matrix[size, size] own = product_of(scale, ahead[s], unscale);
    for (i in 1:size) for (j in 1:size) result[i, (j - 1) * lags + s] = own[i, j];
  }
  return result;
}
