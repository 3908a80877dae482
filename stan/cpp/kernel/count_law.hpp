// The dwell distributions whose rate may follow covariates, with their derivatives. Here n is the age less one.
#pragma once

#include "codes.hpp"
#include "layout.hpp"
#include "logs.hpp"

namespace hsmm {

// A log probability and its derivatives with respect to the log rate and the shape.
struct Scored {
  double log, by_rate, by_shape;
};

// log pmf(n) = base[n] + offset + n * tilt, where only the offset and the tilt depend on the rate.
class CountLaw {
 public:
  struct Member {
    double offset, tilt, rate, mean;  // the mean of n
  };

  CountLaw(int family, double shape, int size)
      : family_(family), shape_(geometric() ? 1 : shape), base_(size), digamma_(size), ratio_down_(size) {
    for (int n = 1; n < size; ++n) {
      base_[n] = base_[n - 1] + std::log(ratio(n - 1));
      digamma_[n] = digamma_[n - 1] + (dispersed() ? 1 / (n - 1 + shape) : 0);
      ratio_down_[n] = 1 / ratio(n - 1);
    }
  }

  const double* base() const { return base_.data(); }
  double digamma(int n) const { return digamma_[n]; }
  double shape() const { return shape_; }
  bool geometric() const { return family_ == code::dwell_geometric(); }  // a negative binomial of shape 1
  bool dispersed() const { return family_ == code::dwell_negative_binomial() || geometric(); }
  bool truncated() const { return family_ == code::dwell_truncated_poisson(); }

  Member member(double log_rate) const {
    const double rate = std::exp(log_rate);
    if (geometric()) return {-std::log1p(rate), -std::log1p(1 / rate), rate, rate};
    if (dispersed()) return {-shape_ * std::log1p(rate / shape_), log_rate - std::log(rate + shape_), rate, rate};
    if (!truncated()) return {-rate, log_rate, rate, rate};
    const double mean = rate / -std::expm1(-rate);
    return {std::log(mean) - rate, log_rate, rate, mean - 1};
  }

  // The hazard is monotone, so it is lowest at the first age or in the limit.
  double lowest_log_hazard(const Member& m) const {
    return dispersed() ? std::min(m.offset, m.offset / shape_) : m.offset;
  }

  Scored pmf(const Member& m, int n) const { return score(m, base_[n] + m.offset + n * m.tilt, n, digamma_[n]); }

  // The derivatives of log pmf(n), ..., log pmf(n + count - 1), summed with weights.
  Scored weighted_score(const Member& m, int n, const double* weights, int count) const {
    Moments sums;
    for (int i = 0; i < count; ++i) sums.add(weights[i], n + i, digamma_[n + i]);
    return sums.total > 0 ? scale(average(m, 0, sums), sums.total) : Scored{};
  }

  // P(count >= n): one minus the head where that is accurate, otherwise the series of the tail.
  Scored survival(const Member& m, int n) const {
    if (n == 0) return {};
    if (geometric()) return {n * m.tilt, n / (1 + m.rate), 0};
    const double log_first = pmf(m, n).log, growth = std::exp(m.tilt);
    if (n <= m.mean || log_first > -600) {
      Moments head;
      double term = std::exp(pmf(m, n - 1).log);
      const double decay = 1 / growth;
      for (int i = n - 1; i >= 0 && term > 1e-20 * head.total; term *= decay * ratio_down_[i--])
        head.add(term, i, digamma_[i]);
      if (head.total == 0) return {};
      // A Poisson's series is short, so it takes over before the subtraction has cost many digits.
      if (head.total < 1 - (dispersed() ? 1e-5 : 1e-3))
        return scale(average(m, std::log1p(-head.total), head), head.total / (head.total - 1));
    }
    Moments tail;
    double term = 1, digamma = digamma_[n];
    for (int i = n; term > 1e-18 * tail.total && i < n + 200000; term *= growth * ratio(i++)) {
      tail.add(term, i, digamma);
      if (dispersed()) digamma += 1 / (i + shape_);
    }
    return average(m, log_first + std::log(tail.total), tail);
  }

  // At n = 0, ..., count - 1, laid out as in kernel.h. With M(n) = P(count >= n) / pmf(n), the hazard is 1 / M(n),
  // and M(n) = 1 + M(n + 1) pmf(n + 1) / pmf(n) runs inwards from the tail without cancellation.
  void hazards(const Member& m, int count, double* out) const {
    const Scored beyond = survival(m, count), last = pmf(m, count);
    Scored mills{beyond.log - last.log, beyond.by_rate - last.by_rate, beyond.by_shape - last.by_shape};
    const double by_rate = dispersed() ? shape_ / (m.rate + shape_) : 1, by_shape = dispersed() ? 1 / (m.rate + shape_) : 0;
    for (int n = count - 1; n >= 0; --n) {
      const Scored odds{mills.log + base_[n + 1] - base_[n] + m.tilt, mills.by_rate + by_rate,
                        geometric() ? 0 : mills.by_shape + digamma_[n + 1] - digamma_[n] - by_shape};  // of staying
      const double small = std::exp(-std::abs(odds.log)), excess = std::log1p(small);
      const double stay = (odds.log > 0 ? 1 : small) / (1 + small);
      mills = {std::max(odds.log, 0.0) + excess, stay * odds.by_rate, stay * odds.by_shape};
      out[n] = -mills.log, out[count + n] = std::min(odds.log, 0.0) - excess;
      out[2 * count + n] = -mills.by_rate, out[3 * count + n] = odds.by_rate - mills.by_rate;
      out[4 * count + n] = -mills.by_shape, out[5 * count + n] = odds.by_shape - mills.by_shape;
    }
  }

 private:
  struct Moments {
    double total = 0, n = 0, digamma = 0;
    void add(double weight, int at, double digamma_at) {
      total += weight, n += weight * at, digamma += weight * digamma_at;
    }
  };

  double ratio(int n) const {  // exp(base[n + 1] - base[n])
    return dispersed() ? (n + shape_) / (n + 1) : 1.0 / (n + (truncated() ? 2 : 1));
  }

  // The score is linear in n and in the digamma difference, so averages of those give its average.
  Scored score(const Member& m, double log, double n, double digamma) const {
    if (!dispersed()) return {log, n - m.mean, 0};
    const double surplus = (n - m.rate) / (m.rate + shape_);
    return {log, shape_ * surplus, geometric() ? 0 : digamma + m.offset / shape_ - surplus};
  }
  Scored average(const Member& m, double log, const Moments& sums) const {
    return score(m, log, sums.n / sums.total, sums.digamma / sums.total);
  }
  static Scored scale(Scored s, double factor) { return {s.log, s.by_rate * factor, s.by_shape * factor}; }

  int family_;
  double shape_;
  std::vector<double> base_;
  std::vector<double> digamma_;     // digamma(n + shape) - digamma(shape)
  std::vector<double> ratio_down_;  // exp(base[n - 1] - base[n])
};

}  // namespace hsmm
