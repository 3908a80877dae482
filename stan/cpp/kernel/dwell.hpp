// One state's dwell distribution for the log-space algorithms, tabulated or following covariates.
//
// `start` is the step at which a stay began, within its recording; stays that began before the recording use its
// first step's set. `n` is an age less one. At step t the tail uses the set of the stay that has just reached it.
#pragma once

#include <optional>

#include "count_law.hpp"
#include "dwell_table.hpp"
#include "stepwise_dwell.hpp"

namespace hsmm {

class Dwell {
 public:
  struct Hazard {
    double log_leave, log_stay;
  };

  Dwell(const hsmm_model& model, int state) : model_(model), state_(state), first_age_(hsmm::first_age(model, state)) {
    const int family = dwell_family(model, state);
    if (is_stepwise(model, state)) {
      lowest_log_hazard_ = stepwise_.emplace(model, state).lowest_log_hazard();
      return;
    }
    if (family == code::dwell_tabulated()) {
      tables_.reserve(hazard_sets(model));
      for (Index set = 0; set < hazard_sets(model); ++set) {
        tables_.emplace_back(model, state, threshold(), set);
        lowest_log_hazard_ = std::min(lowest_log_hazard_, tables_.back().lowest_log_hazard);
      }
      return;
    }
    const bool shaped = family == code::dwell_negative_binomial();
    for (Index set = 0; set < (shaped ? shape_sets(model) : 1); ++set)
      laws_.emplace_back(family, shaped ? model.shape[state * shape_sets(model) + set] : 1, threshold() + 1);
    members_.reserve(dwell_sets(model));
    for (Index set = 0; set < dwell_sets(model); ++set) {
      members_.push_back(law(set).member(model.log_rate[state * dwell_sets(model) + set]));
      lowest_log_hazard_ = std::min(lowest_log_hazard_, law(set).lowest_log_hazard(members_.back()));
    }
  }

  void select(const Recording& recording) {
    first_step_ = recording.first;
    if (stepwise_) stepwise_->select(recording);
  }
  int threshold() const { return model_.thresholds[state_]; }
  Index first_age() const { return first_age_; }
  bool has_family() const { return !laws_.empty(); }
  bool stepwise() const { return stepwise_.has_value(); }
  bool varies() const { return tables_.size() != 1; }
  double lowest_log_hazard() const { return lowest_log_hazard_; }

  // terms[i] += log pmf(n + i)
  void add_log_pmf(Index start, int n, double* terms, int count) const {
    const Index set = set_of(start);
    const double* base = n + (stepwise_      ? stepwise_->log_pmf(start, n + count - 1)
                              : has_family() ? law(set).base()
                                             : tables_[set].log_pmf.data());
    const double offset = has_family() ? members_[set].offset : 0, tilt = has_family() ? members_[set].tilt : 0;
    constexpr double kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    int i = 0;
    for (; i + 8 <= count; i += 8) {
      const Pack<8> line = (Pack<8>::load(kLanes) + (n + i)) * tilt + offset;
      (Pack<8>::load(terms + i) + Pack<8>::load(base + i) + line).store(terms + i);
    }
    for (; i < count; ++i) terms[i] += base[i] + offset + tilt * (n + i);
  }
  double log_pmf(Index start, int n) const {
    if (stepwise_) return stepwise_->log_pmf(start, n)[n];
    const Index set = set_of(start);
    return has_family() ? law(set).pmf(members_[set], n).log : tables_[set].log_pmf[n];
  }
  double log_survival(Index start, int n) const {
    if (stepwise_) return stepwise_->log_survival(start, n)[n];
    const Index set = set_of(start);
    return has_family() ? survival(set, n).log : tables_[set].log_survival[n];
  }

  // Of a stepwise state only.
  Hazard hazard(Index step, int n) const {
    const double odds = stepwise_->log_odds(step, n), excess = std::log1p(std::exp(-std::abs(odds)));
    return {-std::max(odds, 0.0) - excess, std::min(odds, 0.0) - excess};
  }

