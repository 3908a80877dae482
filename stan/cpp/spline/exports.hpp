// What hsmm_stan/models/spline/sampler/cursor.py calls besides the log density. Nothing is checked.
#pragma once

#include "likelihood.hpp"
#include "window.hpp"

#ifdef _WIN32
#define SPLINE_EXPORT extern "C" __declspec(dllexport)
#else
#define SPLINE_EXPORT extern "C" __attribute__((visibility("default")))
#endif

// A set of knots with the states that use it.
struct spline_set {
  int states, width, distinct;
  double *knots, *log_weights;          // [width - 4], [states][width]
  double *new_knots, *new_log_weights;  // the same for a proposal
  double* tallies;                      // [states][Tally::length]
  double log_proposal_ratio;            // of the last proposal: the density of its reverse over its own

  spline::Tally tally(int state) const { return {tallies + state * spline::Tally::length(distinct), distinct}; }
};

// The log densities [distinct + masses][states].
SPLINE_EXPORT void spline_tabulate(const spline::Emissions* emissions, double* table) { emissions->tabulate(table); }

// Adds the derivatives of counts . table by the knots, the log weights and the log point masses, each on its own.
SPLINE_EXPORT void spline_pull_back(const spline::Emissions* emissions, const double* counts, double* by_knot,
                                    double* by_weight, double* by_mass) {
  emissions->add_gradient(counts, by_knot, by_weight, by_mass);
}

// Sorts counts [distinct][states] into a tally for each state.
SPLINE_EXPORT void spline_tally(int states, int distinct, const double* value, const double* counts, double* tallies) {
  for (int state = 0; state < states; ++state)
    spline::Tally(tallies + state * spline::Tally::length(distinct), distinct).fill(value, counts + state, states);
}

// The log likelihood of the tallied values, with the weights normalised.
SPLINE_EXPORT double spline_score(const spline_set* set, int count) {
  const spline::Knots knots{set->knots, count};
  const std::vector<spline::Piece> pieces = knots.pieces(0, count + 1);
  double total = 0;
  for (int state = 0; state < set->states; ++state) {
    const double* logs = set->log_weights + state * set->width;
    const double top = *std::max_element(logs, logs + count + 4);
    std::vector<double> weights(count + 4);
    double sum = 0;
    for (int j = 0; j < count + 4; ++j) sum += weights[j] = std::exp(logs[j] - top);
    for (double& weight : weights) weight /= sum;
    total += spline::log_density(set->tally(state), knots, 0, pieces, weights.data());
  }
  return total;
}

// Proposes weights for `new_knots`: those from `first` up to `end` give way to as many as are then needed, and the
// others are copied. Returns what the weights and the likelihood add to the log ratio of the target's densities.
// The concentration may change only if the window holds every weight.
SPLINE_EXPORT double spline_propose(spline_set* set, int count, int new_count, int first, int end,
                                    double concentration, double new_concentration, double power, uint64_t seed) {
  const int new_end = end + new_count - count;
  spline::Window before({set->knots, count}, first, end), after({set->new_knots, new_count}, first, new_end);
  spline::Random random(seed);
  double total = set->log_proposal_ratio = 0;
  for (int state = 0; state < set->states; ++state) {
    double *old = set->log_weights + state * set->width, *fresh = set->new_log_weights + state * set->width;
    std::copy_n(old, first, fresh);
    std::fill(std::copy(old + end, old + count + 4, fresh + new_end), fresh + set->width, -INFINITY);

    // The weights' sum is an auxiliary gamma variable, whose shape is the count of values plus that of the prior.
    const spline::Tally tally = set->tally(state);
    const auto log_constant = [&](double shape) { return std::lgamma(shape) - std::lgamma(shape + power * tally.total()); };
    total += log_constant((new_count + 4) * new_concentration) - log_constant((count + 4) * concentration);
    const auto there = after.log_densities(tally, new_concentration, power, fresh, &random);
    const auto here = before.log_densities(tally, concentration, power, old, nullptr);
    total += there.posterior - here.posterior;
    set->log_proposal_ratio += here.approximation - there.approximation;
  }
  return total;
}

// Gives each row of probabilities [rows][states] to one state, so that running totals stay close to the expected.
SPLINE_EXPORT void spline_apportion(int rows, int states, const double* probabilities, int* chosen) {
  std::vector<double> owed(states);
  for (size_t row = 0; row < size_t(rows); ++row) {
    const double* shares = probabilities + row * states;
    int best = std::max_element(shares, shares + states) - shares;
    for (int state = 0; state < states; ++state) owed[state] += shares[state];
    for (int state = 0; state < states; ++state)
      if (shares[state] > 0.01 && owed[state] > owed[best]) best = state;
    owed[chosen[row] = best] -= 1;
  }
}
