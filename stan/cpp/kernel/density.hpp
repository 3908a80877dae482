// What a channel asks of a family, and the answer for any family with a fixed number of parameters.
#pragma once

#include <iterator>

#include "dual.hpp"
#include "predictor.hpp"

namespace hsmm {

constexpr int kChunk = 32;  // blocks of rows that every state works on in turn, while their data are in the cache

// At most kChunk blocks of a channel's rows.
struct Rows {
  Index first;
  int count;

  int blocks() const { return (count + kBlock - 1) / kBlock; }
  Index start(int block) const { return first + block * kBlock; }
  int lanes(int block) const { return std::min(kBlock, count - block * kBlock); }
  HSMM_INLINE Eight load(const double* column, int block) const {
    const double* source = column + start(block);
    return lanes(block) == kBlock ? Eight::load(source) : Eight::load(source, lanes(block));
  }
};

// The law of one channel in one state. Arrays have a pack for each block of the rows.
class Density {
 public:
  virtual ~Density() = default;
  // NaN where a parameter is out of range. Lanes beyond the rows may hold anything.
  virtual void evaluate(Rows rows, Eight* logs) = 0;
  // Adds the derivatives of the weighted sum of the log densities. A row of weight 0 adds nothing, whatever it holds.
  virtual void pull_back(Rows rows, const Eight* weights, double* by_value) = 0;
};

// An open interval.
struct Range {
  double low, high;
  bool holds(double x) const { return low < x && x < high; }
  HSMM_INLINE Eight choose(const Eight& x, const Eight& inside, const Eight& outside) const {
    return Eight::if_less(low, x, Eight::if_less(x, high, inside, outside), outside);
  }
};
constexpr Range kReal{kNever, -kNever}, kPositive{0, -kNever}, kNotNegative{-std::numeric_limits<double>::min(), -kNever};

HSMM_INLINE Eight weighted(const Eight& weight, const Eight& x) { return Eight::if_less(0, weight, weight * x, 0); }

// A parameter of a density at its channel's rows.
class Parameter : public Predictor {
 public:
  using Predictor::Predictor;

  HSMM_INLINE Eight at(Rows rows, int block) const {
    if (!varies()) return at_centre();
    const Eight shift = effect(rows.start(block), rows.lanes(block));
    return multiplies() ? Range{-700, 700}.choose(shift, exponential(shift) * at_centre(), NAN) : shift + at_centre();
  }

  // Adds to the derivatives by the parameter vector, given those by this parameter, which it overwrites.
  __attribute__((noinline)) void pull_back(Rows rows, Eight* by_parameter, double* by_value) const {
    if (!varies()) return add_to_centre(std::accumulate(by_parameter, by_parameter + rows.blocks(), Eight(0)).sum(), by_value);
    for (int b = 0; multiplies() && b < rows.blocks(); ++b) by_parameter[b] *= at(rows, b);
    Predictor::pull_back(reinterpret_cast<const double*>(by_parameter), by_value, rows.first, rows.count);
  }
};

// Where a state's density finds its data and its parameters.
struct Source {
  const hsmm_channel& channel;
  const Parameter* parameter;
  int parameters;  // the family's own, without the logit of extra zeros
};

// For a family of families.hpp. The log densities and their derivatives come from the same lines, in separate sweeps,
// which takes less time than to keep the derivatives of every row in memory.
template <template <class> class Family>
class Parametric : public Density {
  using Facts = Family<Dual<0>>;
  static constexpr int kParameters = std::size(Facts::ranges);

 public:
  static constexpr int kStatistics = std::tuple_size_v<decltype(Facts::statistics(0))>;

  static void summarise(Index rows, const double* y, double* statistics) {
    for (Index i = 0; i < rows; ++i) {
      const auto own = Facts::support.holds(y[i]) ? Facts::statistics(y[i]) : std::array<double, kStatistics>{};
      for (int s = 0; s < kStatistics; ++s) statistics[s * rows + i] = own[s];
    }
  }
  static bool accepts(const Source& source) { return source.parameters == kParameters; }

  explicit Parametric(const Source& source)
      : channel_(source.channel), parameter_(source.parameter),
        varies_(std::any_of(parameter_, parameter_ + kParameters, [](const Parameter& p) { return p.varies(); })) {}

  void evaluate(Rows rows, Eight* logs) override {
    sweep<0>(rows, [&](int b, const Eight& log, const auto&) { logs[b] = log; });
  }

  void pull_back(Rows rows, const Eight* weights, double* by_value) override {
    Eight by_parameter[kParameters][kChunk];
    sweep<kParameters>(rows, [&](int b, const Eight&, const auto& by) {
      HSMM_UNROLL for (int p = 0; p < kParameters; ++p) by_parameter[p][b] = weighted(weights[b], by[p]);
    });
    for (int p = 0; p < kParameters; ++p) parameter_[p].pull_back(rows, by_parameter[p], by_value);
  }

 private:
  // Calls action(block, log densities, their derivatives by the first P parameters).
  template <int P, class Action>
  HSMM_INLINE void sweep(Rows rows, Action action) const {
    for (int b = 0; b < rows.blocks();) {
      Dual<P> theta[kParameters];
      Eight fault = 0;
      HSMM_UNROLL for (int p = 0; p < kParameters; ++p) {
        theta[p] = Dual<P>::from(parameter_[p].at(rows, b), [p](int by) { return double(by == p); });
        fault = Facts::ranges[p].choose(theta[p].value, fault, NAN);
      }
      const Family<Dual<P>> law(theta);
      for (const int end = varies_ ? b + 1 : rows.blocks(); b < end; ++b) {
        std::array<Eight, kStatistics> statistic;
        for (Index s = 0; s < kStatistics; ++s) statistic[s] = rows.load(channel_.statistics + s * channel_.rows, b);
        const Eight y = rows.load(channel_.y, b);
        const Dual<P> log = law.log_density(y, statistic.data());
        action(b, Facts::support.choose(y, log.value, kNever) + fault, log.by);
      }
    }
  }

  const hsmm_channel& channel_;
  const Parameter* const parameter_;
  const bool varies_;
};

}  // namespace hsmm
