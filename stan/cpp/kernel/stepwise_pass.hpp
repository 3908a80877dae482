// Forward and backward in linear space, for a model whose covariates act during the stays of every state.
//
// Each hazard then differs by step and by age, so there is no convolution to exploit: every age is moved on at every step.
#pragma once

#include <optional>

#include "emissions.hpp"
#include "sets.hpp"
#include "stepwise_dwell.hpp"

namespace hsmm {

class StepwisePass {
 public:
  static bool suits(const hsmm_model& model) {
    for (int j = 0; j < model.states; ++j)
      if (!is_stepwise(model, j)) return false;
    const double* end = model.log_rate + model.states * dwell_sets(model);
    return longest(model) * ages(model) < kMostCells &&
           std::all_of(model.log_rate, end, [](double effect) { return std::abs(effect) < 100; });
  }

  StepwisePass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels, Workspace workspace)
      : model_(model), gradient_(gradient), channels_(channels), states_(model.states), first_(states_ + 1),
        factor_(exponentials(model.log_rate, states_ * dwell_sets(model))),
        switching_(exponentials(model.log_switching, Index(states_) * states_ * model.switching_sets)) {
    // A spare pack takes the mass that moves on from the last age.
    for (int j = 0; j < states_; ++j) first_[j + 1] = first_[j] + blocks_of(model.thresholds[j]) + 1;
    width_ = first_.back();
    leave_.assign(width_, Eight(1)), stay_.assign(width_, Eight(0)), by_odds_ = stay_;
    each_age([&](Index cell, Index age) {
      numbers(leave_.data())[cell] = std::exp(model.log_leave[age]), numbers(stay_.data())[cell] = std::exp(model.log_stay[age]);
    });
    mass_ = workspace.take<Eight>(longest(model) * width_);
  }

  // Adds to the gradient. It returns nothing if mass that underflowed could have mattered.
  std::optional<double> run() {
    double total = 0;
    for (const Recording& recording : recordings(model_)) {
      std::vector<double> top;
      const std::vector<double> logs = relative_log_densities(model_, recording, top, channels_);
      density_ = exponentials(logs.data(), logs.size());
      total += std::accumulate(top.begin(), top.end(), 0.0) + forward(recording);
      if (!std::isfinite(total) || !backward(recording)) return std::nullopt;
    }
    each_age([&](Index cell, Index age) { gradient_.log_leave[age] = -(gradient_.log_stay[age] = numbers(by_odds_.data())[cell]); });
    return total;
  }

 private:
  static constexpr Index kMostCells = 30'000'000;

  static Index longest(const hsmm_model& model) { return *std::max_element(model.lengths, model.lengths + model.recordings); }

  static std::vector<double> exponentials(const double* logs, Index count) {
    std::vector<double> result(logs, logs + count);
    result.resize(count + kBlock);
    for (Index i = 0; i < count; i += kBlock) exponential(Eight::load(&result[i])).store(&result[i]);
    return result;
  }

  // Calls action(its place in a row of packs, its place among the model's ages).
  template <class Action>
  void each_age(Action action) const {
    for (Index j = 0, age = 0; j < states_; ++j)
      for (int n = 0; n < model_.thresholds[j]; ++n) action(first_[j] * kBlock + n, age++);
  }

  Index effect_at(int state, Index step) const { return state * dwell_sets(model_) + dwell_set(model_, step); }

