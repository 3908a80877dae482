// One state's dwell distribution for the log-space algorithms, tabulated or following covariates.
//
// `start` is the step at which a stay began, within its recording; stays that began before the recording use its
// first step's rate. `n` is an age less one. At step t the tail uses the rate of the stay that has just reached it.
#pragma once

#include <optional>

#include "count_law.hpp"
#include "dwell_table.hpp"

namespace hsmm {

class Dwell {
 public:
  struct Hazard {
    double log_leave, log_stay;
  };

  Dwell(const hsmm_model& model, int state)
      : state_(state), steps_(model.steps), table_(model, state, model.thresholds[state]) {
    if (!model.dwell_family || model.dwell_family[state] == code::dwell_tabulated()) return;
    law_.emplace(model.dwell_family[state], model.shape[state], threshold() + 1);
    members_.reserve(steps_);
    table_.lowest_log_hazard = 0;
    for (Index t = 0; t < steps_; ++t) {
      members_.push_back(law_->member(model.log_rate[state * steps_ + t]));
      table_.lowest_log_hazard = std::min(table_.lowest_log_hazard, law_->lowest_log_hazard(members_.back()));
    }
  }

  void select(const Recording& recording) { first_step_ = recording.first; }
  int threshold() const { return table_.threshold; }
  Index first_age() const { return table_.first; }
  bool varies() const { return law_.has_value(); }
  double lowest_log_hazard() const { return table_.lowest_log_hazard; }

  // terms[i] += log pmf(n + i)
  void add_log_pmf(Index start, int n, double* terms, int count) const {
    const double* base = (law_ ? law_->base() : table_.log_pmf.data()) + n;
    const double offset = law_ ? member(start).offset : 0, tilt = law_ ? member(start).tilt : 0;
    constexpr double kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    int i = 0;
    for (; i + 8 <= count; i += 8) {
      const Pack<8> line = (Pack<8>::load(kLanes) + (n + i)) * tilt + offset;
      (Pack<8>::load(terms + i) + Pack<8>::load(base + i) + line).store(terms + i);
    }
    for (; i < count; ++i) terms[i] += base[i] + offset + tilt * (n + i);
  }
  double log_pmf(Index start, int n) const { return law_ ? law_->pmf(member(start), n).log : table_.log_pmf[n]; }
  double log_survival(Index start, int n) const { return law_ ? survival(start, n).log : table_.log_survival[n]; }

  Hazard tail(Index step) const {
    if (!law_) return {table_.log_tail_leave, table_.log_tail_stay};
    const Index start = step - threshold() + 1;
    const double reached = log_survival(start, threshold() - 1);
    return {log_pmf(start, threshold() - 1) - reached, log_survival(start, threshold()) - reached};
  }

  // The next three record expected uses of the three functions above.
  void count_pmf(Index start, int n, const double* weights, int count, const hsmm_gradient& gradient) {
    if (law_) return add(start, law_->weighted_score(member(start), n, weights, count), 1, gradient);
    for (int i = 0; i < count; ++i) table_.ended[n + i] += weights[i];
  }
  void count_survival(Index start, int n, double weight, const hsmm_gradient& gradient) {
    if (law_) return add(start, survival(start, n), weight, gradient);
    table_.reached[n] += weight;
  }
  void count_tail(Index step, double left, double stayed, const hsmm_gradient& gradient) {
    table_.tail_left += left, table_.tail_stayed += stayed;
    if (!law_) return;
    const Index start = step - threshold() + 1;
    count_pmf(start, threshold() - 1, &left, 1, gradient);
    count_survival(start, threshold(), stayed, gradient);
    count_survival(start, threshold() - 1, -left - stayed, gradient);
  }
  void add_gradient(const hsmm_gradient& gradient) const {
    if (!law_) table_.add_gradient(gradient);
  }

 private:
  Index step_of(Index start) const { return first_step_ + std::max<Index>(start, 0); }
  const CountLaw::Member& member(Index start) const { return members_[step_of(start)]; }

  // The two values at the threshold are asked for several times in a row, so the last pair is kept.
  Scored survival(Index start, int n) const {
    if (n < threshold() - 1) return law_->survival(member(start), n);
    if (kept_step_ != step_of(start)) {
      kept_step_ = step_of(start);
      const Scored beyond = law_->survival(member(start), threshold()), at = law_->pmf(member(start), threshold() - 1);
      const double log = log_add(beyond.log, at.log), share = std::exp(at.log - log);
      kept_[0] = {log, share * at.by_rate + (1 - share) * beyond.by_rate,
                  share * at.by_shape + (1 - share) * beyond.by_shape};
      kept_[1] = beyond;
    }
    return kept_[n - threshold() + 1];
  }

  void add(Index start, const Scored& score, double weight, const hsmm_gradient& gradient) const {
    gradient.log_rate[state_ * steps_ + step_of(start)] += weight * score.by_rate;
    gradient.shape[state_] += weight * score.by_shape;
  }

  Index state_, steps_, first_step_ = 0;
  DwellTable table_;
  std::optional<CountLaw> law_;
  std::vector<CountLaw::Member> members_;
  mutable Index kept_step_ = -1;
  mutable Scored kept_[2] = {};
};

inline std::vector<Dwell> dwells(const hsmm_model& model) {
  std::vector<Dwell> result;
  for (int state = 0; state < model.states; ++state) result.emplace_back(model, state);
  return result;
}

}  // namespace hsmm
