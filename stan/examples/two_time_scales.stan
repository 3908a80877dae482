/* States at two time scales. A recording is cut into blocks, such as hours. Each block is in one of two regimes, which
 * last for whole blocks. Within a block the steps alternate between rest and movement, at the pace of its regime.
 * The likelihood of a block under a regime is that regime's emission, so the one function serves at both scales.
 * The priors suit values that are standardised. */
functions {
  #include hsmm.stanfunctions

  /* For each regime and block, the log density of the block's steps. */
  matrix block_log_densities(array[] vector y, vector mu, vector sigma, array[] vector bout, matrix swap) {
    int steps = rows(y[1]);
    array[2, 2] vector[steps] hazard;
    array[2, 2] vector[steps] rho;
    matrix[2, size(y)] result;
    for (r in 1:2) {
      for (k in 1:2) hazard[r, k] = hsmm_poisson_hazard(bout[k, r], steps);
      rho[r] = hsmm_stationary(swap, hazard[r]);
    }
    for (n in 1:size(y)) {
      matrix[2, steps] log_omegas;
      for (k in 1:2) for (t in 1:steps) log_omegas[k, t] = normal_lpdf(y[n, t] | mu[k], sigma[k]);
      for (r in 1:2) result[r, n] = hsmm_marginal(log_omegas, swap, rho[r], hazard[r]);
    }
    return result;
  }
}
data {
  int<lower=1> N;  // blocks
  int<lower=1> T;  // steps in each
  array[N] vector[T] y;
  int<lower=1> A;  // the age, in blocks, from which a regime's hazard is held constant
}
transformed data {
  matrix[2, 2] swap = [[0, 1], [1, 0]];
}
parameters {
  ordered[2] mu;  // of rest and of movement
  vector<lower=0>[2] sigma;
  positive_ordered[2] rest;  // the mean bout in each regime, in steps beyond the first; regime 1 has the shorter rests
  vector<lower=0>[2] movement;
  vector<lower=0>[2] span;  // the mean length of each regime, in blocks beyond the first
}
model {
  mu ~ normal(0, 2);
  sigma ~ lognormal(-0.5, 1);
  rest ~ lognormal(1.5, 1);
  movement ~ lognormal(1.5, 1);
  span ~ lognormal(1.5, 1);
  target += 2 * log(2);  // Each ordered pair keeps half of its prior.

  array[2] vector[A] hazard = {hsmm_poisson_hazard(span[1], A), hsmm_poisson_hazard(span[2], A)};
  target += hsmm_marginal(block_log_densities(y, mu, sigma, {rest, movement}, swap), swap, hsmm_stationary(swap, hazard),
                          hazard);
}
generated quantities {
  matrix[2, N] regime;  // the probability of each regime in each block
  {
    array[2] vector[A] hazard = {hsmm_poisson_hazard(span[1], A), hsmm_poisson_hazard(span[2], A)};
    regime = hsmm_hidden_state_prob(block_log_densities(y, mu, sigma, {rest, movement}, swap), swap,
                                    hsmm_stationary(swap, hazard), hazard);
  }
}
