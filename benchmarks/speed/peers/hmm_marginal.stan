// A Gaussian HMM through Stan's own forward algorithm. The log densities are written out, as that is quickest.
data {
  int K;
  int T;
  row_vector[T] y;
}
parameters {
  vector[K] mu;
  vector[K] sigma;
  matrix[K, K] transition;
  vector[K] first;
}
model {
  matrix[K, T] log_density;
  for (k in 1:K) log_density[k] = square(y - mu[k]) * (-0.5 / square(sigma[k])) - log(sigma[k] * sqrt(2 * pi()));
  target += hmm_marginal(log_density, transition, first);
}
