/* A mixture of kinds of individual. All alternate between rest and movement, which look the same in everyone. Each
 * individual is of one of M kinds for the whole of its recording, and the kinds differ in how long their stays last.
 * The priors suit values that are standardised. */
functions {
  #include hsmm.stanfunctions
}
data {
  int<lower=1> M;  // kinds
  int<lower=1> N;  // individuals
  array[N] int<lower=1> T;  // the steps of each
  vector[sum(T)] y;  // one individual after another
  int<lower=1> A;  // the age from which a stay's hazard is held constant
}
transformed data {
  matrix[2, 2] swap = [[0, 1], [1, 0]];
}
parameters {
  ordered[2] mu;  // of rest and of movement
  vector<lower=0>[2] sigma;
  simplex[M] share;  // of each kind in the population
  positive_ordered[M] rest;  // each kind's mean stay, in steps beyond the first; kind 1 has the shortest rests
  vector<lower=0>[M] movement;
  real<lower=0> shape;  // of all stays, which are more regular when it is higher
}
transformed parameters {
  array[N] vector[M] log_joint;  // of each individual's data and each kind
  {
    array[M, 2] vector[A] hazard;
    array[M, 2] vector[A] rho;
    for (m in 1:M) {
      hazard[m] = {hsmm_neg_binomial_hazard(rest[m], shape, A), hsmm_neg_binomial_hazard(movement[m], shape, A)};
      rho[m] = hsmm_stationary(swap, hazard[m]);
    }
    for (n in 1:N) {
      int before = sum(head(T, n - 1));
      matrix[2, T[n]] log_omegas;
      for (k in 1:2) for (t in 1:T[n]) log_omegas[k, t] = normal_lpdf(y[before + t] | mu[k], sigma[k]);
      for (m in 1:M) log_joint[n, m] = log(share[m]) + hsmm_marginal(log_omegas, swap, rho[m], hazard[m]);
    }
  }
}
model {
  mu ~ normal(0, 2);
  sigma ~ lognormal(-0.5, 1);
  share ~ dirichlet(rep_vector(2, M));
  rest ~ lognormal(2, 1);
  movement ~ lognormal(2, 1);
  shape ~ lognormal(1, 1);
  target += log(2) + lgamma(M + 1);  // An ordered vector of n keeps one of n! equal parts of its prior.
  for (n in 1:N) target += log_sum_exp(log_joint[n]);
}
generated quantities {
  array[N] vector[M] kind;  // the probability that each individual is of each kind
  vector[N] log_lik;  // for leaving out one individual at a time
  for (n in 1:N) {
    kind[n] = softmax(log_joint[n]);
    log_lik[n] = log_sum_exp(log_joint[n]);
  }
}
