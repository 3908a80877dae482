/* Where a stay that ends leads. A matrix is held as a column, one row after another. */

/* `allowed[i, k]` is 1 for a possible move. `slot[i]` locates row i's stick-breaking logits. */
vector log_switching_matrix(vector value, array[,] int allowed, array[,] int slot) {
  int states = size(allowed);
  vector[states * states] result = rep_vector(negative_infinity(), states * states);
  for (i in 1:states) {
    int moves = sum(allowed[i]);
    if (moves == 0) continue;
    vector[moves] log_share = break_stick(gather(value, slot[i], 1, moves - 1));
    int move = 0;
    for (k in 1:states) {
      move += allowed[i, k];
      if (allowed[i, k]) result[(i - 1) * states + k] = log_share[move];
    }
  }
  return result;
}

/* A multinomial logit: a column for each row of x, from the log odds at x = 0 and slopes where `slot` has some. */
matrix log_switching_by_row(vector log_odds, int states, vector value, array[,] int slot, data matrix x) {
  matrix[states * states, rows(x)] result = rep_matrix(negative_infinity(), states * states, rows(x));
  for (i in 1:states) {
    array[states] vector[rows(x)] logits;
    vector[rows(x)] total = rep_vector(0, rows(x));
    for (k in 1:states) {
      int cell = (i - 1) * states + k;
      if (is_inf(log_odds[cell])) continue;
      logits[k] = rep_vector(log_odds[cell], rows(x));
      if (slot[cell, 1] > 0) logits[k] += x * gather(value, slot[cell], 1, cols(x));
      total += exp(logits[k]);
    }
    total = log(total);
    for (k in 1:states) {
      int cell = (i - 1) * states + k;
      if (!is_inf(log_odds[cell])) for (t in 1:rows(x)) result[cell, t] = logits[k, t] - total[t];
    }
  }
  return result;
}
