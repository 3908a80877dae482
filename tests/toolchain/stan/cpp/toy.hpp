#pragma once

#include "kernel.h"

namespace toy_model_namespace {

inline double sum_of_squares(const Eigen::VectorXd& y, std::ostream*) { return toy_sum_of_squares(y.data(), y.size()); }

}  // namespace toy_model_namespace
