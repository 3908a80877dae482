// Halves the copies of the log density that a model has to compile.
//
// Stan instantiates it for std::vector as well as for Eigen vectors, and only initialisation uses the former.
// These specialisations send the std::vector overloads to the Eigen ones. Declare `Program`, the model's class, first.
#pragma once

#include <stan/model/model_header.hpp>

#include <vector>

#define HSMM_FORWARD(Scalar, method)                                                                       \
  template <>                                                                                              \
  inline Scalar stan::model::model_base_crtp<Program>::method(std::vector<Scalar>& point, std::vector<int>&, \
                                                              std::ostream* messages) const {              \
    using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;                                               \
    Vector copy = Eigen::Map<Vector>(point.data(), point.size());                                          \
    return static_cast<const stan::model::model_base*>(this)->method(copy, messages);                      \
  }

HSMM_FORWARD(double, log_prob)
HSMM_FORWARD(double, log_prob_jacobian)
HSMM_FORWARD(double, log_prob_propto)
HSMM_FORWARD(double, log_prob_propto_jacobian)
HSMM_FORWARD(stan::math::var, log_prob)
HSMM_FORWARD(stan::math::var, log_prob_jacobian)
HSMM_FORWARD(stan::math::var, log_prob_propto)
HSMM_FORWARD(stan::math::var, log_prob_propto_jacobian)

#undef HSMM_FORWARD
