/* The hazards of all the states of hsmm.stan, whose parameters may follow covariates. */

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
