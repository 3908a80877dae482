// Sums of probabilities that are held as logarithms.
#pragma once

#include "pack.hpp"

namespace hsmm {

constexpr double kDepth = 40;  // a path this many nats behind another is below double precision
constexpr int kPadding = 8;    // spare elements that the array functions below may write after their input

inline double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return b > a - kDepth ? a + std::log1p(std::exp(b - a)) : a;
}

inline double largest(double* terms, int count) {
  Pack<8>(kNever).store(terms + count);
  Pack<8> top(kNever);
  for (int i = 0; i < count; i += 8) top = larger(top, Pack<8>::load(terms + i));
  return top.largest();
}

inline double log_sum(double* terms, int count) {
  if (count == 1) return terms[0];
  const double top = largest(terms, count);
  if (top == kNever) return kNever;
  Pack<8> total(0);
  for (int i = 0; i < count; i += 8) total += exponential(Pack<8>::load(terms + i) - top);
  return top + std::log(total.sum());
}

// Replaces each term by weight * exp(term - log_total).
inline void to_shares(double* terms, int count, double log_total, double weight) {
  Pack<8>(kNever).store(terms + count);
  for (int i = 0; i < count; i += 8) (exponential(Pack<8>::load(terms + i) - log_total) * weight).store(terms + i);
}

}  // namespace hsmm
