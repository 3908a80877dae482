// The values that a path gives to one state, in ascending order, with running moments for coarse summaries.
#pragma once

#include "basis.hpp"

namespace spline {

struct Node {
  double value, count;
};

// A view of 1 + 6 * (distinct + 1) doubles: the size, then the values, their counts and four running sums.
class Tally {
 public:
  static size_t length(int distinct) { return 1 + 6 * (size_t(distinct) + 1); }

  Tally(double* storage, int distinct) : storage_(storage), room_(size_t(distinct) + 1) {}

  void fill(const double* values, const double* counts, int stride) {
    double *kept = column(0), *times = column(1), sums[4] = {};
    size_t size = 0;
    for (size_t u = 0; u + 1 < room_; ++u) {
      kept[size] = values[u], times[size] = counts[u * stride];
      size += counts[u * stride] > 0;
    }
    for (size_t u = 0; u <= size; ++u) {
      double term = u < size ? times[u] : 0;
      for (int p = 0; p < 4; ++p) column(2 + p)[u] = sums[p], sums[p] += term, term *= u < size ? kept[u] : 0;
    }
    storage_[0] = size;
  }

  int size() const { return int(storage_[0]); }
  const double* values() const { return column(0); }
  double total() const { return column(2)[size()]; }

  // The sum of the log of a cubic over the values from `first` up to `end`.
  double log_density(const Cubic& cubic, double left, int first, int end) const {
    const double *value = column(0), *count = column(1);
    double logs = 0, product = 1;
    for (int u = first; u < end; ++u) {
      const double height = density(cubic, value[u] - left);
      if (count[u] == 1)
        product *= height;
      else
        logs += count[u] * std::log(height);
      if (product < 1e-200 || product > 1e200) logs += std::log(product), product = 1;
    }
    return logs + std::log(product);
  }

  // At most two nodes with the same first four moments as those values (Gauss quadrature). Returns how many.
  int summarise(int first, int end, Node* nodes) const {
    const double *value = column(0), *count = column(1);
    if (end - first <= 2) {
      for (int u = first; u < end; ++u) nodes[u - first] = {value[u], count[u]};
      return end - first;
    }
    const auto sum = [&](int p) { return column(2 + p)[end] - column(2 + p)[first]; };
    const double n = sum(0), mean = sum(1) / n, low = value[first], high = value[end - 1];
    const double variance = std::max(sum(2) / n - mean * mean, 1e-30);
    const double lean = (sum(3) / n - mean * (3 * variance + mean * mean)) / (2 * variance);
    const double reach = std::sqrt(variance + lean * lean);
    // Rounding spoils the moments of a narrow run, so the nodes are kept within it.
    const double below = std::clamp(mean + lean - reach, low, high), above = std::clamp(mean + lean + reach, low, high);
    const double share = above > below ? std::clamp((mean - below) / (above - below), 0.0, 1.0) : 0.5;
    nodes[0] = {below, n * (1 - share)}, nodes[1] = {above, n * share};
    return 2;
  }

 private:
  double* column(int number) const { return storage_ + 1 + number * room_; }
  double* storage_;
  size_t room_;
};

// The sum of log(weights . basis) over the values in consecutive intervals, of which the first is number `first`.
inline double log_density(const Tally& tally, const Knots& knots, int first, const std::vector<Piece>& pieces,
                          const double* weights) {
  double total = 0;
  int begin = knots.before(first, tally.values(), tally.size());
  for (size_t p = 0; p < pieces.size(); ++p) {
    const int end = knots.before(first + p + 1, tally.values(), tally.size());
    if (end > begin) total += tally.log_density(pieces[p].combine(weights + first + p), pieces[p].left, begin, end);
    begin = end;
  }
  return total;
}

}  // namespace spline
