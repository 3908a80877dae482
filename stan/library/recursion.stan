/* The recursions in plain Stan. They work in logs throughout, so that no outlier can make a path underflow. */

// This stands for the log of zero, through which Stan's derivatives would be NaN.
real hsmm_inner_impossible() {
  return -1e100;
}

real hsmm_inner_log_of(real chance) {
  if (chance > 0) return log(chance);
  return hsmm_inner_impossible();
}

/* The logs of some chances, or if `contrary` of one less them, filled out to `ages` with impossible ones. */
array[] vector hsmm_inner_logs(array[] vector chances, int ages, int contrary) {
  array[size(chances)] vector[ages] logs;
  for (k in 1:size(chances)) {
    for (a in 1:ages) {
      if (a > rows(chances[k])) logs[k, a] = hsmm_inner_impossible();
      else if (contrary) logs[k, a] = hsmm_inner_log_of(1 - chances[k, a]);
      else logs[k, a] = hsmm_inner_log_of(chances[k, a]);
    }
  }
  return logs;
}

/* The log weights of a state's ages one step later, from those of the stays that go on and of one that begins. */
vector hsmm_inner_aged(vector going_on, real beginning) {
  int A = rows(going_on);
  vector[A] aged = append_row(beginning, head(going_on, A - 1));
  aged[A] = log_sum_exp(aged[A], going_on[A]);
  return aged;
}

real hsmm_inner_marginal(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  int K = size(hazard);
  int A = rows(hazard[1]);
  array[K] vector[A] log_leave = hsmm_inner_logs(hazard, A, 0);
  array[K] vector[A] log_stay = hsmm_inner_logs(hazard, A, 1);
  array[K] vector[A] alpha = hsmm_inner_logs(rho, A, 0);
  array[K] vector[K] log_into;
  real total = 0;
  for (t in 1:cols(log_omegas)) {
    vector[K] emitted;
    vector[K] peak;
    if (t > 1) {
      vector[K] ended;
      if (t == 2 || size(Gamma) > 1) {
        for (k in 1:K) for (j in 1:K) log_into[j, k] = hsmm_inner_log_of(Gamma[size(Gamma) > 1 ? t : 1, k, j]);
      }
      for (k in 1:K) ended[k] = log_sum_exp(alpha[k] + log_leave[k]);
      for (k in 1:K) alpha[k] = hsmm_inner_aged(alpha[k] + log_stay[k], log_sum_exp(ended + log_into[k]));
    }
    for (k in 1:K) {
      emitted[k] = fmax(log_omegas[k, t], hsmm_inner_impossible());
      peak[k] = max(alpha[k]) + emitted[k];
    }
    // Weights are kept near zero, where rounding costs least.
    real highest = max(peak);
    if (highest < hsmm_inner_impossible() / 2) return negative_infinity();
    total += highest;
    for (k in 1:K) alpha[k] += emitted[k] - highest;
  }
  vector[K] by_state;
  for (k in 1:K) by_state[k] = log_sum_exp(alpha[k]);
  return total + log_sum_exp(by_state);
}

/* For a stay in k that ends before step t: the log weight of each next state, with all the data from t on. */
vector hsmm_inner_moves(array[,] vector future, array[] matrix Gamma, int k, int t) {
  vector[rows(Gamma[1])] moves;
  for (j in 1:rows(moves)) moves[j] = hsmm_inner_log_of(Gamma[size(Gamma) > 1 ? t : 1, k, j]) + future[t, j, 1];
  return moves;
}

/* future[t, k][a] is the log density of the data from step t on, given state k at age a there. If `best`, it is that of
 * the best continuation alone. At the first step the start is added. */
array[,] vector hsmm_inner_future(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard,
                                  int best) {
  int K = size(hazard);
  int A = rows(hazard[1]);
  int steps = cols(log_omegas);
  array[K] vector[A] log_leave = hsmm_inner_logs(hazard, A, 0);
  array[K] vector[A] log_stay = hsmm_inner_logs(hazard, A, 1);
  array[K] vector[A] log_rho = hsmm_inner_logs(rho, A, 0);
  array[steps, K] vector[A] future;
  int possible = 0;
  for (back in 1:steps) {
    int t = steps + 1 - back;
    for (k in 1:K) {
      future[t, k] = rep_vector(fmax(log_omegas[k, t], hsmm_inner_impossible()), A);
      if (t == steps) continue;
      vector[K] moves = hsmm_inner_moves(future, Gamma, k, t + 1);
      real after = best ? max(moves) : log_sum_exp(moves);
      for (a in 1:A) {
        real leaving = log_leave[k, a] + after;
        real staying = log_stay[k, a] + future[t + 1, k, min(a + 1, A)];
        future[t, k, a] += best ? fmax(leaving, staying) : log_sum_exp(leaving, staying);
      }
    }
  }
  for (k in 1:K) {
    future[1, k] += log_rho[k];
    if (max(future[1, k]) > hsmm_inner_impossible() / 2) possible = 1;
  }
  if (!possible) reject("hsmm: no path of states is possible under log_omegas, Gamma, rho and hazard.");
  return future;
}

