// The joint density of the harmonic HMM is a product of these factors, of which the data choose one:
//   T > 0: a state, which is a level plus sinusoids plus Gaussian noise, with the coefficients integrated out;
//   K > 0: the path and its sticky HDP, with the transition matrix integrated out;
//   A > 0: a state's stays and their dwell distribution, if the model has one.
// A sampler in Python proposes and accepts, so all that it changes is passed as parameters, padded to a fixed size.
// The density is evaluated, never differentiated. docs/reference/harmonic-methods.md derives it.
functions {
  #include functions/codes.stan
  #include functions/columns.stan
  #include functions/parameters.stan
  #include functions/count_shares.stan
  #include functions/hazards.stan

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

  // The log of x (x + 1) ... (x + n - 1) for n > 0, which stays finite where x underflows.
  real log_rising(real log_x, real n) {
    return log_x + lgamma(exp(log_x) + n) - lgamma(exp(log_x) + 1);
  }

  // The same for the order of the stays alone. A Dirichlet row without its diagonal is Dirichlet in the other shapes.
  real log_order_probability(matrix moves, vector starts, vector log_weights, real log_shared) {
    real total = dot_product(starts, log_weights);
    for (j in 1:rows(moves)) {
      real log_all = negative_infinity();
      real left = 0;
      for (k in 1:cols(moves)) {
        if (k == j) continue;
        log_all = log_sum_exp(log_all, log_weights[k]);
        left += moves[j, k];
        if (moves[j, k] > 0) total += log_rising(log_shared + log_weights[k], moves[j, k]);
      }
      if (left > 0) total -= log_rising(log_shared + log_all, left);
    }
    return total;
  }

  // A recording begins at a random point of a stay, so n steps of it remain with the chance of reaching age n, over
  // the mean length. `counts` has a row for each age; count_ages in Python describes its columns.
  real log_stays_probability(matrix hazards, matrix counts, real firsts) {
    int ages = rows(hazards);
    vector[ages] log_remaining = cumulative_sum(hazards[:, 2]) - hazards[:, 2];
    log_remaining[ages] -= hazards[ages, 1];
    for (i in 1:(ages - 1)) log_remaining[ages - i] = log_sum_exp(log_remaining[ages - i], log_remaining[ages - i + 1]);
    return sum(counts .* append_col(hazards, log_remaining)) - firsts * log_remaining[1];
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
  int<lower=0, upper=1> semi_markov;      // if so, the HDP says only where a stay leads
  int<lower=0> A;                         // the threshold of the dwell distribution
  int family;
  int<lower=0> coordinates;               // of the family, whose tables are as in hsmm.stan
  array[coordinates, 4] int<lower=0> coordinate;
  matrix[coordinates, 4] transform;
  matrix[coordinates, 3] prior_arguments;
}
transformed data {
  int free = 0;
  for (parameter in coordinate) free += parameter[coordinate_prior()] != prior_fixed();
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
  vector[free] raw;
  vector[A > 0] firsts;  // how many recordings begin in the state
  matrix[A, 3] ages;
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
    if (semi_markov) {
      target += log_order_probability(moves, starts, log_weights, log(concentration) + log(looseness));
    } else {
      target += log_path_probability(moves, starts, log_weights, concentration, looseness);
    }
  }
  if (A > 0) {
    vector[coordinates + 1] value = constrain(raw, coordinate, transform);
    target += log_prior(value, coordinate, prior_arguments) + value[coordinates + 1];
    target += log_stays_probability(log_hazards(family, head(value, coordinates), A), ages, firsts[1]);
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
