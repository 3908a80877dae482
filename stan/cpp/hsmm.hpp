// Joins hsmm.stan to the kernel: the whole likelihood is one node of the autodiff tape, with a known gradient.
#ifndef HSMM_STAN_HSMM_HPP
#define HSMM_STAN_HSMM_HPP

#include <stan/math/rev.hpp>

#include <memory>
#include <numeric>
#include <tuple>

#include "kernel/codes.hpp"
#include "predicted.h"

namespace hsmm_glue {

using namespace hsmm::code;
namespace {
#include "../functions/columns.stan"
}

// If fewer steps than this are expected beyond a threshold, the geometric tail cannot show in the likelihood.
constexpr double kNegligibleSteps = 1e-10;

// Stan's tables, whose columns are counted from 1.
using Table = std::vector<std::vector<int>>;
inline int at(const std::vector<int>& row, int column) { return row[column - 1]; }
inline const int* or_null(const std::vector<int>& values) { return values.empty() ? nullptr : values.data(); }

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

  // Lays all tables of leaving end to end, and then those of staying.
  template <class Matrix>
  void add_hazards(const std::vector<Matrix>& hazards, hsmm_model& model, hsmm_gradient& gradient) {
    double* later;
    model.hazard_sets = hazards.size();
    model.log_leave = add(hazards[0].col(0), gradient.log_leave);
    for (size_t set = 1; set < hazards.size(); ++set) add(hazards[set].col(0), later);
    model.log_stay = add(hazards[0].col(1), gradient.log_stay);
    for (size_t set = 1; set < hazards.size(); ++set) add(hazards[set].col(1), later);
  }

  // During the reverse pass, for derivatives that already hold the adjoints of the results.
  void pull_back() const {
    for (size_t i = 0; i < size_; ++i) nodes_[i]->adj_ += derivatives_[i];
  }

