// A model whose stays emit their first step under another law, as an ordinary one with a switching matrix for each step.
//
// The log ratio of the two laws' densities is added to every move into a state at that step. The matrices then no
// longer sum to one, which no pass needs.
#pragma once

#include "emissions.hpp"
#include "sets.hpp"

namespace hsmm {

class Entries {
 public:
  Entries(const hsmm_model& model, const hsmm_entry& entry, Channels* channels, Workspace& workspace)
      : model_(model), fresh_(model), held_(model), entry_(entry), channels_(channels), states_(model.states),
        steps_(model.steps), table_(workspace.take<double>(steps_ * states_)),
        by_table_(workspace.take<double>(steps_ * states_)), ratio_(workspace.take<double>(steps_ * states_)),
        moves_(workspace.take<double>(steps_ * states_ * states_)), counts_(workspace.take<double>(steps_ * states_ * states_)) {
    fresh_.table = entry.table, fresh_.weights = entry.weights, fresh_.label = held_.label = nullptr;
    held_.channels = 0;
    Emissions all(model_, channels), fresh(fresh_, nullptr), held(held_, nullptr);
    std::vector<Eight> own(states_), above(states_), below(states_);
    for (Index first = 0; first < steps_; first += kBlock) {
      const int count = std::min<Index>(kBlock, steps_ - first);
      all.log_densities(first, count, own.data());
      fresh.log_densities(first, count, above.data());
      held.log_densities(first, count, below.data());
      for (Index j = 0; j < states_; ++j)
        for (int k = 0; k < count; ++k) fill(first + k, j, own[j][k], above[j][k] - below[j][k]);
    }
  }

  // Has `action` work on the ordinary model, and takes its derivatives back to this one's.
  template <class Action>
  double run(const hsmm_gradient& gradient, Action action) {
    hsmm_model plain = model_;
    plain.log_switching = moves_, plain.switching_sets = plain.table_rows = steps_, plain.table = table_;
    plain.switching_set = plain.row = plain.label = nullptr;
    plain.channels = 1, plain.terms = 0;
    hsmm_gradient by_plain = gradient, by_fresh = gradient;
    by_plain.log_switching = counts_, by_plain.table = by_table_;
    by_fresh.table = entry_.by_table, by_fresh.weights = entry_.by_weights;
    clear(model_, gradient), clear(model_, by_fresh);
    const double value = action(plain, by_plain);
    if (!std::isfinite(value)) return value;

    std::vector<double> occupied(states_ * steps_), by_ratio(occupied.size());
    for (Index t = 0; t < steps_; ++t) {
      const double* counts = counts_ + t * states_ * states_;
      double* totals = gradient.log_switching + switching_into(model_, t);
      for (Index to = 0; to < states_; ++to) {
        double entered = 0;
        for (Index from = 0; from < states_; ++from) {
          totals[from * states_ + to] += counts[from * states_ + to];
          if (from != to) entered += counts[from * states_ + to];
        }
        const double there = occupied[to * steps_ + t] = by_table_[t * states_ + to];
        by_ratio[to * steps_ + t] = ratio_[t * states_ + to] > code::entry_largest_log_ratio() ? there : entered;
      }
    }
    const Recording whole{0, int(steps_), 0};
    add_emission_gradient(model_, whole, channels_, occupied, gradient);
    add_emission_gradient(fresh_, whole, nullptr, by_ratio, by_fresh);
    for (double& derivative : by_ratio) derivative = -derivative;
    add_emission_gradient(held_, whole, nullptr, by_ratio, gradient);
    return value;
  }

 private:
  void fill(Index t, Index to, double log_density, double ratio) {
    const double kept = std::min<double>(ratio, code::entry_largest_log_ratio());
    ratio_[t * states_ + to] = ratio, table_[t * states_ + to] = log_density + (ratio - kept);
    const double* given = model_.log_switching + switching_into(model_, t);
    for (Index from = 0; from < states_; ++from)
      moves_[(t * states_ + from) * states_ + to] = given[from * states_ + to] + (from == to ? 0 : kept);
  }

  const hsmm_model model_;
  hsmm_model fresh_, held_;  // the log ratio is the emissions of the one less those of the other
  const hsmm_entry entry_;
  Channels* const channels_;
  const Index states_, steps_;
  double *const table_, *const by_table_, *const ratio_;  // [steps][states]
  double *const moves_, *const counts_;                   // [steps][from][to]
};

}  // namespace hsmm
