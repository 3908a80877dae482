// One state's stays that began in earlier blocks of eight steps, for the blocked pass.
//
// A stay that began at step s has weight z(s) = mass that entered at s * emissions since, without its survival
// probability. The mass that leaves at step t is then a convolution of z with the dwell distribution. For the eight
// steps of a block, each earlier block contributes one 8 x 8 Toeplitz product, and nothing is shifted or stored.
// A block whose stays have all reached the threshold is merged into one number, the tail.
#pragma once

#include "dwell_table.hpp"
#include "scaling.hpp"

namespace hsmm {

class OpenStays {
 public:
  struct Block {
    double weight[kBlock];   // z of the stays that began in this block, at its end
    double adjoint[kBlock];  // the derivative with respect to them
    double largest;          // of those weights
    double product;          // of this block's emission densities
    double tail;             // the tail's mass at this block's first step, before its emission
    int sources;             // how many earlier blocks still mattered; one more than span means a merge
  };

  // How many earlier blocks can hold stays that are younger than the threshold.
  static int span(int threshold) { return (threshold + kBlock - 3) / kBlock; }

  OpenStays(const hsmm_model& model, int state, Block* memory)
      : span_(span(model.thresholds[state])), table_(model, state, kBlock * (span_ + 2)), blocks_(memory + span_),
        pmf_(exponentials(table_.log_pmf)), reversed_pmf_(pmf_.rbegin(), pmf_.rend()),
        survival_(exponentials(table_.log_survival)), reversed_survival_(survival_.rbegin(), survival_.rend()),
        reversed_reached_(survival_.size()), pmf_adjoint_(kBlock * span_, Eight(0)),
        negligible_(std::exp(table_.lowest_log_hazard - 42)) {
    const double stay = std::exp(table_.log_tail_stay);
    for (int k = 0; k < kBlock; ++k, block_stay_ *= stay) tail_survival_.set(k, block_stay_), offset_.set(k, k);
    tail_pmf_ = tail_survival_ * std::exp(table_.log_tail_leave);
  }

  double pmf(int index) const { return pmf_[index]; }
  double survival(int index) const { return survival_[index]; }
  HSMM_INLINE void look_ahead(Index b, int direction) const { prefetch(blocks_ + b, direction > 0 ? 4 : -4 - span_); }

  // Stays under way at the first step are placed in blocks before it. Returns the mass that enters at that step.
  double begin(const double* log_start, Scale& scale) {
    const int threshold = table_.threshold;
    log_start += table_.first;
    for (Index b = -span_; b < 0; ++b) {
      double logs[kBlock];
      for (int i = 0; i < kBlock; ++i) {
        const Index r = -(b * kBlock + i);
        logs[i] = r < threshold - 1 ? log_start[r] - table_.log_survival[r] : kNever;
        if (logs[i] > 400) scale.give_up();
      }
      const Eight weights = exponential(Eight::load(logs));
      blocks_[b] = {{}, {}, weights.largest(), 1, 0, 0};
      weights.store(blocks_[b].weight);
    }
    blocks_[0].tail = std::exp(log_start[threshold - 1]);
    blocks_[0].sources = span_;
    tail_adjoint_ = 0;
    return threshold > 1 ? std::exp(log_start[0]) : 0;
  }

  // The mass leaving at each step of block b, before that block's emissions. Adds a rough total to `mass`.
  HSMM_INLINE Eight leaving(Index b, double& mass) {
    Block& now = blocks_[b];
    Eight total = 0;
    double since = 1, heaviest = 0;
    int alive = 0;
    const int count = std::min(now.sources, span_);
    for (int m = 1; m <= count; ++m) {
      const Block& source = blocks_[b - m];
      total += toeplitz(source.weight, &pmf_[kBlock * m]) * since;
      const double size = since * source.largest;
      mass += size * survival_[kBlock * m - 7];
      heaviest = std::max(heaviest, size);
      alive = size > negligible_ * heaviest ? m : alive;
      since *= source.product;
    }
    if (now.sources > span_) now.tail += since * surviving(b, span_ + 1, 0);
    blocks_[b + 1].sources = alive + 1;
    mass += now.tail;
    return total + tail_pmf_ * now.tail;
  }

  // The mass still in this state at step k of block b, before that block's emissions.
  double staying(Index b, int k) const {
    double total = blocks_[b].tail * tail_survival_[k], since = 1;
    for (int m = 1; m <= std::min(blocks_[b].sources, span_); since *= blocks_[b - m++].product)
      total += since * surviving(b, m, k);
    return total;
  }

  HSMM_INLINE void close(Index b, const Eight& weight, double largest, double product) {
    weight.store(blocks_[b].weight);
    blocks_[b].largest = largest, blocks_[b].product = product;
    Eight(0).store(blocks_[b].adjoint);
    blocks_[b + 1].tail = blocks_[b].tail * product * block_stay_;
  }

  // The reverse of staying(). It comes first, in a recording's last block.
  void staying_adjoint(Index b, int k, double adjoint) {
    double since = adjoint;
    for (int m = 1; m <= std::min(blocks_[b].sources, span_); since *= blocks_[b - m++].product)
      surviving_adjoint(b, m, k, since);
    tail_adjoint_ = adjoint * tail_survival_[k];
    table_.tail_stayed += k * tail_adjoint_ * blocks_[b].tail;
  }

  // The reverse of close(). Returns the derivative with respect to the weights.
  HSMM_INLINE Eight close_adjoint(Index b) {
    tail_adjoint_ *= blocks_[b].product * block_stay_;
    table_.tail_stayed += kBlock * tail_adjoint_ * blocks_[b].tail;
    return Eight::load(blocks_[b].adjoint);
  }

