// A fixed number of doubles, computed with the widest vector instructions that the build allows.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <utility>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#define HSMM_INLINE inline __attribute__((always_inline))
#define HSMM_UNROLL _Pragma("GCC unroll 16")

namespace hsmm {

constexpr double kNever = -std::numeric_limits<double>::infinity();  // the log of probability zero

#if defined(__AVX512F__)
constexpr int kRegisterWidth = 8;
#elif defined(__AVX__)
constexpr int kRegisterWidth = 4;
#else
constexpr int kRegisterWidth = 2;
#endif

template <int Width>
struct Register;
#define HSMM_REGISTER(width)                                        \
  template <>                                                       \
  struct Register<width> {                                          \
    typedef double Real __attribute__((vector_size(8 * width)));    \
    typedef uint64_t Bits __attribute__((vector_size(8 * width)));  \
  };
HSMM_REGISTER(2)
HSMM_REGISTER(4)
HSMM_REGISTER(8)
#undef HSMM_REGISTER

#define HSMM_EACH_PART(expression)                               \
  Pack result;                                                   \
  HSMM_UNROLL for (int p = 0; p < parts; ++p) result.part[p] = (expression); \
  return result;

// N is 2, 4, 8 or 16. A double converts to a pack with that value in every lane.
template <int N>
struct Pack {
  static constexpr int width = N < kRegisterWidth ? N : kRegisterWidth;
  static constexpr int parts = N / width;
  using Real = typename Register<width>::Real;
  using Bits = typename Register<width>::Bits;
  Real part[parts];

  Pack() = default;
  HSMM_INLINE Pack(double value) { HSMM_UNROLL for (int p = 0; p < parts; ++p) part[p] = value - Real{}; }

  static HSMM_INLINE Pack load(const double* source) {
    Pack result;
    HSMM_UNROLL for (int p = 0; p < parts; ++p) std::memcpy(&result.part[p], source + p * width, sizeof(Real));
    return result;
  }
  static Pack load(const double* source, int count, double rest = 0) {
    double lanes[N];
    for (int i = 0; i < N; ++i) lanes[i] = i < count ? source[i] : rest;
    return load(lanes);
  }
  // With lane(i) in lane i.
  template <class Function>
  static HSMM_INLINE Pack from(Function lane) {
    HSMM_EACH_PART(register_from(lane, p * width, std::make_integer_sequence<int, width>()))
  }
  HSMM_INLINE void store(double* target) const {
    HSMM_UNROLL for (int p = 0; p < parts; ++p) std::memcpy(target + p * width, &part[p], sizeof(Real));
  }
  HSMM_INLINE double operator[](int lane) const { return part[lane / width][lane % width]; }
  void set(int lane, double value) { part[lane / width][lane % width] = value; }

  friend HSMM_INLINE Pack operator+(const Pack& a, const Pack& b) { HSMM_EACH_PART(a.part[p] + b.part[p]) }
  friend HSMM_INLINE Pack operator-(const Pack& a, const Pack& b) { HSMM_EACH_PART(a.part[p] - b.part[p]) }
  friend HSMM_INLINE Pack operator*(const Pack& a, const Pack& b) { HSMM_EACH_PART(a.part[p] * b.part[p]) }
  friend HSMM_INLINE Pack operator/(const Pack& a, const Pack& b) { HSMM_EACH_PART(a.part[p] / b.part[p]) }
  friend HSMM_INLINE Pack operator-(const Pack& a) { HSMM_EACH_PART(-a.part[p]) }
  HSMM_INLINE void operator+=(const Pack& other) { *this = *this + other; }
  HSMM_INLINE void operator-=(const Pack& other) { *this = *this - other; }
  HSMM_INLINE void operator*=(const Pack& other) { *this = *this * other; }

