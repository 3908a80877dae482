// Logarithms and gamma functions of packs. They take denormal numbers for zero.
#pragma once

#include "pack.hpp"

namespace hsmm {

constexpr double kLeastNormal = std::numeric_limits<double>::min();
constexpr double kLogRootTwoPi = 0.91893853320467274178;

// A function's value and its derivative.
template <class Value>
struct Sloped {
  Value value, slope;
};

// c[0] + c[1] x + ..., in two chains so that the multiplications overlap.
template <int N, size_t Terms>
HSMM_INLINE Pack<N> polynomial(const Pack<N>& x, const double (&c)[Terms]) {
  const Pack<N> square = x * x;
  Pack<N> chain[2] = {c[Terms - 1], c[Terms - 2]};
  HSMM_UNROLL for (size_t i = 2; i < Terms; ++i) chain[i % 2] = chain[i % 2] * square + c[Terms - 1 - i];
  return chain[(Terms - 1) % 2] + chain[Terms % 2] * x;
}

// log x, and log x - (x - 1). Both keep their relative precision near 1, for which the caller gives x - 1 as well.
template <int N>
struct Logarithm {
  Pack<N> value, less_linear;

  HSMM_INLINE Logarithm(const Pack<N>& x, const Pack<N>& x_less_one) {
    using Lanes = Pack<N>;
    // x = 2^power * mantissa, with the mantissa between the square roots of 1/2 and 2.
    constexpr uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000, two_to_52 = 0x4330000000000000;
    Lanes power, fraction;
    HSMM_UNROLL for (int p = 0; p < Lanes::parts; ++p) {
      using Real = typename Lanes::Real;
      const auto bits = (typename Lanes::Bits)x.part[p] + (one - root_half);
      power.part[p] = (Real)(bits >> 52 | two_to_52) - (4503599627370496.0 + 1023);
      fraction.part[p] = (Real)((bits & 0x000fffffffffffff) + root_half) - 1;
    }
    const Lanes f = Lanes::if_less(power * power, 0.5, x_less_one, fraction), s = f / (f + 2), z = s * s;
    // log(1 + f) = 2 atanh s = 2 s + s z R(z), and this polynomial interpolates R at Chebyshev's nodes.
    constexpr double remainder[] = {0.666666666666667,   0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
                                    0.18182889125261723, 0.15331721600556042, 0.14616449685043403};
    const Lanes bend = s * (z * polynomial(z, remainder) - f);
    const Lanes linear = Lanes::if_less(x, kLeastNormal, Lanes::if_less(-x, kLeastNormal, kNever, NAN),
                                        Lanes::if_less(x, -kNever, power * 0.6931471805599453 + f, x));
    value = linear + bend, less_linear = (linear - x_less_one) + bend;
  }
};

template <int N>
HSMM_INLINE Pack<N> logarithm(const Pack<N>& x) {
  return Logarithm<N>(x, x - 1).value;
}

template <int N>
HSMM_INLINE Pack<N> log_one_plus(const Pack<N>& x) {
  return Logarithm<N>(x + 1, x).value;
}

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

// What Stirling's formula leaves out: log gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2. Densities written with it
// have no large terms that cancel.
template <int N>
__attribute__((noinline)) Sloped<Pack<N>> stirling_remainder(const Pack<N>& x) {
  using Lanes = Pack<N>;
  constexpr double value[] = {1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188, -691. / 360360, 1. / 156, -3617. / 122400};
  constexpr double slope[] = {-1. / 12, 1. / 120, -1. / 252, 1. / 240, -1. / 132, 691. / 32760, -1. / 12, 3617. / 8160};
  const Lanes z = Lanes::if_less(x, 8, x + 8, x), inverse = 1 / z, square = inverse * inverse;
  const Sloped<Lanes> series{inverse * polynomial(square, value), square * polynomial(square, slope)};
  if (Lanes::if_less(x, 8, 1, 0).largest() == 0) return series;

  // The series needs an argument of 8 or more. gamma(x + 8) / gamma(x + 1) is (x + 7) times a cubic in x (x + 7).
  const Lanes u = x * (x + 7), a = u + 6, b = u + 10, c = u + 12, product = (x + 7) * a * b * c;
  const Lanes product_slope = a * b * c + (x + 7) * (x * 2 + 7) * (a * b + (a + b) * c);
  const Lanes over_x = 1 / x, over_product = 1 / product, log_ratio = logarithm(z * over_x), z2 = z * z;
  const Lanes shift = (x + 0.5) * log_ratio + logarithm(z2 * z2 * z2 * z * over_product) - 8;
  const Lanes shift_slope = log_ratio - (inverse + over_x) * 0.5 - product_slope * over_product;
  return {series.value + Lanes::if_less(x, 8, shift, 0), series.slope + Lanes::if_less(x, 8, shift_slope, 0)};
}

// log gamma and digamma of a positive x. The error is about 1e-14 or less: relative, or absolute for results below 1.
template <int N>
HSMM_INLINE Sloped<Pack<N>> log_gamma_and_digamma(const Pack<N>& x) {
  const Sloped<Pack<N>> remainder = stirling_remainder(x);
  const Pack<N> log = logarithm(x);
  return {(x - 0.5) * log - x + kLogRootTwoPi + remainder.value, log - 0.5 / x + remainder.slope};
}

}  // namespace hsmm
