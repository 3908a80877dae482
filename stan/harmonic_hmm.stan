// The joint density of the harmonic HMM is a factor for each state times one for the path. The data choose which:
//   T > 0: a state, which is a level plus sinusoids plus Gaussian noise, with the coefficients integrated out;
//   K > 0: the path and its sticky HDP, with the transition matrix integrated out.
// A sampler in Python proposes and accepts, so all that it changes is passed as parameters, padded to a fixed size.
// The density is evaluated, never differentiated. docs/reference/harmonic-methods.md derives it.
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

  // The log probability of a path with these moves (from, to) and first states.
  real log_path_probability(matrix moves, vector starts, vector log_weights, real concentration, real looseness) {
    real total = dot_product(starts, log_weights);
    for (j in 1:rows(moves)) {
      for (k in 1:cols(moves)) {
        if (moves[j, k] > 0) {
          real shape = fmax(concentration * looseness * exp(log_weights[k]), 1e-300);
          shape += (j == k) * concentration * (1 - looseness);
          total += lgamma(shape + moves[j, k]) - lgamma(shape);
        }
      }
      total -= lgamma(concentration + sum(moves[j])) - lgamma(concentration);
    }
    return total;
  }
}
data {
  int<lower=0> T;
  array[T] int time;
  int<lower=0> D;                 // the most frequencies
  vector[D + 1] log_count_prior;  // of 0, ..., D frequencies
  real<lower=0, upper=0.5> max_frequency;
  real<lower=0> coefficient_sd;
  real<lower=0> variance_shape;
  real<lower=0> variance_scale;
  int<lower=0> K;                         // the most states
  array[K > 0 ? 3 : 0] vector[2] priors;  // of the diversity (gamma), concentration (gamma) and stickiness (beta)
}
parameters {
  real count;
  real variance;
  vector[D] frequency;      // the first `count` are in use, in any order, each within (0, max_frequency)
  vector[2 * D + 1] noise;  // standard normal for a draw of the coefficients, or zero for their mean
  vector[T] y;              // NaN at steps that are missing or belong to another state
  vector[K > 0 ? 3 : 0] hyperparameters;  // the diversity, the concentration, and one minus the stickiness
  vector[K] log_weights;
  vector[K] starts;
  matrix[K, K] moves;
}
model {
  if (T > 0) {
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
  if (K > 0) {
    real diversity = hyperparameters[1];
    real concentration = hyperparameters[2];
    real looseness = hyperparameters[3];
    target += gamma_lpdf(diversity | priors[1, 1], priors[1, 2]);
    target += gamma_lpdf(concentration | priors[2, 1], priors[2, 2]);
    target += beta_lpdf(looseness | priors[3, 2], priors[3, 1]);
    // The Dirichlet density of the weights' log ratios, which stays finite where a weight underflows.
    target += lgamma(diversity) - K * lgamma(diversity / K) + diversity / K * sum(log_weights);
    target += log_path_probability(moves, starts, log_weights, concentration, looseness);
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
