// The backward recursion over stays in log space, for one recording. It holds for any input, and the gradient, the
// best path and sampled paths are all read from it, forward in time.
#pragma once

#include "dwell.hpp"
#include "emissions.hpp"

namespace hsmm {

class Futures {
 public:
  // The ways in which a stay can go on. Option i < ends finishes it at step first + i. If it can last, the option
  // after those is that it is still going at step first + ends: in the tail, or at the end of the recording.
  struct Options {
    double* terms;  // the log density of each option and all the data from `first` on
    Index first;
    int ends;
    bool lasts;
    int count() const { return ends + lasts; }
  };

  // With `best`, sums over paths become maxima.
  Futures(const hsmm_model& model, const Recording& recording, std::vector<Dwell>& dwell, double depth, bool best,
          Channels* channels = nullptr)
      : model(model), recording(recording), dwell(dwell), channels(channels), length_(recording.length), depth_(depth), best_(best),
        begins_(model.states * length_), ends_(begins_.size()), tails_(begins_.size(), kNever),
        horizon_(begins_.size()), moves_(model.states + kPadding), starts_(ages(model) + kPadding) {
    std::vector<double> top;
    densities_ = relative_log_densities(model, recording, top, channels);
    block_sums_ = densities_;
    for (Index j = 0; j < model.states; ++j)
      for (Index t = 1; t < length_; ++t)
        if (t % 8) block_sums_[j * length_ + t] += block_sums_[j * length_ + t - 1];
    log_scale = std::accumulate(top.begin(), top.end(), 0.0);
    terms_.resize(*std::max_element(model.thresholds, model.thresholds + model.states) + kPadding);
    for (Dwell& d : dwell) d.select(recording);
    if (std::isfinite(log_scale)) recurse();
  }

  const hsmm_model& model;
  const Recording recording;
  std::vector<Dwell>& dwell;
  Channels* const channels;
  double log_scale;  // taken out of every log density below

  // The log density of the data from step t on, given that a stay in j begins at t, or is in its tail at t.
  double begins(Index j, Index t) const { return begins_[j * length_ + t]; }
  double tails(Index j, Index t) const { return tails_[j * length_ + t]; }
  // The same from step t + 1 on, given that a stay in j ends at t.
  double ends(Index j, Index t) const { return ends_[j * length_ + t]; }

  // The options of a stay that began at `start`, which may be before the recording, without its dwell probabilities.
  Options data_options(Index j, Index start) {
    const Index first = std::max<Index>(start, 0), horizon = horizon_[j * length_ + first];
    const Index lasting = std::min(start + dwell[j].threshold() - 1, length_ - 1);
    const Options options{terms_.data(), first, int(std::min(lasting, horizon + 1) - first), lasting <= horizon};
    const double *density = &densities_[j * length_ + first], *after = &ends_[j * length_ + first];
    double emitted = 0;
    int i = 0;
    const int unaligned = std::min<int>(-first & 7, options.ends);
    for (; i < unaligned; ++i) terms_[i] = (emitted += density[i]) + after[i];
    for (const double* sums = &block_sums_[j * length_ + first]; i + 8 <= options.ends; emitted += sums[i + 7], i += 8)
      (Pack<8>::load(sums + i) + emitted + Pack<8>::load(after + i)).store(&terms_[i]);
    for (; i < options.ends; ++i) terms_[i] = (emitted += density[i]) + after[i];
    if (options.lasts) terms_[options.ends] = emitted + tails(j, lasting);
    return options;
  }
  Options options(Index j, Index start) { return with_dwell(j, start, data_options(j, start)); }

  // For each next state, the log density of moving there after step t and of the data from then on.
  double* moves(Index j, Index t) {
    const double* row = model.log_switching + switching_into(model, recording.first + t + 1) + j * model.states;
    for (int k = 0; k < model.states; ++k) moves_[k] = row[k] + begins(k, t + 1);
    return moves_.data();
  }

  // The two ways on from the tail at step t.
  Dwell::Hazard tail_options(Index j, Index t) const {
    const Dwell::Hazard hazard = dwell[j].tail(t);
    const double density = densities_[j * length_ + t];
    return {density + hazard.log_leave + ends(j, t), density + hazard.log_stay + tails(j, t + 1)};
  }

  // For each age, the log density of starting at it and of all the data.
  std::vector<double> starts() const { return starts_; }
  double log_likelihood() {
    return std::isfinite(log_scale) ? log_scale + log_sum(starts_.data(), ages(model)) : log_scale;
  }

 private:
  double combine(double* terms, int count) const { return best_ ? largest(terms, count) : log_sum(terms, count); }

  Options with_dwell(Index j, Index start, const Options& options) const {
    const int age = options.first - start;
    dwell[j].add_log_pmf(start, age, options.terms, options.ends);
    if (options.lasts) options.terms[options.ends] += dwell[j].log_survival(start, age + options.ends);
    return options;
  }

  void update_tail(Index j, Index start, Index horizon) {
    const Index t = start + dwell[j].threshold() - 1;
    if (t >= length_ - 1 || t > horizon) return;
    const auto [leave, stay] = tail_options(j, t);
    tails_[j * length_ + t] = best_ ? std::max(leave, stay) : log_add(leave, stay);
  }

  // The last step at which a stay that began any earlier can still end with non-negligible probability.
  Index prune(Index j, const Options& options, Index horizon) const {
    const double slack = depth_ - dwell[j].lowest_log_hazard();
    double nearer = kNever;
    int alive = -1;
    for (int i = 0; i < options.count(); ++i) {
      nearer = std::max(nearer, options.terms[i]);
      alive = options.terms[i] > nearer - slack ? i : alive;
    }
    return options.lasts && alive == options.ends ? horizon : options.first + alive;
  }

  void recurse() {
    std::vector<Index> horizon(model.states, length_ - 1);
    for (Index j = 0; j < model.states; ++j) tails_[(j + 1) * length_ - 1] = densities_[(j + 1) * length_ - 1];
    for (Index t = length_ - 1; t >= 0; --t) {
      if (t < length_ - 1)
        for (Index j = 0; j < model.states; ++j) ends_[j * length_ + t] = combine(moves(j, t), model.states);
      for (Index j = 0; j < model.states; ++j) {
        horizon_[j * length_ + t] = horizon[j];
        update_tail(j, t, horizon[j]);
        const Options found = data_options(j, t);
        if (t % 4 == 0) horizon[j] = prune(j, found, horizon[j]);
        begins_[j * length_ + t] = combine(with_dwell(j, t, found).terms, found.count());
      }
    }
    for (Index j = 0; j < model.states; ++j)
      for (int age = 0; age < dwell[j].threshold(); ++age) {
        if (age > 0) update_tail(j, -age, horizon_[j * length_]);
        double& total = starts_[dwell[j].first_age() + age] =
            model.log_start[recording.start + dwell[j].first_age() + age];
        if (total == kNever) continue;
        const Options found = options(j, -age);
        total += combine(found.terms, found.count()) - dwell[j].log_survival(-age, age);
      }
  }

  const Index length_;
  const double depth_;
  const bool best_;
  std::vector<double> densities_, begins_, ends_, tails_;  // [states][length]
  std::vector<double> block_sums_;                         // running sums of the densities, restarted every 8 steps
  std::vector<int> horizon_;
  std::vector<double> terms_, moves_, starts_;
};

}  // namespace hsmm
