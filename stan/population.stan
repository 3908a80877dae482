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

  /* Its slope is linear between the knots, and constant beyond them. */
  real log_curve(real at, data vector knot, data vector slope, data vector height) {
    int k = 1;
    if (at < knot[1]) return height[1] + slope[1] * (at - knot[1]);
    while (k < rows(knot) && at > knot[k + 1]) k += 1;
    real past = at - knot[k];
    if (k == rows(knot)) return height[k] + slope[k] * past;
    return height[k] + past * (slope[k] + past * (0.5 * (slope[k + 1] - slope[k]) / (knot[k + 1] - knot[k])));
  }

  /* The log of the curve at each of some points, averaged over a normal distribution about each. */
  vector blurred(vector at, real sd, int blur, data array[] vector nodes,
                 data vector knot, data vector slope, data vector height) {
    vector[rows(at)] result;
    for (i in 1:rows(at)) {
      if (blur) {
        vector[rows(nodes[1])] logs = at[i] + sd * nodes[1];
        for (n in 1:rows(logs)) logs[n] = log_curve(logs[n], knot, slope, height);
        result[i] = log_sum_exp(logs + nodes[2]);
      } else {
        result[i] = log_curve(at[i], knot, slope, height);
      }
    }
    return result;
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

  int bundles;  // the curves of one subject in one coordinate
  array[bundles, 6] int bundle;  // its subject, its coordinate, the slots of its two sds, its first curve, their number
  int curves;
  array[curves] int curve_occasion;
  vector[curves] curve_point;
  vector[curves] curve_unit;
  int knots;
  vector[knots] knot;
  array[curves] vector[knots] curve_slope;
  array[curves] vector[knots] curve_height;
  array[2] int node_count;
  array[2] vector[node_count[1]] outer;  // the nodes and log weights of quadrature between subjects
  array[2] vector[node_count[2]] inner;  // and within them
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

  array[subjects] matrix[D, occasions] expected;
  for (i in 1:subjects) {
    expected[i] = terms > 0 ? centre + slopes * x[i] : centre;
    vector[occasions * D] offset_from_point = to_vector(expected[i]) - point[i];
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

  for (own in bundle) {
    real between = own[3] > 0 ? value[own[3]] : 0;
    real within = own[4] > 0 ? value[own[4]] : 0;
    vector[node_count[1]] logs = outer[2];
    for (c in own[5]:(own[5] + own[6] - 1)) {
      real middle = (expected[own[1], own[2], curve_occasion[c]] - curve_point[c]) / curve_unit[c];
      logs += blurred(middle + between / curve_unit[c] * outer[1], within / curve_unit[c], own[4], inner,
                      knot, curve_slope[c], curve_height[c]);
    }
    target += log_sum_exp(logs);
  }
}
