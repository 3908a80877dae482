// The emission families that the kernel evaluates itself. functions/emissions.stan has their plain formulas.
//
// To add one, write a struct like those below and give it a line in with_family. It holds:
//   ranges       of its parameters, in Stan's order; outside them the likelihood is NaN
//   support      of its values; outside it the density is 0
//   statistics   whatever depends on the value alone, or on it and its trials, which is computed once for a fit
//   set_others   what depends on the parameters after the first, which seldom follow covariates
//   set_first    what depends on the first parameter too
//   log_density  the rest, from the value and its statistics
// Real is a Dual, so the derivatives follow by themselves. dual.hpp has the functions that it takes.
#pragma once

#include "density.hpp"
#include "mixtures.hpp"

namespace hsmm {
namespace family {

template <class Real>
struct Gaussian {
  static constexpr Range ranges[] = {kReal, kPositive}, support = kReal;
  static std::array<double, 0> statistics(double) { return {}; }

  Real mean, over_sd, log_peak;
  void set_others(const Real* sd) { over_sd = 1 / *sd, log_peak = -log(*sd) - kLogRootTwoPi; }
  void set_first(const Real& first) { mean = first; }
  Real log_density(const Eight& y, const Eight*) const { return log_peak - square((mean - y) * over_sd) * 0.5; }
};

template <class Real>
struct StudentT {
  static constexpr Range ranges[] = {kReal, kPositive, kPositive}, support = kReal;
  static std::array<double, 0> statistics(double) { return {}; }

  Real mean, over_scale, over_df, power, log_peak;
  void set_others(const Real* others) {
    const Real &scale = others[0], &df = others[1], half = df * 0.5;
    over_scale = 1 / scale, over_df = 1 / df, power = half + 0.5;
    log_peak = half * log1p(over_df) + (stirling_remainder(power) - stirling_remainder(half)) - log(scale) -
               (0.5 + kLogRootTwoPi);
  }
  void set_first(const Real& first) { mean = first; }
  Real log_density(const Eight& y, const Eight*) const {
    return log_peak - power * log1p(square((mean - y) * over_scale) * over_df);
  }
};

template <class Real>
struct LogNormal : Gaussian<Real> {
  static constexpr Range support = kPositive;
  static std::array<double, 1> statistics(double y) { return {std::log(y)}; }

  Real log_density(const Eight&, const Eight* log_y) const {
    return Gaussian<Real>::log_density(*log_y, nullptr) - *log_y;
  }
};

template <class Real>
struct Weibull {
  static constexpr Range ranges[] = {kPositive, kPositive}, support = kPositive;
  static std::array<double, 1> statistics(double y) { return {std::log(y)}; }

  Real log_scale, shape, log_shape;
  void set_others(const Real* others) { shape = *others, log_shape = log(shape); }
  void set_first(const Real& scale) { log_scale = log(scale); }
  Real log_density(const Eight&, const Eight* log_y) const {
    const Real power = (*log_y - log_scale) * shape;  // Above 300 the density is 0, and must not overflow.
    return log_shape - *log_y + power - exp(if_less(power.value, 300, power, power * 0 + 300));
  }
};

// This family and the counts are written around their peaks, where the plain formulas subtract huge terms.
template <class Real>
struct Gamma {
  static constexpr Range ranges[] = {kPositive, kPositive}, support = kPositive;
  static std::array<double, 1> statistics(double y) { return {std::log(y)}; }

