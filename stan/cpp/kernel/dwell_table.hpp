// One state's dwell distribution from its hazards, and the chain rule back to them.
#pragma once

#include "layout.hpp"
#include "pack.hpp"

namespace hsmm {

// Arrays are indexed by age - 1 and may run past the threshold, into the geometric tail.
struct DwellTable {
  DwellTable(const hsmm_model& model, int state, int size, Index set = 0)
      : first(set * ages(model) + first_age(model, state)), threshold(model.thresholds[state]),
        log_pmf(size), log_survival(size), ended(size), reached(size) {
    double survival = 0;
    for (int r = 0; r < size; ++r) {
      const Index age = first + std::min(r, threshold - 1);
      log_survival[r] = survival;
      log_pmf[r] = survival + model.log_leave[age];
      survival += model.log_stay[age];
      lowest_log_hazard = std::min(lowest_log_hazard, model.log_leave[age]);
    }
    log_tail_leave = model.log_leave[first + threshold - 1];
    log_tail_stay = model.log_stay[first + threshold - 1];
  }

  void add_gradient(const hsmm_gradient& gradient) const {
    double older = 0;
    for (Index r = Index(ended.size()) - 1; r >= 0; --r) {
      const Index age = first + std::min<Index>(r, threshold - 1);
      gradient.log_leave[age] += ended[r];
      gradient.log_stay[age] += older;
      older += ended[r] + reached[r];
    }
    gradient.log_leave[first + threshold - 1] += tail_left;
    gradient.log_stay[first + threshold - 1] += tail_stayed;
  }

  Index first;  // where its hazards begin in log_leave and log_stay
  int threshold;
  std::vector<double> log_pmf, log_survival;  // of a stay that lasts exactly, and at least, this long
  double log_tail_leave, log_tail_stay;
  // A longer stay is never likelier than a shorter one by more than the reciprocal of this: the basis of pruning.
  double lowest_log_hazard = 0;

  std::vector<double> ended, reached;  // expected uses of log_pmf and log_survival
  double tail_left = 0, tail_stayed = 0;
};

}  // namespace hsmm
