// One state of the harmonic HMM: a level plus sinusoids plus Gaussian noise, with the coefficients integrated out.
// A sampler in Python proposes and accepts, so all that it changes is passed as parameters, padded to a fixed size.
// The density is evaluated, never differentiated. docs/harmonic-hmm.md derives it.
functions {
  // [X y]'[X y] over the steps where y is not NaN. X has a column of ones, then a cosine and a sine a frequency.
  matrix cross_products(vector y, array[] int time, vector frequency);
  // X times the coefficients, at every step.
  vector harmonic_signal(vector coefficients, array[] int time, vector frequency);

  int whole(real x) {
    int result = 0;
    while (result + 0.5 < x) {
      result += 1;
    }
    return result;
  }

  // The leading block factors the coefficients' posterior precision, and the last row is their whitened mean.
  // The square of the corner is y' Cov(y)^-1 y plus the prior precision, which keeps it positive.
  matrix posterior_factor(matrix products, real variance, real coefficient_sd) {
    real rounding = 1e-13 * products[1, 1];  // a column may repeat another, as at frequency 0
    return cholesky_decompose(add_diag(products / variance, inv_square(coefficient_sd) + rounding / variance));
  }
}
data {
  int<lower=1> T;
  array[T] int time;
  int<lower=0> D;                 // the most frequencies
  vector[D + 1] log_count_prior;  // of 0, ..., D frequencies
  real<lower=0, upper=0.5> max_frequency;
  real<lower=0> coefficient_sd;
  real<lower=0> variance_shape;
  real<lower=0> variance_scale;
}
parameters {
  real count;
  real variance;
  vector[D] frequency;      // the first `count` are in use, in any order, each within (0, max_frequency)
  vector[2 * D + 1] noise;  // standard normal for a draw of the coefficients, or zero for their mean
  vector[T] y;              // NaN at steps that are missing or belong to another state
}
model {
  int d = whole(count);
  int P = 2 * d + 1;
  matrix[P + 1, P + 1] products = cross_products(y, time, head(frequency, d));
  matrix[P + 1, P + 1] factor = posterior_factor(products, variance, coefficient_sd);
  target += log_count_prior[d + 1] - d * log(max_frequency);
  target += inv_gamma_lpdf(variance | variance_shape, variance_scale);
  target += -0.5 * products[1, 1] * log(2 * pi() * variance);
  target += -0.5 * (square(factor[P + 1, P + 1]) - inv_square(coefficient_sd));
  for (p in 1:P) {
    target += -log(coefficient_sd * factor[p, p]);
  }
}
generated quantities {
  real squares = 0;  // of the state's residuals
  vector[2 * D + 1] coefficients = rep_vector(0, 2 * D + 1);
  vector[T] signal;
  {
    int d = whole(count);
    int P = 2 * d + 1;
    matrix[P + 1, P + 1] factor = posterior_factor(cross_products(y, time, head(frequency, d)), variance, coefficient_sd);
    for (step in 1:P) {
      int p = P + 1 - step;
      real rest = factor[P + 1, p] + noise[p];
      for (q in (p + 1):P) {
        rest -= factor[q, p] * coefficients[q];
      }
      coefficients[p] = rest / factor[p, p];
    }
    signal = harmonic_signal(coefficients, time, head(frequency, d));
    for (t in 1:T) {
      if (!is_nan(y[t])) {
        squares += square(y[t] - signal[t]);
      }
    }
  }
}
