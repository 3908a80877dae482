/* The emission families in plain Stan. They serve every family that the kernel has no code for, and test the others. */

/* theta is the overall mean, the gaps between component means, their sds, and the logits of their weights. */
real mixture_log_density(data real y, vector theta) {
  int components = (rows(theta) + 1) %/% 3;
  vector[components] part = break_stick(gather(theta, 2 * components + 1, components - 1));
  vector[components] centre;
  real deviation = y - theta[1];
  for (m in 1:components) {
    centre[m] = m == 1 ? 0 * theta[1] : centre[m - 1] + theta[m];
    deviation += exp(part[m]) * centre[m];
  }
  for (m in 1:components) {
    real sd = theta[components + m];
    part[m] += normal_lpdf((deviation - centre[m]) / sd | 0.0, 1.0) - log(sd);
  }
  return log_sum_exp(part);
}

/* theta is the first slope of the log weights, then their second differences. */
real spline_log_density(data row_vector basis, vector theta) {
  vector[rows(theta) + 1] log_weight = cumulative_sum(append_row(0, cumulative_sum(theta)));
  return log(basis * exp(log_weight - log_sum_exp(log_weight)));
}

real beta_log_density(data real y, vector theta) {
  real a = theta[2] * inv_logit(theta[1]);
  real b = theta[2] * inv_logit(-theta[1]);
  return lgamma(theta[2]) - lgamma(a) - lgamma(b) + (a - 1) * log(y) + (b - 1) * log1m(y);
}

/* theta is the logits of a broken stick. Under a formula, its effect on the log odds of each category against the
 * first follows. */
real categorical_log_density(data row_vector chosen, vector theta) {
  int sticks = cols(chosen) - 1;
  vector[sticks + 1] logs = break_stick(gather(theta, 1, sticks));
  if (rows(theta) < 2 * sticks) return chosen * logs;
  for (m in 1:sticks) logs[m + 1] += theta[sticks + m];
  return chosen * logs - log_sum_exp(logs);
}

/* theta begins with the family's parameters, in the order that its class in hsmm_stan/emissions lists them. */
real emission_log_density(int family, data real y, vector theta, data row_vector basis) {
  if (family == emission_gaussian()) {  // mean, sd
    return normal_lpdf((y - theta[1]) / theta[2] | 0.0, 1.0) - log(theta[2]);
  } else if (family == emission_student_t()) {  // mean, scale, degrees of freedom
    real power = (theta[3] + 1) / 2;
    return lgamma(power) - lgamma(theta[3] / 2) - log(theta[2] * sqrt(pi() * theta[3]))
           - power * log1p(square((y - theta[1]) / theta[2]) / theta[3]);
  } else if (family == emission_log_normal()) {  // mean and sd of the log
    return normal_lpdf((log(y) - theta[1]) / theta[2] | 0.0, 1.0) - log(theta[2] * y);
  } else if (family == emission_gamma()) {  // mean, sd
    real shape = square(theta[1] / theta[2]);
    real scaled = shape * y / theta[1];
    return shape * log(scaled) - scaled - lgamma(shape) - log(y);
  } else if (family == emission_weibull()) {  // scale, shape
    real log_power = theta[2] * log(y / theta[1]);
    return log(theta[2] / y) + log_power - exp(log_power);
  } else if (family == emission_poisson()) {  // mean
    return y * log(theta[1]) - theta[1] - lgamma(y + 1);
  } else if (family == emission_negative_binomial()) {  // mean, shape
    real odds = theta[1] / theta[2];
    return lgamma(y + theta[2]) - lgamma(theta[2]) - lgamma(y + 1) + y * log(odds) - (y + theta[2]) * log1p(odds);
  } else if (family == emission_von_mises()) {  // direction, concentration
    return theta[2] * cos(y - theta[1]) - (log(2 * pi()) + log_modified_bessel_first_kind(0, theta[2]));
  } else if (family == emission_wrapped_cauchy()) {  // direction, logit of the concentration
    real odds = exp(theta[2]);
    return log1p(2 * odds) - log(2 * pi()) - log1p(4 * odds * (1 + odds) * square(sin((y - theta[1]) / 2)));
  } else if (family == emission_binomial()) {  // logit of the probability; the basis is the number of trials
    return lchoose(basis[1], y) + y * log_inv_logit(theta[1]) + (basis[1] - y) * log1m_inv_logit(theta[1]);
  } else if (family == emission_beta()) {  // logit of the mean, precision
    return beta_log_density(y, theta);
  } else if (family == emission_beta_with_ones()) {  // the same, then the logit of the probability of 1
    return y == 1 ? log_inv_logit(theta[3]) : log1m_inv_logit(theta[3]) + beta_log_density(y, theta);
  } else if (family == emission_categorical()) {  // the basis marks the category
    return categorical_log_density(basis, theta);
  } else if (family == emission_gaussian_mixture()) {
    return mixture_log_density(y, theta);
  } else if (family == emission_p_spline()) {
    return spline_log_density(basis, theta);
  }
  return custom_log_density(family - emission_custom(), y, theta, basis);
}

/* With extra zeros, the last of theta is the logit of their probability. */
real inflated_log_density(int family, int zeros, data real y, vector theta, data row_vector basis) {
  if (zeros == zeros_none()) return emission_log_density(family, y, theta, basis);
  real zero = theta[rows(theta)];
  if (y == 0 && zeros == zeros_point_mass()) return log_inv_logit(zero);
  real own = log1m_inv_logit(zero) + emission_log_density(family, y, theta, basis);
  return y == 0 ? log_sum_exp(log_inv_logit(zero), own) : own;
}

/* Of each of a channel's distinct rows in one state. */
vector channel_log_densities(array[] int channel, int state, array[,] int predictor, vector value, data vector x,
                             data matrix basis) {
  int first = first_predictor(channel, state);
  int count = channel[channel_parameters()];
  int varies = any_slopes(predictor, first, count);
  vector[count] theta;
  vector[channel[channel_rows()]] result;
  for (i in 1:rows(result)) {
    if (i == 1 || varies) theta = predicted_all(predictor, first, count, value, x, rows(result), i);
    result[i] = inflated_log_density(channel[channel_family()], channel[channel_zeros()],
                                     x[channel[channel_first_y()] + i - 1], theta, basis[i]);
  }
  return result;
}

/* The log density in each state of all that the kernel does not evaluate itself: the rows of the `plain` channels, and
 * then the filtered steps of each group. */
matrix emission_table(int states, int count, array[] int plain, array[,] int channel, array[] int row,
                      array[,] int group, array[,] int node, array[,] int filtered, array[,] int predictor,
                      vector value, data vector x) {
  matrix[states, count] table;
  for (k in 1:states) {
    int last = 0;
    for (c in 1:size(channel)) {
      int n = channel[c, channel_rows()];
      int width = channel[c, channel_basis_size()];
      int first = channel[c, channel_first_y()] + n;
      if (!plain[c]) continue;
      vector[n] logs = channel_log_densities(channel[c], k, predictor, value, x,
                                             to_matrix(segment(x, first, n * width), n, width));
      for (i in 1:n) table[k, last + i] = logs[i];
      last += n;
    }
    for (own in group) {
      if (own[group_steps()] == 0) continue;
      vector[own[group_steps()]] logs
          = filtered_log_densities(own, k, 0, node, filtered, channel, row, predictor, value, x);
      for (i in 1:rows(logs)) table[k, last + i] = logs[i];
      last += rows(logs);
    }
  }
  return table;
}
