// A state of the varying pass whose stays each have the rate of the step at which they began.
//
// As in OpenStays, a stay's weight is the mass that entered times the emissions since. Each earlier block gives a tile
// of 8 x 8 probabilities, here with a stay to a lane, which are built as they are needed.
//
// No rule bounds the future of one stay by that of a stay with another rate, so nothing is dropped unseen. Light stays,
// and as much as underflow could have taken, become "faint" mass, which leaves the state and joins the tail in full at
// every step until the threshold. That overstates every path that it replaces, so the result holds if the posterior
// probability of using it is negligible.
#pragma once

#include "family_table.hpp"
#include "stays.hpp"

namespace hsmm {

class FamilyStays final : public Stays {
 public:
  static constexpr double kLight = 1e-30;

  // Stays are made faint once they are lighter than `light` times the fresh mass.
  FamilyStays(const hsmm_model& model, int state, const hsmm_gradient& gradient, Index blocks, double light,
              Workspace& workspace)
      : model_(model), gradient_(gradient), state_(state), first_age_(first_age(model, state)), light_(light),
        table_(model, state, workspace), span_(blocks_of(table_.threshold - 1)), hazards_(6 * table_.threshold) {
    lag = table_.threshold - 1, aged = lag > 0;
    const Index size = aged ? blocks + 2 * span_ : 0;
    sources_ = workspace.take<Source>(size) + span_;
    weights_ = workspace.take<Eight>(size + 1) + span_;
    by_weights_ = workspace.take<Eight>(size + 1) + span_;
    faint_ = workspace.take<double>(size + kBlock) + span_;
  }

  double begin(const Recording& recording, Scale& scale) override {
    if (!table_.accurate) scale.give_up();
    const double* log_start = model_.log_start + recording.start + first_age_;
    carried = aged ? std::exp(log_start[lag]) : 0;
    if (!aged || !table_.accurate) return std::exp(log_start[0]);

    std::fill_n(faint_ - span_, blocks_of(recording.length) + 2 * span_ + kBlock, 0.0);
    for (Index b = -span_; b < 0; ++b) add_source(recording, b);
    table_.law.hazards(table_.law.member(table_.log_rate(dwell_set(model_, recording.first))), lag, hazards_.data());
    double log_survival = 0;
    for (int n = 1; n < lag; ++n) {
      log_survival += hazards_[lag + n - 1];
      numbers(weights_)[-n] = std::exp(log_start[n] - log_survival);
    }
    under_way_.assign(weights_ - span_, weights_);
    oldest_ = -span_, faint_[-1] = FamilyTable::kUnderflow;
    return std::exp(log_start[0]);
  }

  void open(const Block& block, double fresh, double& mass) override {
    if (!aged) return;
    const Index b = block.number;
    add_source(block.recording, b);
    for (oldest_ = std::max(oldest_, b - span_); oldest_ < b; ++oldest_) {
      const double weight = weights_[oldest_].sum();
      if (!(weight < light_ * fresh)) break;
      faint_[oldest_] += weight, made_faint = true;
    }
    gather(block.recording, b, mass, b);
  }

  void describe(const Block& block) override {
    const BlockSets at_tail = sets(block.recording, block.number, lag);
    leave = at_tail.read(table_.leave), keep = at_tail.read(table_.keep);
    if (!aged) return;
    const Source& own = sources_[block.number];
    const FamilyTable::Tile& tile = table_.tiles[0];
    Eight power = exponential(own.offset + tile.level);
    HSMM_UNROLL for (int n = 0; n < kBlock; ++n) ends[n] = power * tile.share[7 - n] * emitted[n], power *= own.growth;
    if (lag < kBlock) merges = emitted[lag] * sets(block.recording, block.number, 0).read(table_.reaches);
  }

  void close(const Block& block, const Flow& flow) override {
    if (!aged) return;
    const Index b = block.number;
    const double product = so_far[kBlock - 1];
    for (Index s = oldest_; s < b; ++s) weights_[s] *= product;
    weights_[b] = flow.entering * emitted[kBlock - 1];
    for (Index s = b - span_; s < b; s += kBlock) (Eight::load(faint_ + s) * product).store(faint_ + s);
    faint_[b] = sources_[b].floor = floor;
    if (!block.last) return;

    // The stays under way are counted by running on to the threshold without data, which needs no survival function.
    beyond = 0;
    for (Index after = b + 1; after <= b + span_; ++after) {
      oldest_ = std::max(oldest_, after - span_);
      double unused = 0;
      weights_[after] = 0;
      gather(block.recording, after, unused, b + 1);
      sources_[after].floor = exposure;
      beyond += (older + arriving + exposure).sum();
    }
  }

