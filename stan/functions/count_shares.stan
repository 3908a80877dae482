/* The log probabilities of the counts 0 to n - 1, followed by that of all larger counts. The names have a prefix because
 * hsmm.stanfunctions brings them into other people's programs. */

vector hsmm_inner_counts(int size) {
  return linspaced_vector(size, 0, size - 1);
}

/* P(N >= n) / P(N = n) far in the tail of a law with P(N = i + 1) / P(N = i) = (u + q i) / (i + 1), by the
 * continued fraction of the incomplete beta function. The depth is fixed so that derivatives converge too. */
real hsmm_inner_tail_ratio(int n, real u, real q) {
  real fraction = 1;
  for (i in 1:16) {
    int m = 17 - i;
    fraction = 1 + (u - q * m) * (m / ((n + 2.0 * m - 1) * (n + 2.0 * m))) / fraction;
    fraction = 1 - (u + q * (n + m - 1)) * ((n + m - 1) / ((n + 2.0 * m - 2) * (n + 2.0 * m - 1))) / fraction;
  }
  return inv(fraction);
}

/* Given log P(N = 0), ..., log P(N = n) for such a law, replaces the last by log P(N >= n). */
vector hsmm_inner_with_tail(vector log_pmf, real u, real q) {
  int n = rows(log_pmf) - 1;
  vector[n + 1] result = log_pmf;
  real log_head = log_sum_exp(head(log_pmf, n));
  if (log_head < -1e-5) result[n + 1] = log1m_exp(log_head);
  else result[n + 1] += log(hsmm_inner_tail_ratio(n, u, q));
  return result;
}

vector hsmm_inner_poisson_shares(real rate, int n) {
  vector[n + 1] log_pmf = hsmm_inner_counts(n + 1) * log(rate) - lgamma(hsmm_inner_counts(n + 1) + 1) - rate;
  return hsmm_inner_with_tail(log_pmf, rate, 0 * rate);
}

vector hsmm_inner_negative_binomial_shares(real rate, real shape, int n) {
  real q = rate / (rate + shape);
  vector[n + 1] log_ratio;
  log_ratio[1] = -shape * log1p(rate / shape);
  log_ratio[2:(n + 1)] = log((hsmm_inner_counts(n) + shape) .* (q * inv(hsmm_inner_counts(n) + 1)));
  return hsmm_inner_with_tail(cumulative_sum(log_ratio), q * shape, q);
}
