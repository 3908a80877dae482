// The functions of packs that laws of angles need.
#pragma once

#include "special.hpp"

namespace hsmm {

// The coefficients of a power series that starts with 1, from the ratio of each to the one before.
template <size_t Terms>
struct Series {
  double coefficient[Terms] = {1};

  template <class Ratio>
  constexpr explicit Series(Ratio ratio) {
    for (size_t k = 1; k < Terms; ++k) coefficient[k] = coefficient[k - 1] * ratio(double(k));
  }
  HSMM_INLINE Eight operator()(const Eight& x) const { return polynomial(x, coefficient); }
};

// The sine, and the cosine as its slope, with an absolute error of about 3e-16.
__attribute__((noinline)) inline Sloped<Eight> sine(const Eight& x) {
  if (Eight::if_less(x * x, 1e12, 0, 1).largest() > 0)
    return {Eight::from([&](int k) { return std::sin(x[k]); }), Eight::from([&](int k) { return std::cos(x[k]); })};
  static constexpr Series<11> odd([](double k) { return -1 / (2 * k * (2 * k + 1)); });
  static constexpr Series<11> even([](double k) { return -1 / (2 * k * (2 * k - 1)); });
  const auto nearest = [](const Eight& v) { return (v + 6755399441055744.0) - 6755399441055744.0; };
  // The first part of pi has so few digits that its product with the number of half turns is exact.
  const Eight half_turns = nearest(x * 0.3183098861837907);
  const Eight r = (x - half_turns * 3.1415926534682512) - half_turns * 1.2154201013012384e-10;
  const Eight parity = half_turns - nearest(half_turns * 0.5) * 2, sign = 1 - parity * parity * 2;
  return {sign * r * odd(r * r), sign * even(r * r)};
}

// log I0(x) - x for x >= 0, where I0 is the modified Bessel function. Its slope is I1(x) / I0(x) - 1.
__attribute__((noinline)) inline Sloped<Eight> log_scaled_bessel(const Eight& x) {
  const Eight is_low = Eight::if_less(x, 20, 1, 0);
  Sloped<Eight> low{0, 0}, high{0, 0};
  if (is_low.largest() > 0) {
    static constexpr Series<36> zeroth([](double k) { return 1 / (k * k); });
    static constexpr Series<36> first([](double k) { return 1 / (k * (k + 1)); });
    const Eight quarter_square = x * x * 0.25, bessel = zeroth(quarter_square);
    low = {logarithm(bessel) - x, x * 0.5 * first(quarter_square) / bessel - 1};
  }
  if (is_low.sum() < kBlock) {
    // The asymptotic series in 1 / x, and eight times its derivative.
    static constexpr Series<26> series([](double k) { return (2 * k - 1) * (2 * k - 1) / (8 * k); });
    static constexpr Series<26> derivative([](double k) { return (2 * k + 1) * (2 * k + 1) / (8 * k); });
    const Eight inverse = 1 / x, sum = series(inverse);
    high = {logarithm(sum * sum * inverse) * 0.5 - kLogRootTwoPi,
           -inverse * (0.5 + inverse * 0.125 * derivative(inverse) / sum)};
  }
  return {Eight::if_less(x, 20, low.value, high.value), Eight::if_less(x, 20, low.slope, high.slope)};
}

}  // namespace hsmm
