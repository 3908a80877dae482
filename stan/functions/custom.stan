/* A model with emissions.Custom is built with this file replaced by the user's functions and a call to each. */
real custom_log_density(int number, data real y, vector theta, data row_vector given) {
  reject("this build has no custom emission");
}
