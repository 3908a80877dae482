// Numbers that carry their derivatives, so that a density is written once and gives its own gradient.
#pragma once

#include <array>

#include "circular.hpp"
#include "special.hpp"

namespace hsmm {

// Eight values and their derivatives by P parameters. With P = 0 it costs no more than the values.
template <int P>
struct Dual {
  Eight value;
  std::array<Eight, P> by;

  // The result of a function of this number, from that function's value and slope here.
  HSMM_INLINE Dual through(const Sloped<Eight>& function) const {
    return from(function.value, [&](int p) { return by[p] * function.slope; });
  }
  template <class Derivative>
  static HSMM_INLINE Dual from(const Eight& value, Derivative derivative) {
    Dual result;
    result.value = value;
    HSMM_UNROLL for (int p = 0; p < P; ++p) result.by[p] = derivative(p);
    return result;
  }

  friend HSMM_INLINE Dual operator+(const Dual& a, const Dual& b) {
    return from(a.value + b.value, [&](int p) { return a.by[p] + b.by[p]; });
  }
  friend HSMM_INLINE Dual operator-(const Dual& a, const Dual& b) {
    return from(a.value - b.value, [&](int p) { return a.by[p] - b.by[p]; });
  }
  friend HSMM_INLINE Dual operator*(const Dual& a, const Dual& b) {
    return from(a.value * b.value, [&](int p) { return a.by[p] * b.value + a.value * b.by[p]; });
  }
  friend HSMM_INLINE Dual operator/(const Dual& a, const Dual& b) {
    const Eight inverse = 1 / b.value, ratio = a.value * inverse;
    return from(ratio, [&](int p) { return (a.by[p] - ratio * b.by[p]) * inverse; });
  }
  friend HSMM_INLINE Dual operator-(const Dual& a) { return a.through({-a.value, -1}); }

  friend HSMM_INLINE Dual operator+(const Dual& a, const Eight& b) { return {a.value + b, a.by}; }
  friend HSMM_INLINE Dual operator+(const Eight& a, const Dual& b) { return b + a; }
  friend HSMM_INLINE Dual operator-(const Dual& a, const Eight& b) { return {a.value - b, a.by}; }
  friend HSMM_INLINE Dual operator-(const Eight& a, const Dual& b) { return -b + a; }
  friend HSMM_INLINE Dual operator*(const Dual& a, const Eight& b) { return a.through({a.value * b, b}); }
  friend HSMM_INLINE Dual operator*(const Eight& a, const Dual& b) { return b * a; }
  friend HSMM_INLINE Dual operator/(const Dual& a, const Eight& b) { return a * (1 / b); }
  friend HSMM_INLINE Dual operator/(const Eight& a, const Dual& b) {
    const Eight inverse = 1 / b.value, ratio = a * inverse;
    return b.through({ratio, -ratio * inverse});
  }

  friend HSMM_INLINE Dual if_less(const Eight& a, const Eight& b, const Dual& then, const Dual& otherwise) {
    return from(Eight::if_less(a, b, then.value, otherwise.value),
                [&](int p) { return Eight::if_less(a, b, then.by[p], otherwise.by[p]); });
  }

  friend HSMM_INLINE Dual square(const Dual& x) { return x.through({x.value * x.value, x.value * 2}); }
  friend HSMM_INLINE Dual exp(const Dual& x) {
    const Eight result = Eight::if_less(x.value, 700, exponential(x.value), NAN);
    return x.through({result, result});
  }
  friend HSMM_INLINE Dual log(const Dual& x) { return x.through({known(logarithm(x.value)), 1 / x.value}); }
  friend HSMM_INLINE Dual log1p(const Dual& x) { return x.through({known(log_one_plus(x.value)), 1 / (x.value + 1)}); }
  // The log of the probability whose logit is x.
  friend HSMM_INLINE Dual log_inv_logit(const Dual& x) {
    const Odds odds(x.value);
    return x.through({odds.log_yes, odds.no});
  }
  // log x - (x - 1), which is precise near 1 if `x_less_one` is.
  friend HSMM_INLINE Dual log_less_linear(const Dual& x, const Eight& x_less_one) {
    return x.through({known(Logarithm<kBlock>(x.value, x_less_one).less_linear), -x_less_one / x.value});
  }
  friend HSMM_INLINE Dual lgamma(const Dual& x) { return x.through(known(log_gamma_and_digamma(x.value))); }
  friend HSMM_INLINE Dual stirling_remainder(const Dual& x) { return x.through(known(stirling_remainder(x.value))); }
  friend HSMM_INLINE Dual log_scaled_bessel(const Dual& x) { return x.through(log_scaled_bessel(x.value)); }
  friend HSMM_INLINE std::array<Dual, 2> sine_and_cosine(const Dual& x) {
    const Sloped<Eight> wave = sine(x.value);
    return {x.through(wave), x.through({wave.slope, -wave.value})};
  }

 private:
  // An argument that overflowed or underflowed had a moderate logarithm, so an infinite one would be a wrong number.
  static HSMM_INLINE Eight known(const Eight& log) { return log + log * 0; }
  static HSMM_INLINE Sloped<Eight> known(const Sloped<Eight>& log) { return {known(log.value), log.slope}; }
};

}  // namespace hsmm
