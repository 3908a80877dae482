// The switching probabilities as the varying pass reads them, and where its expected counts of moves go.
#pragma once

#include "sets.hpp"

namespace hsmm {

// A matrix is a pack for each cell, from * states + to. A move that is not allowed has probability zero at every set,
// and its cell is neither read nor written.
class Moves {
 public:
  virtual ~Moves() = default;
  virtual void read(const BlockSets& sets, Eight* probabilities) const = 0;
  virtual void add(const BlockSets& sets, const Eight* probabilities, const Eight* counts) = 0;
  virtual void clear_counts() = 0;

  std::vector<int> allowed;  // the cells, in order
};

class MoveTable final : public Moves {
 public:
  // From an array that is laid out like log_switching.
  MoveTable(const hsmm_model& model, const double* logs, Workspace& workspace) : MoveTable(model, workspace) {
    for (int cell = 0; cell < cells_; ++cell) {
      Eight top = kNever;
      for (Index b = 0; b < stride_; ++b) {
        const Eight lanes = Eight::from([&](int k) { return logs[std::min(b * kBlock + k, sets_ - 1) * cells_ + cell]; });
        probabilities_[cell * stride_ + b] = exponential(lanes), top = larger(top, lanes);
      }
      if (top.largest() > kNever) allowed.push_back(cell);
    }
  }

  MoveTable(const hsmm_model& model, const Moves& source, Workspace& workspace) : MoveTable(model, workspace) {
    allowed = source.allowed;
    std::vector<Eight> matrix(cells_);
    for (Index b = 0; b < stride_; ++b) {
      source.read(BlockSets::in_order(sets_, b), matrix.data());
      for (int cell : allowed) probabilities_[cell * stride_ + b] = matrix[cell];
    }
  }

  void read(const BlockSets& sets, Eight* probabilities) const override {
    for (int cell : allowed) probabilities[cell] = sets.read(numbers(probabilities_ + cell * stride_));
  }
  void add(const BlockSets& sets, const Eight*, const Eight* counts) override {
    for (int cell : allowed) sets.add(counts[cell], counts_of(cell));
  }
  void clear_counts() override {
    for (int cell : allowed) std::fill_n(counts_ + cell * stride_, stride_, Eight(0));
  }

  // Adds its counts to those of moves with the same probabilities.
  void hand_counts_to(Moves& target) const {
    std::vector<Eight> probabilities(cells_, Eight(0)), counts(probabilities);
    for (Index b = 0; b < stride_; ++b) {
      for (int cell : allowed) probabilities[cell] = probabilities_[cell * stride_ + b], counts[cell] = counts_[cell * stride_ + b];
      target.add(BlockSets::in_order(sets_, b), probabilities.data(), counts.data());
    }
  }

  // Both take arrays that are laid out like log_switching.
  void read_counts(const double* source) {
    clear_counts();
    for (int cell : allowed)
      for (Index set = 0; set < sets_; ++set) counts_of(cell)[set] = source[set * cells_ + cell];
  }
  void write_counts(double* target) const {
    for (int cell : allowed)
      for (Index set = 0; set < sets_; ++set) target[set * cells_ + cell] = counts_of(cell)[set];
  }

 private:
  MoveTable(const hsmm_model& model, Workspace& workspace)
      : cells_(model.states * model.states), sets_(model.switching_sets), stride_(blocks_of(sets_)),
        probabilities_(workspace.take<Eight>(cells_ * stride_)), counts_(workspace.take<Eight>(cells_ * stride_)) {}

  double* counts_of(int cell) const { return numbers(counts_ + cell * stride_); }

  const Index cells_, sets_, stride_;
  Eight *const probabilities_, *const counts_;  // [cells][stride]
};

}  // namespace hsmm
