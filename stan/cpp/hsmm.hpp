// Joins hsmm.stan to the kernel: the whole likelihood is one node of the autodiff tape, with a known gradient.
#ifndef HSMM_STAN_HSMM_HPP
#define HSMM_STAN_HSMM_HPP

#include <stan/math/rev.hpp>

#include <numeric>

#include "kernel.h"

namespace hsmm_glue {

// Lays Stan containers end to end, column-major, as values, room for their derivatives, and their tape nodes.
template <class Scalar>
class Operands {
 public:
  explicit Operands(size_t capacity) : values_(capacity + 1), derivatives_(capacity + 1) {
    if constexpr (on_tape) nodes_ = arena<stan::math::vari*>(capacity);
  }

  // Returns where the container's values begin, and points `derivative` at its derivatives.
  template <class Container>
  const double* add(const Container& container, double*& derivative) {
    const size_t first = size_;
    for (Eigen::Index column = 0; column < container.cols(); ++column)
      for (Eigen::Index row = 0; row < container.rows(); ++row, ++size_) {
        const Scalar& element = container.coeff(row, column);
        values_[size_] = stan::math::value_of(element);
        if constexpr (on_tape) nodes_[size_] = element.vi_;
      }
    derivative = &derivatives_[first];
    return &values_[first];
  }

  Scalar result(double value) const {
    if constexpr (on_tape) {
      double* derivatives = arena<double>(size_);
      std::copy_n(derivatives_.data(), size_, derivatives);
      return stan::math::make_callback_var(value, [nodes = nodes_, derivatives, size = size_](auto& node) {
        for (size_t i = 0; i < size; ++i) nodes[i]->adj_ += node.adj() * derivatives[i];
      });
    } else {
      return value;
    }
  }

 private:
  static constexpr bool on_tape = stan::is_var<Scalar>::value;
  template <class Element>
  static Element* arena(size_t count) {
    return stan::math::ChainableStack::instance_->memalloc_.alloc_array<Element>(count);
  }

  std::vector<double> values_, derivatives_;
  stan::math::vari** nodes_ = nullptr;
  size_t size_ = 0;
};

}  // namespace hsmm_glue

// Both real arguments have the same scalar type. The hazards are plain nodes with one callback for them all.
template <class Scalar>
Eigen::Matrix<Scalar, -1, -1> kernel_log_hazards(int family, const Scalar& rate, const Scalar& shape, int threshold,
                                                 std::ostream*) {
  using stan::math::value_of;
  std::vector<double> all(6 * threshold);
  hsmm_count_hazards(family, std::log(value_of(rate)), value_of(shape), threshold, all.data());
  const Eigen::Map<const Eigen::MatrixXd> values(all.data(), threshold, 2), slopes(all.data() + 2 * threshold, 2 * threshold, 2);
  if constexpr (stan::is_var<Scalar>::value) {
    stan::arena_t<Eigen::Matrix<Scalar, -1, -1>> hazards(values);
    stan::math::reverse_pass_callback([hazards, rate, shape, slopes = stan::arena_t<Eigen::MatrixXd>(slopes)]() mutable {
      double by_log_rate = 0, by_shape = 0;
      for (Eigen::Index i = 0; i < hazards.size(); ++i)
        by_log_rate += hazards.data()[i].adj() * slopes(i, 0), by_shape += hazards.data()[i].adj() * slopes(i, 1);
      rate.adj() += by_log_rate / rate.val();
      shape.adj() += by_shape;
    });
    return hazards;
  } else {
    return values;
  }
}

// Every real argument but `features` has the same scalar type, as locals of the model block do.
template <class Matrix, class Vector, class Features>
typename Matrix::Scalar kernel_log_likelihood(
    const std::vector<int>& lengths, const std::vector<int>& threshold, const std::vector<int>& exact,
    const Matrix& hazards, const Matrix& log_start, const Matrix& log_switching, const std::vector<int>& switching_set,
    const std::vector<int>& rate_family, const Matrix& log_rate, const Vector& shape, const std::vector<int>& row,
    const Matrix& table, const std::vector<int>& term_width, const Features& features, const Matrix& weights,
    const std::vector<int>& label, std::ostream*) {
  hsmm_model model{};
  model.states = threshold.size();
  model.steps = std::accumulate(lengths.begin(), lengths.end(), 0);
  model.recordings = lengths.size();
  model.lengths = lengths.data();
  model.thresholds = threshold.data();
  model.start_sets = log_start.cols();
  model.switching_sets = log_switching.cols();
  model.switching_set = switching_set.data();
  model.dwell_family = log_rate.size() ? rate_family.data() : nullptr;
  model.channels = row.size() / model.steps;
  model.row = row.data();
  model.table_rows = table.cols();
  model.terms = term_width.size();
  model.term_width = term_width.data();
  model.features = features.data();
  model.label = label.empty() ? nullptr : label.data();

  hsmm_gradient gradient{};
  hsmm_glue::Operands<typename Matrix::Scalar> operands(hazards.size() + log_start.size() + log_switching.size() +
                                                        log_rate.size() + shape.size() + table.size() + weights.size());
  model.log_leave = operands.add(hazards, gradient.log_leave);
  model.log_stay = model.log_leave + hazards.rows();
  gradient.log_stay = gradient.log_leave + hazards.rows();
  model.log_start = operands.add(log_start, gradient.log_start);
  model.log_switching = operands.add(log_switching, gradient.log_switching);
  model.log_rate = operands.add(log_rate, gradient.log_rate);
  model.shape = operands.add(shape, gradient.shape);
  model.table = operands.add(table, gradient.table);
  model.weights = operands.add(weights, gradient.weights);

  const double value = hsmm_log_likelihood(&model, 0, &gradient);
  for (int state = 0, end = 0; state < model.states; ++state) {
    end += threshold[state];
    if (exact[state] && gradient.log_stay[end - 1] > 1e-10) return stan::math::positive_infinity();
  }
  return operands.result(value);
}

#endif
