// Gamma draws and densities in logs, since draws of small shape underflow. The same under every standard library.
#pragma once

#include <cmath>
#include <cstdint>

namespace spline {

class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  // In (0, 1), from SplitMix64, which costs nothing to seed.
  double uniform() {
    uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return (((bits ^ bits >> 31) >> 12) + 0.5) * 0x1p-52;
  }

  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(6.283185307179586 * uniform());
  }

  // Marsaglia and Tsang (2000).
  double log_gamma(double shape) {
    const double boost = shape < 1 ? std::log(uniform()) / shape : 0;
    const double d = shape + (shape < 1) - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    while (true) {
      const double z = normal(), root = 1 + c * z;
      if (root <= 0) continue;
      const double log_cube = 3 * std::log(root);
      // Written so that a shape of NaN ends the loop.
      if (!(std::log(uniform()) >= z * z / 2 + d * (1 - root * root * root + log_cube)))
        return std::log(d) + log_cube + boost;
    }
  }

 private:
  uint64_t state_;
};

// The law of the log of a gamma variable.
struct LogGamma {
  double shape, log_rate, log_constant;

  LogGamma(double shape, double rate)
      : shape(shape), log_rate(std::log(rate)), log_constant(shape * log_rate - std::lgamma(shape)) {}

  double draw(Random& random) const { return random.log_gamma(shape) - log_rate; }
  double log_density(double x) const { return log_constant + shape * x - std::exp(x + log_rate); }
};

}  // namespace spline
