/* The recursions on the C++ kernel, which take the place of those in plain Stan. cpp/library.hpp defines them. */

real hsmm_inner_marginal(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard);
matrix hsmm_inner_probabilities(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard);
array[] int hsmm_inner_best_path(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard);
array[] int hsmm_inner_seeded_path(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard,
                                   real seed);

array[] int hsmm_inner_path_rng(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  return hsmm_inner_seeded_path(log_omegas, Gamma, rho, hazard, uniform_rng(0, 1));
}
