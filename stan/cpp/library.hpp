// Joins hsmm.stanfunctions to the kernel. Its Stan code has checked the arguments, each of which may be data or not.
#ifndef HSMM_STAN_LIBRARY_HPP
#define HSMM_STAN_LIBRARY_HPP

#include <stan/math/rev.hpp>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "kernel.h"

namespace hsmm_library {

// An argument laid flat: its values, and their nodes on the tape unless it is data.
struct Argument {
  std::vector<double> values;
  std::vector<stan::math::vari*> nodes;
  std::vector<size_t> ends;  // of each element of an array

  // A matrix is laid down column after column.
  template <class Container>
  explicit Argument(const Container& container) { add(container); }

  // The matrices of an array are laid down row after row, as the kernel takes its switching.
  template <class Container>
  explicit Argument(const std::vector<Container>& containers) {
    for (const Container& container : containers) add(container.transpose());
  }

  // Whether two entries are one and the same quantity, so that only the sum of their derivatives matters.
  bool same(size_t i, size_t j) const { return nodes.empty() ? values[i] == values[j] : nodes[i] == nodes[j]; }

 private:
  template <class Container>
  void add(const Container& container) {
    constexpr bool on_tape = stan::is_var<typename Container::Scalar>::value;
    size_t at = values.size();
    values.resize(at + container.size());
    if (on_tape) nodes.resize(values.size());
    for (Eigen::Index column = 0; column < container.cols(); ++column)
      for (Eigen::Index row = 0; row < container.rows(); ++row, ++at) {
        const typename Container::Scalar element = container.coeff(row, column);
        values[at] = stan::math::value_of(element);
        if constexpr (on_tape) nodes[at] = element.vi_;
      }
    ends.push_back(at);
  }
};

// The four arguments as the kernel takes them.
class Chain {
 public:
  Chain(Argument log_omegas, Argument Gamma, Argument rho, Argument hazard)
      : log_omegas_(std::move(log_omegas)), Gamma_(std::move(Gamma)), rho_(std::move(rho)), hazard_(std::move(hazard)),
        states_(hazard_.ends.size()), steps_(log_omegas_.values.size() / states_), ages_(hazard_.ends[0]) {
    for (int state = 0; state < states_; ++state) add_state(state);
    for (double chance : start_) log_start_.push_back(std::log(chance));
    for (double chance : Gamma_.values) log_switching_.push_back(std::log(chance));
    model_.states = states_;
    model_.steps = model_.table_rows = steps_;
    model_.recordings = model_.start_sets = model_.dwell_sets = model_.channels = 1;
    model_.lengths = &steps_;
    model_.thresholds = thresholds_.data();
    model_.log_leave = log_leave_.data();
    model_.log_stay = log_stay_.data();
    model_.log_start = log_start_.data();
    model_.log_switching = log_switching_.data();
    model_.switching_sets = Gamma_.ends.size();
    model_.table = log_omegas_.values.data();
  }
  Chain(const Chain&) = delete;  // The model points into it.

  // Also leaves the expected count of each event, which is the derivative by the log of its chance.
  double log_likelihood() {
    const auto room = [](std::vector<double>& counts, size_t size) { return counts.resize(size), counts.data(); };
    hsmm_gradient gradient{};
    gradient.log_leave = room(left_, start_.size());
    gradient.log_stay = room(stayed_, start_.size());
    gradient.log_start = room(started_, start_.size());
    gradient.log_switching = room(moved_, log_switching_.size());
    gradient.table = room(occupied_, log_omegas_.values.size());
    return hsmm_log_likelihood(&model_, 0, &gradient);
  }

  // The log likelihood as one node of the tape.
  stan::math::var on_tape() {
    const double value = log_likelihood();
    if (!std::isfinite(value)) return value;
    struct Edge {
      stan::math::vari* node;
      double derivative;
    };
    const size_t most = log_omegas_.nodes.size() + Gamma_.nodes.size() + rho_.nodes.size() + hazard_.nodes.size();
    Edge* const first = stan::math::ChainableStack::instance_->memalloc_.alloc_array<Edge>(most);
    Edge* last = first;
    // An event that cannot happen is never counted, and its chance is then given no derivative.
    const auto per = [](double count, double chance) { return chance > 0 ? count / chance : 0; };
    for (size_t i = 0; i < log_omegas_.nodes.size(); ++i) *last++ = {log_omegas_.nodes[i], occupied_[i]};
    for (size_t i = 0; i < Gamma_.nodes.size(); ++i) *last++ = {Gamma_.nodes[i], per(moved_[i], Gamma_.values[i])};
    for (size_t i = 0; i < rho_.nodes.size(); ++i)
      if (rho_.values[i] > 0) *last++ = {rho_.nodes[i], started_[age_of_rho_[i]] / start_[age_of_rho_[i]]};
    for (size_t age = 0; !hazard_.nodes.empty() && age < start_.size(); ++age) {
      const double chance = hazard_.values[hazard_of_age_[age]];
      *last++ = {hazard_.nodes[hazard_of_age_[age]], per(left_[age], chance) - per(stayed_[age], 1 - chance)};
    }
    return stan::math::make_callback_var(value, [first, last](auto& result) {
      for (const Edge* edge = first; edge != last; ++edge) edge->node->adj_ += result.adj() * edge->derivative;
    });
  }

