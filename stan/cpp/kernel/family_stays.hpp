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
  static constexpr double kLight = 1e-21;

  // Stays are made faint once they are lighter than `light` times the fresh mass.
  FamilyStays(const hsmm_model& model, int state, const hsmm_gradient& gradient, Index blocks, double light,
              Workspace& workspace)
      : model_(model), gradient_(gradient), state_(state), first_age_(first_age(model, state)), light_(light),
        table_(model, state, gradient, workspace), span_(blocks_of(table_.threshold - 1)), hazards_(6 * table_.threshold) {
    lag = table_.threshold - 1, aged = lag > 0;
    if (!aged) return;
    while (ring_ < span_) ring_ = 2 * ring_ + 1;
    sources_ = workspace.take<Source>(ring_ + 1);
    records_ = workspace.take<Record>(blocks + span_);
    weights_ = workspace.take<Eight>(blocks + 2 * span_) + span_;
    faint_ = workspace.take<double>(blocks + span_ + kBlock) + span_;
  }

  double begin(const Recording& recording, Scale& scale) override {
    if (!table_.accurate) scale.give_up();
    recording_ = recording;
    const double* log_start = model_.log_start + recording.start + first_age_;
    carried = aged ? std::exp(log_start[lag]) : 0;
    if (!aged || !table_.accurate) return std::exp(log_start[0]);

    std::fill_n(faint_ - span_, blocks_of(recording.length) + span_ + kBlock, 0.0);
    for (Index b = -span_; b < 0; ++b) add_source(b, 1);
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
    add_source(b, 1);
    for (oldest_ = std::max(oldest_, b - span_); oldest_ < b; ++oldest_) {
      const double weight = weights_[oldest_].sum();
      if (!(weight < light_ * fresh)) break;
      faint_[oldest_] += weight, made_faint = true;
    }
    prefetch(records_ + b, kAhead), prefetch(faint_ + b, 2 * kBlock);
    mass += gather(b, b);
  }

  void describe(const Block& block) override {
    const BlockSets at_tail = sets(block.number, lag);
    leave = at_tail.read(table_.leave), keep = at_tail.read(table_.keep);
    if (!aged) return table_.look_ahead(at_tail, kAhead);
    const Source& own = source(block.number);
    const FamilyTable::Tile& tile = table_.tiles[0];
    Eight power = own.first;
    HSMM_UNROLL for (int n = 0; n < kBlock; ++n) ends[n] = power * tile.share[7 - n] * emitted[n], power *= own.growth;
    if (lag < kBlock) merges = emitted[lag] * sets(block.number, 0).read(table_.reaches);
  }

  void close(const Block& block, const Flow& flow) override {
    if (!aged) return;
    const Index b = block.number;
    const double product = so_far[kBlock - 1];
    for (Index s = oldest_; s < b; ++s) weights_[s] *= product;
    weights_[b] = flow.entering * emitted[kBlock - 1];
    for (Index s = b - span_; s < b; s += kBlock) (Eight::load(faint_ + s) * product).store(faint_ + s);
    faint_[b] = records_[b].floor = floor;
    if (!block.last) return;

    // The stays under way are counted by running on to the threshold without data, which needs no survival function.
    beyond = 0;
    for (Index after = b + 1; after <= b + span_; ++after) {
      oldest_ = std::max(oldest_, after - span_), weights_[after] = 0;
      gather(after, b + 1);
      records_[after].floor = exposure;
      beyond += (older + arriving + exposure).sum();
    }
  }

  void end_adjoint(const Block& last, double reciprocal) override {
    if (!aged) return;
    const Index b = last.number;
    for (Index after = b + 1; after <= b + span_; ++after) {
      table_.count_tail(sets(after, lag), reaching(after) * Eight::load(at_lag(after)) * reciprocal, 0, 0);
      doubt_ += records_[after].floor * reciprocal * kBlock;
    }
    for (Index s = b - span_; s <= b; ++s) add_source(s, -1);
    for (Index after = b + span_; after > b; --after) scatter(after, b + 1, reciprocal, reciprocal, 1);
  }

  void close_adjoint(const Block& block) override {
    if (aged) later = weights_[block.number] * emitted[kBlock - 1];
  }

  void open_adjoint(const Block& block, const Flow& flow) override {
    const Index b = block.number;
    const BlockSets at_tail = sets(b, lag);
    table_.count_tail(at_tail, aged ? flow.arriving * by_tail : Eight(0), left(block, flow), stayed(flow));
    if (!aged) return table_.look_ahead(at_tail, -kAhead);

    const Source& own = source(b);
    Eight ages = own.by_tilt * emitted[kBlock - 1], digammas = own.by_digamma * emitted[kBlock - 1], by_end = by_leaving;
    HSMM_UNROLL for (int n = 1; n < kBlock; ++n) {
      const Eight term = ends[n] * (by_end = shifted<1>(by_end, 0));
      ages += term * n, digammas += term * table_.tiles[0].digamma[7 - n];
    }
    table_.count_pmf(sets(b, 0), flow.entering * by_entering, flow.entering * ages, flow.entering * digammas);
    doubt_ += records_[b].floor * (by_leaving + by_tail).sum();
    scatter(b, b, by_leaving * so_far, by_tail * so_far, so_far[kBlock - 1]);
    prefetch(records_ + b, -kAhead);
    if (b > 0) add_source(b - 1 - span_, -1);
  }

  void begin_adjoint(const Recording& recording, double entered) override {
    double* log_start = gradient_.log_start + recording.start + first_age_;
    log_start[0] += entered;
    if (!aged) return;
    log_start[lag] += std::exp(model_.log_start[recording.start + first_age_ + lag]) * by_carried;
    for (Index b = -span_; b < 0; ++b) {
      const Eight& weight = under_way_[b + span_];
      weights_[b] *= weight;
      table_.count_pmf(sets(b, 0), weights_[b], weight * source(b).by_tilt, weight * source(b).by_digamma);
    }
    // Each of these weights was divided by the probability of lasting to the first step.
    double at_least = 0, by_rate = 0, by_shape = 0;
    for (int n = lag - 1; n > 0; --n) {
      log_start[n] += numbers(weights_)[-n], at_least += numbers(weights_)[-n];
      by_rate += at_least * hazards_[3 * lag + n - 1], by_shape += at_least * hazards_[5 * lag + n - 1];
    }
    gradient_.log_rate[state_ * dwell_sets(model_) + dwell_set(model_, recording.first)] -= by_rate;
    if (table_.shaped) gradient_.shape[state_] -= by_shape;
  }

  void add_gradient(Scale& scale) override {
    if (table_.shaped) gradient_.shape[state_] += table_.by_shape.sum();
    if (!(doubt_ < 1e-12) || !std::isfinite(table_.by_shape.sum())) scale.give_up();
  }

 private:
  struct Source {  // a block, as the beginning of eight stays
    Eight offset, tilt;
    Eight growth, first;        // exp(tilt), and the anchor of the block's own tile at n = 0
    Eight by_tilt, by_digamma;  // the derivative by the weights, with each ending counted n times, or by its digamma term
  };
  struct Record {         // what the way back needs to know of a block
    double faint, floor;  // the faint mass at its first step, and what each of its steps adds
    Index oldest;         // the first block whose stays it still followed
  };

  Source& source(Index b) const { return sources_[b & ring_]; }
  // The weights of the stays that reach the tail at each step of block b.
  double* at_lag(Index b) const { return numbers(weights_ + b) - lag; }

  // Of the stays that began `before` steps before each step of block b.
  HSMM_INLINE BlockSets sets(Index b, int before) const {
    return {model_.dwell_set, dwell_sets(model_), recording_, recording_.first + b * kBlock - before};
  }

  // Brings a block within reach, with no weight, on the way forward (1) or back (-1).
  void add_source(Index b, int direction) {
    const BlockSets own = sets(b, 0);
    table_.look_ahead(own, kAhead * direction), prefetch(weights_ + b, kAhead * direction);
    const Eight offset = own.read(table_.offset), tilt = own.read(table_.tilt);
    source(b) = {offset, tilt, exponential(tilt), exponential(offset + table_.tiles[0].level), 0, 0};
    weights_[b] = 0;
  }

  // The probability of reaching the tail, for the stays of earlier blocks that do so at each step of block b.
  HSMM_INLINE Eight reaching(Index b) const {
    const Eight began = lane_numbers() - lag, probability = sets(b, lag).read(table_.reaches);
    return Eight::if_less(began, (records_[b].oldest - b) * kBlock, 0, Eight::if_less(began, 0, probability, 0));
  }

  // pmf over the tile's share, at these values of n.
  static HSMM_INLINE Eight anchor(const Source& source, const FamilyTable::Tile& tile, const Eight& n) {
    return exponential(source.tilt * n + (source.offset + tile.level));
  }

  // Sets `older`, `arriving` and `exposure` for block b, from the blocks before `end`. Returns their rough mass.
  double gather(Index b, Index end) {
    Eight leaving[kBlock] = {}, total = 0, rough = 0, faint = 0, n = double(kBlock * (b - oldest_)) - lane_numbers();
    for (Index s = oldest_; s < end; ++s, n -= kBlock) {
      const FamilyTable::Tile& tile = table_.tiles[b - s];
      total += weights_[s];
      if (tile.level == kNever) continue;
      const Eight growth = source(s).growth;
      Eight power = weights_[s] * anchor(source(s), tile, n);
      // Most stays outlast the mode, and after it survival is of the order of pmf.
      rough += Eight::if_less(growth, tile.turn, power * Eight::load(tile.share + 7), weights_[s]);
      HSMM_UNROLL for (int k = 0; k < kBlock; ++k) leaving[k] += power * Eight::load(tile.share + 7 - k), power *= growth;
    }
    for (Index s = b - span_; s < end; s += kBlock) faint += Eight::load(faint_ + s);
    records_[b].oldest = oldest_, records_[b].faint = faint.sum();
    older = lane_sums(leaving) + records_[b].faint;
    arriving = reaching(b) * Eight::load(at_lag(b)) + records_[b].faint;
    exposure = FamilyTable::kUnderflow * (1 + total.sum());
    return (rough + arriving).sum();
  }

  // The reverse of gather(), and of multiplying the weights by `product`.
  void scatter(Index b, Index end, const Eight& by_older, const Eight& by_arriving, double product) {
    if (table_.shaped) scatter_tiles<true>(b, end, by_older, product);
    else scatter_tiles<false>(b, end, by_older, product);
    (Eight::load(at_lag(b)) + reaching(b) * by_arriving).store(at_lag(b));
    doubt_ += records_[b].faint * (by_older + by_arriving).sum();
  }

  template <bool Shaped>
  HSMM_INLINE void scatter_tiles(Index b, Index end, const Eight by_older, double product) {
    const double* pull = numbers(&by_older);
    Eight n = double(kBlock * (b - records_[b].oldest)) - lane_numbers();
    for (Index s = records_[b].oldest; s < end; ++s, n -= kBlock) {
      Source& own = source(s);
      const FamilyTable::Tile& tile = table_.tiles[b - s];
      if (tile.level == kNever) continue;  // the oldest at most, which has no derivatives yet
      // Horner's rule, for a polynomial in the growth and for its derivative.
      Eight sum = Eight::load(tile.share) * pull[7], slope = 0, scored = sum * Eight::load(tile.digamma);
      HSMM_UNROLL for (int k = kBlock - 2; k >= 0; --k) {
        const Eight term = Eight::load(tile.share + 7 - k) * pull[k];
        slope = slope * own.growth + sum, sum = sum * own.growth + term;
        if (Shaped) scored = scored * own.growth + term * Eight::load(tile.digamma + 7 - k);
      }
      const Eight factor = anchor(own, tile, n);
      weights_[s] = weights_[s] * product + sum * factor;
      own.by_tilt = own.by_tilt * product + (sum * n + slope * own.growth) * factor;
      if (Shaped) own.by_digamma = own.by_digamma * product + scored * factor;
    }
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const Index state_, first_age_;
  const double light_;
  FamilyTable table_;
  const Index span_;  // how many earlier blocks can hold stays that have not joined the tail
  Recording recording_ = {};

  Source* sources_ = nullptr;  // of the blocks within reach
  Index ring_ = 0;             // one less than their room, which is a power of two
  Record* records_ = nullptr;  // by block, up to `span_` after the recording
  Eight* weights_ = nullptr;   // from `span_` before it too; on the way back, the derivatives by them
  double* faint_ = nullptr;    // by the block whose stays it stands for
  Index oldest_ = 0;

  std::vector<double> hazards_;   // at the recording's first set, laid out as in kernel.h
  std::vector<Eight> under_way_;  // the first weights of the stays that began before the recording
  double doubt_ = 0;              // the expected uses of faint mass
};

}  // namespace hsmm
