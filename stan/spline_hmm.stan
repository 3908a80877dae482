// The joint density of a hidden Markov model with free-knot spline emissions (docs/spline-hmm.md).
//
// The knot sampler evaluates it; NUTS cannot sample it. All that changes between evaluations is a parameter, padded to
// the largest number of knots. Each simplex is given by logs that need not be normalised, and its density is that of
// its log ratios. Values and knots are scaled to [0, 1]. Tables have a row for each distinct value, then one for each
// point mass, and are flattened with the state varying fastest.
functions {
  // power * (log likelihood) + (1 - power) * (anchor . table of log densities). No gradient reaches the first three.
  real spline_log_likelihood(real power, vector knot_count, vector knots, vector log_weight, vector log_mass,
                             vector log_transition, data vector value, data array[] int row,
                             data array[] int lengths, data vector anchor, data int states);

  real log_symmetric_dirichlet(vector log_simplex, real concentration) {
    int n = rows(log_simplex);
    return lgamma(n * concentration) - n * lgamma(concentration) + concentration * sum(log_simplex);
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
  // Counts of labelled data, which take over from the real data on the way to the evidence.
  int<lower=0, upper=1> anchored;
  vector[anchored * (distinct + masses) * states] anchor;
  vector[anchored * states * states] anchor_moves;
}
transformed data {
  int width = most_knots + 4;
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
    first = (k - 1) * states + 1;
    log_transition[first : k * states] = log_softmax(raw_transition[first : k * states]);
  }
  target += states * lgamma(masses + 1) + sum(log_mass);
  target += states * lgamma(states) + sum(log_transition);

  target += spline_log_likelihood(power, knot_count, knots, log_weight, log_mass, log_transition, value, row, lengths,
                                  anchor, states);
  if (anchored) {
    target += (1 - power) * dot_product(anchor_moves, log_transition);
  }
}
