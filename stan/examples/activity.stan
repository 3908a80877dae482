/* Rest and activity, as in section 6 of Hadj-Amar, Jewson and Fiecas (2022), "Bayesian approximations to hidden
 * semi-Markov models for telemetric monitoring of physical activity". Every prior is normalised, for the evidence. */
functions {
  #include hsmm.stanfunctions
}
data {
  int<lower=1> T;
  vector[T] y;
  int<lower=2> K;
  int<lower=1, upper=3> dwell;  // geometric, Poisson or negative binomial
  array[K] int<lower=1> threshold;  // the age from which a stay's hazard is held constant
  int<lower=0, upper=1> stationary;  // if not, every age of every state is equally likely at the first step
  vector<lower=1>[K] dwell_mean;  // what is believed of the mean stay, whatever its distribution
  vector<lower=0>[K] dwell_sd;
  array[K] vector<lower=0>[K - 1] alpha;  // the prior on where a stay leads
}
transformed data {
  int A = max(threshold);
  vector[K] m = dwell_mean - 1;
  vector[K] v = square(dwell_sd);
  vector[K] b = 2 + dwell_mean .* m ./ v;
  array[K] vector[A] flat;
  for (k in 1:K) for (a in 1:A) flat[k, a] = (a <= threshold[k]) * inv(sum(threshold));
}
parameters {
  ordered[K] mu;
  vector<lower=0>[K] sigma2;
  vector<lower=0>[K] lambda;  // the mean stay, less its first step
  vector<lower=0>[dwell == 3 ? K : 0] dispersion;
  array[K] simplex[K - 1] leads_to;
}
model {
  mu ~ normal(mean(y), 2);
  target += lgamma(K + 1);  // Ordering keeps one of K! equal parts of that prior.
  sigma2 ~ inv_gamma(2, 0.5);
  dispersion ~ gamma(2, 2);
  leads_to ~ dirichlet(alpha);
  if (dwell == 1) target += beta_lpdf(lambda ./ (1 + lambda) | m .* (b - 1), b) - 2 * sum(log1p(lambda));
  else lambda ~ gamma(square(m) ./ v, m ./ v);

  matrix[K, T] log_omegas;
  matrix[K, K] Gamma;
  array[K] vector[A] hazard;
  for (k in 1:K) {
    real sigma = sqrt(sigma2[k]);
    for (t in 1:T) log_omegas[k, t] = normal_lpdf(y[t] | mu[k], sigma);
    Gamma[k] = append_row(append_row(head(leads_to[k], k - 1), 0), tail(leads_to[k], K - k))';
    if (dwell == 1) hazard[k] = rep_vector(inv(1 + lambda[k]), A);
    if (dwell == 2) hazard[k] = hsmm_pad_hazard(hsmm_poisson_hazard(lambda[k], threshold[k]), A);
    if (dwell == 3) hazard[k] = hsmm_pad_hazard(hsmm_neg_binomial_hazard(lambda[k], inv(dispersion[k]), threshold[k]), A);
  }
  if (stationary) target += hsmm_marginal(log_omegas, Gamma, hsmm_stationary(Gamma, hazard), hazard);
  else target += hsmm_marginal(log_omegas, Gamma, flat, hazard);
}
