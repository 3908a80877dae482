// The dwell of a state whose covariates act during a stay, for the log-space algorithms.
//
// The log odds of staying are those of the state's tabulated hazard at that age, plus the effect at the step moved into.
// Steps and `start` are counted within the recording, as in dwell.hpp. Steps outside it have its nearest step's effect.
#pragma once

#include "codes.hpp"
#include "layout.hpp"
#include "logs.hpp"
#include "special.hpp"

namespace hsmm {

inline bool is_stepwise(const hsmm_model& model, int state) { return dwell_family(model, state) == code::dwell_stepwise(); }

class StepwiseDwell {
 public:
  StepwiseDwell(const hsmm_model& model, int state)
      : model_(model), threshold_(model.thresholds[state]), first_age_(first_age(model, state)),
        first_set_(state * dwell_sets(model)), odds_(threshold_ + kBlock), stay_(odds_), leave_(odds_), log_pmf_(odds_),
        log_survival_(threshold_ + kBlock + 1) {
    for (int n = 0; n < threshold_; ++n) odds_[n] = model.log_stay[first_age_ + n] - model.log_leave[first_age_ + n];
  }

  void select(const Recording& recording) {
    recording_ = recording, known_ = 0;
    effect_.resize(recording.length + 2 * threshold_ + kBlock);
    for (Index i = 0; i < Index(effect_.size()); ++i) effect_[i] = model_.log_rate[place(i - threshold_)];
  }

  double lowest_log_hazard() const {
    const double* effect = model_.log_rate + first_set_;
    const double highest = *std::max_element(odds_.begin(), odds_.begin() + threshold_);
    return -log_add(0, highest + *std::max_element(effect, effect + dwell_sets(model_)));
  }

  // Of going on after a step, for a stay that has age n + 1 there.
  double log_odds(Index step, int n) const { return odds_[n] + effect_[threshold_ + step + 1]; }

  // Each is valid up to n, until another start is asked for.
  const double* log_pmf(Index start, int n) const { return tabulate(start, n + 1), log_pmf_.data(); }
  const double* log_survival(Index start, int n) const { return tabulate(start, n), log_survival_.data(); }

  // Records expected uses of log pmf(n), ..., log pmf(n + count - 1), and of log survival(n + count).
  void count(Index start, int n, const double* ended, int count, double longer, const hsmm_gradient& gradient) const {
    tabulate(start, n + count);
    for (int age = n + count - 1; age >= 0; --age) {
      const double left = age >= n ? ended[age - n] : 0;
      add(start + age, age, longer * leave_[age] - left * stay_[age], gradient);
      longer += left;
    }
  }

  // Adds a derivative by log_odds(step, n).
  void add(Index step, int n, double derivative, const hsmm_gradient& gradient) const {
    gradient.log_stay[first_age_ + n] += derivative, gradient.log_leave[first_age_ + n] -= derivative;
    gradient.log_rate[place(step + 1)] += derivative;
  }

 private:
  Index place(Index step) const {
    return first_set_ + dwell_set(model_, recording_.first + std::clamp<Index>(step, 0, recording_.length - 1));
  }

  void tabulate(Index start, int count) const {
    if (start != start_) start_ = start, known_ = 0;
    for (; known_ < count; known_ += kBlock) {
      const Odds stay(Eight::load(&odds_[known_]) + Eight::load(&effect_[threshold_ + start + known_ + 1]));
      stay.yes.store(&stay_[known_]), stay.no.store(&leave_[known_]);
      for (int k = 0, n = known_; k < kBlock; ++k, ++n)
        log_pmf_[n] = log_survival_[n] + stay.log_no[k], log_survival_[n + 1] = log_survival_[n] + stay.log_yes[k];
    }
  }

  const hsmm_model& model_;
  int threshold_;
  Index first_age_, first_set_;
  Recording recording_{};
  std::vector<double> odds_, effect_;

  mutable Index start_ = 0;  // of the stay whose first `known_` ages are in the arrays below
  mutable int known_ = 0;
  mutable std::vector<double> stay_, leave_, log_pmf_, log_survival_;
};

}  // namespace hsmm
