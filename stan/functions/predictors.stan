/* Every parameter of every part is a predictor: its value at the average of the covariates, a link, and slopes.
 *
 * A constant has no slopes. A shared parameter is one slot that several predictors name. Whether a slope is free, fixed
 * or penalised is a matter of its prior alone. The regressors of all predictors are in x, a column at a time, with
 * an entry for each of the distinct `rows` of the part's covariates. A term by group has only two columns, however
 * many its levels: which of the predictor's slopes applies, counted from 0, and what multiplies it. */

real predicted(array[] int predictor, vector value, data vector x, int rows, int row) {
  real at_centre = value[predictor[predictor_slot()]];
  if (predictor[predictor_slopes()] == 0) return at_centre;
  real effect = 0;
  int at = predictor[predictor_first_x()] + row - 1;
  for (s in 0:(predictor[predictor_slopes()] - predictor[predictor_levels()] - 1)) {
    effect += x[at] * value[predictor[predictor_first_slope()] + s];
    at += rows;
  }
  for (term in 1:predictor[predictor_factors()]) {
    effect += x[at + rows] * value[predictor[predictor_first_slope()] + to_int(x[at])];
    at += 2 * rows;
  }
  return predictor[predictor_link()] == link_log() ? at_centre * exp(effect) : at_centre + effect;
}

/* Of `count` consecutive predictors. */
vector predicted_all(array[,] int predictor, int first, int count, vector value, data vector x, int rows, int row) {
  vector[count] result;
  for (i in 1:count) result[i] = predicted(predictor[first + i - 1], value, x, rows, row);
  return result;
}

int any_slopes(array[,] int predictor, int first, int count) {
  for (i in first:(first + count - 1)) if (predictor[i, predictor_slopes()] > 0) return 1;
  return 0;
}

/* The first of a channel's predictors for one state. */
int first_predictor(array[] int channel, int state) {
  return channel[channel_first_predictor()] + (state - 1) * channel[channel_parameters()];
}
