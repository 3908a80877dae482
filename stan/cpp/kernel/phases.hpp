// A model in continuous time, as a plain Markov chain over its phases with a transition matrix for each step.
#pragma once

#include "emissions.hpp"
#include "generator.hpp"
#include "special.hpp"

namespace hsmm {

// The transition matrices, and the chain rule back from the expected counts of their moves.
class PhaseMoves {
 public:
  explicit PhaseMoves(const hsmm_model& model)
      : model_(model), states_(model.states), phases_(ages(model)), edges_(edges()), parts_(parts()),
        generator_(phases_, edges_), rates_(states_ * states_), by_log_rates_(rates_), adjoint_(phases_ * phases_) {}

  // Writes the log probabilities [steps][from][to]. Returns whether the rates allowed that.
  bool write(double* logs) {
    for (Index first = 0; first < model_.steps; first += kBlock) {
      const Eight* matrix = exponentiate(first);
      if (!matrix) return false;
      const int count = std::min<Index>(kBlock, model_.steps - first);
      for (Index from = 0; from < phases_; ++from)
        for (Index to = 0; to < phases_; ++to) {
          const Eight& chance = matrix[to * phases_ + from];
          const Eight log = Eight::if_less(chance, kLeastNormal, kNever, logarithm(chance));
          for (int k = 0; k < count; ++k) logs[((first + k) * phases_ + from) * phases_ + to] = log[k];
        }
    }
    return true;
  }

  // Adds to the gradient, given counts that are laid out like the logs.
  void pull_back(const double* counts, const hsmm_gradient& gradient) {
    std::vector<Eight> exits(phases_, Eight(0)), time(exits);
    for (Index first = 0; first < model_.steps; first += kBlock) {
      const Eight* matrix = exponentiate(first);
      const int count = std::min<Index>(kBlock, model_.steps - first);
      for (Index from = 0; from < phases_; ++from)
        for (Index to = 0; to < phases_; ++to) {
          const Eight& chance = matrix[to * phases_ + from];
          const double* cell = counts + (first * phases_ + from) * phases_ + to;
          const Eight seen = Eight::from([&](int k) { return k < count ? cell[k * phases_ * phases_] : 0.0; });
          adjoint_[to * phases_ + from] = Eight::if_less(chance, kLeastNormal, 0, seen / chance);
        }
      generator_.pull_back(adjoint_.data());

      std::fill(by_log_rates_.begin(), by_log_rates_.end(), Eight(0));
      for (size_t e = 0; e < edges_.size(); ++e) {
        const auto [from, to] = edges_[e];
        const Eight by_rate = generator_.by_rates[e];
        if (from == to) time[from] += by_rate * gaps_;
        else exits[from] += by_rate * generator_.rates[e];
      }
      for (const Part& part : parts_) by_log_rates_[part.move] += generator_.by_rates[part.edge] * rates_[part.move] * part.sign;
      hand_back(first, count, gradient);
    }
    for (Index phase = 0; phase < phases_; ++phase)
      gradient.log_leave[phase] = exits[phase].sum(), gradient.log_stay[phase] = time[phase].sum();
  }

 private:
  struct Part {
    int edge, move;
    double sign;
  };

  bool allowed(Index from, Index to) const { return from != to && model_.log_switching[from * states_ + to] > kNever; }

  std::vector<Generator::Edge> edges() {
    for (int state = 0; state < states_; ++state) state_of_.insert(state_of_.end(), model_.thresholds[state], state);
    std::vector<Generator::Edge> result;
    for (int phase = 0; phase < phases_; ++phase) {
      result.push_back({phase, phase});
      if (phase + 1 < phases_ && state_of_[phase + 1] == state_of_[phase]) result.push_back({phase, phase + 1});
      else for (int to = 0; to < states_; ++to)
        if (allowed(state_of_[phase], to)) result.push_back({phase, int(first_age(model_, to))});
    }
    return result;
  }

  // An edge that leaves a state has the rate of that move. Any other has that of all the state's moves together.
  std::vector<Part> parts() const {
    std::vector<Part> result;
    for (int e = 0; e < int(edges_.size()); ++e) {
      const int from = state_of_[edges_[e].from], entered = state_of_[edges_[e].to];
      for (int to = 0; to < states_; ++to)
        if (allowed(from, to) && (entered == from || entered == to))
          result.push_back({e, int(from * states_ + to), edges_[e].from == edges_[e].to ? -1.0 : 1.0});
    }
    return result;
  }

  // Where in an array that is shaped like the model's the log of what divides a state's switching is.
  template <class Arrays>
  HSMM_INLINE auto& divisor(const Arrays& arrays, Index state, Index step) const {
    return dwell_family(model_, state) ? arrays.log_rate[state * dwell_sets(model_) + dwell_set(model_, step)]
                                       : arrays.log_switching[switching_into(model_, step) + state * states_ + state];
  }

