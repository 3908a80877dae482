// The families with any number of parameters, whose derivatives are therefore written out.
#pragma once

#include "density.hpp"
#include "logs.hpp"

namespace hsmm {

class Mixture : public Density {
 public:
  static constexpr int kStatistics = 0;
  static void summarise(Index, const double*, double*) {}

 protected:
  explicit Mixture(const Source& source) : channel_(source.channel), theta_(source.parameter) {}

  static bool constant_from(const Source& source, int first) {
    return std::none_of(source.parameter + first, source.parameter + source.parameters,
                        [](const Parameter& p) { return p.varies(); });
  }

  const hsmm_channel& channel_;
  const Parameter* const theta_;
};

// theta is the overall mean, the gaps between the components' means, their sds, and the logits of a broken stick.
class GaussianMixture : public Mixture {
 public:
  static bool accepts(const Source& source) { return source.parameters % 3 == 2 && constant_from(source, 1); }

  explicit GaussianMixture(const Source& source) : Mixture(source), size_((source.parameters + 1) / 3), parts_(size_) {
    double log_left = 0, centre = 0, mean = 0;
    for (int m = 0; m < size_; ++m) {
      Part& part = parts_[m];
      const double logit = m + 1 < size_ ? stick(m).at_centre() : -kNever, spread = sd(m).at_centre();
      const double log_taken = -log_add(0, -logit), log_weight = log_left + log_taken;
      log_left -= log_add(0, logit);
      part.taken = std::exp(log_taken), part.weight = std::exp(log_weight);
      part.offset = centre += m ? theta_[m].at_centre() : 0;
      part.over_sd = 1 / spread, part.log_peak = log_weight - std::log(spread) - kLogRootTwoPi;
      mean += part.weight * centre;
      if (std::isnan(logit) || !kPositive.holds(spread) || !kReal.holds(centre)) fault_ = NAN;
    }
    for (Part& part : parts_) part.offset -= mean;
  }

  void evaluate(Rows rows, Eight* logs) override {
    for (int b = 0; b < rows.blocks(); ++b) {
      const Eight mean = theta_[0].at(rows, b);
      const auto [top, total] = weigh(rows.load(channel_.y, b) - mean);
      logs[b] = kReal.choose(mean, top + logarithm(total) + fault_, NAN);
    }
  }

  void pull_back(Rows rows, const Eight* weights, double* by_value) override {
    Eight by_mean[kChunk];
    for (Part& part : parts_) part.count = part.sum = part.squares = 0;
    for (int b = 0; b < rows.blocks(); ++b) {
      const Eight scale = weights[b] / weigh(rows.load(channel_.y, b) - theta_[0].at(rows, b)).second;
      by_mean[b] = 0;
      for (Part& part : parts_) {
        const Eight share = weighted(scale, part.term), pull = weighted(share, part.z);
        part.count += share, part.sum += pull, part.squares += weighted(share, part.z * part.z);
        by_mean[b] += pull * part.over_sd;
      }
    }
    const double by_shift = std::accumulate(by_mean, by_mean + rows.blocks(), Eight(0)).sum();
    theta_[0].pull_back(rows, by_mean, by_value);

    // A gap moves every later component, and a logit trades its component's weight against theirs.
    double by_later_centres = 0, by_later_log_weights = 0;
    for (int m = size_ - 1; m >= 0; --m) {
      const Part& part = parts_[m];
      const double count = part.count.sum(), by_log_weight = count - part.weight * part.offset * by_shift;
      by_later_centres += part.sum.sum() * part.over_sd - part.weight * by_shift;
      by_later_log_weights += by_log_weight;
      sd(m).add_to_centre((part.squares.sum() - count) * part.over_sd, by_value);
      if (m > 0) theta_[m].add_to_centre(by_later_centres, by_value);
      if (m + 1 < size_) stick(m).add_to_centre(by_log_weight - part.taken * by_later_log_weights, by_value);
    }
  }

 private:
  struct Part {
    Eight z, term;              // at the current block
    Eight count, sum, squares;  // the weighted moments of z
    double offset, over_sd, log_peak, weight;
    double taken;  // its share of what earlier components have left of the stick
  };

  const Parameter& sd(int m) const { return theta_[size_ + m]; }
  const Parameter& stick(int m) const { return theta_[2 * size_ + m]; }

  // Sets each part's term to its density over the largest. Returns the log of the largest, and the sum of the terms.
  HSMM_INLINE std::pair<Eight, Eight> weigh(const Eight& deviation) {
    Eight top = std::numeric_limits<double>::lowest(), total = 0;
    for (Part& part : parts_) {
      part.z = (deviation - part.offset) * part.over_sd;
      top = larger(top, part.term = part.log_peak - part.z * part.z * 0.5);
    }
    for (Part& part : parts_) total += part.term = exponential(part.term - top);
    return {top, total};
  }

  const int size_;
  std::vector<Part> parts_;
  double fault_ = 0;
};

// A mixture of the channel's basis. theta is the first slope of the log weights, then their second differences.
class PSpline : public Mixture {
 public:
  static bool accepts(const Source& source) {
    return source.parameters < source.channel.basis_size && constant_from(source, 0);
  }

  explicit PSpline(const Source& source) : Mixture(source), size_(source.parameters + 1), weight_(size_ + kPadding) {
    double slope = 0;
    for (int m = 1; m < size_; ++m) weight_[m] = weight_[m - 1] + (slope += theta_[m - 1].at_centre());
    const bool finite = std::isfinite(weight_[size_ - 1]);
    to_shares(weight_.data(), size_, largest(weight_.data(), size_), 1);
    const double total = finite ? std::accumulate(weight_.begin(), weight_.begin() + size_, 0.0) : NAN;
    for (double& weight : weight_) weight /= total;
  }

  void evaluate(Rows rows, Eight* logs) override {
    mix(rows, logs);
    for (int b = 0; b < rows.blocks(); ++b) logs[b] = logarithm(logs[b]);
  }

  void pull_back(Rows rows, const Eight* weights, double* by_value) override {
    Eight by_density[kChunk];
    mix(rows, by_density);
    for (int b = 0; b < rows.blocks(); ++b) by_density[b] = weighted(weights[b], 1 / by_density[b]);
    const double total = std::accumulate(weights, weights + rows.blocks(), Eight(0)).sum();
    double by_slope = 0, by_difference = 0;
    for (int m = size_ - 1; m > 0; --m) {
      Eight by_weight = 0;
      for (int b = 0; b < rows.blocks(); ++b) by_weight += by_density[b] * rows.load(column(m), b);
      by_slope += weight_[m] * (by_weight.sum() - total);
      theta_[m - 1].add_to_centre(by_difference += by_slope, by_value);
    }
  }

 private:
  const double* column(Index m) const { return channel_.basis + m * channel_.rows; }

  void mix(Rows rows, Eight* density) const {
    std::fill_n(density, rows.blocks(), Eight(0));
    for (int m = 0; m < size_; ++m)
      for (int b = 0; b < rows.blocks(); ++b) density[b] += rows.load(column(m), b) * weight_[m];
  }

  const int size_;
  std::vector<double> weight_;
};

}  // namespace hsmm
