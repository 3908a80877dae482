/* Continuous time. A stay passes through its state's phases in turn, which take the place of its ages. */

/* The log rate of each move between states, one row after another, at a row of each kind of covariates. */
vector log_rates_at(array[,] int stay, int dwell_sets, int dwell_set, int first_move, int switching_sets,
                    int switching_set, array[,] int predictor, vector value, data vector x) {
  int states = size(stay);
  vector[states * states] result = tail(value, states * states);
  if (first_move) result = log_switching_at(states, predictor, first_move, value, x, switching_sets, switching_set);
  for (k in 1:states) {
    int own = (k - 1) * states + k;
    real divisor = result[own];  // If staying is an outcome of the logit, the odds against it are the rates.
    if (stay[k, stay_family()] != dwell_left_by_switching()) {
      divisor = log(predicted(predictor[stay[k, stay_first_predictor()]], value, x, dwell_sets, dwell_set));
    }
    result[own] = negative_infinity();
    for (cell in ((k - 1) * states + 1):(k * states)) if (!is_inf(result[cell])) result[cell] -= divisor;
  }
  return result;
}

/* A column for each start: the log of the long-run distribution over phases, under the covariates at its first step. */
matrix stationary_phases(array[] int recurrent, array[] int phases, array[,] int stay, int dwell_sets,
                         array[] int dwell_set, int first_move, int switching_sets, array[] int switching_set,
                         array[,] int predictor, vector value, data vector x) {
  matrix[sum(phases), size(dwell_set)] result = rep_matrix(negative_infinity(), sum(phases), size(dwell_set));
  for (r in 1:size(dwell_set)) {
    vector[size(recurrent)] share = entry_rates(
        log_rates_at(stay, dwell_sets, dwell_set[r], first_move, switching_sets, switching_set[r], predictor, value, x),
        size(stay), recurrent);
    real total = 0;
    for (each in share) total += each;
    for (i in 1:size(recurrent)) {
      int last = sum(phases[1:recurrent[i]]);
      int count = phases[recurrent[i]];
      for (phase in (last - count + 1):last) result[phase, r] = log(share[i] / (total * count));
    }
  }
  return result;
}

/* The probabilities of moving between phases over an interval. cpp/kernel/generator.hpp explains the method. */
matrix phase_transitions(vector log_rates, array[] int phases, real gap) {
  int states = size(phases);
  int size = sum(phases);
  matrix[size, size] step = rep_matrix(0, size, size);
  matrix[size, size] identity = identity_matrix(size);
  matrix[size, size] result = identity;
  real top = 0;
  real scale = 1;
  int squarings = 0;
  for (k in 1:states) {
    int last = sum(phases[1:k]);
    real leaving = 0;
    for (to in 1:states) {
      if (is_inf(log_rates[(k - 1) * states + to])) continue;
      real rate = exp(log_rates[(k - 1) * states + to]) * phases[k] * gap;
      step[last, sum(phases[1:to]) - phases[to] + 1] = rate;
      leaving += rate;
    }
    for (phase in (last - phases[k] + 1):last) {
      step[phase, phase] = -leaving;
      if (phase < last) step[phase, phase + 1] = leaving;
    }
    if (leaving > top) top = leaving;
  }
  if (!(top < 1e30)) reject("a rate of moving between states is too large");
  while (top * scale > 1) {
    scale /= 2;
    squarings += 1;
  }
  for (phase in 1:size) step[phase, phase] += top;
  for (term in 1:(size + 17)) {
    matrix[size, size] product = result * step;
    for (j in 1:size) for (i in 1:size) result[i, j] = identity[i, j] + product[i, j] * scale / (size + 18 - term);
  }
  for (squaring in 0:squarings) {
    matrix[size, size] root = result;
    if (squaring > 0) result = root * root;
    for (i in 1:size) {
      real total = 0;
      for (j in 1:size) total += result[i, j];
      for (j in 1:size) result[i, j] /= total;
    }
  }
  return result;
}

/* The sum over all paths without the kernel, as a plain Markov chain over phases with a matrix for each step. */
real continuous_log_likelihood(array[] int lengths, data array[] real gap, array[] int phases, matrix log_start,
                               matrix log_density, array[,] int stay, int dwell_sets, array[] int dwell_set,
                               int first_move, int switching_sets, array[] int switching_set, array[,] int predictor,
                               vector value, data vector x) {
  int size = sum(phases);
  int steps = sum(lengths);
  array[1] matrix[size, 2] hazards;
  matrix[size * size, steps] log_moves = rep_matrix(negative_infinity(), size * size, steps);
  matrix[size, steps] by_phase;
  for (phase in 1:size) {
    hazards[1, phase, 1] = 0;
    hazards[1, phase, 2] = negative_infinity();
  }
  for (t in 1:steps) {
    matrix[size, size] moves = phase_transitions(
        log_rates_at(stay, dwell_sets, dwell_sets > 1 ? dwell_set[t] : 1, first_move, switching_sets,
                     switching_sets > 1 ? switching_set[t] : 1, predictor, value, x), phases, gap[t]);
    for (i in 1:size) for (j in 1:size) if (moves[i, j] > 0) log_moves[(i - 1) * size + j, t] = log(moves[i, j]);
    for (k in 1:size(phases)) {
      for (phase in (sum(phases[1:k]) - phases[k] + 1):sum(phases[1:k])) by_phase[phase, t] = log_density[k, t];
    }
  }
  return sparse_log_likelihood(lengths, rep_array(1, size), hazards, dwell_set, rep_array(0, size), log_start, log_moves,
                               linspaced_int_array(steps, 1, steps), by_phase);
}