  // The reverse of leaving().
  HSMM_INLINE void leaving_adjoint(Index b, const Eight& lanes) {
    const Block& now = blocks_[b];
    const double* adjoint = reinterpret_cast<const double*>(lanes.part);
    const Eight from_tail = lanes * tail_pmf_;
    tail_exits_ += from_tail * now.tail;
    tail_adjoint_ += from_tail.sum();
    double since = 1;
    const int count = std::min(now.sources, span_);
    const double* reversed = &reversed_pmf_.back();
    Eight* products = pmf_adjoint_.data();
    for (int m = 1; m <= count; ++m, products += kBlock) {
      Block& source = blocks_[b - m];
      const Eight scaled = lanes * since;
      HSMM_UNROLL for (int i = 0; i < kBlock; ++i) products[i] += scaled * source.weight[i];
      (Eight::load(source.adjoint) + toeplitz(adjoint, reversed - kBlock * m) * since).store(source.adjoint);
      since *= source.product;
    }
    if (now.sources > span_) surviving_adjoint(b, span_ + 1, 0, since * tail_adjoint_);
  }

  // The reverse of begin(), given the probability that a stay began at the first step.
  void begin_adjoint(double entered, double* log_start) {
    log_start += table_.first;
    log_start[0] += entered;
    log_start[table_.threshold - 1] += tail_adjoint_ * blocks_[0].tail;
    for (int r = 1; r < table_.threshold - 1; ++r) {
      const Block& source = blocks_[-((r + kBlock - 1) / kBlock)];
      const int i = (kBlock - r % kBlock) % kBlock;
      const double probability = source.weight[i] * source.adjoint[i];
      log_start[r] += probability;
      under_way_.resize(table_.threshold);
      under_way_[r] += probability;
    }
  }

  // Takes the derivatives with respect to pmf(index) and survival(index) from stays within one block.
  void add_adjoint(int index, double pmf, double survival) {
    table_.ended[index] += pmf, table_.reached[index] += survival;
  }

  void add_gradient(const hsmm_gradient& gradient, Scale& scale) {
    for (int m = 1; m <= span_; ++m)
      HSMM_UNROLL for (int diagonal = 1 - kBlock; diagonal < kBlock; ++diagonal) {
        double total = 0;
        HSMM_UNROLL for (int i = 0; i < kBlock; ++i)
          if (0 <= i + diagonal && i + diagonal < kBlock) total += pmf_adjoint_[kBlock * (m - 1) + i][i + diagonal];
        table_.ended[kBlock * m + diagonal] += total;
      }
    for (size_t r = 0; r < pmf_.size(); ++r) {
      table_.reached[r] += reversed_reached_[from_end(r)];
      const double ended = table_.ended[r] *= pmf_[r], reached = table_.reached[r] *= survival_[r];
      // Stays that crowd against the edge of underflow would have gone past it.
      if ((pmf_[r] < 1e-250 && ended > 1e-16) || (survival_[r] < 1e-250 && reached > 1e-16)) scale.give_up();
      if (!std::isfinite(ended + reached)) scale.give_up();
    }
    for (size_t r = 0; r < under_way_.size(); ++r) table_.reached[r] -= under_way_[r];
    table_.tail_left += tail_exits_.sum();
    table_.tail_stayed += (tail_exits_ * offset_).sum();
    table_.add_gradient(gradient);
  }

 private:
  static std::vector<double> exponentials(std::vector<double> logs) {
    for (size_t r = 0; r < logs.size(); r += kBlock) exponential(Eight::load(&logs[r])).store(&logs[r]);
    return logs;
  }

  // Lane k is the sum over i of weights[i] * diagonal[k - i].
  static HSMM_INLINE Eight toeplitz(const double* weights, const double* diagonal) {
    Eight even = Eight::load(diagonal) * weights[0], odd = Eight::load(diagonal - 1) * weights[1];
    HSMM_UNROLL for (int i = 2; i < kBlock; ++i) (i % 2 ? odd : even) += Eight::load(diagonal - i) * weights[i];
    return even + odd;
  }

  // The mass of block b - m that lasts to step k of block b, before any emission since.
  HSMM_INLINE double surviving(Index b, int m, int k) const {
    return (Eight::load(blocks_[b - m].weight) * Eight::load(&reversed_survival_[from_end(kBlock * m + k)])).sum();
  }
  HSMM_INLINE void surviving_adjoint(Index b, int m, int k, double adjoint) {
    Block& source = blocks_[b - m];
    const Index at = from_end(kBlock * m + k);
    (Eight::load(source.adjoint) + Eight::load(&reversed_survival_[at]) * adjoint).store(source.adjoint);
    (Eight::load(&reversed_reached_[at]) + Eight::load(source.weight) * adjoint).store(&reversed_reached_[at]);
  }
  Index from_end(Index index) const { return kBlock * (span_ + 2) - 1 - index; }

  int span_;
  DwellTable table_;  // until add_gradient(), its counts hold derivatives with respect to probabilities
  Block* blocks_;
  std::vector<double> pmf_, reversed_pmf_, survival_, reversed_survival_, reversed_reached_, under_way_;
  std::vector<Eight> pmf_adjoint_;  // an 8 x 8 matrix for each distance between blocks; its diagonals are ages
  double negligible_, block_stay_ = 1, tail_adjoint_ = 0;
  Eight tail_survival_ = 0, tail_pmf_ = 0, tail_exits_ = 0, offset_ = 0;
};

}  // namespace hsmm
