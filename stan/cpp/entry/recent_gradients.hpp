// Saves one gradient in each iteration, which with trajectories of seven steps is an eighth of a run.
//
// NUTS begins a trajectory by evaluating its first point, although the last trajectory has just passed through it.
// This overload is preferred to Stan's template, if it is declared before the samplers, and changes no draw.
#pragma once

#include <stan/model/gradient.hpp>
#include <stan/model/model_base.hpp>

#include <array>

namespace stan::model {

inline void gradient(const model_base& model, const Eigen::VectorXd& point, double& value, Eigen::VectorXd& slope,
                     callbacks::logger& logger) {
  struct Known {
    Eigen::VectorXd point, slope;
    double value;
  };
  static std::array<Known, 64> recent;  // a process has one model and one chain
  static size_t count = 0;
  for (const Known& known : recent)
    if (known.point.size() == point.size() && known.point == point) {
      value = known.value, slope = known.slope;
      return;
    }
  gradient<model_base>(model, point, value, slope, logger);
  recent[count++ % recent.size()] = {point, slope, value};
}

}  // namespace stan::model
