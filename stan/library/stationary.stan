/* The start of a process that was already running when the recording began. */

/* A state that can be reached from every state, or 0 if there is none. */
int hsmm_inner_hub(matrix Gamma) {
  int K = rows(Gamma);
  array[K, K] int leads;
  for (k in 1:K) for (j in 1:K) leads[k, j] = k == j || Gamma[k, j] > 0;
  for (via in 1:K) for (k in 1:K) for (j in 1:K) if (leads[k, via] && leads[via, j]) leads[k, j] = 1;
  for (j in 1:K) if (sum(leads[:, j]) == K) return j;
  return 0;
}

/* How often a stay in each state begins, relative to the hub. The other states are eliminated in turn, in the manner of
 * Grassmann, Taksar and Heyman, which never subtracts. */
vector hsmm_inner_entry_rates(matrix Gamma, int hub) {
  int K = rows(Gamma);
  array[K] int order = linspaced_int_array(K, 1, K);
  matrix[K, K] move;
  vector[K] rate = rep_vector(0, K);
  order[1] = hub;
  order[hub] = 1;
  for (k in 1:K) for (j in 1:K) move[k, j] = Gamma[order[k], order[j]];
  for (back in 1:(K - 1)) {
    int n = K + 1 - back;
    real leaving = 0;
    for (j in 1:(n - 1)) leaving += move[n, j];
    for (k in 1:(n - 1)) {
      move[k, n] /= leaving;
      for (j in 1:(n - 1)) move[k, j] += move[k, n] * move[n, j];
    }
  }
  rate[hub] = 1;
  for (n in 2:K) for (k in 1:(n - 1)) rate[order[n]] += rate[order[k]] * move[k, n];
  return rate;
}

// Stan's derivative of a division squares the divisor, which overflows or underflows long before the result does.
real hsmm_inner_inverse(real x) {
  return exp(-log(x));
}

/* The long-run probability of each state and age, to be passed as rho. */
array[] vector hsmm_stationary(matrix Gamma, array[] vector hazard) {
  int K = rows(Gamma);
  if (K == 0) reject("hsmm_stationary: Gamma has no rows, but needs a state.");
  hsmm_inner_check_Gamma({Gamma}, K);
  hsmm_inner_check_hazard(hazard, K);
  int hub = hsmm_inner_hub(Gamma);
  if (hub == 0) reject("hsmm_stationary: Gamma has groups of states that never meet, so there is no one long run.");

  int A = rows(hazard[1]);
  vector[K] rate = hsmm_inner_entry_rates(Gamma, hub);
  array[K] vector[A] rho;
  real total = 0;
  for (k in 1:K) {
    rho[k, 1] = rate[k];
    for (a in 2:A) rho[k, a] = rho[k, a - 1] * (1 - hazard[k, a - 1]);
    if (hazard[k, A] > 0) rho[k, A] *= hsmm_inner_inverse(hazard[k, A]);  // The last age holds every older one too.
    else if (min(1 - hazard[k]) > 0) reject("hsmm_stationary: hazard[", k, ", ", A, "] is 0, so a stay may never end.");
    total += sum(rho[k]);
  }
  real scale = hsmm_inner_inverse(total);
  for (k in 1:K) for (a in 1:A) rho[k, a] *= scale;
  return rho;
}
