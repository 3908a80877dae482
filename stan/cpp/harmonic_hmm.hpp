// The sums over time of harmonic_hmm.stan. Sinusoids advance by rotation, with no sine or cosine a step.
#pragma once

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <type_traits>
#include <vector>

namespace harmonic_hmm_model_namespace {

constexpr int kRun = 512;  // the most steps between exact evaluations, which bounds the rounding error
constexpr int kLanes = 4;  // steps rotated at once, so that the multiplications overlap

// A sinusoid over runs of consecutive times.
class Wave {
 public:
  explicit Wave(double frequency) : frequency_(frequency) {
    const double c = std::cos(kTurn * frequency), s = std::sin(kTurn * frequency);
    cos_[0] = 1, sin_[0] = 0;
    for (int i = 0; i < kLanes; ++i) cos_[i + 1] = cos_[i] * c - sin_[i] * s, sin_[i + 1] = sin_[i] * c + cos_[i] * s;
  }

  // Writes `count` values from time `first` on, rounded up to a whole number of lanes.
  void fill(int first, int count, double* cosine, double* sine) const {
    using Lanes = Eigen::Array<double, kLanes, 1>;
    const double cycles = frequency_ * first, angle = kTurn * (cycles - std::floor(cycles));
    const Eigen::Map<const Lanes> lane_cos(cos_), lane_sin(sin_);
    Lanes c = lane_cos * std::cos(angle) - lane_sin * std::sin(angle);
    Lanes s = lane_sin * std::cos(angle) + lane_cos * std::sin(angle);
    for (int i = 0; i < count; i += kLanes) {
      Lanes::Map(cosine + i) = c, Lanes::Map(sine + i) = s;
      const Lanes next = c * cos_[kLanes] - s * sin_[kLanes];
      s = s * cos_[kLanes] + c * sin_[kLanes], c = next;
    }
  }

 private:
  static constexpr double kTurn = 6.283185307179586;
  double frequency_, cos_[kLanes + 1], sin_[kLanes + 1];
};

// Calls action(first, count) for each run of at most kRun wanted steps with consecutive times.
template <class Wanted, class Action>
void for_each_run(const std::vector<int>& time, Wanted wanted, Action action) {
  const int steps = time.size();
  for (int first = 0, end; first < steps; first = end) {
    end = first + 1;
    if (!wanted(first)) continue;
    const int limit = std::min(steps, first + kRun);
    while (end < limit && wanted(end) && time[end] == time[end - 1] + 1) ++end;
    action(first, end - first);
  }
}

inline Eigen::MatrixXd sum_products(const double* y, const std::vector<int>& time, const Eigen::VectorXd& frequency) {
  const std::vector<Wave> waves(frequency.data(), frequency.data() + frequency.size());
  const int size = 2 * waves.size() + 2;
  Eigen::MatrixXd products = Eigen::MatrixXd::Zero(size, size), block(2 * kRun + kLanes, size);
  int rows = 0;
  const auto flush = [&] {
    for (int i = 0; i < size; ++i)
      for (int j = 0; j <= i; ++j) products(j, i) = products(i, j) += block.col(i).head(rows).dot(block.col(j).head(rows));
    rows = 0;
  };
  for_each_run(time, [y](int t) { return !std::isnan(y[t]); }, [&](int first, int count) {
    std::fill_n(&block(rows, 0), count, 1.0);
    for (size_t l = 0; l < waves.size(); ++l)
      waves[l].fill(time[first], count, &block(rows, 2 * l + 1), &block(rows, 2 * l + 2));
    std::copy_n(y + first, count, &block(rows, size - 1));
    if ((rows += count) >= kRun) flush();
  });
  flush();
  return products;
}

template <class Y, class Frequency>
Eigen::Matrix<typename Y::Scalar, -1, -1> cross_products(const Y& y, const std::vector<int>& time,
                                                         const Frequency& frequency, std::ostream*) {
  if constexpr (std::is_same_v<typename Y::Scalar, double>)
    return sum_products(Eigen::Ref<const Eigen::VectorXd>(y).data(), time, frequency);
  else
    throw std::logic_error("harmonic_hmm has no gradient: evaluate its log density with propto=False");
}

inline Eigen::VectorXd harmonic_signal(const Eigen::VectorXd& coefficients, const std::vector<int>& time,
                                       const Eigen::VectorXd& frequency, std::ostream*) {
  const std::vector<Wave> waves(frequency.data(), frequency.data() + frequency.size());
  Eigen::VectorXd signal = Eigen::VectorXd::Constant(time.size(), coefficients[0]);
  Eigen::Matrix<double, kRun, 1> cosine, sine;
  for_each_run(time, [](int) { return true; }, [&](int first, int count) {
    for (size_t l = 0; l < waves.size(); ++l) {
      waves[l].fill(time[first], count, cosine.data(), sine.data());
      signal.segment(first, count) += coefficients[2 * l + 1] * cosine.head(count) + coefficients[2 * l + 2] * sine.head(count);
    }
  });
  return signal;
}

}  // namespace harmonic_hmm_model_namespace
