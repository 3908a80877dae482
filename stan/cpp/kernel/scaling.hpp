// How the two linear-space passes keep numbers in range, and how they know when they have failed to.
//
// Underflow silently drops a path, which matters only if later data favour that path by hundreds of orders of
// magnitude. So each step lets a trace of mass enter every state. Were a dropped path to matter, that trace would
// too, and the backward pass would show it as a huge derivative. The caller then repeats the work in log space.
#pragma once

#include "pack.hpp"

namespace hsmm {

constexpr double kTrace = 1e-200;           // the mass that enters every state at every step
constexpr double kLargestAdjoint = 1e184;   // beyond this the trace would show in the result
constexpr double kSmallestMass = 1e-150;    // below this a block has come too close to the trace

// The log of everything that has been divided out.
class Scale {
 public:
  double logs = 0;

  // A power of two that brings `mass` close to 1.
  HSMM_INLINE double normaliser(double mass) {
    check_mass(mass);
    uint64_t bits;
    std::memcpy(&bits, &mass, sizeof bits);
    const int64_t exponent = int64_t(bits >> 52) - 1023;
    exponents_ += exponent;
    bits = uint64_t(1023 - exponent) << 52;
    std::memcpy(&mass, &bits, sizeof bits);
    return mass;
  }

  // Takes the mass left at the end of a recording, and returns its reciprocal.
  double finish(double mass) {
    check_mass(mass);
    logs += std::log(mass);
    return 1 / mass;
  }

  void check_adjoint(double adjoint) { in_range_ &= adjoint < kLargestAdjoint; }
  void give_up() { in_range_ = false; }
  bool trusted() const { return in_range_ && std::isfinite(logs); }
  double log_likelihood() const { return logs + exponents_ * 0.6931471805599453; }

 private:
  void check_mass(double mass) { in_range_ &= mass > kSmallestMass && mass < 1 / kSmallestMass; }
  int64_t exponents_ = 0;
  bool in_range_ = true;
};

}  // namespace hsmm
