// Forward and backward in linear space for a semi-Markov model of at most K states, eight steps at a time.
//
// Stays that begin within the block are followed here step by step, a state to a lane. Older ones are in OpenStays,
// a step to a lane. Memory grows with steps * states, whatever the thresholds.
#pragma once

#include "emissions.hpp"
#include "open_stays.hpp"

namespace hsmm {

template <int K>
class BlockedPass {
  using Lanes = StatePack<K>;
  struct Steps {  // of one block. At a recording's last step, `leaving` is all the mass.
    Lanes density[kBlock], entering[kBlock], leaving[kBlock];
  };

 public:
  BlockedPass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels = nullptr)
      : model_(model), gradient_(gradient), states_(model.states), emissions_(model, channels) {
    const Index longest = *std::max_element(model.lengths, model.lengths + model.recordings);
    const Index blocks = longest / kBlock + 2;
    steps_ = scratch<Steps, 0>(blocks);
    Index size = 0;
    for (int j = 0; j < states_; ++j) size += blocks + OpenStays::span(model.thresholds[j]);
    OpenStays::Block* memory = scratch<OpenStays::Block, 0>(size);

    for (int i = 0; i < K; ++i) from_[i] = into_[i] = switching_adjoint_[i] = 0;
    for (int r = 0; r < kBlock; ++r) pmf_[r] = survival_[r] = pmf_adjoint_[r] = survival_adjoint_[r] = 0;
    stays_.reserve(states_);
    for (int j = 0; j < states_; memory += blocks + OpenStays::span(model.thresholds[j++])) {
      stays_.emplace_back(model, j, memory);
      for (int r = 0; r < kBlock; ++r) pmf_[r].set(j, stays_[j].pmf(r)), survival_[r].set(j, stays_[j].survival(r));
      for (int k = 0; k < states_; ++k) {
        const double probability = std::exp(model.log_switching[j * states_ + k]);
        from_[j].set(k, probability), into_[k].set(j, probability);
      }
    }
  }

  // Adds to the gradient. Neither it nor the likelihood is valid unless the result is trusted.
  Scale run() {
    for (const Recording& recording : recordings(model_)) {
      run(recording);
      if (!scale_.trusted()) return scale_;
    }
    for (int j = 0; j < states_; ++j) {
      for (int k = 0; k < states_; ++k)
        gradient_.log_switching[j * states_ + k] = switching_adjoint_[j][k] * from_[j][k];
      for (int r = 0; r < kBlock; ++r) stays_[j].add_adjoint(r, pmf_adjoint_[r][j], survival_adjoint_[r][j]);
      stays_[j].add_gradient(gradient_, scale_);
    }
    emissions_.add_weight_gradient(gradient_.weights);
    scale_.logs += emissions_.log_scale();
    return scale_;
  }

 private:
  void run(const Recording& recording) {
    const Index last = (recording.length - 1) / kBlock;
    const int rest = recording.length - last * kBlock;
    Lanes entering = 0;
    for (int j = 0; j < states_; ++j) entering.set(j, stays_[j].begin(model_.log_start + recording.start, scale_));
    const bool outgrows_cache = last * sizeof(Steps) > 2'000'000;
    for (Index b = 0; b < last; ++b) {
      if (outgrows_cache) look_ahead(b, 1);
      forward<false>(recording.first, b, kBlock, entering);
    }
    forward<true>(recording.first, last, rest, entering);
    const double reciprocal = scale_.finish(steps_[last].leaving[rest - 1].sum());
    if (!scale_.trusted()) return;

    Reverse reverse{reciprocal, 0, 0};
    backward<true>(recording.first, last, rest, reverse);
    for (Index b = last - 1; b >= 0; --b) {
      if (outgrows_cache) look_ahead(b, -1);
      backward<false>(recording.first, b, kBlock, reverse);
    }
    scale_.check_adjoint(reverse.largest.sum());
    const Lanes entered = steps_[0].entering[0] * reverse.entering;
    for (int j = 0; j < states_; ++j) stays_[j].begin_adjoint(entered[j], gradient_.log_start + recording.start);
  }

  // The processor does not foresee this many short walks through memory.
  HSMM_INLINE void look_ahead(Index b, int direction) const {
    prefetch(steps_ + b, 2 * direction);
    for (const OpenStays& stays : stays_) stays.look_ahead(b, direction);
  }