  Real mean, over_mean, log_mean, over_sd, log_sd, shape, log_peak;
  bool broad;  // enough for the plain formula, which saves a logarithm, to lose only two digits
  void set_others(const Real* sd) { over_sd = 1 / *sd, log_sd = log(*sd); }
  void set_first(const Real& first) {
    mean = first, over_mean = 1 / mean, log_mean = log(mean), shape = square(mean * over_sd);
    log_peak = log_mean - log_sd - stirling_remainder(shape) - kLogRootTwoPi;
    broad = (shape.value * (larger(log_mean.value, -log_mean.value) + 1)).largest() < 100;
  }
  Real log_density(const Eight& y, const Eight* log_y) const {
    const Real rise = (*log_y + 1) - log_mean;
    if (broad) return log_peak + shape * rise - shape * over_mean * y - *log_y;
    const Real ratio = y * over_mean, precise = log_less_linear(ratio, (y - mean.value) * over_mean.value);
    return log_peak + shape * if_less(ratio.value, 1e-20, rise, precise) - *log_y;  // The ratio can underflow.
  }
};

template <class Real>
struct Poisson {
  static constexpr Range ranges[] = {kPositive}, support = kNotNegative;
  // The log probability of y if the mean is y, and 1 / y.
  static std::array<double, 2> statistics(double y) {
    if (y == 0) return {0, 0};
    return {-stirling_remainder(Eight(y)).value[0] - 0.5 * std::log(y) - kLogRootTwoPi, 1 / y};
  }
  // How much less the log probability of y is at another mean, which exceeds y by `excess`.
  static Real shortfall(const Real& mean, const Eight& excess, const Eight& y, const Eight& over_y) {
    return if_less(0, y, -y * log_less_linear(mean * over_y, excess * over_y), mean);
  }

  Real mean;
  void set_others(const Real*) {}
  void set_first(const Real& first) { mean = first; }
  Real log_density(const Eight& y, const Eight* statistic) const {
    return statistic[0] - shortfall(mean, mean.value - y, y, statistic[1]);
  }
};

template <class Real>
struct NegativeBinomial {
  static constexpr Range ranges[] = {kPositive, kPositive}, support = kNotNegative;
  static std::array<double, 2> statistics(double y) { return Poisson<Real>::statistics(y); }

  Real mean, shape, over_shape, over_sum, remainder;
  void set_others(const Real* others) { shape = *others, over_shape = 1 / shape, remainder = stirling_remainder(shape); }
  void set_first(const Real& first) { mean = first, over_sum = 1 / (mean + shape); }
  Real log_density(const Eight& y, const Eight* statistic) const {
    const Real ratio = (y + shape) * over_sum;
    const Eight surplus = (y - mean.value) * over_sum.value;  // the ratio less 1
    return statistic[0] - Poisson<Real>::shortfall(mean * ratio, -surplus * shape.value, y, statistic[1]) +
           shape * log_less_linear(ratio, surplus) - log1p(y * over_shape) * 0.5 +
           (stirling_remainder(y + shape) - remainder);
  }
};

// 1 - cos(y - direction) is twice the squared sine of half that angle, which keeps its digits at the peak.
template <class Real>
struct VonMises {
  static constexpr Range ranges[] = {kReal, kNotNegative}, support = kReal;
  static std::array<double, 2> statistics(double y) { return {std::sin(y / 2), std::cos(y / 2)}; }

  std::array<Real, 2> half;
  Real depth, log_peak;
  void set_others(const Real* concentration) {
    depth = *concentration * 2, log_peak = -log_scaled_bessel(*concentration) - 2 * kLogRootTwoPi;
  }
  void set_first(const Real& direction) { half = sine_and_cosine(direction * 0.5); }
  Real log_density(const Eight&, const Eight* half_y) const {
    return log_peak - depth * square(half[1] * half_y[0] - half[0] * half_y[1]);
  }
};

// With r the concentration and d the angle from the mean, the density is (1 - r^2) / (2 pi ((1 - r)^2 + 4 r sin^2(d / 2))).
template <class Real>
struct WrappedCauchy {
  static constexpr Range ranges[] = {kReal, {kNever, 300}}, support = kReal;
  static std::array<double, 2> statistics(double y) { return VonMises<Real>::statistics(y); }