  const Eight* exponentiate(Index first) {
    const auto step = [&](int k) { return std::min<Index>(first + k, model_.steps - 1); };
    Index matrix[kBlock];
    for (int k = 0; k < kBlock; ++k) matrix[k] = switching_into(model_, step(k));
    gaps_ = Eight::from([&](int k) { return model_.gaps[step(k)]; });
    for (Index from = 0; from < states_; ++from) {
      const Eight below = Eight::from([&](int k) { return divisor(model_, from, step(k)); });
      for (Index to = 0, cell = from * states_; to < states_; ++to, ++cell) {
        if (!allowed(from, to)) continue;
        const Eight log = Eight::from([&](int k) { return model_.log_switching[matrix[k] + cell]; }) - below;
        rates_[cell] = Eight::if_less(log, 690, exponential(log), NAN) * gaps_ * model_.thresholds[from];
      }
    }
    std::fill(generator_.rates.begin(), generator_.rates.end(), Eight(0));
    for (const Part& part : parts_) generator_.rates[part.edge] += rates_[part.move] * part.sign;
    return generator_.exponentiate();
  }

  void hand_back(Index first, int count, const hsmm_gradient& gradient) const {
    for (Index from = 0; from < states_; ++from) {
      Eight total = 0;
      for (Index to = 0, cell = from * states_; to < states_; ++to, ++cell) {
        if (!allowed(from, to)) continue;
        total += by_log_rates_[cell];
        for (int k = 0; k < count; ++k) gradient.log_switching[switching_into(model_, first + k) + cell] += by_log_rates_[cell][k];
      }
      for (int k = 0; k < count; ++k) divisor(gradient, from, first + k) -= total[k];
    }
  }

  const hsmm_model model_;
  const Index states_, phases_;
  std::vector<int> state_of_;
  const std::vector<Generator::Edge> edges_;
  const std::vector<Part> parts_;
  Generator generator_;
  std::vector<Eight> rates_, by_log_rates_;  // [from][to], at which the last phase is left, times the length of the interval
  std::vector<Eight> adjoint_;
  Eight gaps_;
};

// Has `action` work on the chain over phases, and takes its derivatives back to the model's.
template <class Action>
double over_phases(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels, Workspace& workspace,
                   Action action) {
  const Index steps = model.steps, phases = ages(model);
  double *const logs = workspace.take<double>(steps * phases * phases), *const table = workspace.take<double>(steps * phases);
  PhaseMoves moves(model);
  if (!moves.write(logs)) return NAN;

  Emissions emissions(model, channels);
  std::vector<Eight> by_state(model.states);
  for (Index first = 0; first < steps; first += kBlock) {
    const int count = std::min<Index>(kBlock, steps - first);
    emissions.log_densities(first, count, by_state.data());
    for (Index state = 0, phase = 0; state < model.states; ++state)
      for (const Index end = phase + model.thresholds[state]; phase < end; ++phase)
        for (int k = 0; k < count; ++k) table[(first + k) * phases + phase] = by_state[state][k];
  }

  // Staying in a phase is one of the moves, so every step ends a stay.
  const std::vector<int> ones(phases, 1);
  std::vector<double> always(phases, 0.0), never(phases, kNever), unused(phases);
  hsmm_model plain{};
  plain.states = phases, plain.thresholds = ones.data(), plain.log_leave = always.data(), plain.log_stay = never.data();
  plain.steps = plain.switching_sets = plain.table_rows = steps, plain.recordings = model.recordings, plain.lengths = model.lengths;
  plain.log_start = model.log_start, plain.start_sets = model.start_sets;
  plain.log_switching = logs, plain.table = table, plain.channels = 1;
  hsmm_gradient by_plain = gradient;
  by_plain.log_leave = by_plain.log_stay = unused.data();
  by_plain.log_switching = workspace.take<double>(steps * phases * phases), by_plain.table = workspace.take<double>(steps * phases);
  const double value = action(plain, by_plain);
  if (!std::isfinite(value) || gradient.unwanted) return value;

  std::vector<double> occupied(model.states * steps);
  for (Index state = 0, phase = 0; state < model.states; ++state)
    for (const Index end = phase + model.thresholds[state]; phase < end; ++phase)
      for (Index t = 0; t < steps; ++t) occupied[state * steps + t] += by_plain.table[t * phases + phase];
  add_emission_gradient(model, Recording{0, int(steps), 0}, channels, occupied, gradient);
  moves.pull_back(by_plain.log_switching, gradient);
  return value;
}

}  // namespace hsmm
