/* Every model is a vector of scalar parameters with independent priors. Simplexes, correlation matrices and
 * autoregressions are written as logits of independent beta variables (see hsmm_stan/parameters). */

/* The lower bound of a parameter: its own, or the value of the one that it must exceed. */
real floor_of(vector value, int previous, data real own) {
  if (previous > 0 && value[previous] > own) return value[previous];
  return own;
}

/* The parameters' values, followed by the log Jacobian of the transform. A fixed one takes no raw coordinate. */
vector constrain(vector raw, array[,] int coordinate, data matrix transform) {
  int size = size(coordinate);
  vector[size + 1] value;
  real log_jacobian = 0;
  int r = 0;
  for (p in 1:size) {
    if (coordinate[p, coordinate_prior()] == prior_fixed()) {
      value[p] = transform[p, transform_centre()];
      continue;
    }
    r += 1;
    real base = floor_of(value, coordinate[p, coordinate_previous()], transform[p, transform_lowest()]);
    if (coordinate[p, coordinate_scale()] > 0) {
      value[p] = value[coordinate[p, coordinate_scale()]] * raw[r];
      log_jacobian += log(value[coordinate[p, coordinate_scale()]]);
    } else if (is_inf(base)) {
      value[p] = transform[p, transform_centre()] + transform[p, transform_spread()] * raw[r];
      log_jacobian += log(transform[p, transform_spread()]);
    } else if (is_inf(transform[p, transform_highest()])) {
      value[p] = base + transform[p, transform_spread()] * exp(raw[r]);
      log_jacobian += log(transform[p, transform_spread()]) + raw[r];
    } else {
      real width = transform[p, transform_highest()] - base;
      value[p] = base + width * inv_logit(raw[r]);
      log_jacobian += log(width) + log_inv_logit(raw[r]) + log1m_inv_logit(raw[r]);
    }
  }
  value[size + 1] = log_jacobian;
  return value;
}

real prior_log_density(int code, real x, data real a, data real b, data real c) {
  if (code == prior_normal()) return normal_lpdf(x | a, b);
  if (code == prior_student_t()) return student_t_lpdf(x | a, b, c);
  if (code == prior_log_normal()) return normal_lpdf(log(x) | a, b) - log(x);
  if (code == prior_gamma()) return gamma_lpdf(x | a, b);
  if (code == prior_inverse_gamma()) return gamma_lpdf(inv(x) | a, b) - 2 * log(x);
  if (code == prior_beta()) return (a - 1) * log(x) + (b - 1) * log1m(x) - lbeta(a, b);
  if (code == prior_beta_prime()) return (a - 1) * log(x) - (a + b) * log1p(x) - lbeta(a, b);
  if (code == prior_uniform()) return -log(b - a);
  if (code == prior_von_mises()) return b * cos(x - a) - log(2 * pi()) - log_modified_bessel_first_kind(0, b);
  if (code == prior_logit_beta()) return a * log_inv_logit(x) + b * log1m_inv_logit(x) - lbeta(a, b);
  reject("there is no prior with the code ", code);
}

real log_prior(vector value, array[,] int coordinate, data matrix arguments) {
  real total = 0;
  for (p in 1:size(coordinate)) {
    int code = coordinate[p, coordinate_prior()];
    real x = value[p];
    if (code == prior_fixed()) continue;
    if (code == prior_penalised()) {
      real scale = value[coordinate[p, coordinate_scale()]];
      total += normal_lpdf(x / scale | 0.0, 1.0) - log(scale);
      continue;
    }
    if (coordinate[p, coordinate_squared()]) {
      total += log(2 * x);
      x = square(x);
    }
    total += prior_log_density(code, x, arguments[p, 1], arguments[p, 2], arguments[p, 3]);
  }
  return total;
}

/* Log probabilities from the logit of the share of what is left that each but the last takes. */
vector break_stick(vector logits) {
  int size = rows(logits);
  vector[size + 1] log_share;
  real log_left = 0;
  for (i in 1:size) {
    log_share[i] = log_left + log_inv_logit(logits[i]);
    log_left += log1m_inv_logit(logits[i]);
  }
  log_share[size + 1] = log_left;
  return log_share;
}

/* Consecutive parameters, of which there may be none. */
vector gather(vector value, int first, int count) {
  vector[count] chosen;
  for (i in 1:count) chosen[i] = value[first + i - 1];
  return chosen;
}