  Eigen::MatrixXd probabilities() {
    require_a_path(log_likelihood());
    Eigen::MatrixXd result = Eigen::Map<Eigen::MatrixXd>(occupied_.data(), states_, steps_);
    // Rounding must not carry a probability out of the bounds that a program declares for it.
    for (Eigen::Index i = 0; i < result.size(); ++i) result(i) = std::clamp(result(i), 0.0, 1.0);
    return result;
  }

  std::vector<int> best_path() const {
    return path([&](int* states) { return hsmm_best_path(&model_, states); });
  }

  std::vector<int> drawn_path(double uniform) const {
    return path([&](int* states) { return hsmm_sample_paths(&model_, uint64_t(std::ldexp(uniform, 63)), 1, states); });
  }

 private:
  // The kernel needs no age beyond one at which every stay ends, nor those that only repeat the one before.
  void add_state(int state) {
    const size_t first = size_t(state) * ages_, first_age = start_.size();
    size_t last = first;
    while (last < first + ages_ - 1 && hazard_.values[last] < 1) ++last;
    while (last > first && hazard_.same(last, last - 1)) --last;
    thresholds_.push_back(last - first + 1);
    for (size_t i = first; i <= last; ++i) {
      hazard_of_age_.push_back(i);
      log_leave_.push_back(std::log(hazard_.values[i]));
      log_stay_.push_back(std::log1p(-hazard_.values[i]));
      start_.push_back(0);
    }
    for (size_t age = first_age; age_of_rho_.size() < rho_.ends[state]; age = std::min(age + 1, start_.size() - 1)) {
      start_[age] += rho_.values[age_of_rho_.size()];
      age_of_rho_.push_back(age);
    }
  }

  static void require_a_path(double log_density) {
    if (!std::isfinite(log_density))
      throw std::domain_error("hsmm: no path of states is possible under log_omegas, Gamma, rho and hazard.");
  }

  template <class Fill>
  std::vector<int> path(Fill fill) const {
    std::vector<int> states(steps_);
    require_a_path(fill(states.data()));
    for (int& state : states) ++state;
    return states;
  }

  const Argument log_omegas_, Gamma_, rho_, hazard_;
  const int states_, steps_, ages_;
  std::vector<int> thresholds_;
  std::vector<size_t> hazard_of_age_, age_of_rho_;  // between the kernel's ages and the entries of the arguments
  std::vector<double> start_, log_start_, log_leave_, log_stay_, log_switching_;
  std::vector<double> left_, stayed_, started_, moved_, occupied_;
  hsmm_model model_{};
};

template <class... Arguments>
Chain chain(const Arguments&... arguments) {
  return Chain(Argument(arguments)...);
}

}  // namespace hsmm_library

template <class Omegas, class Gammas, class Rho, class Hazard>
stan::return_type_t<Omegas, Gammas, Rho, Hazard> hsmm_inner_marginal(
    const Omegas& log_omegas, const Gammas& Gamma, const Rho& rho, const Hazard& hazard, std::ostream*) {
  if constexpr (stan::is_var<stan::return_type_t<Omegas, Gammas, Rho, Hazard>>::value)
    return hsmm_library::chain(log_omegas, Gamma, rho, hazard).on_tape();
  else
    return hsmm_library::chain(log_omegas, Gamma, rho, hazard).log_likelihood();
}

template <class Omegas, class Gammas, class Rho, class Hazard>
Eigen::MatrixXd hsmm_inner_probabilities(const Omegas& log_omegas, const Gammas& Gamma, const Rho& rho,
                                         const Hazard& hazard, std::ostream*) {
  return hsmm_library::chain(log_omegas, Gamma, rho, hazard).probabilities();
}

template <class Omegas, class Gammas, class Rho, class Hazard>
std::vector<int> hsmm_inner_best_path(const Omegas& log_omegas, const Gammas& Gamma, const Rho& rho,
                                      const Hazard& hazard, std::ostream*) {
  return hsmm_library::chain(log_omegas, Gamma, rho, hazard).best_path();
}

template <class Omegas, class Gammas, class Rho, class Hazard>
std::vector<int> hsmm_inner_seeded_path(const Omegas& log_omegas, const Gammas& Gamma, const Rho& rho,
                                        const Hazard& hazard, double uniform, std::ostream*) {
  return hsmm_library::chain(log_omegas, Gamma, rho, hazard).drawn_path(uniform);
}

#endif