  std::array<Real, 2> half;
  Real depth, log_peak;
  void set_others(const Real* logit) {
    const Real odds = exp(*logit);
    depth = odds * (odds + 1) * 4, log_peak = log1p(odds * 2) - 2 * kLogRootTwoPi;
  }
  void set_first(const Real& direction) { half = sine_and_cosine(direction * 0.5); }
  Real log_density(const Eight&, const Eight* half_y) const {
    return log_peak - log1p(depth * square(half[1] * half_y[0] - half[0] * half_y[1]));
  }
};

template <class Real>
struct Binomial {
  static constexpr Range ranges[] = {kReal}, support = kNotNegative;
  // The log of the binomial coefficient, and the failures.
  static std::array<double, 2> statistics(double y, double trials) {
    return {std::lgamma(trials + 1) - std::lgamma(y + 1) - std::lgamma(trials - y + 1), trials - y};
  }

  Real log_yes, log_no;
  void set_others(const Real*) {}
  void set_first(const Real& logit) { log_yes = log_inv_logit(logit), log_no = log_yes - logit; }
  Real log_density(const Eight& y, const Eight* statistic) const { return statistic[0] + log_yes * y + log_no * statistic[1]; }
};

// Its parameters are the logit of the mean, and the precision.
template <class Real>
struct Beta {
  static constexpr Range ranges[] = {{-300, 300}, kPositive}, support = {0, 1};
  static std::array<double, 2> statistics(double y) { return {std::log(y), y < 1 ? std::log1p(-y) : 0}; }

  Real precision, log_whole, a, b, log_constant;
  void set_others(const Real* others) { precision = *others, log_whole = lgamma(precision); }
  void set_first(const Real& logit) {
    const Real odds = exp(logit);
    b = precision / (odds + 1), a = b * odds, log_constant = log_whole - lgamma(a) - lgamma(b);
  }
  Real log_density(const Eight&, const Eight* logs) const { return log_constant + (a - 1) * logs[0] + (b - 1) * logs[1]; }
};

// The third parameter is the logit of the probability of exactly 1.
template <class Real>
struct BetaWithOnes : Beta<Real> {
  static constexpr Range ranges[] = {{-300, 300}, kPositive, kReal}, support = {0, 1 + 3e-16};

  Binomial<Real> one;
  void set_others(const Real* others) { Beta<Real>::set_others(others), one.set_first(others[1]); }
  Real log_density(const Eight& y, const Eight* logs) const {
    return if_less(y, 1, Beta<Real>::log_density(y, logs) + one.log_no, one.log_yes);
  }
};

}  // namespace family

template <class Kind>
struct Tag {
  using Type = Kind;
};

// Calls `action` with the Tag of the family's Density, if the kernel has one.
template <class Action>
void with_family(int family, Action action) {
  if (family == code::emission_gaussian()) action(Tag<Parametric<family::Gaussian>>());
  if (family == code::emission_student_t()) action(Tag<Parametric<family::StudentT>>());
  if (family == code::emission_log_normal()) action(Tag<Parametric<family::LogNormal>>());
  if (family == code::emission_weibull()) action(Tag<Parametric<family::Weibull>>());
  if (family == code::emission_gamma()) action(Tag<Parametric<family::Gamma>>());
  if (family == code::emission_poisson()) action(Tag<Parametric<family::Poisson>>());
  if (family == code::emission_negative_binomial()) action(Tag<Parametric<family::NegativeBinomial>>());
  if (family == code::emission_von_mises()) action(Tag<Parametric<family::VonMises>>());
  if (family == code::emission_wrapped_cauchy()) action(Tag<Parametric<family::WrappedCauchy>>());
  if (family == code::emission_binomial()) action(Tag<Parametric<family::Binomial>>());
  if (family == code::emission_beta()) action(Tag<Parametric<family::Beta>>());
  if (family == code::emission_beta_with_ones()) action(Tag<Parametric<family::BetaWithOnes>>());
  if (family == code::emission_categorical()) action(Tag<Categorical>());
  if (family == code::emission_gaussian_mixture()) action(Tag<GaussianMixture>());
  if (family == code::emission_p_spline()) action(Tag<PSpline>());
}

}  // namespace hsmm
