// Forward and backward in linear space for a plain hidden Markov model (every threshold 1) of at most K states.
#pragma once

#include "emissions.hpp"
#include "random.hpp"
#include "scaling.hpp"

namespace hsmm {

template <int K>
class MarkovPass {
  using Lanes = StatePack<K>;
  struct Matrix {
    Lanes from[K], into[K], adjoint[K];  // the transition matrix by rows and by columns, and its derivative
  };

 public:
  MarkovPass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels = nullptr)
      : model_(model), gradient_(gradient), emissions_(model, channels), density_(scratch<Lanes, 0>(model.steps + kBlock)),
        filtered_(scratch<Lanes, 1>(model.steps)), matrices_(scratch<Matrix, 0>(model.switching_sets)) {
    for (int i = 0; i < model.states; ++i) stay_[i] = std::exp(model.log_stay[i]);
    for (Index set = 0; set < model.switching_sets; ++set) {
      Matrix& matrix = matrices_[set];
      for (int i = 0; i < K; ++i) matrix.from[i] = matrix.into[i] = matrix.adjoint[i] = 0;
      for (int i = 0; i < model.states; ++i) {
        matrix.from[i] = switches(set, i);
        matrix.from[i].set(i, matrix.from[i][i] + stay_[i]);
        for (int k = 0; k < model.states; ++k) matrix.into[k].set(i, matrix.from[i][k]);
      }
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
    for (Index set = 0; set < model_.switching_sets; ++set)
      for (int i = 0; i < model_.states; ++i) {
        const Lanes switched = matrices_[set].adjoint[i] * switches(set, i);
        gradient_.log_stay[i] += matrices_[set].adjoint[i][i] * stay_[i];
        gradient_.log_leave[i] += switched.sum();
        for (int k = 0; k < model_.states; ++k) gradient_.log_switching[row(set, i) + k] = switched[k];
      }
    emissions_.add_weight_gradient(gradient_.weights);
    scale_.logs += emissions_.log_scale();
    return scale_;
  }

  // One draw of the states given the data, after a trusted run.
  void sample(Random& random, int* path) const {
    double weights[sizeof(Lanes) / sizeof(double)];
    for (const Recording& recording : recordings(model_)) {
      const Index last = recording.first + recording.length - 1;
      for (Index t = last; t >= recording.first; --t) {
        (t == last ? filtered_[t] : filtered_[t] * matrix_into(t + 1).into[path[t + 1]]).store(weights);
        path[t] = random.choose(weights, model_.states);
      }
    }
  }

 private:
  Index row(Index set, int i) const { return (set * model_.states + i) * model_.states; }
  Lanes switches(Index set, int i) const {
    return exponential(Lanes::load(model_.log_switching + row(set, i), model_.states, kNever) + model_.log_leave[i]);
  }
  HSMM_INLINE Matrix& matrix_into(Index step) const { return matrices_[switching_set(model_, step)]; }

  double forward(const Recording& recording, Lanes predicted) {
    const Index end = recording.first + recording.length;
    for (Index first = recording.first; first < end; first += kBlock) {
      const Index stop = std::min(first + kBlock, end);
      emissions_.densities(first, stop - first, density_ + first);
      density_[first] *= scale_.normaliser(predicted.sum());
      for (Index t = first; t < stop; ++t) {
        const Lanes filtered = filtered_[t] = predicted * density_[t];
        predicted = mix_rows<K>(filtered, matrix_into(std::min(t + 1, end - 1)).from, Lanes(kTrace));
      }
    }
    return scale_.finish(filtered_[end - 1].sum());
  }

  // Returns the derivative with respect to the start distribution.
  Lanes backward(const Recording& recording, double reciprocal) {
    Lanes adjoint = reciprocal, largest = 0, probability[kBlock] = {};
    for (Index stop = recording.first + recording.length; stop > recording.first; stop -= kBlock) {
      const Index first = std::max(stop - kBlock, recording.first);
      for (Index t = stop - 1; t >= first; --t) {
        const Lanes entering = adjoint * density_[t];
        largest = larger(largest, entering);
        probability[t - first] = filtered_[t] * adjoint;
        if (t == recording.first) break;
        Matrix& matrix = matrix_into(t);
        adjoint = mix_rows<K>(entering, matrix.into, Lanes(0));
        HSMM_UNROLL for (int i = 0; i < K; ++i) matrix.adjoint[i] += entering * filtered_[t - 1][i];
      }
      emissions_.add_gradient(first, stop - first, probability, gradient_.table);
    }
    scale_.check_adjoint(largest.sum());
    return adjoint * density_[recording.first];
  }

  const hsmm_model model_;
  const hsmm_gradient& gradient_;
  ScaledEmissions<K> emissions_;
  Lanes *const density_, *const filtered_;  // [steps]
  Matrix* const matrices_;
  double stay_[K];
  Scale scale_;
};

}  // namespace hsmm
