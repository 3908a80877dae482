// The gradient in log space: posterior probability flows forward through the options that Futures has weighed.
#pragma once

#include <utility>

#include "futures.hpp"

namespace hsmm {

class PosteriorFlow {
 public:
  PosteriorFlow(Futures& futures, double depth, const hsmm_gradient& gradient)
      : futures_(futures), model_(futures.model), gradient_(gradient), length_(futures.recording.length),
        negligible_(std::exp(-depth)), leaving_(model_.states * length_), tail_(leaving_.size()),
        occupied_(leaving_.size()), entering_(model_.states) {}

  void run() {
    begin();
    for (Index t = 0; t < length_; ++t) {
      for (Index j = 0; j < model_.states; ++j) spread(j, t, std::exchange(entering_[j], 0));
      for (Index j = 0; j < model_.states; ++j) {
        occupied_[j * length_ + t] += tail_[j * length_ + t];
        if (t < length_ - 1) advance_tail(j, t), switch_state(j, t);
      }
    }
    add_emission_gradient(model_, futures_.recording, futures_.channels, occupied_, gradient_);
  }

 private:
  void begin() {
    std::vector<double> shares = futures_.starts();
    to_shares(shares.data(), ages(model_), log_sum(shares.data(), ages(model_)), 1);
    for (Index j = 0; j < model_.states; ++j) {
      Dwell& dwell = futures_.dwell[j];
      for (int age = 0; age < dwell.threshold(); ++age) {
        const double share = shares[dwell.first_age() + age];
        if (share <= negligible_) continue;
        gradient_.log_start[futures_.recording.start + dwell.first_age() + age] += share;
        dwell.count_survival(-age, age, -share, gradient_);
        spread(j, -age, share);
      }
    }
  }

  // Shares out the probability that a stay in j began at `start` among its options.
  void spread(Index j, Index start, double probability) {
    if (probability <= negligible_) return;
    const Futures::Options options = futures_.options(j, start);
    const double total = start < 0 ? log_sum(options.terms, options.count()) : futures_.begins(j, start);
    to_shares(options.terms, options.count(), total, probability);
    const int age = options.first - start;
    const Index at = j * length_ + options.first;
    double longer = options.lasts ? options.terms[options.ends] : 0;
    if (longer > 0) {
      tail_[at + options.ends] += longer;
      futures_.dwell[j].count_survival(start, age + options.ends, longer, gradient_);
    }
    int count = options.ends;
    while (longer == 0 && count > 0 && options.terms[count - 1] < 1e-3 * negligible_) --count;
    futures_.dwell[j].count_pmf(start, age, options.terms, count, gradient_);
    for (int i = count - 1; i >= 0; --i) {
      leaving_[at + i] += options.terms[i];
      occupied_[at + i] += longer += options.terms[i];
    }
  }

  void advance_tail(Index j, Index t) {
    const double probability = tail_[j * length_ + t];
    if (probability <= negligible_) return;
    const auto [leave, stay] = futures_.tail_options(j, t);
    const double left = probability * std::exp(leave - futures_.tails(j, t));
    const double stayed = probability * std::exp(stay - futures_.tails(j, t));
    leaving_[j * length_ + t] += left;
    tail_[j * length_ + t + 1] += stayed;
    futures_.dwell[j].count_tail(t, left, stayed, gradient_);
  }

  void switch_state(Index j, Index t) {
    const double probability = leaving_[j * length_ + t];
    if (probability <= negligible_) return;
    double* moves = futures_.moves(j, t);
    to_shares(moves, model_.states, futures_.ends(j, t), probability);
    double* counts = gradient_.log_switching + switching_into(model_, futures_.recording.first + t + 1);
    for (int k = 0; k < model_.states; ++k) counts[j * model_.states + k] += moves[k], entering_[k] += moves[k];
  }

  Futures& futures_;
  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const Index length_;
  const double negligible_;
  std::vector<double> leaving_, tail_, occupied_;  // [states][length]
  std::vector<double> entering_;
};

// Adds to the gradient, and returns the log likelihood.
inline double log_pass(const hsmm_model& model, double depth, const hsmm_gradient& gradient, Channels* channels) {
  std::vector<Dwell> dwell = dwells(model);
  double total = 0;
  for (const Recording& recording : recordings(model)) {
    Futures futures(model, recording, dwell, depth, false, channels);
    total += futures.log_likelihood();
    if (!std::isfinite(total)) return total;
    PosteriorFlow(futures, depth, gradient).run();
  }
  for (const Dwell& d : dwell) d.add_gradient(gradient);
  return total;
}

}  // namespace hsmm
