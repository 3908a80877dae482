// One state's dwell family at every set, and the chain rule back to its rates and its shape.
//
// As in CountLaw, n is an age less one, and log pmf(n) = base(n) + offset + n * tilt. With the threshold a, stays end
// with probability pmf(n) for n < a - 1, and the rest join the tail.
#pragma once

#include "count_law.hpp"
#include "sets.hpp"
#include "special.hpp"

namespace hsmm {

class FamilyTable {
 public:
  // The 15 values of n around 8 m. Within a tile, pmf is one exponential times powers of exp(tilt) times `share`, and
  // none of the three leaves the range of a double, as they would over all ages.
  struct Tile {
    double level;                    // the largest base(n)
    double turn;                     // pmf rises at 8 m if exp(tilt) is above this
    double share[15], digamma[15];  // at n = 8 m + 7 - index; exp(base(n) - level), or 0 if no stay ends there
  };

  // Seven powers of a higher rate could lift a probability that has underflowed above kUnderflow.
  static constexpr double kHighestLogRate = 20, kUnderflow = 1e-240;

  FamilyTable(const hsmm_model& model, int state, const hsmm_gradient& gradient, Workspace& workspace)
      : threshold(model.thresholds[state]), shaped(model.dwell_family[state] == code::dwell_negative_binomial()),
        law(model.dwell_family[state], shaped ? model.shape[state] : 1, threshold + 1), sets_(dwell_sets(model)),
        log_rate_(model.log_rate + state * sets_), by_log_rate_(gradient.log_rate + state * sets_),
        rescaling_(law.dispersed() ? std::log1p(law.shape()) : 0), dispersion_(law.dispersed() ? 1 / law.shape() : 0),
        tilt_shift_(std::log1p(dispersion_)) {
    for (int m = 0; m <= blocks_of(threshold - 1); ++m) tiles.push_back(tile(m));
    for (int n = 0; n < threshold; ++n) {
      const double share = n < threshold - 1 ? std::exp(base(n) - base(n - n % kRun)) : 0;
      head_.push_back({share, share * law.digamma(n)});
    }
    // An odd stride keeps the rows from competing for the same places in the caches.
    const Index stride = kBlock * (blocks_of(sets_ + kLanes) | 1);
    double* memory = workspace.take<double>(8 * stride);
    for (double** row : {&offset, &tilt, &reaches, &leave, &keep, &centre_, &outlasts_by_rate_, &outlasts_by_shape_})
      *row = memory, memory += stride;
    for (Index first = 0; accurate && first < sets_; first += kLanes) tabulate(first);
  }

  const int threshold;
  const bool shaped;  // whether the family has a shape
  const CountLaw law;
  std::vector<Tile> tiles;
  bool accurate = true;  // nothing else holds otherwise

  // By set.
  double *offset, *tilt;
  double *reaches, *leave, *keep;  // P(count >= a - 1), the hazard there, and one minus it

  double log_rate(Index set) const { return log_rate_[set]; }

  // Adds to the derivatives, given the expected uses of pmf, their sum of n, and their sum of digamma terms.
  HSMM_INLINE void count_pmf(const BlockSets& sets, const Eight& uses, const Eight& ages, const Eight& digammas) {
    sets.add(by_pmf(sets, uses, ages, digammas), by_log_rate_);
  }

  // The same given the expected uses of `reaches`, `leave` and `keep`. Whoever has a stay reach the tail has also
  // counted it as a use of pmf, which is taken back here.
  HSMM_INLINE void count_tail(const BlockSets& sets, const Eight& arrived, const Eight& left, const Eight& stayed) {
    const Eight reached = arrived - left - stayed;
    const Eight ended = left + reached * sets.read(leave), outlasted = stayed + reached * sets.read(keep);
    const Eight by_rate = by_pmf(sets, ended - arrived, ended * (threshold - 1), ended * law.digamma(threshold - 1));
    sets.add(by_rate + outlasted * sets.read(outlasts_by_rate_), by_log_rate_);
    if (shaped) by_shape += outlasted * sets.read(outlasts_by_shape_);
  }

  // The processor does not foresee this many walks through memory.
  HSMM_INLINE void look_ahead(const BlockSets& sets, int blocks) const {
    for (const double* row : {offset, tilt, reaches, leave, keep}) sets.look_ahead(row, blocks);
    if (blocks > 0) return;
    for (const double* row : {centre_, outlasts_by_rate_, by_log_rate_}) sets.look_ahead(row, blocks);
    if (shaped) sets.look_ahead(outlasts_by_shape_, blocks);
  }

  Eight by_shape = 0;  // in lanes that are still to be summed

 private:
  // Two registers of sets go together, so that the long chains of operations on each overlap.
  static constexpr int kLanes = 2 * kRegisterWidth, kRun = 32;
  using Lanes = Pack<kLanes>;

