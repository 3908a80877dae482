// The transition matrix of many steps at once, by repeated squaring, with which the likelihood crosses long gaps.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace spline {

class Stride {
 public:
  Stride(const double* log_transition, int states, int squarings)
      : states_(states), size_(states * states), logs_(log_transition, log_transition + size_),
        powers_(squarings + 1, std::vector<double>(size_)) {
    if (!squarings) return;
    for (int at = 0; at < size_; ++at) powers_[0][at] = std::exp(logs_[at]);
    for (int n = 0; n < squarings; ++n)
      each_term([&](int whole, int left, int right) { powers_[n + 1][whole] += powers_[n][left] * powers_[n][right]; });
    for (double probability : powers_.back()) logs_.push_back(std::log(probability));
  }

  // [2][from][to], for one step and then for a stride.
  const double* log_matrices() const { return logs_.data(); }

  // Takes the expected moves, shaped like the matrices, and adds those made within strides to those of one step.
  void pull_back(double* moves) const {
    std::vector<double> counts(moves + size_, moves + 2 * size_), halves(size_);
    for (int n = int(powers_.size()) - 2; n >= 0; --n) {
      std::fill(halves.begin(), halves.end(), 0.0);
      each_term([&](int whole, int left, int right) {
        if (powers_[n + 1][whole] == 0) return;
        const double count = counts[whole] * (powers_[n][left] * powers_[n][right] / powers_[n + 1][whole]);
        halves[left] += count, halves[right] += count;
      });
      counts.swap(halves);
    }
    for (int at = 0; at < size_; ++at) moves[at] += counts[at];
  }

 private:
  // Calls action with the places of an entry of a product and of the two factors of one of its terms.
  template <class Action>
  void each_term(Action action) const {
    for (int from = 0; from < states_; ++from)
      for (int via = 0; via < states_; ++via)
        for (int to = 0; to < states_; ++to) action(from * states_ + to, from * states_ + via, via * states_ + to);
  }

  int states_, size_;
  std::vector<double> logs_;
  std::vector<std::vector<double>> powers_;  // of the matrix: the first, second, fourth and so on
};

}  // namespace spline
