// The states of the varying pass whose dwell is the same at every step.
#pragma once

#include "open_stays.hpp"
#include "stays.hpp"

namespace hsmm {

// A threshold of 1 leaves nothing but the tail.
class MemorylessStays final : public Stays {
 public:
  MemorylessStays(const hsmm_model& model, int state, const hsmm_gradient& gradient)
      : model_(model), gradient_(gradient), age_(first_age(model, state)), leave_(std::exp(model.log_leave[age_])),
        keep_(std::exp(model.log_stay[age_])) {}

  double begin(const Recording& recording, Scale&) override {
    carried = 0;
    return std::exp(model_.log_start[recording.start + age_]);
  }
  void describe(const Block&) override { leave = leave_, keep = keep_; }
  void open_adjoint(const Block& block, const Flow& flow) override { left_ += left(block, flow), stayed_ += stayed(flow); }
  void begin_adjoint(const Recording& recording, double entered) override {
    gradient_.log_start[recording.start + age_] += entered;
  }
  void add_gradient(Scale&) override { gradient_.log_leave[age_] += left_.sum(), gradient_.log_stay[age_] += stayed_.sum(); }

 private:
  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const Index age_;
  const double leave_, keep_;
  Eight left_ = 0, stayed_ = 0;
};

// Any other threshold is the work of OpenStays, which has a tail of its own.
class TabulatedStays final : public Stays {
 public:
  TabulatedStays(const hsmm_model& model, int state, const hsmm_gradient& gradient, Index blocks, Workspace& workspace)
      : model_(model), gradient_(gradient),
        stays_(model, state, workspace.take<OpenStays::Block>(blocks + 1 + OpenStays::span(model.thresholds[state]))) {
    aged = true;
  }

  double begin(const Recording& recording, Scale& scale) override {
    return stays_.begin(model_.log_start + recording.start, scale);
  }

  void open(const Block& block, double, double& mass) override {
    stays_.look_ahead(block.number, 1);
    older = stays_.leaving(block.number, mass);
    if (block.last) older = older * block.going() + at_end(block) * stays_.staying(block.number, block.count - 1);
  }

  void describe(const Block& block) override {
    HSMM_UNROLL for (int n = 0; n < kBlock; ++n) ends[n] = emitted[n] * stays_.pmf(n);
    if (!block.last) return;
    Eight going = block.going(), censored = at_end(block);
    for (int n = 0; n < kBlock; ++n, going = shifted<1>(going, 0), censored = shifted<1>(censored, 0))
      ends[n] = ends[n] * going + emitted[n] * censored * stays_.survival(n);
  }

  void close(const Block& block, const Flow& flow) override {
    const Eight weight = flow.entering * emitted[kBlock - 1];
    if (!block.last) stays_.close(block.number, weight, weight.largest(), so_far[kBlock - 1]);
  }

  void close_adjoint(const Block& block) override {
    stays_.look_ahead(block.number, -1);
    later = block.last ? Eight(0) : stays_.close_adjoint(block.number) * emitted[kBlock - 1];
  }

  void open_adjoint(const Block& block, const Flow& flow) override {
    if (block.last) {
      const Eight censored = by_leaving * at_end(block);
      stays_.staying_adjoint(block.number, block.count - 1, (censored * so_far).sum());
      add_by_age(censored, flow, by_survival_);
    }
    const Eight ending = by_leaving * block.going();
    stays_.leaving_adjoint(block.number, ending * so_far);
    add_by_age(ending, flow, by_pmf_);
  }

  void begin_adjoint(const Recording& recording, double entered) override {
    stays_.begin_adjoint(entered, gradient_.log_start + recording.start);
  }

  void add_gradient(Scale& scale) override {
    for (int n = 0; n < kBlock; ++n) stays_.add_adjoint(n, by_pmf_[n].sum(), by_survival_[n].sum());
    stays_.add_gradient(gradient_, scale);
  }

 private:
  static Eight at_end(const Block& block) { return Eight::if_less(lane_numbers(), block.count, 1, 0) - block.going(); }

  // For the stays that begin and leave within the block.
  HSMM_INLINE void add_by_age(Eight by_end, const Flow& flow, Eight* by_age) const {
    HSMM_UNROLL for (int n = 0; n < kBlock; ++n) {
      by_age[n] += flow.entering * emitted[n] * by_end;
      by_end = shifted<1>(by_end, 0);
    }
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  OpenStays stays_;
  Eight by_pmf_[kBlock] = {}, by_survival_[kBlock] = {};
};

}  // namespace hsmm
