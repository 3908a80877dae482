// The switching of predicted.h: a multinomial logit for each state, and the chain rule back from counts of moves.
#pragma once

#include "moves.hpp"
#include "predictor.hpp"
#include "special.hpp"

namespace hsmm {

class PredictedSwitching {
 public:
  PredictedSwitching(const hsmm_model& model, const hsmm_predicted& predicted, Workspace& workspace)
      : moves(model, workspace), sets_(model.switching_sets), rows_(model.states), odds_(model.states) {
    for (int cell = 0; cell < model.states * model.states; ++cell) {
      const Predictor log_odds(predicted, predicted.switching[cell], sets_);
      if (log_odds.at_centre() == kNever) continue;
      rows_[cell / model.states].push_back({cell, log_odds});
      moves.allow(cell);
    }
    Eight faults = 0;
    for (const Row& row : rows_)
      for (Index b = 0; !row.empty() && b < blocks_of(sets_); ++b) {
        relative_log_odds(row, b);
        Eight total = 0;
        for (size_t i = 0; i < row.size(); ++i) total += odds_[i] = exponential(odds_[i]);
        const Eight share = 1 / total;
        for (size_t i = 0; i < row.size(); ++i) moves.probabilities(row[i].cell)[b] = odds_[i] * share;
        faults += share;
      }
    usable_ = std::isfinite(faults.sum());
  }

  Moves moves;

  // False if a log odds is NaN or plus infinity.
  bool usable() const { return usable_; }

  // The model's log_switching, for the algorithms in log space. It keeps the probabilities that underflow.
  std::vector<double> logs() {
    const Index cells = rows_.size() * rows_.size();
    std::vector<double> result(sets_ * cells, kNever);
    for (const Row& row : rows_)
      for (Index b = 0; !row.empty() && b < blocks_of(sets_); ++b) {
        relative_log_odds(row, b);
        Eight total = 0;
        for (size_t i = 0; i < row.size(); ++i) total += exponential(odds_[i]);
        total = logarithm(total);
        for (size_t i = 0; i < row.size(); ++i)
          for (int k = 0; k < lanes(b); ++k) result[(b * kBlock + k) * cells + row[i].cell] = odds_[i][k] - total[k];
      }
    return result;
  }

  // Adds to the derivatives by the parameter vector. It uses up the counts of moves.
  void pull_back(double* by_value) {
    constexpr Index kChunk = 64;  // blocks, which stay in the nearest cache
    for (const Row& row : rows_)
      for (Index first = 0; first < blocks_of(sets_); first += kChunk) {
        for (Index b = first; b < std::min(first + kChunk, blocks_of(sets_)); ++b) {
          Eight left = 0;
          for (const Move& move : row) left += moves.counts(move.cell)[b];
          for (const Move& move : row) moves.counts(move.cell)[b] -= left * moves.probabilities(move.cell)[b];
        }
        for (const Move& move : row)
          move.log_odds.pull_back(numbers(moves.counts(move.cell) + first), by_value, first * kBlock,
                                  std::min(kChunk * kBlock, sets_ - first * kBlock));
      }
  }

 private:
  struct Move {
    int cell;
    Predictor log_odds;
  };
  using Row = std::vector<Move>;  // the moves that a state allows

  int lanes(Index b) const { return std::min<Index>(kBlock, sets_ - b * kBlock); }

  // Puts a row's log odds at a block of sets, less their largest, in odds_.
  HSMM_INLINE void relative_log_odds(const Row& row, Index b) {
    Eight top = kNever;
    for (size_t i = 0; i < row.size(); ++i)
      top = larger(top, odds_[i] = row[i].log_odds.effect(b * kBlock, lanes(b)) + row[i].log_odds.at_centre());
    for (size_t i = 0; i < row.size(); ++i) odds_[i] -= top;
  }

  const Index sets_;
  std::vector<Row> rows_;
  std::vector<Eight> odds_;
  bool usable_;
};

}  // namespace hsmm