  void close_adjoint(const Block& block, double reciprocal) override {
    if (!aged) return;
    const Index b = block.number;
    if (block.last) {
      cleared_ = b + span_ + 1;
      for (Index after = b + span_; after > b; --after) {
        scatter(block.recording, after, reciprocal, reciprocal, 1, b + 1);
        doubt_ += sources_[after].floor * reciprocal * kBlock;
        count_tail(block.recording, after, reaching(block.recording, after) * reaching_weights(after) * reciprocal, 0, 0);
      }
    }
    clear_down_to(b);
    later = by_weights_[b] * emitted[kBlock - 1];
  }

  void open_adjoint(const Block& block, const Flow& flow) override {
    const Index b = block.number;
    const Eight arrived = (aged ? flow.arriving : flow.entering * flow.density) * by_tail;
    count_tail(block.recording, b, arrived, left(block, flow), stayed(flow));
    const BlockSets own_sets = sets(block.recording, b, 0);
    own_sets.add(flow.entering * by_entering, table_.ended);
    if (!aged) return;

    const Source& own = sources_[b];
    Eight ages = own.by_tilt * emitted[kBlock - 1], digammas = own.by_digamma * emitted[kBlock - 1], by_end = by_leaving;
    HSMM_UNROLL for (int n = 1; n < kBlock; ++n) {
      const Eight term = ends[n] * (by_end = shifted<1>(by_end, 0));
      ages += term * n, digammas += term * table_.tiles[0].digamma[7 - n];
    }
    own_sets.add(flow.entering * ages, table_.ended_ages);
    by_shape_ += flow.entering * digammas;
    doubt_ += own.floor * (by_leaving + by_tail).sum();
    scatter(block.recording, b, by_leaving * so_far, by_tail * so_far, so_far[kBlock - 1], b);
  }

  void begin_adjoint(const Recording& recording, double entered) override {
    double* log_start = gradient_.log_start + recording.start + first_age_;
    log_start[0] += entered;
    if (!aged) return;
    log_start[lag] += std::exp(model_.log_start[recording.start + first_age_ + lag]) * by_carried;
    clear_down_to(-span_);
    for (Index b = -span_; b < 0; ++b) {
      const Eight& weight = under_way_[b + span_];
      const BlockSets own_sets = sets(recording, b, 0);
      by_weights_[b] *= weight;
      own_sets.add(by_weights_[b], table_.ended);
      own_sets.add(weight * sources_[b].by_tilt, table_.ended_ages);
      by_shape_ += weight * sources_[b].by_digamma;
    }
    double older_still = 0, by_rate = 0, by_shape = 0;
    for (int n = lag - 1; n > 0; --n) {
      log_start[n] += numbers(by_weights_)[-n];
      older_still += numbers(by_weights_)[-n];
      by_rate += older_still * hazards_[3 * lag + n - 1], by_shape += older_still * hazards_[5 * lag + n - 1];
    }
    gradient_.log_rate[state_ * dwell_sets(model_) + dwell_set(model_, recording.first)] -= by_rate;
    gradient_.shape[state_] -= by_shape;
  }

  void add_gradient(Scale& scale) override {
    const double by_shape = table_.add_gradient(gradient_.log_rate + state_ * dwell_sets(model_)) + by_shape_.sum();
    if (table_.shaped) gradient_.shape[state_] += by_shape;
    if (!(doubt_ < 1e-14) || !std::isfinite(by_shape)) scale.give_up();
  }

 private:
  struct Source {  // a block, as the beginning of eight stays
    Eight offset, tilt, growth;
    Eight by_tilt, by_digamma;  // the derivative by the weights, with each ending counted n times, or by its digamma term
    double faint, floor;        // the faint mass at this block's first step, and what each of its steps adds
    Index oldest;               // the first block whose stays were still followed in this one
  };

  // Of the stays that began `before` steps before each step of block b.
  HSMM_INLINE BlockSets sets(const Recording& recording, Index b, int before) const {
    return {model_.dwell_set, dwell_sets(model_), recording, recording.first + b * kBlock - before};
  }

  void add_source(const Recording& recording, Index b) {
    const BlockSets own_sets = sets(recording, b, 0);
    Source& own = sources_[b];
    own.offset = own_sets.read(table_.offset), own.tilt = own_sets.read(table_.tilt), own.growth = exponential(own.tilt);
    weights_[b] = 0;
  }

  // The probability of reaching the tail, for the stays of earlier blocks that do so at each step of block b.
  HSMM_INLINE Eight reaching(const Recording& recording, Index b) const {
    const Eight began = lane_numbers() - lag, probability = sets(recording, b, lag).read(table_.reaches);
    return Eight::if_less(began, (sources_[b].oldest - b) * kBlock, 0, Eight::if_less(began, 0, probability, 0));
  }
  HSMM_INLINE Eight reaching_weights(Index b) const { return Eight::load(numbers(weights_ + b) - lag); }