  // Lane by lane, a < b ? then : otherwise.
  static HSMM_INLINE Pack if_less(const Pack& a, const Pack& b, const Pack& then, const Pack& otherwise) {
    HSMM_EACH_PART(a.part[p] < b.part[p] ? then.part[p] : otherwise.part[p])
  }
  friend HSMM_INLINE Pack larger(const Pack& a, const Pack& b) { return if_less(b, a, a, b); }

  // Relative error below 4e-16 for arguments up to 700; exactly 0 below -708.
  friend HSMM_INLINE Pack exponential(const Pack& x) { HSMM_EACH_PART(exp_register(x.part[p])) }

  HSMM_INLINE double sum() const {
    return reduce([](auto a, auto b) { return a + b; });
  }
  HSMM_INLINE double largest() const {
    return reduce([](auto a, auto b) { return b < a ? a : b; });
  }

  template <class Combine>
  HSMM_INLINE double reduce(Combine combine) const {
    if constexpr (N == 2) {
      return combine(part[0][0], part[0][1]);
    } else {
      Pack<N / 2> low, high;
      std::memcpy(low.part, part, sizeof low);
      std::memcpy(high.part, reinterpret_cast<const char*>(part) + sizeof low, sizeof high);
      HSMM_UNROLL for (int p = 0; p < low.parts; ++p) low.part[p] = combine(low.part[p], high.part[p]);
      return low.reduce(combine);
    }
  }

 private:
  template <class Function, int... Lane>
  static HSMM_INLINE Real register_from(Function lane, int first, std::integer_sequence<int, Lane...>) {
    return Real{lane(first + Lane)...};
  }

  // x = n log 2 + r; Taylor's series for r, and n goes straight into the exponent bits.
  static HSMM_INLINE Real exp_register(Real x) {
    constexpr double rounder = 6755399441055744.0;  // adding 1.5 * 2^52 leaves an integer in the low bits
    const Real shifted = x * 1.4426950408889634 + rounder;
    const Real n = shifted - rounder;
    const Real r = x - n * 0.693147180369123816490 - n * 1.90821492927058770002e-10;
    const Real r2 = r * r, r4 = r2 * r2;
    const Real low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    const Real middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    const Real high = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
    const Real series = low + r4 * (middle + r4 * (high + r4 * (1. / 479001600)));
    const Real power = (Real)(((Bits)shifted + 1023) << 52);
    return x < -708.0 ? Real{} : series * power;
  }
};

#undef HSMM_EACH_PART

constexpr int kBlock = 8;  // steps that are worked on together
using Eight = Pack<kBlock>;

// The smallest pack that has a lane for each of K states.
template <int K>
using StatePack = Pack<(K <= 4 ? 4 : K <= 8 ? 8 : 16)>;

// base + sum over i of weight[i] * rows[i], in two chains so that the additions overlap.
template <int K, class Lanes>
HSMM_INLINE Lanes mix_rows(const Lanes& weight, const Lanes* rows, const Lanes& base) {
  Lanes even = base + Lanes(weight[0]) * rows[0], odd = Lanes(weight[1]) * rows[1];
  HSMM_UNROLL for (int i = 2; i < K; ++i) (i % 2 ? odd : even) += Lanes(weight[i]) * rows[i];
  return even + odd;
}

// Asks for an element ahead of its use. An address beyond the array does no harm.
template <class Element>
HSMM_INLINE void prefetch(const Element* here, int ahead) {
  const uintptr_t address = reinterpret_cast<uintptr_t>(here) + ahead * sizeof(Element);
  _Pragma("GCC unroll 48") for (size_t line = 0; line < sizeof(Element); line += 64)
    __builtin_prefetch(reinterpret_cast<const void*>(address + line));
}

// Treats denormal numbers as zero while it lives: old ages are full of them, and each costs a hundred cycles.
class FlushDenormals {
#if defined(__SSE2__)
  const unsigned saved_ = _mm_getcsr();

 public:
  FlushDenormals() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved_); }
#endif
};

}  // namespace hsmm
