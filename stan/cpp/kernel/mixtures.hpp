// The families with any number of parameters, whose derivatives are therefore written out.
#pragma once

#include <tuple>

#include "density.hpp"
#include "logs.hpp"

namespace hsmm {

class Mixture : public Density {
 public:
  static constexpr int kStatistics = 0;
  static void summarise(Index, const double*, double*) {}

 protected:
  explicit Mixture(const Source& source) : channel_(source.channel), theta_(source.parameter) {}

  const hsmm_channel& channel_;
  const Parameter* const theta_;
};

// theta is the overall mean, the gaps between the components' means, their sds, and the logits of a broken stick.
class GaussianMixture : public Mixture {
 public:
  static bool accepts(const Source& source) { return source.parameters % 3 == 2 && !source.varies_from(1); }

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

  int notes() const override { return 0; }

  void evaluate(Rows rows, Eight* logs, Eight*) override {
    const Column y(channel_.y, rows);
    Eight mean[kChunk], total[kChunk];
    theta_[0].evaluate(rows, mean);
    for (int b = 0; b < rows.blocks(); ++b) std::tie(logs[b], total[b]) = weigh(y[b] - mean[b]);
    for (int b = 0; b < rows.blocks(); ++b) logs[b] = kReal.choose(mean[b], logs[b] + logarithm(total[b]) + fault_, NAN);
  }