  template <bool Last>
  void forward(Index first, Index b, int count, Lanes& next) {
    if (!Last) count = kBlock;
    Steps& steps = steps_[b];
    emissions_.densities(first + b * kBlock, count, steps.density);
    Eight by_state[K];
    double mass = next.sum();
    for (int j = states_; j < K; ++j) by_state[j] = 0;
    for (int j = 0; j < states_; ++j) {
      by_state[j] = stays_[j].leaving(b, mass);
      if (Last) by_state[j].set(count - 1, stays_[j].staying(b, count - 1));
    }
    steps.density[0] *= scale_.normaliser(mass);

    Lanes older[kBlock], weight[kBlock], product = 1, entering = next;
    transpose<K, kBlock>(by_state, older);
    HSMM_UNROLL for (int k = 0; k < kBlock; ++k) {
      if (Last && k == count) return;
      const Lanes* dwell = Last && k == count - 1 ? survival_ : pmf_;
      const Lanes density = steps.density[k];
      product *= density;
      Lanes leaving = older[k] * product;
      HSMM_UNROLL for (int i = 0; i < k; ++i) weight[i] *= density, leaving += weight[i] * dwell[k - i];
      leaving += entering * (density * dwell[0]);
      weight[k] = entering * density;
      steps.entering[k] = entering, steps.leaving[k] = leaving;
      entering = mix_rows<K>(leaving, from_, Lanes(kTrace));
    }
    if (Last) return;
    next = entering;

    Lanes largest = 0;
    HSMM_UNROLL for (int k = 0; k < kBlock; ++k) largest = larger(largest, weight[k]);
    transpose<kBlock, K>(weight, by_state);
    for (int j = 0; j < states_; ++j) stays_[j].close(b, by_state[j], largest[j], product[j]);
  }

  struct Reverse {
    Lanes entering;   // the derivative with respect to the mass entering at the step after; at the end, 1 / mass
    Lanes staying;    // the probability of being in each state at this step and staying for the next
    Lanes largest;    // of those derivatives
  };

  template <bool Last>
  void backward(Index first, Index b, int count, Reverse& reverse) {
    if (!Last) count = kBlock;
    const Steps& steps = steps_[b];
    Eight by_state[K];
    Lanes later[kBlock];
    for (int j = 0; j < K; ++j) by_state[j] = Last || j >= states_ ? Eight(0) : stays_[j].close_adjoint(b);
    transpose<K, kBlock>(by_state, later);

    Lanes adjoint[kBlock] = {}, probability[kBlock] = {}, product = 1;
    auto [entering, staying, largest] = reverse;
    HSMM_UNROLL for (int k = kBlock - 1; k >= 0; --k) {
      if (Last && k >= count) continue;
      Lanes leaving = entering;
      if (!Last || k < count - 1) {
        leaving = mix_rows<K>(entering, into_, Lanes(0));
        HSMM_UNROLL for (int i = 0; i < K; ++i) switching_adjoint_[i] += entering * steps.leaving[k][i];
      }
      const Lanes density = steps.density[k];
      product *= density;
      adjoint[k] = leaving;
      entering = later[k] * product;
      HSMM_UNROLL for (int end = kBlock - 1; end >= k; --end) {
        if (Last && end >= count) continue;
        const bool censored = Last && end == count - 1;
        adjoint[end] *= density;
        entering += adjoint[end] * (censored ? survival_ : pmf_)[end - k];
        (censored ? survival_adjoint_ : pmf_adjoint_)[end - k] += adjoint[end] * steps.entering[k];
      }
      largest = larger(largest, entering);
      // A running balance of entries and exits. Its rounding error must not meet a huge residual.
      staying += steps.leaving[k] * leaving;
      probability[k] = Lanes::if_less(staying, 1e-12, 0, staying);
      staying = staying - steps.entering[k] * entering;
    }
    reverse = {entering, staying, largest};

    emissions_.add_gradient(first + b * kBlock, count, probability, gradient_.table);
    transpose<kBlock, K>(adjoint, by_state);
    for (int j = 0; j < states_; ++j) {
      if (Last) stays_[j].staying_adjoint(b, count - 1, by_state[j][count - 1]), by_state[j].set(count - 1, 0);
      stays_[j].leaving_adjoint(b, by_state[j]);
    }
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const int states_;
  ScaledEmissions<K> emissions_;
  std::vector<OpenStays> stays_;
  Steps* steps_;
  Lanes from_[K], into_[K], switching_adjoint_[K];
  Lanes pmf_[kBlock], survival_[kBlock], pmf_adjoint_[kBlock], survival_adjoint_[kBlock];
  Scale scale_;
};

}  // namespace hsmm