  Scalar result(double value) const {
    if constexpr (on_tape) {
      double* derivatives = arena<double>(size_);
      std::copy_n(derivatives_.data(), size_, derivatives);
      return stan::math::make_callback_var(value, [nodes = nodes_, derivatives, size = size_](auto& node) {
        const double adjoint = node.adj();
        if (adjoint == 0) return;  // The result was set aside for one with more ages, and may have been no number.
        for (size_t i = 0; i < size; ++i) nodes[i]->adj_ += adjoint * derivatives[i];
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

// The predictors, and the channels and states whose predictors the kernel evaluates, as predicted.h takes them.
class Predicted {
 public:
  explicit Predicted(const Table& predictor) {
    predictors_.reserve(predictor.size());
    for (const std::vector<int>& row : predictor)
      predictors_.push_back({at(row, predictor_slot()), at(row, predictor_link()),
                             at(row, predictor_slopes()) - at(row, predictor_levels()), at(row, predictor_first_slope()),
                             at(row, predictor_first_x()), at(row, predictor_factors())});
  }

  void add_channel(const std::vector<int>& own, const int* row, const double* x, const double* statistics) {
    const double* y = x + at(own, channel_first_y()) - 1;
    const int rows = at(own, channel_rows());
    channels_.push_back({at(own, channel_family()), at(own, channel_zeros()), at(own, channel_parameters()),
                         &predictors_[at(own, channel_first_predictor()) - 1], rows, y, statistics,
                         at(own, channel_basis_size()), y + rows, row});
  }

  // Returns each state's law, or null if none has one. A family without a shape repeats its rate, which is not read.
  const int* add_dwell(const Table& stay) {
    laws_.reserve(stay.size());
    for (const std::vector<int>& own : stay) laws_.push_back(at(own, stay_law()));
    if (std::all_of(laws_.begin(), laws_.end(), [](int law) { return law == dwell_tabulated(); })) return nullptr;
    for (const std::vector<int>& own : stay) {
      const hsmm_predictor* first = &predictors_[at(own, stay_first_predictor()) - 1];
      dwell_.insert(dwell_.end(), {first[0], first[at(own, stay_law()) == dwell_negative_binomial()]});
    }
    return laws_.data();
  }

  hsmm_predicted at_values(int count, const double* value, const double* x, int first_move) const {
    return {count, value, x, int(channels_.size()), channels_.data(), dwell_.empty() ? nullptr : dwell_.data(),
            first_move ? &predictors_[first_move - 1] : nullptr};
  }

 private:
  std::vector<hsmm_predictor> predictors_, dwell_;
  std::vector<hsmm_channel> channels_;
  std::vector<int> laws_;
};

// One turn of a cycle, with all that the reverse pass needs of it.
template <class Scalar>
struct Cycle {
  Predicted parts;
  std::vector<int> threshold;
  Operands<Scalar> operands;
  Eigen::VectorXd start;
  hsmm_model model{};
  hsmm_gradient gradient{};
  hsmm_predicted predicted{};
  double* by_value = nullptr;

  void run(const double* by_log_start) {
    hsmm_predicted_periodic_start(&model, &predicted, start.data(), by_log_start, &gradient, by_value);
  }
};

// Stan deletes it with the tape.
struct KeptCycle : stan::math::chainable_alloc {
  std::unique_ptr<Cycle<stan::math::var>> cycle;
};

}  // namespace hsmm_glue

inline int kernel_statistic_count(int family, std::ostream*) { return hsmm_statistic_count(family); }

inline Eigen::VectorXd kernel_statistics(const hsmm_glue::Table& channel, const std::vector<int>& first_statistic,
                                         int count, const Eigen::Ref<const Eigen::VectorXd>& x, std::ostream*) {
  using namespace hsmm_glue;
  Eigen::VectorXd result(count);
  for (size_t c = 0; c < channel.size(); ++c)
    if (first_statistic[c])
      hsmm_statistics(at(channel[c], channel_family()), at(channel[c], channel_rows()),
                      x.data() + at(channel[c], channel_first_y()) - 1, result.data() + first_statistic[c] - 1);
  return result;
}

// Both real arguments have the same scalar type. The hazards are plain nodes with one callback for them all.
template <class Scalar>
Eigen::Matrix<Scalar, -1, -1> kernel_log_hazards(int family, const Scalar& rate, const Scalar& shape, int threshold,
                                                 std::ostream*) {
  using stan::math::value_of;
  std::vector<double> all(6 * threshold);
  hsmm_count_hazards(family, std::log(value_of(rate)), value_of(shape), threshold, all.data());
  const Eigen::Map<const Eigen::MatrixXd> values(all.data(), threshold, 2);
  const Eigen::Map<const Eigen::MatrixXd> slopes(all.data() + 2 * threshold, 2 * threshold, 2);
  if constexpr (stan::is_var<Scalar>::value) {
    stan::arena_t<Eigen::Matrix<Scalar, -1, -1>> hazards(values);
    stan::arena_t<Eigen::MatrixXd> kept(slopes);
    stan::math::reverse_pass_callback([hazards, rate, shape, slopes = kept]() mutable {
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

// Every real argument but the data has the same scalar type, as locals of the model block do.
template <class Matrix, class Vector>
std::tuple<typename Matrix::Scalar, int> kernel_log_likelihood(
    const std::vector<int>& lengths, const std::vector<double>& gap, const std::vector<int>& label, const Vector& value,
    const hsmm_glue::Table& predictor, const Eigen::Ref<const Eigen::VectorXd>& x, const hsmm_glue::Table& channel,
    const std::vector<int>& channel_row, const std::vector<int>& first_statistic,
    const Eigen::Ref<const Eigen::VectorXd>& statistics, const std::vector<int>& row, const Matrix& table,
    const std::vector<int>& term_width, int first_feature, const Matrix& weights,
    const std::vector<Matrix>& entry, const hsmm_glue::Table& stay,
    const std::vector<int>& threshold, const std::vector<Matrix>& hazards,
    int dwell_sets, const std::vector<int>& dwell_set, const Matrix& log_switching, int first_move, int switching_sets,
    const std::vector<int>& switching_set, const Matrix& log_start, std::ostream*) {
  using namespace hsmm_glue;
  Predicted parts(predictor);
  hsmm_model model{};
  model.states = threshold.size();
  model.steps = std::accumulate(lengths.begin(), lengths.end(), 0);
  model.recordings = lengths.size();
  model.lengths = lengths.data();
  model.thresholds = threshold.data();
  model.start_sets = log_start.cols();
  model.switching_sets = switching_sets;
  model.switching_set = or_null(switching_set);
  model.dwell_sets = dwell_sets;
  model.dwell_set = or_null(dwell_set);
  model.dwell_family = parts.add_dwell(stay);
  model.channels = row.size() / model.steps;
  model.row = row.data();
  model.table_rows = table.cols();
  model.terms = term_width.size();
  model.term_width = term_width.data();
  model.features = x.data() + first_feature - 1;
  model.label = or_null(label);
  model.gaps = gap.empty() ? nullptr : gap.data();
  for (size_t c = 0; c < channel.size(); ++c)
    if (first_statistic[c])
      parts.add_channel(channel[c], &channel_row[c * model.steps], x.data(),
                        statistics.data() + first_statistic[c] - 1);

  hsmm_gradient gradient{};
  gradient.unwanted = !stan::is_var<typename Matrix::Scalar>::value;
  Operands<typename Matrix::Scalar> operands(hazards.size() * hazards[0].size() + log_start.size() +
                                             log_switching.size() + table.size() + weights.size() + value.size() +
                                             (entry.empty() ? 0 : 2 * entry[0].size()));
  double* by_value;
  operands.add_hazards(hazards, model, gradient);
  model.log_start = operands.add(log_start, gradient.log_start);
  model.log_switching = operands.add(log_switching, gradient.log_switching);
  model.table = operands.add(table, gradient.table);
  model.weights = operands.add(weights, gradient.weights);
  const hsmm_predicted predicted = parts.at_values(value.size(), operands.add(value, by_value), x.data(), first_move);

  double result;
  if (entry.empty()) {
    result = hsmm_predicted_log_likelihood(&model, &predicted, &gradient, by_value);
  } else {
    hsmm_entry first{};
    first.table = operands.add(entry[0], first.by_table);
    first.weights = operands.add(entry[1], first.by_weights);
    result = hsmm_entered_log_likelihood(&model, &predicted, &first, &gradient, by_value);
  }
  bool outlasted = false;
  for (int state = 0, end = 0; state < model.states; ++state) {
    end += threshold[state];
    outlasted |= at(stay[state], stay_threshold()) == 0 && gradient.log_stay[end - 1] > kNegligibleSteps;
  }
  return {operands.result(result), outlasted};
}

template <class Matrix, class Vector>
Eigen::Matrix<typename Matrix::Scalar, -1, 1> kernel_periodic_start(
    int steps, const Vector& value, const hsmm_glue::Table& predictor, const Eigen::Ref<const Eigen::VectorXd>& x,
    const hsmm_glue::Table& stay, const std::vector<int>& threshold, const std::vector<Matrix>& hazards, int dwell_sets,
    const Matrix& log_switching, int first_move, std::ostream*) {
  using namespace hsmm_glue;
  using Scalar = typename Matrix::Scalar;
  std::unique_ptr<Cycle<Scalar>> cycle(new Cycle<Scalar>{
      Predicted(predictor), threshold, Operands<Scalar>(hazards.size() * hazards[0].size() + log_switching.rows() + value.size()),
      Eigen::VectorXd(hazards[0].rows())});
  hsmm_model& model = cycle->model;
  model.states = threshold.size();
  model.steps = steps;
  model.thresholds = cycle->threshold.data();
  model.switching_sets = first_move ? steps : 1;
  model.dwell_sets = dwell_sets;
  model.dwell_family = cycle->parts.add_dwell(stay);
  cycle->operands.add_hazards(hazards, model, cycle->gradient);
  model.log_switching = cycle->operands.add(log_switching.col(0), cycle->gradient.log_switching);
  cycle->predicted = cycle->parts.at_values(value.size(), cycle->operands.add(value, cycle->by_value), x.data(), first_move);
  cycle->run(nullptr);

  Eigen::VectorXd logs = cycle->start;
  for (Eigen::Index i = 0; i < logs.size(); ++i) logs[i] = std::log(logs[i]);
  if constexpr (stan::is_var<Scalar>::value) {
    stan::arena_t<Eigen::Matrix<Scalar, -1, 1>> result(logs);
    KeptCycle* kept = new KeptCycle;
    kept->cycle = std::move(cycle);
    stan::math::reverse_pass_callback([result, kept]() mutable {
      const Eigen::VectorXd by_logs = result.adj();
      kept->cycle->run(by_logs.data());
      kept->cycle->operands.pull_back();
    });
    return result;
  } else {
    return logs;
  }
}

#endif
