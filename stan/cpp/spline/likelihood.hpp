// The table of log emission densities, and the likelihood with the states summed out by the kernel.
#pragma once

#include "../kernel.h"
#include "basis.hpp"
#include "stride.hpp"

namespace spline {

// The emissions of every state at the distinct values, laid out as in spline_hmm.stan, with normalised weights.
struct Emissions {
  int states, sets, most_knots, masses, distinct;
  const double *value, *knot_count, *knots, *log_weight, *log_mass;

  int width() const { return most_knots + 4; }
  size_t cells() const { return size_t(distinct + masses) * states; }

  // Calls action(state, interval, piece, density, first, end) for each run of values that one cubic covers.
  template <class Action>
  void each_run(Action action) const {
    for (int set = 0; set < sets; ++set) {
      const Knots own{knots + set * most_knots, int(knot_count[set])};
      const std::vector<Piece> pieces = own.pieces(0, own.count + 1);
      for (int state = set; state < (sets == 1 ? states : set + 1); ++state) {
        const std::vector<double> weights = exponentials(log_weight + state * width(), own.count + 4);
        for (int i = 0, first = 0; i <= own.count; ++i) {
          const int end = own.before(i + 1, value, distinct);
          action(state, i, pieces[i], pieces[i].combine(&weights[i]), first, end);
          first = end;
        }
      }
    }
  }

  void tabulate(double* table) const {
    each_run([&](int state, int, const Piece& piece, const Cubic& cubic, int first, int end) {
      const double share = log_mass[state * (masses + 1) + masses];
      for (size_t u = first; u < size_t(end); ++u)
        table[u * states + state] = share + std::log(density(cubic, value[u] - piece.left));
    });
    for (int mass = 0; mass < masses; ++mass)
      for (int state = 0; state < states; ++state)
        table[size_t(distinct + mass) * states + state] = log_mass[state * (masses + 1) + mass];
  }

  // Adds the derivatives of counts . table.
  void add_gradient(const double* counts, double* by_knot, double* by_weight, double* by_mass) const {
    std::vector<Cubic> all_moments(states * width());
    each_run([&](int state, int i, const Piece& piece, const Cubic& cubic, int first, int end) {
      Cubic moments{};
      double total = 0;
      for (size_t u = first; u < size_t(end); ++u) {
        const double x = value[u] - piece.left, count = counts[u * states + state];
        const double pull = count / density(cubic, x);
        moments[0] += pull, moments[1] += pull * x, moments[2] += pull * x * x, moments[3] += pull * x * x * x;
        total += count;
      }
      all_moments[state * width() + i] = moments;
      by_mass[state * (masses + 1) + masses] += total;
      for (int j = 0, at = state * width() + i; j < 4; ++j, ++at) {
        double slope = 0;
        for (int p = 0; p < 4; ++p) slope += piece.basis[j][p] * moments[p];
        by_weight[at] += slope * std::exp(log_weight[at]);
      }
    });
    for (int mass = 0; mass < masses; ++mass)
      for (int state = 0; state < states; ++state)
        by_mass[state * (masses + 1) + mass] += counts[size_t(distinct + mass) * states + state];
    for (int set = 0; set < sets; ++set) add_knot_gradient(set, all_moments.data(), by_knot + set * most_knots);
  }

