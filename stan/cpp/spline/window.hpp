// An approximate posterior of a few neighbouring weights of one state, given the others, the knots and the path.
//
// Weights are not normalised here: they are expected counts c of a Poisson process, whose log posterior in log c is
//   power * sum of log(c . basis) over the state's values + sum of (concentration * log c - c).
// That is concave in c. The approximation expands it about its peak, and then draws one weight at a time from a gamma
// law with the matching peak and curvature, mixed with the prior's spike at zero. It is exact if no B-splines overlap,
// and in the normal limit. It depends on nothing inside the window, so it also gives the density of a reverse move.
#pragma once

#include "gamma.hpp"
#include "tally.hpp"

namespace spline {

class Window {
 public:
  // Weights `first` up to `end`, of the B-splines on these knots.
  Window(const Knots& knots, int first, int end)
      : knots_(knots),
        first_(first),
        size_(end - first),
        first_interval_(std::max(first - 3, 0)),
        pieces_(knots.pieces(first_interval_, std::min(end, knots.count + 1))),
        sites_(size_ + 2 * kPad),
        weights_(knots.count + 4) {
    rows_.reserve(2 * kParts * pieces_.size());
  }

  struct LogDensities {
    double posterior, approximation;
  };

  // At `log_weights`, leaving out the priors of those outside the window. With a generator, the window's weights are
  // drawn first.
  LogDensities log_densities(const Tally& tally, double concentration, double power, double* log_weights, Random* random) {
    for (size_t j = first_interval_; j < first_interval_ + pieces_.size() + 3; ++j)
      weights_[j] = inside(j) ? 0 : std::exp(log_weights[j]);
    summarise(tally, power);
    find_peak(concentration);

    double total = -size_ * std::lgamma(concentration), approximation = 0;
    for (int j = size_ - 1; j >= 0; --j) {
      double& log_weight = log_weights[first_ + j];
      approximation += conditional(j, concentration, log_weight, random);
      const double weight = weights_[first_ + j] = std::exp(log_weight);
      site(j).step = weight - site(j).peak;
      total += concentration * log_weight - weight;
    }
    return {total + power * log_density(tally, knots_, first_interval_, pieces_, weights_.data()), approximation};
  }

 private:
  static constexpr int kPad = 3;    // sites either side of the window, which stay at zero
  static constexpr int kParts = 3;  // of an interval, each summarised by two nodes
  static constexpr int kMostSteps = 20;
  static constexpr double kLeastSpike = 0.002;

  struct Row {
    int first;  // the site of basis[0]
    double count, rest, basis[4];
  };
  struct Site {
    double peak, slope, step, own_curvature, remainder;
    double band[4];  // the curvature between this weight and the next three, and then its LDL' factor
  };

  bool inside(int j) const { return j >= first_ && j < first_ + size_; }
  Site& site(int j) { return sites_[j + kPad]; }

  void summarise(const Tally& tally, double power) {
    rows_.clear();
    const double* values = tally.values();
    int begin = knots_.before(first_interval_, values, tally.size());
    for (size_t p = 0; p < pieces_.size(); ++p) {
      const int i = first_interval_ + p, last = knots_.before(i + 1, values, tally.size());
      const Piece& piece = pieces_[p];
      const double low = begin < last ? values[begin] : 0, width = begin < last ? values[last - 1] - low : 0;
      for (int part = 1; begin < last; ++part) {
        const int end =
            part == kParts ? last : std::lower_bound(values + begin, values + last, low + width * part / kParts) - values;
        Node nodes[2];
        for (int n = 0, count = tally.summarise(begin, end, nodes); n < count; ++n) {
          Row row{i - first_, power * nodes[n].count, kLeastDensity, {}};
          for (int j = 0; j < 4; ++j) {
            const double height = std::max(evaluate(piece.basis[j], nodes[n].value - piece.left), 0.0);
            row.rest += weights_[i + j] * height;
            row.basis[j] = inside(i + j) ? height : 0;
          }
          rows_.push_back(row);
        }
        begin = end;
      }
    }
  }

  double height(const Row& row) {
    double total = row.rest;
    for (int j = 0; j < 4; ++j) total += row.basis[j] * site(row.first + j).peak;
    return total;
  }

  // The slope and curvature of the sum over values.
  void expand() {
    for (Site& each : sites_) each = {each.peak, 0, 0, 0, 0, {}};
    for (const Row& row : rows_) {
      const double inverse = 1 / height(row);
      for (int j = 0; j < 4; ++j) {
        Site& own = site(row.first + j);
        const double pull = row.count * inverse * row.basis[j];
        own.slope += pull;
        for (int k = j; k < 4; ++k) own.band[k - j] += pull * inverse * row.basis[k];
      }
    }
  }