  // Row t of the mass includes step t's density, and sums to 1 / reciprocal_[t].
  double forward(const Recording& recording) {
    const Index length = recording.length;
    reciprocal_.resize(length), left_.resize(length * states_);
    std::fill_n(mass_, width_, Eight(0));
    each_age([&](Index cell, Index age) { numbers(mass_)[cell] = std::exp(model_.log_start[recording.start + age]); });
    double total = 0, product = 1, log_total = 0;
    for (int j = 0; j < states_; ++j)
      for (Index p = first_[j]; p < first_[j + 1]; ++p) total += (mass_[p] = mass_[p] * density_[j * length]).sum();

    for (Index t = 0;; ++t) {
      if (!(total > 1e-100)) return NAN;
      reciprocal_[t] = 1 / total, product *= total, total = 0;
      if (product < 1e-100) log_total += std::log(product), product = 1;
      if (t == length - 1) return log_total + std::log(product);
      const Eight* now = mass_ + t * width_;
      double *next = numbers(mass_ + (t + 1) * width_), *left = &left_[t * states_];
      for (int j = 0; j < states_; ++j) {
        const double factor = factor_[effect_at(j, recording.first + t + 1)];
        const double weight = density_[j * length + t + 1] * reciprocal_[t];
        Eight leaving = 0, staying = 0;
        for (Index p = first_[j]; p < first_[j + 1] - 1; ++p) {
          const Eight stay = stay_[p] * factor, share = now[p] / (leave_[p] + stay), kept = share * stay * weight;
          leaving += share * leave_[p], staying += kept;
          kept.store(next + p * kBlock + 1);
        }
        left[j] = leaving.sum(), total += staying.sum();
      }
      const double* matrix = &switching_[switching_into(model_, recording.first + t + 1)];
      for (int k = 0; k < states_; ++k) {
        double entering = 0, *own = next + first_[k] * kBlock, *last = own + model_.thresholds[k] - 1;
        for (int j = 0; j < states_; ++j) entering += left[j] * matrix[j * states_ + k];
        total += own[0] = entering * density_[k * length + t + 1] * reciprocal_[t];
        last[0] += last[1], last[1] = 0;
      }
    }
  }

  // `worth` is the derivative of the log likelihood by a row of the mass.
  bool backward(const Recording& recording) {
    const Index length = recording.length;
    std::vector<Eight> worth(width_, Eight(reciprocal_[length - 1])), later(worth);
    std::vector<double> occupied(states_ * length), entering(states_);
    for (int j = 0; j < states_; ++j)
      for (Index p = first_[j]; p < first_[j + 1] - 1; ++p)
        occupied[(j + 1) * length - 1] += (mass_[(length - 1) * width_ + p] * worth[p]).sum();

    Eight highest = 0;
    for (Index t = length - 2; t >= 0; --t) {
      worth.swap(later);
      const Eight* now = mass_ + t * width_;
      const Index cells = switching_into(model_, recording.first + t + 1);
      double* next = numbers(later.data());
      for (int k = 0; k < states_; ++k)
        entering[k] = next[first_[k] * kBlock] * density_[k * length + t + 1] * reciprocal_[t];
      for (int j = 0; j < states_; ++j) {
        double by_leaving = 0, *last = next + first_[j] * kBlock + model_.thresholds[j] - 1;
        for (int k = 0; k < states_; ++k) {
          const double move = switching_[cells + j * states_ + k] * entering[k];
          by_leaving += move, gradient_.log_switching[cells + j * states_ + k] += left_[t * states_ + j] * move;
        }
        last[1] = last[0];
        const Index effect = effect_at(j, recording.first + t + 1);
        const double weight = density_[j * length + t + 1] * reciprocal_[t];
        Eight here = 0, by_effect = 0;
        for (Index p = first_[j]; p < first_[j + 1] - 1; ++p) {
          const Eight odds = stay_[p] * factor_[effect], over = 1 / (leave_[p] + odds);
          const Eight leave = leave_[p] * over, stay = odds * over, by_staying = Eight::load(next + p * kBlock + 1) * weight;
          const Eight by_odds = now[p] * leave * stay * (by_staying - by_leaving);
          worth[p] = leave * by_leaving + stay * by_staying, highest = larger(highest, worth[p]);
          here += now[p] * worth[p], by_effect += by_odds, by_odds_[p] += by_odds;
        }
        occupied[j * length + t] = here.sum(), gradient_.log_rate[effect] += by_effect.sum();
      }
    }
    if (!(highest.largest() < 1e150)) return false;
    each_age([&](Index cell, Index age) {
      gradient_.log_start[recording.start + age] += numbers(mass_)[cell] * numbers(worth.data())[cell];
    });
    add_emission_gradient(model_, recording, channels_, occupied, gradient_);
    return true;
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  Channels* const channels_;
  const int states_;
  std::vector<Index> first_;  // each state's first pack in a row
  Index width_;
  const std::vector<double> factor_, switching_;  // by which each set multiplies the odds of staying; the probabilities
  std::vector<Eight> leave_, stay_, by_odds_;
  Eight* mass_;                                      // [length][width]
  std::vector<double> density_, reciprocal_, left_;  // [states][length], [length], [length][states]
};

}  // namespace hsmm
