// The switching of predicted.h: a multinomial logit for each state, and the chain rule back from counts of moves.
//
// It works on the sets of one block at a time and keeps nothing by set, so its memory does not grow with the data.
#pragma once

#include "moves.hpp"
#include "predictor.hpp"
#include "special.hpp"

namespace hsmm {

class PredictedSwitching final : public Moves {
 public:
  PredictedSwitching(const hsmm_model& model, const hsmm_predicted& predicted)
      : states_(model.states), sets_(model.switching_sets) {
    Index derivatives = 0;
    for (int cell = 0; cell < states_ * states_; ++cell) {
      const Predictor log_odds(predicted, predicted.switching[cell], sets_);
      if (log_odds.at_centre() == kNever) continue;
      if (allowed.empty() || allowed.back() / states_ != cell / states_) rows_.emplace_back();
      rows_.back().push_back({cell, log_odds, derivatives});
      allowed.push_back(cell), derivatives += 1 + log_odds.slopes();
      if (log_odds.factors()) by_level_.resize(predicted.values);
      for (int s = 0; s < log_odds.slopes(); ++s)
        if (!std::count(columns_.begin(), columns_.end(), log_odds.regressors(s))) columns_.push_back(log_odds.regressors(s));
    }
    derivatives_.resize(derivatives, 0);
  }

  // Odds that would overflow give NaN, and so are left to the algorithms in log space.
  void read(const BlockSets& sets, Eight* probabilities) const override {
    for (const double* column : columns_) sets.look_ahead(column, kAhead), sets.look_ahead(column, -kAhead);
    for (const Row& row : rows_) {
      const Eight reference = log_odds(row[0], sets);
      Eight total = probabilities[row[0].cell] = reference - reference + 1;
      for (size_t i = 1; i < row.size(); ++i) {
        const Eight relative = log_odds(row[i], sets) - reference;
        total += probabilities[row[i].cell] = Eight::if_less(relative, 690, exponential(relative), NAN);
      }
      const Eight share = 1 / total;
      for (const Move& move : row) probabilities[move.cell] *= share;
    }
  }

  void add(const BlockSets& sets, const Eight* probabilities, const Eight* counts) override {
    for (const Row& row : rows_) {
      Eight left = 0;
      for (const Move& move : row) left += counts[move.cell];
      for (const Move& move : row) {
        const Eight by_log_odds = counts[move.cell] - left * probabilities[move.cell];
        Eight* derivative = &derivatives_[move.first_derivative];
        derivative[0] += by_log_odds;
        for (int s = 0; s < move.predictor.slopes(); ++s)
          derivative[1 + s] += by_log_odds * sets.read(move.predictor.regressors(s));
        for (int factor = 0; factor < move.predictor.factors(); ++factor) {
          const Eight level = sets.read(move.predictor.levels(factor));
          const Eight pull = by_log_odds * sets.read(move.predictor.multipliers(factor));
          for (int k = 0; k < kBlock; ++k) move.predictor.add_to_slope(int(level[k]), pull[k], by_level_.data());
        }
      }
    }
  }

  void clear_counts() override {
    std::fill(derivatives_.begin(), derivatives_.end(), Eight(0));
    std::fill(by_level_.begin(), by_level_.end(), 0.0);
  }

  // The model's log_switching, which keeps the probabilities that underflow.
  std::vector<double> logs() const {
    std::vector<double> result(sets_ * states_ * states_, kNever);
    for (Index b = 0; b < blocks_of(sets_); ++b) {
      const BlockSets sets = BlockSets::in_order(sets_, b);
      for (const Row& row : rows_) {
        Eight top = kNever, total = 0;
        for (const Move& move : row) top = larger(top, log_odds(move, sets));
        for (const Move& move : row) total += exponential(log_odds(move, sets) - top);
        total = logarithm(total);
        for (const Move& move : row) {
          const Eight logs = log_odds(move, sets) - top - total;
          for (Index set = b * kBlock; set < std::min(b * kBlock + kBlock, sets_); ++set)
            result[set * states_ * states_ + move.cell] = logs[set % kBlock];
        }
      }
    }
    return result;
  }

  // Adds to the derivatives by the parameter vector.
  void pull_back(double* by_value) const {
    for (size_t slot = 0; slot < by_level_.size(); ++slot) by_value[slot] += by_level_[slot];
    for (const Row& row : rows_)
      for (const auto& [cell, predictor, first] : row) {
        predictor.add_to_centre(derivatives_[first].sum(), by_value);
        for (int s = 0; s < predictor.slopes(); ++s) predictor.add_to_slope(s, derivatives_[first + 1 + s].sum(), by_value);
      }
  }

 private:
  struct Move {
    int cell;
    Predictor predictor;
    Index first_derivative;
  };
  using Row = std::vector<Move>;  // the moves that a state allows, if it allows any

  static HSMM_INLINE Eight log_odds(const Move& move, const BlockSets& sets) {
    Eight total = move.predictor.at_centre();
    for (int s = 0; s < move.predictor.slopes(); ++s) total += sets.read(move.predictor.regressors(s)) * move.predictor.slope(s);
    for (int factor = 0; factor < move.predictor.factors(); ++factor)
      total += move.predictor.slopes_of(sets.read(move.predictor.levels(factor))) * sets.read(move.predictor.multipliers(factor));
    return total;
  }

  const int states_;
  const Index sets_;
  std::vector<Row> rows_;
  std::vector<const double*> columns_;  // the distinct regressors
  std::vector<Eight> derivatives_;  // for each move, by its log odds at the centre and then by its slopes
  std::vector<double> by_level_;    // shaped like the parameter vector, or empty if no move has a term by group
};

}  // namespace hsmm
