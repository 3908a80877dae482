// The log emission densities of one step, a state to a lane, and the chain rule back from state probabilities.
#pragma once

#include "layout.hpp"
#include "pack.hpp"

namespace hsmm {

template <class Lanes>
class Emissions {
  static constexpr int N = sizeof(Lanes) / sizeof(double);

 public:
  // Serves the N states from `first` on.
  explicit Emissions(const hsmm_model& model, int first = 0)
      : model_(model), first_(first), count_(std::min(N, model.states - first)), width_(feature_count(model)) {
    for (int lane = 0; lane < N; ++lane) label_.set(lane, first + lane + 1);
    for (Index w = 0; w < width_ + model.terms; ++w)
      weights_.push_back(Lanes::load(model.weights + w * model.states + first, count_));
    adjoint_.assign(weights_.size(), Lanes(0));
    unused_ = Lanes::if_less(label_, model.states + 1, 0, kNever);
  }

  // Lanes without a state hold kNever.
  HSMM_INLINE Lanes log_density(Index step) const {
    Lanes total = unused_;
    const double* x = model_.features + step * width_;
    const Lanes* w = weights_.data();
    for (int term = 0; term < model_.terms; ++term) {
      const int width = model_.term_width[term];
      const Lanes residual = dot(w + 1, x, width);
      total += w[0] * x[0] - residual * residual * 0.5;
      x += width, w += width + 1;
    }
    for (int channel = 0; channel < model_.channels; ++channel) {
      const Index at = position(channel, step);
      if (at < 0) continue;
      const Lanes row = fits(at) ? Lanes::load(model_.table + at) : Lanes::load(model_.table + at, count_);
      total += Lanes::if_less(unused_, 0, 0, row);
    }
    if (model_.label && model_.label[step]) {
      const Lanes distance = label_ - model_.label[step];
      total = Lanes::if_less(distance * distance, 0.5, total, kNever);
    }
    return total;
  }

  // The densities divided by their largest, whose log is added to `log_scale`.
  HSMM_INLINE Lanes scaled_density(Index step, double& log_scale) const {
    const Lanes logs = log_density(step);
    const double top = logs.largest();
    log_scale += top;
    return exponential(logs - top);
  }

  // `probability` is zero in lanes without a state.
  HSMM_INLINE void add_gradient(Index step, const Lanes& probability, double* table) {
    const double* x = model_.features + step * width_;
    const Lanes* w = weights_.data();
    Lanes* adjoint = adjoint_.data();
    for (int term = 0; term < model_.terms; ++term) {
      const int width = model_.term_width[term];
      const Lanes pull = probability * dot(w + 1, x, width);
      adjoint[0] += probability * x[0];
      for (int f = 0; f < width; ++f) adjoint[f + 1] = adjoint[f + 1] - pull * x[f];
      x += width, w += width + 1, adjoint += width + 1;
    }
    for (int channel = 0; channel < model_.channels; ++channel) {
      const Index at = position(channel, step);
      if (at < 0) continue;
      if (fits(at))
        (Lanes::load(table + at) + probability).store(table + at);
      else
        add_lanes(probability, table + at);
    }
  }

  void add_weight_gradient(double* weights) const {
    for (size_t w = 0; w < adjoint_.size(); ++w) add_lanes(adjoint_[w], weights + w * model_.states + first_);
  }

 private:
  static HSMM_INLINE Lanes dot(const Lanes* w, const double* x, int width) {
    Lanes total = w[0] * x[0] + w[1] * x[1];  // a term has at least the constant and the observation
    for (int f = 2; f < width; ++f) total += w[f] * x[f];
    return total;
  }
  HSMM_INLINE Index position(Index channel, Index step) const {
    const Index row = model_.row ? model_.row[channel * model_.steps + step] - 1 : step;
    return row < 0 ? -1 : row * model_.states + first_;
  }
  HSMM_INLINE bool fits(Index at) const { return at + N <= Index(model_.table_rows) * model_.states; }
  void add_lanes(Lanes values, double* target) const {
    for (int lane = 0; lane < count_; ++lane) target[lane] += values[lane];
  }

  const hsmm_model model_;
  const int first_, count_, width_;
  Lanes label_ = 0, unused_;
  std::vector<Lanes> weights_, adjoint_;
};

// The log densities of a recording as [states][length], less each step's largest, which goes into `top`.
inline std::vector<double> relative_log_densities(const hsmm_model& model, const Recording& recording,
                                                  std::vector<double>& top) {
  const Index length = recording.length;
  std::vector<double> result(model.states * length);
  top.assign(length, kNever);
  for (int first = 0; first < model.states; first += 8) {
    const Emissions<Pack<8>> emissions(model, first);
    for (Index t = 0; t < length; ++t) {
      const Pack<8> logs = emissions.log_density(recording.first + t);
      for (int j = first; j < std::min(first + 8, model.states); ++j) {
        const double value = result[j * length + t] = logs[j - first];
        if (value > top[t] || std::isnan(value)) top[t] = value;
      }
    }
  }
  for (int j = 0; j < model.states; ++j)
    for (Index t = 0; t < length; ++t)
      if (top[t] != kNever) result[j * length + t] -= top[t];
  return result;
}

}  // namespace hsmm
