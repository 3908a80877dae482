// Extra zeros beside any density.
#pragma once

#include <memory>

#include "density.hpp"

namespace hsmm {

class WithZeros : public Density {
 public:
  WithZeros(const Source& source, std::unique_ptr<Density> rest)
      : y_(source.channel.y), counts_(source.channel.zeros == code::zeros_extra_count()),
        logit_(source.parameter[source.parameters]), rest_(std::move(rest)), at_centre_(logit_.at_centre()) {}

  // Where the rest gives zeros too, its log densities are noted after its own notes.
  int notes() const override { return rest_->notes() + counts_; }

  void evaluate(Rows rows, Eight* logs, Eight* notes) override {
    rest_->evaluate(rows, logs, notes);
    if (counts_) std::copy_n(logs, rows.blocks(), notes + rest_->notes() * rows.blocks());
    each_block(rows, [&](int b, const Eight& y, const Odds& zero) {
      const Eight ordinary = logs[b] + zero.log_no;
      Eight at_zero = zero.log_yes;
      if (counts_) {
        const Odds extra(at_zero - ordinary);
        at_zero = Eight::if_less(at_zero, ordinary, ordinary - extra.log_no, at_zero - extra.log_yes);
      }
      logs[b] = if_zero(y, at_zero, ordinary);
    });
  }

  void pull_back(Rows rows, const Eight* weights, const Eight* notes, double* by_value) override {
    const Eight* rest_logs = notes + rest_->notes() * rows.blocks();
    Eight rest_weights[kChunk], by_logit[kChunk];
    each_block(rows, [&](int b, const Eight& y, const Odds& zero) {
      Eight extra = 1, ordinary = 0;  // the shares of the two sources in a zero
      if (counts_) {
        const Odds odds(zero.log_yes - zero.log_no - rest_logs[b]);
        extra = odds.yes, ordinary = odds.no;
      }
      rest_weights[b] = weights[b] * if_zero(y, ordinary, 1);
      by_logit[b] = if_zero(y, extra * zero.no - ordinary * zero.yes, -zero.yes);
    });
    rest_->pull_back(rows, rest_weights, notes, by_value);
    logit_.pull_back(rows, weights, by_logit, by_value);
  }

 private:
  // Calls action(block, its values, the odds of an extra zero there).
  template <class Action>
  HSMM_INLINE void each_block(Rows rows, Action action) const {
    const Column y(y_, rows);
    Eight logits[kChunk];
    Odds zero = at_centre_;
    if (logit_.varies()) logit_.evaluate(rows, logits);
    for (int b = 0; b < rows.blocks(); ++b) {
      if (logit_.varies()) zero = Odds(logits[b]);
      action(b, y[b], zero);
    }
  }

  const double* const y_;
  const bool counts_;
  const Parameter& logit_;
  const std::unique_ptr<Density> rest_;
  const Odds at_centre_;
};

}  // namespace hsmm
