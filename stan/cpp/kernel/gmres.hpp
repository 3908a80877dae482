// Solves a linear system that is given only as a product, by the method of Saad and Schultz.
#pragma once

#include <cmath>
#include <numeric>
#include <vector>

namespace hsmm {

using Vector = std::vector<double>;

inline double dot(const Vector& a, const Vector& b) { return std::inner_product(a.begin(), a.end(), b.begin(), 0.0); }
inline void add_multiple(Vector& total, const Vector& part, double factor) {
  for (size_t i = 0; i < total.size(); ++i) total[i] += factor * part[i];
}

// It takes about one product for each eigenvalue that is not near 1.
template <class Product>
Vector gmres(Product product, Vector next) {
  const size_t size = next.size();
  double norm = std::sqrt(dot(next, next));
  const double tolerance = 1e-13 * norm;
  std::vector<Vector> basis, columns;
  Vector cosines, sines, residual{norm}, result(size);
  while (std::abs(residual.back()) > tolerance && basis.size() < size) {
    for (double& x : next) x /= norm;
    basis.push_back(next);
    next = product(next);
    Vector column;
    for (const Vector& earlier : basis) column.push_back(dot(next, earlier)), add_multiple(next, earlier, -column.back());
    norm = std::sqrt(dot(next, next));

    // Rotations keep the columns triangular.
    for (size_t i = 0; i < sines.size(); ++i) {
      const double upper = column[i], lower = column[i + 1];
      column[i] = cosines[i] * upper + sines[i] * lower, column[i + 1] = cosines[i] * lower - sines[i] * upper;
    }
    const double length = std::hypot(column.back(), norm), last = residual.back();
    cosines.push_back(column.back() / length), sines.push_back(norm / length);
    column.back() = length, columns.push_back(column);
    residual.back() = cosines.back() * last, residual.push_back(-sines.back() * last);
  }
  for (size_t k = basis.size(); k-- > 0;) {
    const double weight = residual[k] / columns[k][k];
    for (size_t i = 0; i < k; ++i) residual[i] -= weight * columns[k][i];
    add_multiple(result, basis[k], weight);
  }
  return result;
}

}  // namespace hsmm
