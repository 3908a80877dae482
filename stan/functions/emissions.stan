/* The emission families. To add one, add a branch here and a class in hsmm_stan/emissions with the same code. */

/* theta is the overall mean, the gaps between component means, their sds, and the logits of their weights. */
vector mixture_log_density(data vector y, vector location, vector theta) {
  int components = (rows(theta) + 1) %/% 3;
  vector[components] log_weight = break_stick(tail(theta, components - 1));
  vector[components] centre = cumulative_sum(append_row(0, theta[2:components]));
  vector[rows(y)] total;
  vector[rows(y)] deviation = y - location + dot_product(exp(log_weight), centre);
  for (m in 1:components) {
    real sd = theta[components + m];
    real log_peak = log_weight[m] - log(sd * sqrt(2 * pi()));
    vector[rows(y)] part = log_peak - square(deviation - centre[m]) * (0.5 / square(sd));
    if (m == 1) total = part;
    else for (i in 1:rows(y)) total[i] = log_sum_exp(total[i], part[i]);
  }
  return total;
}

/* The log density of each y in one state. theta[1] is the family's location parameter at average covariates, and
 * `location` its value at each y. `basis` has a row for each y. */
vector emission_log_density(int family, data vector y, vector location, vector theta, data matrix basis) {
  vector[rows(y)] result;
  if (family == 1) {  // Gaussian: mean, sd
    result = square(y - location) * (-0.5 / square(theta[2])) - log(theta[2] * sqrt(2 * pi()));
  } else if (family == 2) {  // Student t: mean, scale, degrees of freedom
    real power = (theta[3] + 1) / 2;
    result = lgamma(power) - lgamma(theta[3] / 2) - log(theta[2] * sqrt(pi() * theta[3]))
             - power * log1p(square(y - location) / (square(theta[2]) * theta[3]));
  } else if (family == 3) {  // log-normal: mean and sd of the log
    result = square(log(y) - location) * (-0.5 / square(theta[2])) - log(theta[2] * sqrt(2 * pi())) - log(y);
  } else if (family == 4) {  // gamma: mean, sd
    vector[rows(y)] rate = location / square(theta[2]);
    vector[rows(y)] shape = location .* rate;
    vector[rows(y)] scaled = rate .* y;
    result = shape .* log(scaled) - scaled - lgamma(shape) - log(y);
  } else if (family == 5) {  // Poisson: mean
    result = y .* log(location) - location - lgamma(y + 1);
  } else if (family == 6) {  // negative binomial: mean, shape
    vector[rows(y)] odds = location / theta[2];
    result = lgamma(y + theta[2]) - lgamma(theta[2]) - lgamma(y + 1) + y .* log(odds) - (y + theta[2]) .* log1p(odds);
  } else if (family == 7) {  // von Mises: direction, concentration
    result = theta[2] * cos(y - location) - (log(2 * pi()) + log_modified_bessel_first_kind(0, theta[2]));
  } else if (family == 8) {
    result = mixture_log_density(y, location, theta);
  } else if (family == 9) {  // P-spline: the first slope of the log weights, then their second differences
    vector[rows(theta) + 1] log_weight = cumulative_sum(append_row(0, cumulative_sum(theta)));
    result = log(basis[:, 1:rows(log_weight)] * exp(log_weight - log_sum_exp(log_weight)));
  } else {  // the user's own, numbered from 100
    for (i in 1:rows(y)) result[i] = custom_log_density(family - 100, y[i], theta);
  }
  return result;
}

/* One channel's log densities in one state, with its regression and its extra zeros.
 *
 * `form` is the family, the number of its own parameters, the inflation (0 none, 1 for a continuous family, 2 for
 * counts), the number of slopes, whether they act on the log scale, and the number of lags. theta holds the family's
 * own parameters, then the logit of the zero probability if there is one, then the slopes. */
vector channel_log_density(array[] int form, vector theta, data vector y, array[] int is_zero, data matrix x) {
  int own = form[2];
  int inflation = form[3];
  int slopes = form[4];
  vector[rows(y)] result = rep_vector(theta[1], rows(y));
  if (slopes > 0) {
    vector[rows(y)] effect = x[:, 1:slopes] * segment(theta, own + (inflation > 0) + 1, slopes);
    if (form[5]) result = theta[1] * exp(effect);
    else result = theta[1] + effect;
  }
  result = emission_log_density(form[1], y, result, head(theta, own), x);
  if (inflation > 0) {
    real log_zero = log_inv_logit(theta[own + 1]);
    result += log1m_inv_logit(theta[own + 1]);
    for (i in 1:rows(y)) {
      if (is_zero[i]) result[i] = inflation == 1 ? log_zero : log_sum_exp(log_zero, result[i]);
    }
  }
  return result;
}
