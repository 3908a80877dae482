// Calls every function of the library. The arguments are unconstrained parameters, so a test can pass any value.
functions {
  #include hsmm.stanfunctions

  array[] vector made(vector theta, int A) {
    return {hsmm_poisson_hazard(theta[1], A), hsmm_pad_hazard(hsmm_neg_binomial_hazard(theta[2], theta[3], 3), A),
            hsmm_pad_hazard(hsmm_table_hazard(theta[4:]), A)};
  }
}
data {
  int task;  // 1: the arguments as given; 2: hmm_marginal; 3: a stationary start and hazards from theta; 4: fixed hazards
  array[4] int omega_and_Gamma;  // the rows and columns of each
  int sets;  // of Gamma, or 0 for a plain matrix
  array[2] int rho_shape;  // states and ages, or 0 ages for a plain vector
  array[2] int hazard_shape;
  int thetas;
  array[hazard_shape[1]] vector[hazard_shape[2]] fixed;
}
parameters {
  matrix[omega_and_Gamma[1], omega_and_Gamma[2]] log_omegas;
  array[max(sets, 1)] matrix[omega_and_Gamma[3], omega_and_Gamma[4]] Gamma;
  array[rho_shape[1]] vector[max(rho_shape[2], 1)] rho;
  array[hazard_shape[1]] vector[hazard_shape[2]] hazard;
  vector[thetas] theta;
}
model {
  vector[size(rho)] first = to_vector(rho[:, 1]);
  if (task == 2) {
    target += hmm_marginal(log_omegas, Gamma[1], first);
  } else if (task == 3) {
    array[3] vector[hazard_shape[2]] h = made(theta, hazard_shape[2]);
    target += hsmm_marginal(log_omegas, Gamma[1], hsmm_stationary(Gamma[1], h), h);
  } else if (task == 4) {
    target += hsmm_marginal(log_omegas, Gamma[1], first, fixed);
  } else if (sets && rho_shape[2]) {
    target += hsmm_marginal(log_omegas, Gamma, rho, hazard);
  } else if (sets) {
    target += hsmm_marginal(log_omegas, Gamma, first, hazard);
  } else if (rho_shape[2]) {
    target += hsmm_marginal(log_omegas, Gamma[1], rho, hazard);
  } else {
    target += hsmm_marginal(log_omegas, Gamma[1], first, hazard);
  }
}
generated quantities {
  matrix[omega_and_Gamma[1], omega_and_Gamma[2]] probabilities;
  array[omega_and_Gamma[2]] int drawn, best;
  array[task == 3 ? 3 : 0] vector[hazard_shape[2]] hazards;
  array[task == 3 ? hazard_shape[1] : 0] vector[hazard_shape[2]] stationary;
  {
    vector[size(rho)] first = to_vector(rho[:, 1]);
    if (task == 3) {
      hazards = made(theta, hazard_shape[2]);
      stationary = hsmm_stationary(Gamma[1], hazard);
    } else if (sets && rho_shape[2]) {
      probabilities = hsmm_hidden_state_prob(log_omegas, Gamma, rho, hazard);
      drawn = hsmm_latent_rng(log_omegas, Gamma, rho, hazard);
      best = hsmm_viterbi(log_omegas, Gamma, rho, hazard);
    } else if (sets) {
      probabilities = hsmm_hidden_state_prob(log_omegas, Gamma, first, hazard);
      drawn = hsmm_latent_rng(log_omegas, Gamma, first, hazard);
      best = hsmm_viterbi(log_omegas, Gamma, first, hazard);
    } else if (rho_shape[2]) {
      probabilities = hsmm_hidden_state_prob(log_omegas, Gamma[1], rho, hazard);
      drawn = hsmm_latent_rng(log_omegas, Gamma[1], rho, hazard);
      best = hsmm_viterbi(log_omegas, Gamma[1], rho, hazard);
    } else {
      probabilities = hsmm_hidden_state_prob(log_omegas, Gamma[1], first, hazard);
      drawn = hsmm_latent_rng(log_omegas, Gamma[1], first, hazard);
      best = hsmm_viterbi(log_omegas, Gamma[1], first, hazard);
    }
  }
}
