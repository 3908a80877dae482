// Models whose evidence is known, in one program so that it compiles once. The data choose one.
functions {
  real wide_lpdf(vector y, real mu, real sigma) {
    return normal_lupdf(y | mu, sigma);
  }
}
data {
  int model_number;
  int N;
  vector[N] y;
  array[3] int counts;
  real prior_sd;
  tuple(real, array[2] int) pair;
}
transformed data {
  array[8] int is;
  for (m in 1:8) is[m] = model_number == m;
  real shift = normal_rng(0, 1);
}
parameters {
  // 1: a normal sample, and counts of three categories
  array[is[1]] real mu;
  array[is[1]] real<lower=0> variance;
  array[is[1]] simplex[3] theta;
  // 2: priors alone, with every kind of constraint, so that the evidence is 1
  array[is[2]] real<lower=0> half;
  array[is[2]] real<lower=-1, upper=3> boxed;
  array[is[2]] real<offset=5, multiplier=2> draw;
  array[is[2]] ordered[3] sorted;
  array[is[2]] cov_matrix[2] Sigma;
  array[is[2]] cholesky_factor_corr[3] L;
  array[is[2]] tuple(real, vector<lower=0>[2]) both;
  array[is[2]] complex z;
  // 3: a mixture whose labels can switch
  vector[2 * is[3]] means;
  // 4: a funnel
  array[is[4]] real<lower=0> tau;
  vector[N * is[4]] effects;
  // 5: a direction
  array[is[5]] unit_vector[2] direction;
  // 6: a program that rejects everything; 7: a constant that `~` drops for only some values; 8: no parameters
  array[is[6] + is[7]] real x;
}
model {
  if (is[1]) {
    mu ~ normal(0, prior_sd);
    variance ~ inv_gamma(3, 2);
    y ~ wide(mu[1], sqrt(variance[1]));
    theta ~ dirichlet([2, 3, 4]');
    counts ~ multinomial(theta[1]);
  }
  if (is[2]) {
    half[1] ~ normal(0, 2) T[0, ];
    boxed ~ uniform(-1, 3);
    draw ~ normal(pair.1 + pair.2[2] + shift, 2);
    sorted[1] ~ std_normal();
    target += lgamma(4);
    Sigma[1] ~ wishart(6, identity_matrix(2));
    L[1] ~ lkj_corr_cholesky(2);
    both[1].1 ~ normal(7, 1);
    both[1].2 ~ gamma([3, 30]', 1);
    [get_real(z[1]), get_imag(z[1])] ~ normal([-3, 3], 1);
  }
  if (is[3]) {
    means ~ normal(0, prior_sd);
    for (value in y) target += log_mix(0.5, normal_lpdf(value | means[1], 1), normal_lpdf(value | means[2], 1));
  }
  if (is[4]) {
    tau ~ exponential(1);
    effects ~ normal(0, tau[1]);
    y ~ normal(effects, 1);
  }
  if (is[6]) reject("nothing is good enough");
  if (is[7]) {
    if (x[1] > 0) x ~ normal(0, 1);
    else x ~ normal(0, 2);
  }
}
generated quantities {
  real shifted = shift;
  vector[N * is[1]] log_lik;
  vector[N * is[1]] y_rep;
  array[2, 3] int grid = {{11, 12, 13}, {21, 22, 23}};
  for (n in 1:(N * is[1])) {
    log_lik[n] = normal_lpdf(y[n] | mu[1], sqrt(variance[1]));
    y_rep[n] = normal_rng(mu[1], sqrt(variance[1]));
  }
}
