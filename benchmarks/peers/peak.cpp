// Prints one core's rate of double-precision multiply-adds, in floating-point operations a second.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "kernel/pack.hpp"

int main(int count, char**) {
  using Lanes = hsmm::Pack<hsmm::kRegisterWidth>;
  constexpr int kChains = 12, kRounds = 1000000;
  Lanes sums[kChains], factor = 1.0 - 1e-9 * count, term = 1e-9 * count;
  for (int i = 0; i < kChains; ++i) sums[i] = i;
  double best = 1e9, total = 0;
  for (int attempt = 0; attempt < 40; ++attempt) {
    const auto begin = std::chrono::steady_clock::now();
    for (int round = 0; round < kRounds; ++round) {
      HSMM_UNROLL for (int i = 0; i < kChains; ++i) sums[i] = sums[i] * factor + term;
    }
    best = std::min(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - begin).count());
  }
  for (const Lanes& sum : sums) total += sum.sum();
  std::printf("%g %g\n", 2.0 * hsmm::kRegisterWidth * kChains * kRounds / best, total);
}