  // Factors the curvature, and puts the Newton step in `step`. Returns twice the gain that it predicts.
  double solve() {
    double gain = 0;
    for (int j = 0; j < size_; ++j) {
      Site& own = site(j);
      own.step += own.slope;
      own.band[0] = std::max(own.band[0], 1e-12);
      for (int k = 1; k < 4; ++k) {
        const double factor = own.band[k] / own.band[0];
        for (int m = k; m < 4; ++m) site(j + k).band[m - k] -= factor * own.band[m];
        site(j + k).step -= factor * own.step;
        own.band[k] = factor;
      }
      gain += own.step * own.step / own.band[0];
    }
    for (int j = size_ - 1; j >= 0; --j) site(j).step = site(j).step / site(j).band[0] - coupling(j);
    return gain;
  }

  double coupling(int j) {
    const double* factor = site(j).band;
    return factor[1] * site(j + 1).step + factor[2] * site(j + 2).step + factor[3] * site(j + 3).step;
  }

  void find_peak(double concentration) {
    for (int j = 0; j < size_; ++j) site(j).peak = concentration;
    for (const Row& row : rows_)  // each value is first shared among the B-splines over it
      for (int j = 0, number = first_ + row.first; j < 4; ++j, ++number)
        site(row.first + j).peak += row.count * row.basis[j] * (knots_.edge(number + 1) - knots_.edge(number - 3)) / 4;

    for (int steps = 0; steps < kMostSteps; ++steps) {
      expand();
      for (int j = 0; j < size_; ++j) {
        Site& own = site(j);
        // The second choice is the curvature at which a weight on its way to zero gets there in one step.
        own.band[0] += std::max(concentration / own.peak, 1 - own.slope) / own.peak;
        own.slope += concentration / own.peak - 1;
      }
      const double gain = solve();
      for (int j = 0; j < size_; ++j) site(j).peak = std::max(site(j).peak + site(j).step, 0.1 * site(j).peak);
      if (gain < 0.5) break;
    }

    expand();
    for (const Row& row : rows_) {  // what the expansion misses when a weight falls to zero
      const double inverse = 1 / height(row);
      for (int j = 0; j < 4; ++j) {
        const double share = row.basis[j] * site(row.first + j).peak * inverse;
        site(row.first + j).remainder += row.count * share * share * share / (3 - 2.8 * share);
      }
    }
    for (int j = 0; j < size_; ++j) {
      Site& own = site(j);
      own.own_curvature = own.band[0];
      own.band[0] += concentration / (own.peak * own.peak);
      own.slope += concentration / own.peak - 1;
    }
    solve();
    for (int j = 0; j < size_; ++j) site(j).slope = site(j).band[0] * (site(j).step + coupling(j));
  }

  // The log density of a log weight given the later ones, whose distances from the peak are in `step`.
  double conditional(int j, double concentration, double& log_weight, Random* random) {
    const Site& own = site(j);
    // Without the prior's power of c, the expansion is linear * c - curvature * c^2 / 2.
    const double prior_slope = concentration / own.peak;
    const double curvature = std::max(own.band[0] - prior_slope / own.peak, 1e-12);
    const double linear = own.slope - own.band[0] * coupling(j) - prior_slope + curvature * own.peak;
    const double root = std::sqrt(linear * linear + 4 * curvature * concentration);
    const double peak = linear > 0 ? (linear + root) / (2 * curvature) : 2 * concentration / (root - linear);
    const double shape = concentration + curvature * peak * peak;
    const LogGamma slab(shape, shape / peak), spike(concentration, concentration / peak + 0.5 * std::sqrt(curvature));

    // Neighbours that take over from a weight lessen the remainder, as they do the curvature.
    const double alone = std::min(curvature / (own.own_curvature + 1e-12), 1.0), log_peak = std::log(peak);
    const double log_odds = -spike.log_constant - own.remainder * alone * std::sqrt(alone) + slab.log_density(log_peak) -
                            peak * (linear - curvature * peak / 2) - concentration * log_peak;
    const double chance = kLeastSpike + (1 - 2 * kLeastSpike) / (1 + std::exp(-log_odds));
    if (random) log_weight = (random->uniform() < chance ? spike : slab).draw(*random);
    const double a = spike.log_density(log_weight), b = slab.log_density(log_weight), top = std::max(a, b);
    return top + std::log(chance * std::exp(a - top) + (1 - chance) * std::exp(b - top));
  }

  const Knots knots_;
  const int first_, size_, first_interval_;
  const std::vector<Piece> pieces_;
  std::vector<Site> sites_;
  std::vector<double> weights_;
  std::vector<Row> rows_;
};

}  // namespace spline