  // pmf over the tile's share, at the first step of the block that is m blocks later.
  HSMM_INLINE Eight anchor(const Source& source, Index m) const {
    return exponential(source.tilt * (double(kBlock * m) - lane_numbers()) + (source.offset + table_.tiles[m].level));
  }

  // Sets `older`, `arriving` and `exposure` for block b, from the blocks before `end`.
  void gather(const Recording& recording, Index b, double& mass, Index end) {
    Eight leaving[kBlock] = {}, heaviest = 0, rough = 0, faint = 0;
    for (Index s = oldest_; s < end; ++s) {
      const Source& source = sources_[s];
      const FamilyTable::Tile& tile = table_.tiles[b - s];
      Eight power = weights_[s] * anchor(source, b - s);
      heaviest += weights_[s];
      // Most stays outlast the mode, and after it survival is of the order of pmf.
      rough += Eight::if_less(source.growth, tile.turn, power * Eight::load(tile.share + 7), weights_[s]);
      HSMM_UNROLL for (int k = 0; k < kBlock; ++k) leaving[k] += power * Eight::load(tile.share + 7 - k), power *= source.growth;
    }
    for (Index s = b - span_; s < end; s += kBlock) faint += Eight::load(faint_ + s);
    sources_[b].oldest = oldest_, sources_[b].faint = faint.sum();
    older = lane_sums(leaving) + sources_[b].faint;
    arriving = reaching(recording, b) * reaching_weights(b) + sources_[b].faint;
    exposure = FamilyTable::kUnderflow * (1 + heaviest.sum());
    mass += (rough + arriving).sum();
  }

  // The reverse of gather(), and of multiplying the weights by `product`.
  void scatter(const Recording& recording, Index b, const Eight& by_older, const Eight& by_arriving, double product,
               Index end) {
    const Index oldest = sources_[b].oldest;
    clear_down_to(std::min(oldest, b - span_));
    const double* pull = numbers(&by_older);
    for (Index s = oldest; s < end; ++s) {
      Source& source = sources_[s];
      const FamilyTable::Tile& tile = table_.tiles[b - s];
      // Horner's rule, for a polynomial in the growth and for its derivative.
      Eight sum = Eight::load(tile.share) * pull[7], slope = 0, scored = sum * Eight::load(tile.digamma);
      HSMM_UNROLL for (int k = kBlock - 2; k >= 0; --k) {
        const Eight term = Eight::load(tile.share + 7 - k) * pull[k];
        slope = slope * source.growth + sum, sum = sum * source.growth + term;
        scored = scored * source.growth + term * Eight::load(tile.digamma + 7 - k);
      }
      const Eight factor = anchor(source, b - s), ages = double(kBlock * (b - s)) - lane_numbers();
      by_weights_[s] = by_weights_[s] * product + sum * factor;
      source.by_tilt = source.by_tilt * product + (sum * ages + slope * source.growth) * factor;
      source.by_digamma = source.by_digamma * product + scored * factor;
    }
    double* merging = numbers(by_weights_ + b) - lag;
    (Eight::load(merging) + reaching(recording, b) * by_arriving).store(merging);
    doubt_ += sources_[b].faint * (by_older + by_arriving).sum();
  }

  HSMM_INLINE void clear_down_to(Index b) {
    while (cleared_ > b) --cleared_, by_weights_[cleared_] = sources_[cleared_].by_tilt = sources_[cleared_].by_digamma = 0;
  }

  // Records the tail's probabilities at each step of block b as uses of pmf(a - 1) and of P(count >= a). Every stay is
  // counted as ended where it begins, so those that arrive here are taken off again.
  HSMM_INLINE void count_tail(const Recording& recording, Index b, const Eight& arrived, const Eight& left, const Eight& stayed) {
    const BlockSets at_tail = sets(recording, b, lag);
    const Eight reached = arrived - left - stayed, ended = left + reached * at_tail.read(table_.leave);
    at_tail.add(ended - arrived, table_.ended);
    at_tail.add(ended * lag, table_.ended_ages);
    at_tail.add(stayed + reached * at_tail.read(table_.keep), table_.outlasted);
    by_shape_ += ended * table_.law.digamma(lag);
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const Index state_, first_age_;
  const double light_;
  FamilyTable table_;
  const Index span_;  // how many earlier blocks can hold stays that have not joined the tail

  // By block, from `span_` before the recording to as many after it.
  Source* sources_;
  Eight *weights_, *by_weights_;
  double* faint_;

  Index oldest_ = 0, cleared_ = 0;
  std::vector<double> hazards_;   // at the recording's first set, laid out as in kernel.h
  std::vector<Eight> under_way_;  // the first weights of the stays that began before the recording
  Eight by_shape_ = 0;
  double doubt_ = 0;  // the expected uses of faint mass
};

}  // namespace hsmm
