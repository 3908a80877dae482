/* Where a stay that ends leads. A matrix is held as a column, one row after another. */

/* `allowed[i, k]` is 1 for a possible move. The stick-breaking logits of one row after another begin at `slot`. */
vector log_switching_matrix(vector value, array[,] int allowed, int slot) {
  int states = size(allowed);
  vector[states * states] result = rep_vector(negative_infinity(), states * states);
  int first = slot;
  for (i in 1:states) {
    int moves = sum(allowed[i]);
    if (moves == 0) continue;
    vector[moves] log_share = break_stick(gather(value, first, moves - 1));
    int move = 0;
    first += moves - 1;
    for (k in 1:states) {
      move += allowed[i, k];
      if (allowed[i, k]) result[(i - 1) * states + k] = log_share[move];
    }
  }
  return result;
}

/* A multinomial logit at one of the `sets` rows of the covariates, from a predictor for the log odds of each move. */
vector log_switching_at(int states, array[,] int predictor, int first, vector value, data vector x, int sets, int set) {
  vector[states * states] result = predicted_all(predictor, first, states * states, value, x, sets, set);
  for (i in 1:states) {
    real total = negative_infinity();
    for (cell in ((i - 1) * states + 1):(i * states)) {
      if (!is_inf(result[cell])) total = is_inf(total) ? result[cell] : log_sum_exp(total, result[cell]);
    }
    for (cell in ((i - 1) * states + 1):(i * states)) if (!is_inf(result[cell])) result[cell] -= total;
  }
  return result;
}
