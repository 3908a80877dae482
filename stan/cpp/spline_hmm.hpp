// Joins spline_hmm.stan to the compiled likelihood, which is one node of the autodiff tape with a known gradient.
#ifndef HSMM_STAN_SPLINE_HMM_HPP
#define HSMM_STAN_SPLINE_HMM_HPP

#include <stan/math/rev.hpp>

#include "spline/exports.hpp"

// The parameters all have one scalar type.
template <class Scalar, class Parameter, class Local, class Data>
Scalar spline_log_likelihood(const Scalar& power, const Parameter& knot_count, const Parameter& knots,
                             const Local& log_weight, const Local& log_mass, const Local& log_transition,
                             const Local& log_start, const Data& value, const std::vector<int>& row,
                             const std::vector<int>& lengths, const std::vector<int>& move, int squarings,
                             const Data& anchor, int states, std::ostream*) {
  const auto plain = [](const auto& vector) {
    std::vector<double> values(vector.size());
    for (size_t i = 0; i < values.size(); ++i) values[i] = stan::math::value_of(vector.coeff(i));
    return values;
  };
  const auto counts = plain(knot_count), positions = plain(knots), weights = plain(log_weight);
  const auto masses = plain(log_mass), transitions = plain(log_transition), starts = plain(log_start);
  const int sets = counts.size();
  const spline::Emissions emissions{states,           sets,          int(positions.size()) / sets,
                                    int(masses.size()) / states - 1, int(value.size()),
                                    value.data(),     counts.data(), positions.data(),
                                    weights.data(),   masses.data()};

  std::vector<double> gradient(positions.size() + weights.size() + masses.size() + transitions.size() + starts.size());
  double *by_knot = gradient.data(), *by_weight = by_knot + positions.size(), *by_mass = by_weight + weights.size();
  double* by_transition = by_mass + masses.size();
  const spline::Steps steps{row, lengths, move, squarings};
  const double total = spline::log_likelihood(emissions, transitions.data(), starts.data(), steps,
                                              stan::math::value_of(power), anchor.size() ? anchor.data() : nullptr,
                                              by_knot, by_weight, by_mass, by_transition,
                                              by_transition + transitions.size());
  if constexpr (stan::is_var<Scalar>::value) {
    std::vector<Scalar> operands;
    operands.reserve(gradient.size());
    for (Eigen::Index i = 0; i < knots.size(); ++i) operands.push_back(knots.coeff(i));
    for (const Local* part : {&log_weight, &log_mass, &log_transition, &log_start})
      operands.insert(operands.end(), part->data(), part->data() + part->size());
    return stan::math::precomputed_gradients(total, operands, gradient);
  } else {
    return total;
  }
}

#endif
