// Extra zeros beside any density.
#pragma once

#include <memory>

#include "density.hpp"

namespace hsmm {

// The probabilities of an event and of its absence, from its log odds, which may be infinite.
struct Odds {
  Eight yes, no, log_yes, log_no;

  __attribute__((noinline)) explicit Odds(const Eight& logit) {
    const Eight below = Eight::if_less(logit, 0, logit, 0), above = Eight::if_less(logit, 0, 0, logit);
    const Eight lesser = exponential(below - above), excess = log_one_plus(lesser), likelier = 1 / (lesser + 1);
    yes = Eight::if_less(logit, 0, lesser, 1) * likelier, no = Eight::if_less(logit, 0, 1, lesser) * likelier;
    log_yes = below - excess, log_no = -above - excess;
  }
};

class WithZeros : public Density {
 public:
  WithZeros(const Source& source, std::unique_ptr<Density> rest)
      : y_(source.channel.y), counts_(source.channel.zeros == code::zeros_extra_count()),
        logit_(source.parameter[source.parameters]), rest_(std::move(rest)), zero_(logit_.at_centre()) {}

  void evaluate(Rows rows, Eight* logs) override {
    rest_->evaluate(rows, logs);
    for (int b = 0; b < rows.blocks(); ++b) {
      const Eight y = move_to(rows, b), ordinary = logs[b] + zero_.log_no;
      Eight at_zero = zero_.log_yes;
      if (both_give_zeros(y)) {
        const Odds extra(at_zero - ordinary);
        at_zero = Eight::if_less(at_zero, ordinary, ordinary - extra.log_no, at_zero - extra.log_yes);
      }
      logs[b] = if_zero(y, at_zero, ordinary);
    }
  }

  void pull_back(Rows rows, const Eight* weights, double* by_value) override {
    Eight logs[kChunk], rest_weights[kChunk], by_logit[kChunk];
    bool evaluated = false;
    for (int b = 0; b < rows.blocks(); ++b) {
      const Eight y = move_to(rows, b);
      Eight extra = 1, ordinary = 0;  // the shares of the two sources in a zero
      if (both_give_zeros(y)) {
        if (!std::exchange(evaluated, true)) rest_->evaluate(rows, logs);
        const Odds odds(zero_.log_yes - zero_.log_no - logs[b]);
        extra = odds.yes, ordinary = odds.no;
      }
      rest_weights[b] = weighted(weights[b], if_zero(y, ordinary, 1));
      by_logit[b] = weighted(weights[b], if_zero(y, extra * zero_.no - ordinary * zero_.yes, -zero_.yes));
    }
    rest_->pull_back(rows, rest_weights, by_value);
    logit_.pull_back(rows, by_logit, by_value);
  }

 private:
  static HSMM_INLINE Eight if_zero(const Eight& y, const Eight& then, const Eight& otherwise) {
    return Eight::if_less(0, larger(y, -y), otherwise, then);
  }
  HSMM_INLINE bool both_give_zeros(const Eight& y) const { return counts_ && if_zero(y, 1, 0).largest() > 0; }

  // Brings the probability of an extra zero to a block, and returns that block's values.
  HSMM_INLINE Eight move_to(Rows rows, int block) {
    if (logit_.varies()) zero_ = Odds(logit_.at(rows, block));
    return rows.load(y_, block);
  }

  const double* const y_;
  const bool counts_;
  const Parameter& logit_;
  const std::unique_ptr<Density> rest_;
  Odds zero_;
};

}  // namespace hsmm
