// Categorical draws that are the same under every standard library.
#pragma once

#include <cstdint>
#include <random>

namespace hsmm {

class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  // An index with probability proportional to its weight. Never one of weight zero, unless all are.
  int choose(const double* weights, int count) {
    double total = 0;
    for (int i = 0; i < count; ++i) total += weights[i];
    double left = total * (engine_() >> 11) * 0x1p-53;
    int chosen = 0;
    for (int i = 0; i < count && left >= 0; ++i)
      if (weights[i] > 0) chosen = i, left -= weights[i];
    return chosen;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace hsmm
