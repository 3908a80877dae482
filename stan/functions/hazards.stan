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

/* One state's dwell parameters, for a stay that begins at one of the `sets` rows of the dwell covariates. Those of a
 * stepwise state, whose covariates act during its stays, are the ones at their average. */
vector dwell_parameters(array[] int stay, array[,] int predictor, vector value, data vector x, int sets, int set) {
  vector[stay[stay_parameters()]] theta
      = predicted_all(predictor, stay[stay_first_predictor()], stay[stay_parameters()], value, x, sets, set);
  if (stay[stay_law()] == dwell_stepwise()) theta[1] = value[predictor[stay[stay_first_predictor()], predictor_slot()]];
  return theta;
}

/* All states' hazards for such a stay, one state below another. If `shifted`, the effect of that row is added to the
 * log odds of staying of each stepwise state. */
matrix stacked_hazards(array[,] int stay, array[] int threshold, array[,] int predictor, vector value, data vector x,
                       int sets, int set, int use_kernel, int shifted) {
  matrix[sum(threshold), 2] result;
  int last = 0;
  for (k in 1:size(stay)) {
    int family = stay[k, stay_family()];
    int dispersed = family == dwell_negative_binomial();
    int first = stay[k, stay_first_predictor()];
    vector[stay[k, stay_parameters()]] theta = dwell_parameters(stay[k], predictor, value, x, sets, set);
    if (use_kernel && (dispersed || family == dwell_poisson() || family == dwell_truncated_poisson())) {
      real rate = theta[1];
      real shape = theta[1 + dispersed];
      result[(last + 1):(last + threshold[k])] = kernel_log_hazards(family, rate, shape, threshold[k]);
    } else {
      result[(last + 1):(last + threshold[k])] = log_hazards(family, theta, threshold[k]);
    }
    if (shifted && stay[k, stay_law()] == dwell_stepwise() && any_slopes(predictor, first, 1)) {
      real effect = log(predicted(predictor[first], value, x, sets, set) / theta[1]);
      for (age in (last + 1):(last + threshold[k])) {
        real log_odds = result[age, 2] - result[age, 1] + effect;
        result[age, 1] = log1m_inv_logit(log_odds);
        result[age, 2] = log_inv_logit(log_odds);
      }
    }
    last += threshold[k];
  }
  return result;
}

/* Whether a state with this law has slopes. */
int any_varying(array[,] int stay, array[,] int predictor, int law) {
  for (row in stay) {
    if (row[stay_law()] == law && any_slopes(predictor, row[stay_first_predictor()], row[stay_parameters()])) return 1;
  }
  return 0;
}
