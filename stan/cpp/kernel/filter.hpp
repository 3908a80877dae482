// The forward recursion in log space, for what is known at each step from the data up to it.
#pragma once

#include <deque>
#include <utility>

#include "dwell.hpp"
#include "emissions.hpp"

namespace hsmm {

// The stays under way in one state at the current step.
class Ages {
 public:
  Ages(const Dwell& dwell, const double* log_start) : dwell_(dwell), terms_(dwell.threshold() + 1 + kPadding) {
    log_start += dwell.first_age();
    tail_ = log_start[dwell.threshold() - 1];
    for (int age = dwell.threshold() - 2; age >= 0; --age) {
      const double survival = dwell.log_survival(-age, age);
      stays_.push_back({-age, log_start[age] - survival, survival, survival});
    }
  }

  double log_mass() {
    int count = 0;
    for (const Stay& stay : stays_) terms_[count++] = stay.weight + stay.survival;
    terms_[count++] = tail_;
    return log_sum(terms_.data(), count);
  }

  void reweigh(double log_factor) {
    for (Stay& stay : stays_) stay.weight += log_factor;
    tail_ += log_factor;
  }

  // Moves on a step, and returns the log of the mass that left.
  double advance() {
    int count = 0;
    for (Stay& stay : stays_) {
      const int age = step_ - stay.start;
      if (dwell_.stepwise()) {
        const Dwell::Hazard hazard = dwell_.hazard(step_, age);
        terms_[count++] = stay.weight + stay.survival + hazard.log_leave, stay.survival += hazard.log_stay;
        continue;
      }
      const double log_pmf = dwell_.log_pmf(stay.start, age);
      terms_[count++] = stay.weight + log_pmf;
      // A family's survival function costs a series, so it is updated by subtraction while that stays accurate.
      if (dwell_.has_family()) stay.survival += std::log1p(-std::exp(log_pmf - stay.survival));
      if (!dwell_.has_family() || !(stay.survival > stay.exact - 5))
        stay.exact = stay.survival = dwell_.log_survival(stay.start, age + 1);
    }
    if (tail_ != kNever) {
      const Dwell::Hazard hazard = dwell_.tail(step_);
      terms_[count++] = tail_ + hazard.log_leave;
      tail_ += hazard.log_stay;
    }
    ++step_;
    merge_oldest();
    prune();
    return log_sum(terms_.data(), count);
  }

  void enter(double log_mass) {
    stays_.push_back({step_, log_mass, 0, 0});
    merge_oldest();
  }

 private:
  struct Stay {
    Index start;
    double weight;    // log of the mass that entered times the emissions since
    double survival;  // log probability of lasting to the current step
    double exact;     // the last value of that to be computed in full
  };

  void merge_oldest() {
    if (stays_.empty() || step_ - stays_.front().start < dwell_.threshold() - 1) return;
    tail_ = log_add(tail_, stays_.front().weight + stays_.front().survival);
    stays_.pop_front();
  }

  void prune() {
    double heaviest = kNever;
    for (const Stay& stay : stays_) heaviest = std::max(heaviest, stay.weight);
    // Stays with different hazards can differ by more than one hazard, so those are kept much longer.
    const double slack = (dwell_.varies() ? 700 : kDepth) - dwell_.lowest_log_hazard();
    while (!stays_.empty() && !(stays_.front().weight > heaviest - slack)) stays_.pop_front();
  }

  const Dwell& dwell_;
  std::deque<Stay> stays_;  // oldest first
  double tail_;
  Index step_ = 0;
  std::vector<double> terms_;
};

// Once the data are impossible, the log predictive density stays at minus infinity and the probabilities at zero.
// `log_weights` is null, or as in hsmm_predict.
inline void filter(const hsmm_model& model, double* probabilities, double* log_predictive, double* log_weights = nullptr) {
  const int states = model.states;
  std::vector<Dwell> dwell = dwells(model);
  std::vector<double> top, terms(states + kPadding), left(states);
  std::fill_n(probabilities, Index(model.steps) * states, 0.0);
  std::fill_n(log_predictive, model.steps, kNever);
  if (log_weights) std::fill_n(log_weights, Index(model.steps) * 2 * states, kNever);
  for (const Recording& recording : recordings(model)) {
    const std::vector<double> densities = relative_log_densities(model, recording, top);
    const Index length = recording.length;
    std::vector<Ages> ages;
    for (Dwell& d : dwell) d.select(recording), ages.emplace_back(d, model.log_start + recording.start);
    for (int j = 0; log_weights && j < states; ++j) log_weights[recording.first * 2 * states + j] = ages[j].log_mass();
    for (Index t = 0, step = recording.first; t < length; ++t, ++step) {
      for (int j = 0; j < states; ++j) terms[j] = ages[j].log_mass() + densities[j * length + t];
      const double total = log_sum(terms.data(), states);
      if (total == kNever) break;
      log_predictive[step] = total + top[t];
      to_shares(terms.data(), states, total, 1);
      std::copy_n(terms.data(), states, probabilities + step * states);
      if (t == length - 1) break;

      for (int j = 0; j < states; ++j) ages[j].reweigh(densities[j * length + t] - total), left[j] = ages[j].advance();
      const double* switching = model.log_switching + switching_into(model, step + 1);
      for (int k = 0; k < states; ++k) {
        for (int j = 0; j < states; ++j) terms[j] = left[j] + switching[j * states + k];
        if (log_weights) {
          double* next = log_weights + (step + 1) * 2 * states + k;
          const double back = std::exchange(terms[k], kNever);
          next[0] = log_add(ages[k].log_mass(), back), next[states] = log_sum(terms.data(), states);
          terms[k] = back;
        }
        ages[k].enter(log_sum(terms.data(), states));
      }
    }
  }
}

}  // namespace hsmm
