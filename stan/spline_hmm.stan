// The joint density of a hidden Markov model with free-knot spline emissions (docs/reference/spline-methods.md).
//
// The knot sampler evaluates it; NUTS cannot sample it. All that changes between evaluations is a parameter, padded to
// the largest number of knots. Each simplex is given by logs that need not be normalised, and its density is that of
// its log ratios. Values and knots are scaled to [0, 1]. Tables have a row for each distinct value, then one for each
// point mass, and are flattened with the state varying fastest.
functions {
#include functions/codes.stan
#include functions/columns.stan
#include functions/parameters.stan
#include functions/start.stan

  // power * (log likelihood) + (1 - power) * (anchor . table of log densities). No gradient reaches the first two.
  real spline_log_likelihood(real power, vector knot_count, vector knots, vector log_weight, vector log_mass,
                             vector log_transition, vector log_start, data vector value, data array[] int row,
                             data array[] int lengths, data array[] int move, data int squarings, data vector anchor,
                             data int states);

  real log_symmetric_dirichlet(vector log_simplex, real concentration) {
    int n = rows(log_simplex);
    return lgamma(n * concentration) - n * lgamma(concentration) + concentration * sum(log_simplex);
  }

  // The mean of a B-spline is that of its five knots.
  real spline_mean(vector interior, vector log_weight) {
    vector[rows(interior) + 8] padded = append_row(append_row(rep_vector(0, 4), interior), rep_vector(1, 4));
    real total = 0;
    for (j in 1 : rows(log_weight)) {
      total += exp(log_weight[j]) * sum(padded[j : j + 4]) / 5;
    }
    return total;
  }

  // State order[r] takes the r-th priors on its odds of staying and on where it goes. The log odds and the log ratios
  // of the ways out are a change of the row's log ratios whose Jacobian is one. The constant is left to the caller.
  real log_transition_prior(vector log_transition, array[] int order, array[] int code, data matrix arguments,
                            data matrix bounds, data matrix switching) {
    int states = size(order);
    real total = 0;
    for (r in 1 : states) {
      int before = (order[r] - 1) * states;
      vector[states - 1] log_move;
      vector[states - 1] shape;
      for (i in 1 : states - 1) {
        int other = i + (i >= r);
        log_move[i] = log_transition[before + order[other]];
        shape[i] = switching[r, other];
      }
      real log_leave = log_sum_exp(log_move);
      real log_rate = log_transition[before + order[r]] - log_leave;
      real rate = exp(log_rate);
      if (!(abs(log_rate) < 700 && rate > bounds[r, 1] && rate < bounds[r, 2])) {
        return negative_infinity();
      }
      total += prior_log_density(code[r], rate, arguments[r, 1], arguments[r, 2], arguments[r, 3]) + log_rate;
      total += dot_product(shape, log_move - log_leave);
    }
    return total;
  }
}
data {
  int<lower=1> states;
  int<lower=1, upper=states> sets; // of knots: 1 if the states share them, otherwise one a state
  int<lower=0> least_knots;
  int<lower=least_knots> most_knots;
  real<lower=0> spacing;
  real<lower=0> least_concentration;
  int<lower=0> masses;
  int<lower=0> distinct;
  vector<lower=0, upper=1>[distinct] value; // ascending
  int<lower=1> steps;
  array[steps] int<lower=0, upper=distinct + masses> row; // 0 if missing
  int<lower=1> recordings;
  array[recordings] int<lower=1> lengths;
  // A step whose move is 2 stands for 2^squarings missing ones. If there is none, squarings is 0.
  array[steps] int<lower=1, upper=2> move;
  int<lower=0> squarings;
  // The priors on the transitions. If they differ by state, they go to the states in order of increasing mean.
  int<lower=0, upper=1> ranked;
  vector[masses] mass_value;
  array[states] int rate_prior;
  matrix[states, 3] rate_arguments;
  matrix[states, 2] rate_bounds;
  matrix[states, states] switching;
  real log_transition_constant;
  int<lower=0, upper=1> stationary; // otherwise a recording starts in a state chosen uniformly
  // Counts of labelled data, which take over from the real data on the way to the evidence.
  int<lower=0, upper=1> anchored;
  vector[anchored * (distinct + masses) * states] anchor;
  vector[anchored * states * states] anchor_moves;
}
transformed data {
  int width = most_knots + 4;
  array[states] int labels = linspaced_int_array(states, 1, states);
}
parameters {
  real power;
  vector[sets] knot_count;
  vector[sets] concentration;
  vector[sets * most_knots] knots;
  vector[states * width] raw_weight;
  vector[states * (masses + 1)] raw_mass; // the last of each state is the spline's share
  vector[states * states] raw_transition;
}
model {
  vector[states * width] log_weight = raw_weight;
  vector[states * (masses + 1)] log_mass;
  vector[states * states] log_transition;
  vector[states] log_start = rep_vector(-log(states), states);
  vector[states] state_mean = rep_vector(0, states);
  array[sets] int count = rep_array(least_knots, sets);

  for (s in 1 : sets) {
    while (count[s] < most_knots && count[s] < knot_count[s]) {
      count[s] += 1;
    }
    target += -log(most_knots - least_knots + 1);
    target += lgamma(count[s] + 1) - count[s] * log1m((count[s] + 1) * spacing);
    target += least_concentration - concentration[s];
  }
  for (k in 1 : states) {
    int s = min(k, sets);
    int first = (k - 1) * width + 1;
    int last = first + count[s] + 3;
    log_weight[first : last] = log_softmax(raw_weight[first : last]);
    target += log_symmetric_dirichlet(log_weight[first : last], concentration[s]);

    first = (k - 1) * (masses + 1) + 1;
    log_mass[first : first + masses] = log_softmax(raw_mass[first : first + masses]);
    if (ranked) {
      state_mean[k] = exp(log_mass[first + masses])
                      * spline_mean(segment(knots, (s - 1) * most_knots + 1, count[s]),
                                    segment(log_weight, (k - 1) * width + 1, count[s] + 4));
      for (m in 1 : masses) {
        state_mean[k] += exp(log_mass[first + m - 1]) * mass_value[m];
      }
    }
    first = (k - 1) * states + 1;
    log_transition[first : k * states] = log_softmax(raw_transition[first : k * states]);
  }
  target += states * lgamma(masses + 1) + sum(log_mass);
  if (states > 1) {
    array[states] int order = labels;
    if (ranked && !is_nan(sum(state_mean))) {
      order = sort_indices_asc(state_mean);
    }
    target += log_transition_constant;
    target += log_transition_prior(log_transition, order, rate_prior, rate_arguments, rate_bounds, switching);
    if (stationary) {
      vector[states] share = entry_rates(fmax(log_transition, -690), states, labels);
      log_start = log(share) - log(sum(share));
    }
  }

  target += spline_log_likelihood(power, knot_count, knots, log_weight, log_mass, log_transition, log_start, value, row,
                                  lengths, move, squarings, anchor, states);
  if (anchored) {
    target += (1 - power) * dot_product(anchor_moves, log_transition);
  }
}
