// Forward and backward in linear space for a plain hidden Markov model (every threshold 1) of at most K states.
#pragma once

#include "emissions.hpp"
#include "random.hpp"
#include "scaling.hpp"

namespace hsmm {

template <int K>
class MarkovPass {
  using Lanes = StatePack<K>;
  struct Step {
    Lanes density, filtered;
  };

 public:
  MarkovPass(const hsmm_model& model, const hsmm_gradient& gradient)
      : model_(model), gradient_(gradient), emissions_(model), steps_(scratch<Step, 0>(model.steps)) {
    for (int i = 0; i < K; ++i) from_[i] = into_[i] = move_adjoint_[i] = 0;
    for (int i = 0; i < model.states; ++i)
      for (int k = 0; k < model.states; ++k) {
        const double move = switches(i, k) + (i == k ? std::exp(model.log_stay[i]) : 0);
        from_[i].set(k, move), into_[k].set(i, move);
      }
  }

  // Adds to the gradient. Neither it nor the likelihood is valid unless the result is trusted.
  Scale run() {
    for (const Recording& recording : recordings(model_)) {
      const Lanes start = exponential(Lanes::load(model_.log_start + recording.start, model_.states, kNever));
      const double reciprocal = forward(recording, start);
      if (!scale_.trusted()) return scale_;
      const Lanes began = start * backward(recording, reciprocal);
      for (int i = 0; i < model_.states; ++i) gradient_.log_start[recording.start + i] += began[i];
    }
    for (int i = 0; i < model_.states; ++i) {
      gradient_.log_stay[i] = move_adjoint_[i][i] * std::exp(model_.log_stay[i]);
      for (int k = 0; k < model_.states; ++k)
        gradient_.log_leave[i] += gradient_.log_switching[i * model_.states + k] = move_adjoint_[i][k] * switches(i, k);
    }
    emissions_.add_weight_gradient(gradient_.weights);
    return scale_;
  }

  // One draw of the states given the data, after a trusted run.
  void sample(Random& random, int* path) const {
    double weights[sizeof(Lanes) / sizeof(double)];
    for (const Recording& recording : recordings(model_)) {
      const Index last = recording.first + recording.length - 1;
      for (Index t = last; t >= recording.first; --t) {
        (t == last ? steps_[t].filtered : steps_[t].filtered * into_[path[t + 1]]).store(weights);
        path[t] = random.choose(weights, model_.states);
      }
    }
  }

 private:
  double switches(int i, int k) const {
    return std::exp(model_.log_leave[i] + model_.log_switching[i * model_.states + k]);
  }

  double forward(const Recording& recording, Lanes predicted) {
    const Index end = recording.first + recording.length;
    Scale scale = scale_;
    for (Index first = recording.first; first < end; first += kBlock) {
      const Index stop = std::min(first + kBlock, end);
      for (Index t = first; t < stop; ++t) steps_[t].density = emissions_.scaled_density(t, scale.logs);
      steps_[first].density *= scale.normaliser(predicted.sum());
      for (Index t = first; t < stop; ++t) {
        const Lanes filtered = steps_[t].filtered = predicted * steps_[t].density;
        predicted = mix_rows<K>(filtered, from_, Lanes(kTrace));
      }
    }
    scale_ = scale;
    return scale_.finish(steps_[end - 1].filtered.sum());
  }

  // Returns the derivative with respect to the start distribution.
  Lanes backward(const Recording& recording, double reciprocal) {
    Lanes adjoint = reciprocal, entering = 0, largest = 0, moves[K];
    HSMM_UNROLL for (int i = 0; i < K; ++i) moves[i] = move_adjoint_[i];
    for (Index t = recording.first + recording.length - 1; t >= recording.first; --t) {
      const Lanes filtered = steps_[t].filtered;
      HSMM_UNROLL for (int i = 0; i < K; ++i) moves[i] += entering * steps_[t].filtered[i];
      entering = adjoint * steps_[t].density;
      largest = larger(largest, entering);
      emissions_.add_gradient(t, filtered * adjoint, gradient_.table);
      adjoint = mix_rows<K>(entering, into_, Lanes(0));
    }
    HSMM_UNROLL for (int i = 0; i < K; ++i) move_adjoint_[i] = moves[i];
    scale_.check_adjoint(largest.sum());
    return entering;
  }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  Emissions<Lanes> emissions_;
  Step* const steps_;
  Lanes from_[K], into_[K], move_adjoint_[K];
  Scale scale_;
};

}  // namespace hsmm
