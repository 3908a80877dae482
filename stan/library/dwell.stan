/* Hazards from a distribution of the lengths of stays. */

/* `log_share` has the log probability of each length, and then that of all longer stays together. */
vector hsmm_inner_hazard(vector log_share) {
  int ages = rows(log_share) - 1;
  vector[ages] hazard;
  real log_longer = log_share[ages + 1];
  for (back in 1:ages) {
    int a = ages + 1 - back;
    hazard[a] = inv_logit(log_share[a] - log_longer);
    log_longer = log_sum_exp(log_share[a], log_longer);
  }
  return hazard;
}

/* The hazards at ages 1 to `ages` of a stay that lasts one step plus a poisson(lambda) count. */
vector hsmm_poisson_hazard(real lambda, int ages) {
  if (!(lambda > 0) || is_inf(lambda)) reject("hsmm_poisson_hazard: lambda is ", lambda, ", but must be positive finite.");
  if (ages < 1) reject("hsmm_poisson_hazard: ages is ", ages, ", but must be at least 1.");
  return hsmm_inner_hazard(hsmm_inner_poisson_shares(lambda, ages));
}

/* The same for one step plus a neg_binomial_2(mu, phi) count. With phi = 1 the stay is geometric. */
vector hsmm_neg_binomial_hazard(real mu, real phi, int ages) {
  if (!(mu > 0) || is_inf(mu)) reject("hsmm_neg_binomial_hazard: mu is ", mu, ", but must be positive finite.");
  if (!(phi > 0) || is_inf(phi)) reject("hsmm_neg_binomial_hazard: phi is ", phi, ", but must be positive finite.");
  if (ages < 1) reject("hsmm_neg_binomial_hazard: ages is ", ages, ", but must be at least 1.");
  return hsmm_inner_hazard(hsmm_inner_negative_binomial_shares(mu, phi, ages));
}

/* The hazards of a stay that lasts a steps with probability pmf[a]. What pmf lacks of a sum of one goes to longer stays. */
vector hsmm_table_hazard(vector pmf) {
  real rounding = 1e-12;  // A simplex may fall this far short of one without meaning that any stay is longer.
  real reached = 1 - sum(pmf);
  vector[rows(pmf)] hazard;
  if (rows(pmf) == 0 || !(reached >= -hsmm_inner_tolerance() && min(pmf) >= 0)) {
    reject("hsmm_table_hazard: pmf is ", pmf, ", but must hold probabilities that sum to at most 1.");
  }
  if (reached < rounding) reached = 0;
  if (reached > 0 && pmf[rows(pmf)] == 0) {
    reject("hsmm_table_hazard: pmf sums to ", sum(pmf), " and its last entry is 0, so longer stays would never end.");
  }
  for (back in 1:rows(pmf)) {
    int a = rows(pmf) + 1 - back;
    // Taking logs keeps the derivative finite far in a tail, where a divisor's square would underflow.
    if (reached > 0 && pmf[a] > 0) hazard[a] = inv_logit(log(pmf[a]) - log(reached));
    else hazard[a] = reached == 0;
    reached += pmf[a];
  }
  return hazard;
}

/* The same hazards with the last one repeated up to `ages`, for a state that needs fewer ages than another. */
vector hsmm_pad_hazard(vector hazard, int ages) {
  if (rows(hazard) < 1 || rows(hazard) > ages) {
    reject("hsmm_pad_hazard: hazard has ", rows(hazard), " ages, but must have from 1 to ages = ", ages, ".");
  }
  return append_row(hazard, rep_vector(hazard[rows(hazard)], ages - rows(hazard)));
}
