// The log emission densities of a block of steps, and the chain rule back from state probabilities.
//
// Each state has a pack with a step to a lane, which leaves no lane idle however few the states are. A block is
// `count` steps from `first` on; any lanes beyond them act as missing steps.
#pragma once

#include "channels.hpp"
#include "layout.hpp"
#include "transpose.hpp"

namespace hsmm {

class Emissions {
 public:
  // The channels may be null.
  Emissions(const hsmm_model& model, Channels* channels)
      : model_(model), channels_(channels), states_(model.states), steps_(model.steps), features_(feature_count(model)),
        spare_(2 * states_), adjoint_(weight_count(model) * states_, Eight(0)) {}

  HSMM_INLINE void log_densities(Index first, int count, Eight* logs) {
    for (Index j = 0; j < states_; ++j) logs[j] = 0;
    each_term(first, count, [&](Index j, Index weight, const Term& term, const Eight& residual) {
      logs[j] += term.seen * model_.weights[weight] - residual * residual * 0.5;
    });
    for (int channel = 0; channel < model_.channels; ++channel) {
      const double* row[kBlock];
      find_rows<const double>(model_.table, spare_.data(), channel, first, count, row);
      for (Index j = 0; j < states_; ++j) logs[j] += Eight::from([&](int k) { return row[k][j]; });
    }
    if (channels_) channels_->add_log_densities(first, count, logs);
    if (!model_.label) return;
    const Eight label = Eight::from([&](int k) { return k < count ? double(model_.label[first + k]) : 0.0; });
    for (Index j = 0; j < states_; ++j) {
      const Eight mismatch = label * (label - double(j + 1));
      logs[j] = Eight::if_less(mismatch * mismatch, 0.5, logs[j], kNever);
    }
  }

  HSMM_INLINE void add_gradient(Index first, int count, const Eight* probability, double* table) {
    each_term(first, count, [&](Index j, Index weight, const Term& term, const Eight& residual) {
      Eight* adjoint = &adjoint_[weight];
      const Eight pull = probability[j] * residual;
      adjoint[0] += probability[j] * term.seen;
      adjoint[states_] -= pull * term.seen;
      adjoint[2 * states_] -= pull * term.value;
      for (int f = 2; f < term.width; ++f) adjoint[(f + 1) * states_] -= pull * lanes(term.features + f * steps_, count);
    });
    for (int channel = 0; channel < model_.channels; ++channel) {
      double* row[kBlock];
      find_rows(table, &spare_[states_], channel, first, count, row);
      for (Index j = 0; j < states_; ++j) {
        const Eight shares = probability[j];
        HSMM_UNROLL for (int k = 0; k < kBlock; ++k) row[k][j] += shares[k];
      }
    }
    if (channels_) channels_->add_probabilities(first, count, probability);
  }

  // Asks for the features of a step that is some way ahead, or behind.
  HSMM_INLINE void look_ahead(Index first, int steps) const {
    for (Index f = 0; f < features_; ++f) prefetch(model_.features + f * steps_ + first, steps);
  }

  void add_weight_gradient(double* weights) const {
    for (size_t w = 0; w < adjoint_.size(); ++w) weights[w] += adjoint_[w].sum();
  }

 private:
  struct Term {
    const double* features;
    int width;
    Eight seen, value;  // the two features that every term has
  };

  static HSMM_INLINE Eight lanes(const double* values, int count) {
    return count == kBlock ? Eight::load(values) : Eight::load(values, count);
  }

  // Calls action(state, position of its first weight, term, residual) for each Gaussian term in each state.
  template <class Action>
  HSMM_INLINE void each_term(Index first, int count, Action action) const {
    for (Index number = 0, features = 0, weights = 0; number < model_.terms; ++number) {
      const int width = std::abs(model_.term_width[number]);
      features += std::max(model_.term_width[number], 0);
      const double* x = model_.features + (features - width) * steps_ + first;
      const Term term{x, width, lanes(x, count), lanes(x + steps_, count)};
      const Index first_weight = std::exchange(weights, weights + 1 + width) * states_;
      for (Index j = 0, weight = first_weight; j < states_; ++j, ++weight) {
        const double* w = model_.weights + weight + states_;
        Eight residual = term.seen * w[0] + term.value * w[states_];
        for (int f = 2; f < term.width; ++f) residual += lanes(x + f * steps_, count) * w[f * states_];
        action(j, weight, term, residual);
      }
    }
  }

