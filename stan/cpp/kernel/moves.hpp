// The switching probabilities at each set, and the expected count of each move there. A cell is from * states + to.
#pragma once

#include "sets.hpp"

namespace hsmm {

class Moves {
 public:
  // The table is still to be filled, by read_logs() or through allow().
  Moves(const hsmm_model& model, Workspace& workspace)
      : cells_(model.states * model.states), sets_(model.switching_sets), stride_(blocks_of(sets_)), allowed_(cells_),
        probabilities_(workspace.take<Eight>(cells_ * stride_)), counts_(workspace.take<Eight>(cells_ * stride_)) {}

  // A move that is not allowed has probability zero at every set, and nothing in the table.
  void allow(Index cell) { allowed_[cell] = true; }
  bool allowed(Index cell) const { return allowed_[cell]; }
  Eight* probabilities(Index cell) const { return probabilities_ + cell * stride_; }
  Eight* counts(Index cell) const { return counts_ + cell * stride_; }

  void clear_counts() {
    for (Index cell = 0; cell < cells_; ++cell)
      if (allowed(cell)) std::fill_n(counts(cell), stride_, Eight(0));
  }

  // The next three take arrays that are laid out like log_switching.
  void read_logs(const double* logs) {
    for (Index cell = 0; cell < cells_; ++cell)
      for (Index b = 0; b < stride_; ++b) {
        const Eight lanes = Eight::from([&](int k) { return logs[std::min(b * kBlock + k, sets_ - 1) * cells_ + cell]; });
        probabilities(cell)[b] = exponential(lanes);
        if (!allowed(cell) && lanes.largest() > kNever) allow(cell);
      }
  }
  void read_counts(const double* source) {
    clear_counts();
    for (Index cell = 0; cell < cells_; ++cell)
      for (Index set = 0; set < sets_; ++set) numbers(counts(cell))[set] = source[set * cells_ + cell];
  }
  void write_counts(double* target) const {
    for (Index cell = 0; cell < cells_; ++cell)
      for (Index set = 0; allowed(cell) && set < sets_; ++set) target[set * cells_ + cell] = numbers(counts(cell))[set];
  }

 private:
  const Index cells_, sets_, stride_;
  std::vector<char> allowed_;
  Eight *const probabilities_, *const counts_;  // [cells][stride]
};

}  // namespace hsmm
