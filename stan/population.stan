/* The population of a hierarchical model, with each subject's own parameters integrated out. A subject's likelihood is
 * a "site" (hsmm_stan/models/hierarchical/sites.py), over its D link coordinates at each of its occasions in turn. */
functions {
  #include functions/codes.stan
  #include functions/columns.stan
  #include functions/parameters.stan

  /* The reverse of `constrain`, for one parameter that need not exceed another. */
  real on_link_scale(real value, data row_vector link) {
    real above = value - link[transform_lowest()];
    if (is_inf(link[transform_lowest()])) return (value - link[transform_centre()]) / link[transform_spread()];
    if (is_inf(link[transform_highest()])) return log(above / link[transform_spread()]);
    return logit(above / (link[transform_highest()] - link[transform_lowest()]));
  }
}
data {
  int P;
  array[P, 4] int coordinate;
  matrix[P, 4] transform;
  matrix[P, 3] prior_arguments;
  real log_prior_constant;

  int D;
  array[D] int centre_slot;
  matrix[D, 4] link;
  int terms;
  int effects;
  array[effects, 3] int effect;  // its slot, its link coordinate and its term

  int subjects;
  int occasions;
  int deviations;  // independent standard normal numbers, by which a subject differs from what is expected
  matrix[occasions * D, deviations] selection;  // the coordinates that each moves
  array[deviations] int scale_slot;
  array[subjects] matrix[terms, occasions] x;
  array[subjects] vector[occasions * D] point;
  array[subjects] vector[occasions * D] gradient;
  array[subjects] matrix[occasions * D, occasions * D] precision;
  int bend_count;
  array[subjects] matrix[bend_count, occasions * D] bends;
}
transformed data {
  int free = 0;
  for (own in coordinate) free += own[coordinate_prior()] != prior_fixed();
  matrix[deviations, occasions * D] gather_slope = selection';
  array[subjects] matrix[deviations, deviations] selected_precision;
  array[subjects] matrix[deviations, bend_count] selected_bends;
  for (i in 1:(deviations > 0 ? subjects : 0)) {
    selected_precision[i] = quad_form_sym(precision[i], selection);
    selected_bends[i] = gather_slope * bends[i]';
  }
}
parameters {
  vector[free] raw;
}
model {
  vector[P + 1] value = constrain(raw, coordinate, transform);
  target += log_prior(value, coordinate, prior_arguments) + log_prior_constant + value[P + 1];

  matrix[D, occasions] centre;
  for (j in 1:D) centre[j] = rep_row_vector(on_link_scale(value[centre_slot[j]], link[j]), occasions);
  matrix[D, terms] slopes = rep_matrix(0, D, terms);
  for (own in effect) slopes[own[2], own[3]] = value[own[1]];
  vector[deviations] scale = value[scale_slot];
  matrix[deviations, deviations] scales = scale * scale';

  for (i in 1:subjects) {
    vector[occasions * D] offset_from_point = to_vector(terms > 0 ? centre + slopes * x[i] : centre) - point[i];
    vector[occasions * D] slope = gradient[i] - precision[i] * offset_from_point;
    vector[bend_count] bent_mean = bends[i] * offset_from_point;
    vector[bend_count] bent_variance = rep_vector(0, bend_count);
    target += 0.5 * dot_product(offset_from_point, gradient[i] + slope);
    if (deviations > 0) {
      matrix[deviations, deviations] root = cholesky_decompose(add_diag(scales .* selected_precision[i], 1.0));
      vector[deviations] shift = mdivide_left_tri_low(root, scale .* (gather_slope * slope));
      target += 0.5 * dot_self(shift) - sum(log(diagonal(root)));
      if (bend_count > 0) {
        matrix[deviations, bend_count] loading = mdivide_left_tri_low(root, diag_pre_multiply(scale, selected_bends[i]));
        bent_mean += loading' * shift;
        bent_variance = columns_dot_self(loading)';
      }
    }
    target += sum(log1p(0.5 * (square(bent_mean) + bent_variance)));
  }
}
