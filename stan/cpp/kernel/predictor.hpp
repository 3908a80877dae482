// A predictor over some rows: its effect, and the chain rule back to its slopes.
#pragma once

#include "../predicted.h"
#include "codes.hpp"
#include "layout.hpp"
#include "pack.hpp"

namespace hsmm {

class Predictor {
 public:
  Predictor(const hsmm_predicted& predicted, const hsmm_predictor& own, Index rows)
      : own_(own), rows_(rows), at_centre_(predicted.value[own.slot - 1]),
        slopes_(varies() ? predicted.value + own.first_slope - 1 : nullptr),
        x_(varies() ? predicted.x + own.first_x - 1 : nullptr) {}

  bool varies() const { return own_.slopes + own_.factors > 0; }
  bool multiplies() const { return own_.link == code::link_log(); }
  double at_centre() const { return at_centre_; }
  int slopes() const { return own_.slopes; }
  double slope(int s) const { return slopes_[s]; }
  const double* regressors(int s) const { return x_ + s * rows_; }
  int factors() const { return own_.factors; }
  const double* levels(int factor) const { return regressors(own_.slopes + 2 * factor); }
  const double* multipliers(int factor) const { return levels(factor) + rows_; }
  HSMM_INLINE Eight slopes_of(const Eight& levels) const { return Eight::from([&](int k) { return slopes_[int(levels[k])]; }); }

  // At `count` rows from `first` on, and 0 in the lanes beyond them.
  HSMM_INLINE Eight effect(Index first, int count) const {
    Eight total = 0;
    for (int s = 0; s < own_.slopes; ++s) total += regressor(s, first, count) * slopes_[s];
    for (int s = own_.slopes; s < own_.slopes + 2 * own_.factors; s += 2)
      total += slopes_of(regressor(s, first, count)) * regressor(s + 1, first, count);
    return total;
  }

  // Adds to the derivatives by the parameter vector, given those by the effect at each row.
  void pull_back(const double* by_effect, double* by_value) const { pull_back(by_effect, by_value, 0, rows_); }

  // The same for `rows` rows from `start` on, at which `by_effect` begins.
  void pull_back(const double* by_effect, double* by_value, Index start, Index rows) const {
    pull_back_to_levels(by_effect, by_value, start, rows);
    for (int s = -1; s < own_.slopes; ++s) {
      Eight total = 0;
      for (Index first = 0; first < rows; first += kBlock) {
        const int count = std::min<Index>(kBlock, rows - first);
        const Eight pull = count == kBlock ? Eight::load(by_effect + first) : Eight::load(by_effect + first, count);
        total += s < 0 ? pull : pull * regressor(s, start + first, count);
      }
      if (s < 0) by_value[own_.slot - 1] += multiplies() ? total.sum() / at_centre_ : total.sum();
      else add_to_slope(s, total.sum(), by_value);
    }
  }

  // The part of that which belongs to the terms by group. Successive rows mostly have the same level.
  void pull_back_to_levels(const double* by_effect, double* by_value, Index start, Index rows) const {
    for (int factor = 0; factor < own_.factors; ++factor) {
      const double *level = levels(factor) + start, *multiplier = multipliers(factor) + start;
      for (Index i = 0; i < rows;) {
        const double current = level[i];
        double total = 0;
        for (; i < rows && level[i] == current; ++i) total += by_effect[i] * multiplier[i];
        add_to_slope(int(current), total, by_value);
      }
    }
  }

  void add_to_centre(double derivative, double* by_value) const { by_value[own_.slot - 1] += derivative; }
  void add_to_slope(int s, double derivative, double* by_value) const { by_value[own_.first_slope - 1 + s] += derivative; }

 private:
  HSMM_INLINE Eight regressor(int slope, Index first, int count) const {
    const double* column = regressors(slope) + first;
    return count == kBlock ? Eight::load(column) : Eight::load(column, count);
  }

  hsmm_predictor own_;
  Index rows_;
  double at_centre_;
  const double *slopes_, *x_;
};

}  // namespace hsmm
