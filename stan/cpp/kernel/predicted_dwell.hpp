// The dwell of predicted.h: each state's rate and shape at each set, and the chain rule back from their derivatives.
#pragma once

#include "predictor.hpp"
#include "sets.hpp"
#include "stepwise_dwell.hpp"

namespace hsmm {

class PredictedDwell {
 public:
  // Points the log_rate and shape of the model and of the gradient at arrays of its own.
  PredictedDwell(hsmm_model& model, const hsmm_predicted& predicted, hsmm_gradient& gradient, Workspace& workspace)
      : sets_(dwell_sets(model)) {
    model.shape_sets = 1;
    for (int state = 0; state < model.states; ++state) {
      const int family = dwell_family(model, state);
      if (is_stepwise(model, state)) effects_.push_back({state, {predicted, predicted.dwell[2 * state], sets_}});
      else if (family != code::dwell_tabulated()) rates_.push_back({state, {predicted, predicted.dwell[2 * state], sets_}});
      if (family != code::dwell_negative_binomial()) continue;
      shapes_.push_back({state, {predicted, predicted.dwell[2 * state + 1], sets_}});
      if (shapes_.back().predictor.varies()) model.shape_sets = sets_;
    }
    shape_sets_ = model.shape_sets;
    // A state's last block may run into the next state's place, which is filled after it, or into the spare block.
    model.log_rate = log_rate_ = workspace.take<double>(model.states * sets_ + kBlock);
    model.shape = shape_ = workspace.take<double>(model.states * shape_sets_ + kBlock);
    gradient.log_rate = by_log_rate_ = workspace.take<double>(model.states * sets_);
    gradient.shape = by_shape_ = workspace.take<double>(model.states * shape_sets_);

    for (const auto& [state, rate] : rates_) {
      const double centre = rate.multiplies() ? std::log(rate.at_centre()) : rate.at_centre();
      for (Index first = 0; first < sets_; first += kBlock) {
        const Eight linear = rate.effect(first, std::min<Index>(kBlock, sets_ - first)) + centre;
        (rate.multiplies() ? linear : logarithm(linear)).store(log_rate_ + state * sets_ + first);
      }
    }
    for (const auto& [state, rate] : effects_)
      for (Index first = 0; first < sets_; first += kBlock) {
        const int count = std::min<Index>(kBlock, sets_ - first);
        const Eight effect = rate.effect(first, count);
        std::copy_n(numbers(&effect), count, log_rate_ + state * sets_ + first);
      }
    for (const auto& [state, shape] : shapes_)
      for (Index first = 0; first < shape_sets_; first += kBlock) {
        const Eight effect = shape.effect(first, std::min<Index>(kBlock, shape_sets_ - first));
        const Eight growth = Eight::if_less(700, effect, -kNever, exponential(effect));
        (shape.multiplies() ? growth * shape.at_centre() : effect + shape.at_centre())
            .store(shape_ + state * shape_sets_ + first);
      }
  }

  // Adds to the derivatives by the parameter vector. It uses up those by the rates and shapes.
  void pull_back(double* by_value) {
    for (const auto& [state, rate] : rates_) {
      const Index first = state * sets_;
      if (!rate.multiplies())
        for (Index i = first; i < first + sets_; ++i) by_log_rate_[i] *= std::exp(-log_rate_[i]);
      rate.pull_back(by_log_rate_ + first, by_value);
    }
    for (const auto& [state, rate] : effects_) {
      rate.pull_back_to_levels(by_log_rate_ + state * sets_, by_value, 0, sets_);
      for (int s = 0; s < rate.slopes(); ++s)
        rate.add_to_slope(s, std::inner_product(rate.regressors(s), rate.regressors(s) + sets_, by_log_rate_ + state * sets_, 0.0), by_value);
    }
    for (const auto& [state, shape] : shapes_) {
      const Index first = state * shape_sets_;
      if (shape.multiplies())
        for (Index i = first; i < first + shape_sets_; ++i) by_shape_[i] *= shape_[i];
      shape.pull_back(by_shape_ + first, by_value, 0, shape_sets_);
    }
  }

 private:
  struct OfState {
    int state;
    Predictor predictor;
  };

  const Index sets_;
  Index shape_sets_;
  std::vector<OfState> rates_, effects_, shapes_;  // the effects are those of stepwise states
  double *log_rate_, *shape_, *by_log_rate_, *by_shape_;
};

}  // namespace hsmm
