// Cubic B-splines on [0, 1], each scaled to integrate to one, as a polynomial on each interval between knots.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace spline {

// Densities are raised to this, so that logs are finite and products of a few stay in range.
constexpr double kLeastDensity = 1e-70;

using Cubic = std::array<double, 4>;  // coefficients of the distance from the interval's left end

inline double evaluate(const Cubic& p, double x) { return p[0] + x * (p[1] + x * (p[2] + x * p[3])); }
inline double density(const Cubic& p, double x) { return std::max(evaluate(p, x), kLeastDensity); }

// The four B-splines that are not zero on one interval. On interval i they are numbers i to i + 3.
struct Piece {
  double left;
  Cubic basis[4];

  Cubic combine(const double* weights) const {
    Cubic total{};
    for (int j = 0; j < 4; ++j)
      for (int p = 0; p < 4; ++p) total[p] += weights[j] * basis[j][p];
    return total;
  }
};

// Strictly ascending interior knots. There are count + 1 intervals and count + 4 B-splines.
struct Knots {
  const double* interior;
  int count;

  // The left end of interval i, with the ends of [0, 1] repeated beyond the first and last.
  double edge(int i) const { return i <= 0 ? 0 : i > count ? 1 : interior[i - 1]; }

  // How many of the ascending values lie left of interval i.
  int before(int i, const double* values, int size) const {
    return i <= 0 ? 0 : i > count ? size : int(std::lower_bound(values, values + size, edge(i)) - values);
  }

  // By the recurrence of Cox and de Boor, on coefficients.
  Piece piece(int i) const {
    Piece result{edge(i), {}};
    Cubic* basis = result.basis;
    basis[0][0] = 1;
    for (int degree = 1; degree <= 3; ++degree) {
      Cubic carried{};
      for (int j = 0; j < degree; ++j) {
        const double low = edge(i + j + 1 - degree) - result.left, high = edge(i + j + 1) - result.left;
        const double scale = 1 / (high - low);
        double lower_power = 0;
        for (int p = 0; p <= degree; ++p) {
          const double term = basis[j][p] * scale;
          basis[j][p] = carried[p] + high * term - lower_power;
          carried[p] = lower_power - low * term;
          lower_power = term;
        }
      }
      basis[degree] = carried;
    }
    for (int j = 0; j < 4; ++j) {
      const double scale = 4 / (edge(i + j + 1) - edge(i + j - 3));
      for (double& coefficient : basis[j]) coefficient *= scale;
    }
    return result;
  }

  std::vector<Piece> pieces(int first, int end) const {
    std::vector<Piece> result(end - first);
    for (int i = first; i < end; ++i) result[i - first] = piece(i);
    return result;
  }
};

inline std::vector<double> exponentials(const double* logs, int count) {
  std::vector<double> result(count);
  for (int j = 0; j < count; ++j) result[j] = std::exp(logs[j]);
  return result;
}

}  // namespace spline
