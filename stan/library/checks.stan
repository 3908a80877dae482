/* Checks of the arguments. Like those of Stan's own functions, they reject the point and name what is wrong. */

// As for Stan's own simplexes, probabilities may miss a sum of one by this much.
real hsmm_inner_tolerance() {
  return 1e-8;
}

array[] vector hsmm_inner_at_age_one(vector rho) {
  array[rows(rho)] vector[1] by_age;
  for (k in 1:rows(rho)) by_age[k, 1] = rho[k];
  return by_age;
}

void hsmm_inner_check_Gamma(array[] matrix Gamma, int K) {
  for (t in 1:size(Gamma)) {
    if (rows(Gamma[t]) != K || cols(Gamma[t]) != K) {
      reject("hsmm: Gamma is ", rows(Gamma[t]), " by ", cols(Gamma[t]), ", but there are ", K, " states.");
    }
    for (k in 1:K) {
      real total = sum(Gamma[t, k]);
      if (abs(total - 1) <= hsmm_inner_tolerance() && min(Gamma[t, k]) >= 0) continue;
      if (size(Gamma) == 1) reject("hsmm: Gamma[", k, "] is ", Gamma[t, k], ", but must be a simplex.");
      reject("hsmm: Gamma[", t, ", ", k, "] is ", Gamma[t, k], ", but must be a simplex.");
    }
  }
}

void hsmm_inner_check_hazard(array[] vector hazard, int K) {
  if (size(hazard) != K) reject("hsmm: hazard has ", size(hazard), " states, but there are ", K, ".");
  for (k in 1:K) {
    if (rows(hazard[k]) == 0 || rows(hazard[k]) != rows(hazard[1])) {
      reject("hsmm: hazard[", k, "] has ", rows(hazard[k]), " ages, but every state needs the same number, and at ",
             "least one. See hsmm_pad_hazard.");
    }
    for (a in 1:rows(hazard[k])) {
      if (!(hazard[k, a] >= 0 && hazard[k, a] <= 1)) {
        reject("hsmm: hazard[", k, ", ", a, "] is ", hazard[k, a], ", but must be in the interval [0, 1].");
      }
    }
  }
}

void hsmm_inner_check_rho(array[] vector rho, array[] vector hazard) {
  real total = 0;
  if (size(rho) != size(hazard)) reject("hsmm: rho has ", size(rho), " states, but there are ", size(hazard), ".");
  for (k in 1:size(rho)) {
    int reached = 1;
    if (rows(rho[k]) > rows(hazard[k])) {
      reject("hsmm: rho has ", rows(rho[k]), " ages, but hazard has only ", rows(hazard[k]), ".");
    }
    for (a in 1:rows(rho[k])) {
      if (!(rho[k, a] >= 0)) reject("hsmm: rho is ", rho[k, a], " for state ", k, ", but must not be negative.");
      if (rho[k, a] > 0 && !reached) {
        reject("hsmm: rho[", k, ", ", a, "] is ", rho[k, a], ", but hazard ends every stay before that age.");
      }
      if (hazard[k, a] == 1) reached = 0;
    }
    total += sum(rho[k]);
  }
  if (!(abs(total - 1) <= hsmm_inner_tolerance())) reject("hsmm: rho sums to ", total, ", but must sum to 1.");
}

void hsmm_inner_check(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  int K = rows(log_omegas);
  int steps = cols(log_omegas);
  if (K == 0 || steps == 0) reject("hsmm: log_omegas is ", K, " by ", steps, ", but needs a state and a step.");
  if (size(Gamma) != 1 && size(Gamma) != steps) {
    reject("hsmm: Gamma has ", size(Gamma), " matrices, but needs one for each of the ", steps, " steps.");
  }
  if (rows(Gamma[1]) != K && rows(Gamma[1]) == size(hazard)) {
    reject("hsmm: log_omegas is ", K, " by ", steps, ", but needs a row for each of the ", size(hazard), " states.");
  }
  hsmm_inner_check_Gamma(Gamma, K);
  hsmm_inner_check_hazard(hazard, K);
  hsmm_inner_check_rho(rho, hazard);
  if (sum(log_omegas) < positive_infinity()) return;
  for (t in 1:steps) {
    for (k in 1:K) {
      if (log_omegas[k, t] < positive_infinity()) continue;
      reject("hsmm: log_omegas[", k, ", ", t, "] is ", log_omegas[k, t], ", but must be finite or minus infinity.");
    }
  }
}