  template <class Real>
  HSMM_INLINE void find_rows(Real* table, Real* missing, Index channel, Index first, int count, Real** row) const {
    HSMM_UNROLL for (int k = 0; k < kBlock; ++k) {
      const Index number = k >= count ? 0 : model_.row ? model_.row[channel * steps_ + first + k] : first + k + 1;
      row[k] = number ? table + (number - 1) * states_ : missing;
    }
  }

  const hsmm_model model_;
  Channels* const channels_;
  const Index states_, steps_, features_;
  std::vector<double> spare_;  // for missing steps: a row of zeros to read, and a row to write to
  std::vector<Eight> adjoint_;
};

// The same for the linear-space passes, which want a pack for each step with one of at most K states to a lane.
template <int K>
class ScaledEmissions {
  using Lanes = StatePack<K>;

 public:
  ScaledEmissions(const hsmm_model& model, Channels* channels) : emissions_(model, channels), states_(model.states) {}

  // Each step's densities over their largest, and 0 in lanes without a state.
  __attribute__((noinline)) void densities(Index first, int count, Lanes* density) {
    Eight logs[K];
    emissions_.log_densities(first, count, logs);
    Eight top = logs[0];
    for (int j = 1; j < states_; ++j) top = larger(top, logs[j]);
    log_scale_ += top;
    HSMM_UNROLL for (int j = 0; j < K; ++j) logs[j] = j < states_ ? exponential(logs[j] - top) : Eight(0);
    transpose<K, kBlock>(logs, density);
  }

  // The log of all that densities() has divided out.
  double log_scale() const { return log_scale_.sum(); }

  __attribute__((noinline)) void add_gradient(Index first, int count, const Lanes* probability, double* table) {
    Eight by_state[K];
    transpose<kBlock, K>(probability, by_state);
    emissions_.add_gradient(first, count, by_state, table);
  }

  void add_weight_gradient(double* weights) const { emissions_.add_weight_gradient(weights); }

 private:
  Emissions emissions_;
  const int states_;
  Eight log_scale_ = 0;
};

// The log densities of a recording as [states][length], less each step's largest, which goes into `top`.
inline std::vector<double> relative_log_densities(const hsmm_model& model, const Recording& recording,
                                                  std::vector<double>& top, Channels* channels = nullptr) {
  const Index length = recording.length;
  std::vector<double> result(model.states * length);
  std::vector<Eight> logs(model.states);
  Emissions emissions(model, channels);
  top.assign(length, kNever);
  for (Index t = 0; t < length; t += kBlock) {
    const int count = std::min<Index>(kBlock, length - t);
    emissions.log_densities(recording.first + t, count, logs.data());
    for (Index j = 0; j < model.states; ++j)
      for (int k = 0; k < count; ++k) {
        const double value = result[j * length + t + k] = logs[j][k];
        if (value > top[t + k] || std::isnan(value)) top[t + k] = value;
      }
  }
  for (int j = 0; j < model.states; ++j)
    for (Index t = 0; t < length; ++t)
      if (top[t] != kNever) result[j * length + t] -= top[t];
  return result;
}

// Adds to the gradient, given the probability of each state at each step of a recording, as [states][length].
inline void add_emission_gradient(const hsmm_model& model, const Recording& recording, Channels* channels,
                                  const std::vector<double>& occupied, const hsmm_gradient& gradient) {
  Emissions emissions(model, channels);
  std::vector<Eight> shares(model.states);
  for (Index t = 0; t < recording.length; t += kBlock) {
    const int count = std::min<Index>(kBlock, recording.length - t);
    for (Index j = 0; j < model.states; ++j) shares[j] = Eight::load(&occupied[j * recording.length + t], count);
    emissions.add_gradient(recording.first + t, count, shares.data(), gradient.table);
  }
  emissions.add_weight_gradient(gradient.weights);
}

}  // namespace hsmm