  static HSMM_INLINE bool all_less(const Lanes& a, const Lanes& b) {
    const auto both = (Lanes::Bits)(a.part[0] < b.part[0]) & (Lanes::Bits)(a.part[1] < b.part[1]);
    uint64_t all = both[0];
    for (int k = 1; k < kRegisterWidth; ++k) all &= both[k];
    return all;
  }

  // Adds to the derivative by the shape, and returns that by the log rate.
  HSMM_INLINE Eight by_pmf(const BlockSets& sets, const Eight& uses, const Eight& ages, const Eight& digammas) {
    const Eight centre = sets.read(centre_);
    const Eight by_rate = ages * (1 - centre * dispersion_) - uses * centre;
    if (shaped) by_shape += digammas + (uses * sets.read(offset) - by_rate) * dispersion_;
    return by_rate;
  }

  // A factor (1 + shape)^n moves from CountLaw's base to the tilt, which keeps both moderate when the shape is huge.
  double base(int n) const { return law.base()[n] - n * rescaling_; }

  Tile tile(int m) const {
    const int low = std::max(kBlock * m - 7, 0), high = std::min(kBlock * m + 7, threshold - 2);
    const int middle = std::min(kBlock * m, threshold - 1);
    Tile result{kNever, std::exp(base(middle) - base(middle + 1)), {}, {}};
    for (int n = low; n <= high; ++n) result.level = std::max(result.level, base(n));
    for (int n = low; n <= high; ++n) {
      result.share[kBlock * m + 7 - n] = std::exp(base(n) - result.level);
      result.digamma[kBlock * m + 7 - n] = law.digamma(n);
    }
    return result;
  }

  void tabulate(Index first) {
    const double shape = law.shape(), *source = log_rate_ + first;
    const Lanes log_rate = first + kLanes <= sets_ ? Lanes::load(source) : Lanes::load(source, sets_ - first, source[0]);
    const Lanes rate = exponential(log_rate);
    accurate = all_less(log_rate, kHighestLogRate);

    // pmf(n + 1) / pmf(n) = (u + q n) / (n + 1), where a truncated Poisson's n is one more than the count.
    Lanes u = rate, q = 0, mean = rate, own_offset = -rate, own_tilt = log_rate;
    if (law.dispersed()) {
      const Lanes spread = log_one_plus(rate * dispersion_);
      q = rate / (rate + shape), u = q * shape;
      own_offset = spread * -shape, own_tilt = log_rate - spread + tilt_shift_;
    } else if (law.truncated()) {
      constexpr double bernoulli[] = {1. / 12, -1. / 720, 1. / 30240, -1. / 1209600, 1. / 47900160};
      const Lanes series = rate * (polynomial(rate * rate, bernoulli) * rate + 0.5);
      mean = Lanes::if_less(rate, 0.2, series, rate / (1 - exponential(-rate)) - 1);
      own_offset = log_one_plus(mean) - rate;
    }
    const auto put = [&](double* row, const Lanes& values) { values.store(row + first); };
    put(offset, own_offset), put(tilt, own_tilt), put(centre_, law.dispersed() ? u : mean);

    const double n = threshold + law.truncated();
    const Lanes last = exponential(own_offset + own_tilt * (threshold - 1) + base(threshold - 1));
    const Lanes ratio = (u + q * (n - 1)) * (1 / n), next = last * ratio;
    // The tail is below a geometric series. Where that is small, one minus the head would lose digits.
    const Lanes room = (1 - larger(q, (u + q * n) * (1 / (n + 1)))) * 1e-4;
    const Lanes far = law.geometric() ? Lanes(1) : Lanes::if_less(next, room, 1, 0);

    Sloped<Lanes> hazard{1, 0};  // pmf(a) / P(count >= a)
    if (law.geometric()) hazard.value = 1 / (rate + 1);
    else if (!all_less(far, 1)) hazard = shaped ? far_hazard<true>(u * far, q * far) : far_hazard<false>(u * far, 0);
    // The probabilities of count = a - 1 and of count >= a, in the far lanes up to a factor.
    Lanes at = hazard.value, past = ratio, past_by_shape = 0;
    if (shaped) past_by_shape = own_offset * dispersion_ + law.digamma(threshold) - hazard.slope / hazard.value;
    if (!all_less(0, far)) {
      const Sloped<Lanes> head = shaped ? head_sum<true>(own_offset, own_tilt) : head_sum<false>(own_offset, own_tilt);
      at = Lanes::if_less(far, 0.5, last, at), past = Lanes::if_less(far, 0.5, 1 - head.value - last, past);
      accurate &= all_less(1e-6, past + far);
      const Lanes over_past = 1 / past;
      hazard.value = Lanes::if_less(far, 0.5, next * over_past, hazard.value);
      const Lanes lost = head.slope + last * law.digamma(threshold - 1) + (head.value + last) * own_offset * dispersion_;
      past_by_shape = Lanes::if_less(far, 0.5, -lost * over_past, past_by_shape);
    }
    const Lanes total = at + past, over_total = 1 / total, by_rate = hazard.value * n;
    put(leave, at * over_total), put(keep, past * over_total);
    put(reaches, Lanes::if_less(far, 0.5, total, last * total / at));
    put(outlasts_by_rate_, law.truncated() ? by_rate - (mean - rate + 1) : by_rate);
    if (shaped) put(outlasts_by_shape_, past_by_shape - by_rate * dispersion_);
  }