  void pull_back(Rows rows, const Eight* weights, const Eight*, double* by_value) override {
    const Column y(channel_.y, rows);
    Eight mean[kChunk], by_mean[kChunk], shift = 0;
    theta_[0].evaluate(rows, mean);
    for (Part& part : parts_) part.count = part.sum = part.squares = 0;
    for (int b = 0; b < rows.blocks(); ++b) {
      const Eight scale = 1 / weigh(y[b] - mean[b]).second;
      by_mean[b] = 0;
      for (Part& part : parts_) {
        const Eight given = part.term * scale, share = weighted(weights[b], given);
        part.count += share, part.sum += weighted(share, part.z), part.squares += weighted(share, part.z * part.z);
        by_mean[b] += weighted(given, part.z) * part.over_sd;
      }
      shift += weighted(weights[b], by_mean[b]);
    }
    theta_[0].pull_back(rows, weights, by_mean, by_value);
    const double by_shift = shift.sum();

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

// The basis marks each row's category. theta is the logits of a broken stick. Under a formula, its effect on the log
// odds of each category against the first follows.
class Categorical : public Mixture {
 public:
  static bool accepts(const Source& source) {
    const int sticks = source.channel.basis_size - 1;
    return (source.parameters == sticks || source.parameters == 2 * sticks) &&
           !Source{source.channel, source.parameter, sticks}.varies_from(0);
  }

  explicit Categorical(const Source& source)
      : Mixture(source), size_(source.channel.basis_size), shifted_(source.parameters >= size_), parts_(size_) {
    double log_left = 0;
    for (int m = 0; m < size_; ++m) {
      const double logit = m + 1 < size_ ? theta_[m].at_centre() : -kNever, log_taken = -log_add(0, -logit);
      parts_[m] = {log_left + log_taken, std::exp(log_taken)};
      if (m + 1 < size_ && !kReal.holds(logit)) fault_ = NAN;
      log_left -= log_add(0, logit);
    }
  }

  // For each category, the derivative by its log odds.
  int notes() const override { return size_; }

  void evaluate(Rows rows, Eight* logs, Eight* notes) override {
    const int blocks = rows.blocks();
    Eight top[kChunk], total[kChunk];
    for (int b = 0; b < blocks; ++b) top[b] = kNever, total[b] = 0, logs[b] = fault_;
    for (Index m = 0; m < size_; ++m) {
      Eight* odds = notes + m * blocks;
      if (m > 0 && shifted_) effect(m).evaluate(rows, odds);
      else std::fill_n(odds, blocks, Eight(0));
      const Column chosen(channel_.basis + m * channel_.rows, rows);
      for (int b = 0; b < blocks; ++b)
        odds[b] += parts_[m].log_share, top[b] = larger(top[b], odds[b]), logs[b] += chosen[b] * odds[b];
    }
    for (Index m = 0; m < size_; ++m)
      for (int b = 0; b < blocks; ++b) total[b] += notes[m * blocks + b] = exponential(notes[m * blocks + b] - top[b]);
    for (int b = 0; b < blocks; ++b) logs[b] = logs[b] - top[b] - logarithm(total[b]), total[b] = 1 / total[b];
    for (Index m = 0; m < size_; ++m) {
      const Column chosen(channel_.basis + m * channel_.rows, rows);
      for (int b = 0; b < blocks; ++b) notes[m * blocks + b] = chosen[b] - notes[m * blocks + b] * total[b];
    }
  }

  // A logit trades its category's share against those of all the later ones.
  void pull_back(Rows rows, const Eight* weights, const Eight* notes, double* by_value) override {
    double by_later = 0;
    for (int m = size_ - 1; m >= 0; --m) {
      const Eight* by_odds = notes + m * rows.blocks();
      Eight by_log_share = 0;
      for (int b = 0; b < rows.blocks(); ++b) by_log_share += weighted(weights[b], by_odds[b]);
      by_later += by_log_share.sum();
      if (m + 1 < size_) theta_[m].add_to_centre(by_log_share.sum() - parts_[m].taken * by_later, by_value);
      if (m > 0 && shifted_) effect(m).pull_back(rows, weights, by_odds, by_value);
    }
  }

 private:
  struct Part {
    double log_share;
    double taken;  // its share of what earlier categories have left of the stick
  };

  const Parameter& effect(Index m) const { return theta_[size_ - 2 + m]; }

  const int size_;
  const bool shifted_;
  std::vector<Part> parts_;
  double fault_ = 0;
};

// A mixture of the channel's basis. theta is the first slope of the log weights, then their second differences.
class PSpline : public Mixture {
 public:
  static bool accepts(const Source& source) {
    return source.parameters < source.channel.basis_size && !source.varies_from(0);
  }

  explicit PSpline(const Source& source) : Mixture(source), size_(source.parameters + 1), weight_(size_ + kPadding) {
    double slope = 0;
    for (int m = 1; m < size_; ++m) weight_[m] = weight_[m - 1] + (slope += theta_[m - 1].at_centre());
    const bool finite = std::isfinite(weight_[size_ - 1]);
    to_shares(weight_.data(), size_, largest(weight_.data(), size_), 1);
    const double total = finite ? std::accumulate(weight_.begin(), weight_.begin() + size_, 0.0) : NAN;
    for (double& weight : weight_) weight /= total;
  }

  int notes() const override { return 1; }

  void evaluate(Rows rows, Eight* logs, Eight* density) override {
    const int blocks = rows.blocks();
    Eight total[kChunk];
    std::fill_n(total, blocks, Eight(0));
    for (int m = 0; m < size_; ++m) {
      const Eight weight = weight_[m];
      each_block(m, rows, [&](int b, const Eight& basis) { total[b] += basis * weight; });
    }
    for (int b = 0; b < blocks; ++b) logs[b] = logarithm(density[b] = total[b]);
  }

  void pull_back(Rows rows, const Eight* weights, const Eight* density, double* by_value) override {
    Eight by_density[kChunk];
    for (int b = 0; b < rows.blocks(); ++b) by_density[b] = weighted(weights[b], 1 / density[b]);
    const double total = std::accumulate(weights, weights + rows.blocks(), Eight(0)).sum();
    double by_slope = 0, by_difference = 0;
    for (int m = size_ - 1; m > 0; --m) {
      Eight by_weight = 0;
      each_block(m, rows, [&](int b, const Eight& basis) { by_weight += by_density[b] * basis; });
      by_slope += weight_[m] * (by_weight.sum() - total);
      theta_[m - 1].add_to_centre(by_difference += by_slope, by_value);
    }
  }

 private:
  // Calls action(block, basis function m there). The processor does not foresee this many walks through memory.
  template <class Action>
  HSMM_INLINE void each_block(Index m, Rows rows, Action action) const {
    const double* array = channel_.basis + m * channel_.rows;
    const Column basis(array, rows);
    for (int b = 0; b < rows.blocks(); ++b) prefetch(array + rows.first + b * kBlock, kChunk * kBlock), action(b, basis[b]);
  }

  const int size_;
  std::vector<double> weight_;
};

}  // namespace hsmm
