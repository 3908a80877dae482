// Sizes and positions within the arrays of kernel.h.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <numeric>
#include <vector>

#include "../kernel.h"

namespace hsmm {

using Index = std::ptrdiff_t;

inline Index first_age(const hsmm_model& model, int state) {
  return std::accumulate(model.thresholds, model.thresholds + state, Index{0});
}
inline Index ages(const hsmm_model& model) { return first_age(model, model.states); }
inline int feature_count(const hsmm_model& model) {
  return std::accumulate(model.term_width, model.term_width + model.terms, 0, [](int sum, int w) { return sum + std::max(w, 0); });
}
// Of one state: each term has a constant, and a weight for each of its features.
inline int weight_count(const hsmm_model& model) {
  return std::accumulate(model.term_width, model.term_width + model.terms, 0, [](int sum, int w) { return sum + 1 + std::abs(w); });
}

struct Recording {
  Index first;  // its first step among all steps
  int length;
  Index start;  // where its start distribution is in log_start
};

inline std::vector<Recording> recordings(const hsmm_model& model) {
  std::vector<Recording> result;
  const Index stride = model.start_sets > 1 ? ages(model) : 0;
  for (Index r = 0, first = 0; r < model.recordings; first += model.lengths[r++])
    result.push_back({first, model.lengths[r], r * stride});
  return result;
}

// Which switching matrix governs the move into a step, and where it is in log_switching.
inline Index switching_set(const hsmm_model& model, Index step) {
  return model.switching_sets == 1 ? 0 : model.switching_set ? model.switching_set[step] - 1 : step;
}
inline Index switching_into(const hsmm_model& model, Index step) {
  return switching_set(model, step) * model.states * model.states;
}

// Which row of the dwell covariates governs a stay that begins at a step.
inline Index dwell_sets(const hsmm_model& model) { return model.dwell_sets ? model.dwell_sets : model.steps; }
inline Index dwell_set(const hsmm_model& model, Index step) {
  return model.dwell_sets == 1 ? 0 : model.dwell_set ? model.dwell_set[step] - 1 : step;
}
inline Index hazard_sets(const hsmm_model& model) { return std::max(model.hazard_sets, 1); }
inline Index shape_sets(const hsmm_model& model) { return std::max(model.shape_sets, 1); }
inline int dwell_family(const hsmm_model& model, int state) { return model.dwell_family ? model.dwell_family[state] : 0; }

inline void clear(const hsmm_model& model, const hsmm_gradient& gradient) {
  const Index states = model.states;
  std::fill_n(gradient.log_leave, ages(model) * hazard_sets(model), 0.0);
  std::fill_n(gradient.log_stay, ages(model) * hazard_sets(model), 0.0);
  std::fill_n(gradient.log_start, ages(model) * model.start_sets, 0.0);
  if (model.log_switching) std::fill_n(gradient.log_switching, states * states * model.switching_sets, 0.0);
  std::fill_n(gradient.table, states * model.table_rows, 0.0);
  std::fill_n(gradient.weights, states * weight_count(model), 0.0);
  if (model.dwell_family) {
    std::fill_n(gradient.log_rate, states * dwell_sets(model), 0.0);
    std::fill_n(gradient.shape, states * shape_sets(model), 0.0);
  }
}

// Makes room for `size` elements, and lets go of memory only if it is far more than that.
template <class Element>
Element* reuse(std::vector<Element>& memory, Index size) {
  if (Index(memory.size()) < size || Index(memory.size()) > 8 * size + (1 << 16)) {
    std::vector<Element>().swap(memory);
    memory.resize(size);
  }
  return memory.data();
}

// Working memory that a thread keeps between calls: fresh pages cost more than the arithmetic done on them.
template <class Element, int Slot>
Element* scratch(Index size) {
  thread_local std::vector<Element> memory;
  return reuse(memory, size);
}

}  // namespace hsmm
