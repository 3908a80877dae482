/* Dwell distributions as hazards. A stay lasts one step plus a count, whose mean is called the rate.
 *
 * Hazards are ratios of a probability to a survival probability, and both underflow, so survival is accumulated
 * in logs from the tail inwards. */

/* Columns of log P(leave) and log P(stay) at ages 1 to `threshold`. theta[1] is the rate, if the family has one. */
matrix log_hazards(int family, vector theta, int threshold) {
  int size = threshold + (family == dwell_truncated_poisson());  // which is a shifted Poisson less its first age
  matrix[threshold, 2] result;
  vector[size + 1] log_share;  // of each length, then of all longer ones
  if (family == dwell_poisson() || family == dwell_truncated_poisson()) {
    log_share = hsmm_inner_poisson_shares(theta[1], size);
  } else if (family == dwell_negative_binomial()) {
    log_share = hsmm_inner_negative_binomial_shares(theta[1], theta[2], size);
  } else if (family == dwell_poisson_mixture()) {  // the long rate; the logits of short / long and of the short weight
    vector[size + 1] brief
        = hsmm_inner_poisson_shares(theta[1] * inv_logit(theta[2]), size) + log_inv_logit(theta[3]);
    log_share = hsmm_inner_poisson_shares(theta[1], size) + log1m_inv_logit(theta[3]);
    for (r in 1:(size + 1)) log_share[r] = log_sum_exp(log_share[r], brief[r]);
  } else {
    for (r in 1:threshold) {
      if (family == dwell_geometric() || family == dwell_free()) {  // the free family has the logit of each hazard
        real logit_leave = family == dwell_geometric() ? -log(theta[1]) : theta[r];
        result[r, 1] = log_inv_logit(logit_leave);
        result[r, 2] = log1m_inv_logit(logit_leave);
      } else {
        result[r, 1] = log(family == dwell_left_by_switching());
        result[r, 2] = log(family == dwell_never_left());
      }
    }
    return result;
  }
  real log_longer = log_share[size + 1];
  for (i in 1:threshold) {
    real log_reached = log_sum_exp(log_share[size + 1 - i], log_longer);
    result[threshold + 1 - i, 1] = log_share[size + 1 - i] - log_reached;
    result[threshold + 1 - i, 2] = log_longer - log_reached;
    log_longer = log_reached;
  }
  return result;
}

/* A threshold that a stay outlasts with probability below about 1e-20, up to 100,000. */
int ample_threshold(int family, vector theta) {
  real dispersion = 0;
  int threshold = 16;
  if (family == dwell_negative_binomial()) dispersion = theta[1] / theta[2];
  if (family == dwell_geometric()) dispersion = theta[1];
  real needed = theta[1] + 10 * sqrt(theta[1] * (1 + dispersion)) + 40 * dispersion + 12;
  while (threshold < needed && threshold < 100000) threshold += 8 * (1 + threshold %/% 128);
  return threshold;
}