  // The derivative by a cubic's coefficients is its interval's moments, so only the cubics are differenced. A value
  // that a knot passes changes nothing, since the density is smooth there.
  void add_knot_gradient(int set, const Cubic* moments, double* by_knot) const {
    const int count = int(knot_count[set]), first_user = set, end_user = sets == 1 ? states : set + 1;
    std::vector<double> places(knots + set * most_knots, knots + set * most_knots + count);
    const Knots own{places.data(), count};
    const std::vector<Piece> pieces = own.pieces(0, count + 1);
    std::vector<Piece> pulls(count + 1);  // the derivative by each coefficient of each B-spline
    for (int state = first_user; state < end_user; ++state) {
      const std::vector<double> weights = exponentials(log_weight + state * width(), count + 4);
      for (int i = 0; i <= count; ++i)
        for (int j = 0; j < 4; ++j)
          for (int p = 0; p < 4; ++p) pulls[i].basis[j][p] += weights[i + j] * moments[state * width() + i][p];
    }
    for (int edge = 1; edge <= count; ++edge) {
      const double place = places[edge - 1];
      places[edge - 1] += 1e-6 * (own.edge(edge + 1) - place);
      const double shift = places[edge - 1] - place;
      double change = 0;
      for (int i = std::max(edge - 4, 0); i <= std::min(edge + 3, count); ++i) {
        const Piece moved = own.piece(i);
        for (int j = 0; j < 4; ++j)
          for (int p = 0; p < 4; ++p) {
            const double from_old_left = i == edge && p < 3 ? shift * (p + 1) * moved.basis[j][p + 1] : 0;
            change += pulls[i].basis[j][p] * (moved.basis[j][p] - from_old_left - pieces[i].basis[j][p]);
          }
      }
      places[edge - 1] = place;
      by_knot[edge - 1] += change / shift;
    }
  }
};

// The steps that the kernel sees. The move into a step is 1 for a plain one, and 2 for a stride.
struct Steps {
  const std::vector<int>&row, &lengths, &move;
  int squarings;  // that make a stride's matrix, or 0 if there are no strides
};

// power * (log likelihood) + (1 - power) * (anchor . table), with its derivatives added to the last five arguments.
// `anchor` may be null.
inline double log_likelihood(const Emissions& emissions, const double* log_transition, const double* log_start,
                             const Steps& steps, double power, const double* anchor, double* by_knot,
                             double* by_weight, double* by_mass, double* by_transition, double* by_start) {
  const int states = emissions.states;
  const size_t cells = emissions.cells();
  static thread_local std::vector<double> table, counts;
  table.resize(cells + states), counts.resize(cells + states);
  emissions.tabulate(table.data());

  // A stay that always ends, and may lead back to its own state, is a Markov chain.
  const std::vector<int> thresholds(states, 1);
  const std::vector<double> log_leave(states, 0), log_stay(states, -INFINITY);
  std::vector<double> unused(states), starts(states), moves(2 * states * states);
  const Stride stride(log_transition, states, steps.squarings);
  hsmm_model model{};
  model.states = states, model.steps = steps.row.size(), model.recordings = steps.lengths.size();
  model.lengths = steps.lengths.data(), model.thresholds = thresholds.data();
  model.log_leave = log_leave.data(), model.log_stay = log_stay.data();
  model.log_start = log_start, model.start_sets = 1;
  model.log_switching = stride.log_matrices(), model.switching_sets = 1;
  if (steps.squarings) model.switching_sets = 2, model.switching_set = steps.move.data();
  model.channels = 1, model.row = steps.row.data(), model.table = table.data();
  model.table_rows = emissions.distinct + emissions.masses;
  hsmm_gradient gradient{};
  gradient.log_leave = gradient.log_stay = gradient.weights = unused.data();
  gradient.log_start = starts.data(), gradient.log_switching = moves.data(), gradient.table = counts.data();

  double total = power * hsmm_log_likelihood(&model, 0, &gradient);
  if (anchor || power != 1)
    for (size_t cell = 0; cell < cells; ++cell) {
      const double count = anchor ? (1 - power) * anchor[cell] : 0;
      total += count * table[cell];
      counts[cell] = power * counts[cell] + count;
    }
  emissions.add_gradient(counts.data(), by_knot, by_weight, by_mass);
  if (steps.squarings) stride.pull_back(moves.data());
  for (int move = 0; move < states * states; ++move) by_transition[move] += power * moves[move];
  for (int state = 0; state < states; ++state) by_start[state] += power * starts[state];
  return total;
}

}  // namespace spline