  Hazard tail(Index step) const {
    if (stepwise_) return hazard(step, threshold() - 1);
    const Index start = step - threshold() + 1;
    if (!has_family()) return {tables_[set_of(start)].log_tail_leave, tables_[set_of(start)].log_tail_stay};
    const double reached = log_survival(start, threshold() - 1);
    return {log_pmf(start, threshold() - 1) - reached, log_survival(start, threshold()) - reached};
  }

  // The next three record expected uses of the three functions above.
  void count_pmf(Index start, int n, const double* weights, int count, const hsmm_gradient& gradient) {
    if (stepwise_) return stepwise_->count(start, n, weights, count, 0, gradient);
    const Index set = set_of(start);
    if (has_family()) return add(set, law(set).weighted_score(members_[set], n, weights, count), 1, gradient);
    for (int i = 0; i < count; ++i) tables_[set].ended[n + i] += weights[i];
  }
  void count_survival(Index start, int n, double weight, const hsmm_gradient& gradient) {
    if (stepwise_) return stepwise_->count(start, n, nullptr, 0, weight, gradient);
    const Index set = set_of(start);
    if (has_family()) return add(set, survival(set, n), weight, gradient);
    tables_[set].reached[n] += weight;
  }
  void count_tail(Index step, double left, double stayed, const hsmm_gradient& gradient) {
    const Index start = step - threshold() + 1;
    if (stepwise_) {
      const Hazard own = tail(step);
      stepwise_->add(step, threshold() - 1, stayed * std::exp(own.log_leave) - left * std::exp(own.log_stay), gradient);
    } else if (has_family()) {
      count_pmf(start, threshold() - 1, &left, 1, gradient);
      count_survival(start, threshold(), stayed, gradient);
      count_survival(start, threshold() - 1, -left - stayed, gradient);
    } else {
      tables_[set_of(start)].tail_left += left, tables_[set_of(start)].tail_stayed += stayed;
    }
  }
  void add_gradient(const hsmm_gradient& gradient) const {
    for (const DwellTable& table : tables_) table.add_gradient(gradient);
  }

 private:
  Index set_of(Index start) const { return varies() ? dwell_set(model_, first_step_ + std::max<Index>(start, 0)) : 0; }
  const CountLaw& law(Index set) const { return laws_[laws_.size() > 1 ? set : 0]; }

  // The two values at the threshold are asked for several times in a row, so the last pair is kept.
  Scored survival(Index set, int n) const {
    if (n < threshold() - 1) return law(set).survival(members_[set], n);
    if (kept_set_ != set) {
      kept_set_ = set;
      const Scored beyond = law(set).survival(members_[set], threshold());
      const Scored at = law(set).pmf(members_[set], threshold() - 1);
      const double log = log_add(beyond.log, at.log), share = std::exp(at.log - log);
      kept_[0] = {log, share * at.by_rate + (1 - share) * beyond.by_rate,
                  share * at.by_shape + (1 - share) * beyond.by_shape};
      kept_[1] = beyond;
    }
    return kept_[n - threshold() + 1];
  }

  void add(Index set, const Scored& score, double weight, const hsmm_gradient& gradient) const {
    gradient.log_rate[state_ * dwell_sets(model_) + set] += weight * score.by_rate;
    gradient.shape[state_ * shape_sets(model_) + (laws_.size() > 1 ? set : 0)] += weight * score.by_shape;
  }

  const hsmm_model& model_;
  Index state_, first_age_, first_step_ = 0;
  double lowest_log_hazard_ = 0;
  std::vector<DwellTable> tables_;         // for each hazard set, unless the state has a family
  std::vector<CountLaw> laws_;             // for each shape set
  std::vector<CountLaw::Member> members_;  // for each dwell set
  std::optional<StepwiseDwell> stepwise_;
  mutable Index kept_set_ = -1;
  mutable Scored kept_[2] = {};
};

inline std::vector<Dwell> dwells(const hsmm_model& model) {
  std::vector<Dwell> result;
  for (int state = 0; state < model.states; ++state) result.emplace_back(model, state);
  return result;
}

}  // namespace hsmm
