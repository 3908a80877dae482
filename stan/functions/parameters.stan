/* Every model is a vector of scalar parameters with independent priors. Simplexes, correlation matrices and
 * autoregressions are written as logits of independent beta variables (see hsmm_stan/parameters). */

/* The lower bound of a parameter: its own, or the value of the one that it must exceed. */
real floor_of(vector value, int previous, data real own) {
  if (previous > 0 && value[previous] > own) return value[previous];
  return own;
}

/* The parameters' values, followed by the log Jacobian of the transform. */
vector constrain(vector raw, data vector lowest, data vector highest, array[] int previous,
                 data vector centre, data vector spread) {
  int size = rows(raw);
  vector[size + 1] value;
  real log_jacobian = 0;
  for (p in 1:size) {
    real base = floor_of(value, previous[p], lowest[p]);
    if (is_inf(base)) {
      value[p] = centre[p] + spread[p] * raw[p];
      log_jacobian += log(spread[p]);
    } else if (is_inf(highest[p])) {
      value[p] = base + spread[p] * exp(raw[p]);
      log_jacobian += log(spread[p]) + raw[p];
    } else {
      value[p] = base + (highest[p] - base) * inv_logit(raw[p]);
      log_jacobian += log(highest[p] - base) + log_inv_logit(raw[p]) + log1m_inv_logit(raw[p]);
    }
  }
  value[size + 1] = log_jacobian;
  return value;
}

/* The codes are those of hsmm_stan/priors.py. */
real prior_log_density(int code, real x, data real a, data real b, data real c) {
  if (code == 1) return normal_lpdf(x | a, b);
  if (code == 2) return student_t_lpdf(x | a, b, c);
  if (code == 3) return normal_lpdf(log(x) | a, b) - log(x);
  if (code == 4) return gamma_lpdf(x | a, b);
  if (code == 5) return gamma_lpdf(inv(x) | a, b) - 2 * log(x);
  if (code == 6) return (a - 1) * log(x) + (b - 1) * log1m(x) - lbeta(a, b);
  if (code == 7) return (a - 1) * log(x) - (a + b) * log1p(x) - lbeta(a, b);
  if (code == 8) return -log(b - a);
  if (code == 9) return b * cos(x - a) - log(2 * pi()) - log_modified_bessel_first_kind(0, b);
  return a * log_inv_logit(x) + b * log1m_inv_logit(x) - lbeta(a, b);
}

/* Where `squared`, the prior is on the parameter's square, as one on a variance is. */
real log_prior(vector value, array[] int code, data matrix arguments, array[] int squared) {
  real total = 0;
  for (p in 1:size(code)) {
    real x = value[p];
    if (squared[p]) {
      total += log(2 * x);
      x = square(x);
    }
    total += prior_log_density(code[p], x, arguments[p, 1], arguments[p, 2], arguments[p, 3]);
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

/* The parameters at some positions. */
vector gather(vector value, array[] int slots, int first, int count) {
  vector[count] chosen;
  for (i in 1:count) chosen[i] = value[slots[first + i - 1]];
  return chosen;
}