  // The sums over n < a - 1 of pmf(n), and of pmf(n) times its digamma term. A run of kRun terms takes one exponential,
  // which cannot underflow while any of them matters.
  template <bool Shaped>
  HSMM_INLINE Sloped<Lanes> head_sum(const Lanes& own_offset, const Lanes& own_tilt) const {
    const Lanes growth = exponential(own_tilt), square = growth * growth;
    Sloped<Lanes> total{0, 0};
    for (int first = 0; first < threshold - 1; first += kRun) {
      Sloped<Lanes> even{0, 0}, odd{0, 0};
      for (int n = std::min(first + kRun, threshold) / 2 * 2 - 2; n >= first; n -= 2) {
        even.value = even.value * square + head_[n].value, odd.value = odd.value * square + head_[n + 1].value;
        if (Shaped) even.slope = even.slope * square + head_[n].slope, odd.slope = odd.slope * square + head_[n + 1].slope;
      }
      const Lanes anchor = exponential(own_offset + own_tilt * first + base(first));
      total.value += anchor * (even.value + odd.value * growth);
      if (Shaped) total.slope += anchor * (even.slope + odd.slope * growth);
    }
    return total;
  }

  // pmf(a) / P(count >= a) by the continued fraction of the incomplete beta function, 1 + d1 / (1 + d2 / (1 + ...)),
  // and its derivative by the shape with q held fixed.
  template <bool Shaped>
  HSMM_INLINE Sloped<Lanes> far_hazard(const Lanes& u, const Lanes& q) {
    Sloped<Lanes> top[2] = {{1, 0}, {1, 0}}, bottom[2] = {{0, 0}, {1, 0}}, found{1, 0};
    for (size_t depth = 0; depth < 2000; depth += 4) {
      if (depth == fraction_.size()) deepen();
      HSMM_UNROLL for (int i = 0; i < 4; ++i) {
        const auto [by_u, by_q] = fraction_[depth + i];
        const Lanes d = Shaped ? u * by_u + q * by_q : u * by_u;
        for (Sloped<Lanes>* pair : {top, bottom}) {
          Sloped<Lanes>&older = pair[i % 2], &newer = pair[1 - i % 2];
          if (Shaped) older.slope = d * older.slope + q * by_u * older.value + newer.slope;
          older.value = d * older.value + newer.value;
        }
      }
      const Lanes scale = 1 / bottom[1].value, value = top[1].value * scale;
      const Lanes slope = (top[1].slope - value * bottom[1].slope) * scale;
      const Lanes change = value - found.value, slope_change = (slope - found.slope) * std::max(law.shape(), 1.0);
      const Lanes tolerance = value * 1e-13 + 1e-15;
      found = {value, slope};
      if (all_less(change * change + slope_change * slope_change, tolerance * tolerance)) return found;
      if (depth % 16 == 12)
        HSMM_UNROLL for (Sloped<Lanes>* term : {top, top + 1, bottom, bottom + 1})
          term->value *= scale, term->slope *= scale;
    }
    accurate = false;
    return found;
  }

  // Adds four terms d, each as its coefficients of u and of q.
  __attribute__((noinline)) void deepen() {
    const double n = threshold + law.truncated();
    for (int twice = 0; twice < 2; ++twice) {
      const double m = fraction_.size() / 2 + 1;
      const double odd = -(n + m - 1) / ((n + 2 * m - 2) * (n + 2 * m - 1)), even = m / ((n + 2 * m - 1) * (n + 2 * m));
      fraction_.insert(fraction_.end(), {{odd, odd * (n + m - 1)}, {even, -even * m}});
    }
  }

  const Index sets_;
  const double* const log_rate_;
  double* const by_log_rate_;
  const double rescaling_, dispersion_;            // the second is 1 / shape, or 0 for a Poisson
  const double tilt_shift_;                        // rescaling_ less the log of the shape
  double* centre_;                                 // minus the derivative of log pmf(0) by the log rate
  double *outlasts_by_rate_, *outlasts_by_shape_;  // the derivatives of log P(count >= a)
  std::vector<Sloped<double>> head_;  // exp(base(n)) over that of the first in its run, and times its digamma term
  std::vector<std::pair<double, double>> fraction_;
};

}  // namespace hsmm