/* The probability of each age (down) and state (across) at the first step, given all the data. */
matrix hsmm_inner_first_step(array[] vector future) {
  matrix[rows(future[1]), size(future)] logs;
  for (k in 1:size(future)) logs[:, k] = future[k];
  return to_matrix(softmax(to_vector(logs)), rows(logs), cols(logs));
}

matrix hsmm_inner_probabilities(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  int K = size(hazard);
  int A = rows(hazard[1]);
  int steps = cols(log_omegas);
  array[K] vector[A] log_leave = hsmm_inner_logs(hazard, A, 0);
  array[K] vector[A] log_stay = hsmm_inner_logs(hazard, A, 1);
  array[steps, K] vector[A] future = hsmm_inner_future(log_omegas, Gamma, rho, hazard, 0);
  matrix[A, K] now = hsmm_inner_first_step(future[1]);
  matrix[K, steps] probabilities;
  for (t in 1:steps) {
    matrix[A, K] later = rep_matrix(0, A, K);
    for (k in 1:K) {
      probabilities[k, t] = sum(now[:, k]);
      if (t == steps) continue;
      vector[K] moves = hsmm_inner_moves(future, Gamma, k, t + 1);
      real after = log_sum_exp(moves);
      real ended = 0;
      for (a in 1:A) {
        real log_odds = (log_leave[k, a] + after) - (log_stay[k, a] + future[t + 1, k, min(a + 1, A)]);
        ended += now[a, k] * inv_logit(log_odds);
        later[min(a + 1, A), k] += now[a, k] * inv_logit(-log_odds);
      }
      later[1] += ended * softmax(moves)';
    }
    probabilities[:, t] /= sum(probabilities[:, t]);
    now = later;
  }
  return probabilities;
}

int hsmm_inner_highest(vector options) {
  int highest = 1;
  for (i in 2:rows(options)) if (options[i] > options[highest]) highest = i;
  return highest;
}

/* The rest of a path that begins as `so_far` and is then at the age `first_age`. Each step takes the option whose log
 * weight is highest once `noise` is added: a new stay in one of the K states, or going on. */
array[] int hsmm_inner_traced(array[] int so_far, int first_age, array[,] vector future, array[] matrix Gamma,
                              array[] vector hazard, matrix noise) {
  int K = size(hazard);
  int A = rows(hazard[1]);  // In Stan 2.39, min of an int and a call of rows does not compile.
  int age = first_age;
  array[size(future)] int path;
  path[1:size(so_far)] = so_far;
  for (t in (size(so_far) + 1):size(future)) {
    int k = path[t - 1];
    int older = min(age + 1, A);
    vector[K + 1] options = append_row(hsmm_inner_log_of(hazard[k, age]) + hsmm_inner_moves(future, Gamma, k, t),
                                       hsmm_inner_log_of(1 - hazard[k, age]) + future[t, k, older]);
    int choice = hsmm_inner_highest(options + noise[:, t]);
    path[t] = choice > K ? k : choice;
    age = choice > K ? older : 1;
  }
  return path;
}

/* With Gumbel noise on the log weights, the highest option is a draw in proportion to the weights. */
array[] int hsmm_inner_path_rng(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  int K = size(hazard);
  int A = rows(hazard[1]);
  int steps = cols(log_omegas);
  array[steps, K] vector[A] future = hsmm_inner_future(log_omegas, Gamma, rho, hazard, 0);
  int first = categorical_rng(to_vector(hsmm_inner_first_step(future[1]))) - 1;
  matrix[K + 1, steps] noise;
  for (t in 1:steps) for (option in 1:(K + 1)) noise[option, t] = gumbel_rng(0, 1);
  return hsmm_inner_traced({first %/% A + 1}, first % A + 1, future, Gamma, hazard, noise);
}

/* A path does not fix the age of its first stay, so that age is summed out for each step at which the stay may end. */
array[] int hsmm_inner_best_path(matrix log_omegas, array[] matrix Gamma, array[] vector rho, array[] vector hazard) {
  int K = size(hazard);
  int A = rows(hazard[1]);
  int steps = cols(log_omegas);
  array[K] vector[A] log_leave = hsmm_inner_logs(hazard, A, 0);
  array[K] vector[A] log_stay = hsmm_inner_logs(hazard, A, 1);
  array[K] vector[A] first_stay = hsmm_inner_logs(rho, A, 0);
  array[steps, K] vector[A] future = hsmm_inner_future(log_omegas, Gamma, rho, hazard, 1);
  real highest = negative_infinity();
  int state = 1;
  int last = steps;
  for (k in 1:K) {
    for (t in 1:steps) {
      first_stay[k] += fmax(log_omegas[k, t], hsmm_inner_impossible());
      real score = log_sum_exp(first_stay[k]);
      if (t < steps) score = log_sum_exp(first_stay[k] + log_leave[k]) + max(hsmm_inner_moves(future, Gamma, k, t + 1));
      if (score > highest) {
        highest = score;
        state = k;
        last = t;
      }
      first_stay[k] = hsmm_inner_aged(first_stay[k] + log_stay[k], hsmm_inner_impossible());
    }
  }
  if (last == steps) return rep_array(state, steps);
  int second = hsmm_inner_highest(hsmm_inner_moves(future, Gamma, state, last + 1));
  return hsmm_inner_traced(append_array(rep_array(state, last), {second}), 1, future, Gamma, hazard,
                           rep_matrix(0, K + 1, steps));
}
