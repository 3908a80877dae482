// Prints one core's rate of double-precision multiply-adds, in floating-point operations a second.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "kernel/pack.hpp"

// Twelve independent chains keep every multiplier busy. They are named so that they stay in registers.
__attribute__((noinline)) double multiply_add(int rounds, double small) {
  using Lanes = hsmm::Register<hsmm::kRegisterWidth>::Real;
  const Lanes term = small - Lanes{}, factor = 1 - term;
  Lanes a = term + 1, b = term + 2, c = term + 3, d = term + 4, e = term + 5, f = term + 6;
  Lanes g = term + 7, h = term + 8, i = term + 9, j = term + 10, k = term + 11, l = term + 12;
  for (int round = 0; round < rounds; ++round) {
    a = a * factor + term, b = b * factor + term, c = c * factor + term, d = d * factor + term;
    e = e * factor + term, f = f * factor + term, g = g * factor + term, h = h * factor + term;
    i = i * factor + term, j = j * factor + term, k = k * factor + term, l = l * factor + term;
  }
  return (a + b + c + d + e + f + g + h + i + j + k + l)[0];
}

int main() {
  constexpr int kRounds = 1000000;
  double best = 1e9;
  volatile double small = 1e-9, kept = 0;
  for (int attempt = 0; attempt < 100; ++attempt) {
    const auto begin = std::chrono::steady_clock::now();
    kept = multiply_add(kRounds, small);
    best = std::min(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - begin).count());
  }
  std::printf("%g %g\n", 2.0 * hsmm::kRegisterWidth * 12 * kRounds / best, kept);
}
