// What a channel asks of a family, and the answer for any family with a fixed number of parameters.
#pragma once

#include <iterator>
#include <type_traits>

#include "dual.hpp"
#include "predictor.hpp"

namespace hsmm {

constexpr int kChunk = 32;  // blocks of rows that every state works on in turn, while their data are in the cache

// Some of a channel's rows: at most kChunk whole blocks, or the few rows that are left after the last of those.
struct Rows {
  Index first;
  int count;

  int blocks() const { return (count + kBlock - 1) / kBlock; }
  int lanes() const { return std::min(kBlock, count); }
};

// An array with an entry for each of a channel's rows, read by block without going past its end.
class Column {
 public:
  Column() = default;
  Column(const Column&) = delete;
  HSMM_INLINE Column(const double* array, Rows rows) { open(array, rows); }
  HSMM_INLINE void open(const double* array, Rows rows) {
    first_ = array + rows.first;
    if (rows.count < kBlock) Eight::load(first_, rows.count).store(padded_), first_ = padded_;
  }
  HSMM_INLINE Eight operator[](int block) const { return Eight::load(first_ + block * kBlock); }

 private:
  const double* first_;
  double padded_[kBlock];
};

// The law of one channel in one state. Arrays have a pack for each block of the rows, and lanes beyond the rows may
// hold anything.
class Density {
 public:
  virtual ~Density() = default;
  // How many such arrays, end to end, `evaluate` leaves in `notes` for `pull_back`.
  virtual int notes() const = 0;
  // Gives NaN where a parameter is out of range.
  virtual void evaluate(Rows rows, Eight* logs, Eight* notes) = 0;
  // Adds the derivatives of the weighted sum of the log densities. A row of weight 0 adds nothing, whatever it holds.
  virtual void pull_back(Rows rows, const Eight* weights, const Eight* notes, double* by_value) = 0;
};

// An open interval.
struct Range {
  double low, high;
  bool holds(double x) const { return low < x && x < high; }
  HSMM_INLINE Eight choose(const Eight& x, const Eight& inside, const Eight& outside) const {
    return Eight::if_less(low, x, Eight::if_less(x, high, inside, outside), outside);
  }
};
constexpr Range kReal{kNever, -kNever}, kPositive{0, -kNever}, kNotNegative{-kLeastNormal, -kNever};

// Lane by lane, y == 0 ? then : otherwise. Gamma data of a small shape reach down to the denormal numbers, which the
// processor is told to take for zero, so y is first rounded outwards to a power of two.
HSMM_INLINE Eight if_zero(const Eight& y, const Eight& then, const Eight& otherwise) {
  constexpr uint64_t mantissa = 0x000fffffffffffff;
  Eight result;
  HSMM_UNROLL for (int p = 0; p < Eight::parts; ++p)
    result.part[p] = (Eight::Real)(((Eight::Bits)y.part[p] + mantissa) & ~mantissa) == 0 ? then.part[p] : otherwise.part[p];
  return result;
}

HSMM_INLINE Eight weighted(const Eight& weight, const Eight& x) { return Eight::if_less(0, weight, weight * x, 0); }

// A parameter of a density at its channel's rows.
class Parameter : public Predictor {
 public:
  using Predictor::Predictor;

  __attribute__((noinline)) void evaluate(Rows rows, Eight* values) const {
    const int blocks = rows.blocks();
    if (!varies()) return void(std::fill_n(values, blocks, Eight(at_centre())));
    for (int b = 0; b < blocks; ++b) values[b] = effect(rows.first + b * kBlock, rows.lanes());
    for (int b = 0; b < blocks; ++b)
      values[b] = multiplies() ? Range{-700, 700}.choose(values[b], exponential(values[b]) * at_centre(), NAN)
                               : values[b] + at_centre();
  }

  // Adds to the derivatives by the parameter vector, given each row's weight and its derivative by this parameter.
  __attribute__((noinline)) void pull_back(Rows rows, const Eight* weights, const Eight* slopes, double* by_value) const {
    const int blocks = rows.blocks();
    if (!varies()) {
      Eight total = 0;
      for (int b = 0; b < blocks; ++b) total += weighted(weights[b], slopes[b]);
      return add_to_centre(total.sum(), by_value);
    }
    Eight by_effect[kChunk];
    if (multiplies()) evaluate(rows, by_effect);
    for (int b = 0; b < blocks; ++b) by_effect[b] = weighted(weights[b], multiplies() ? slopes[b] * by_effect[b] : slopes[b]);
    Predictor::pull_back(reinterpret_cast<const double*>(by_effect), by_value, rows.first, rows.count);
  }
};

// Where a state's density finds its data and its parameters.
struct Source {
  const hsmm_channel& channel;
  const Parameter* parameter;
  int parameters;  // the family's own, without the logit of extra zeros

  bool varies_from(int first) const {
    return std::any_of(parameter + first, parameter + parameters, [](const Parameter& p) { return p.varies(); });
  }
};

// For a family of families.hpp. Derivatives by constant parameters are cheap, so a second sweep works them out, which
// saves memory. With covariates one sweep gives them together with the values.
template <template <class> class Family>
class Parametric : public Density {
  using Facts = Family<Dual<0>>;
  static constexpr int kParameters = std::size(Facts::ranges);

  // A family that takes a second number finds it in the column after the values.
  static auto statistics_at(const double* y, [[maybe_unused]] Index rows) {
    if constexpr (std::is_invocable_v<decltype(Facts::statistics), double>) return Facts::statistics(*y);
    else return Facts::statistics(*y, y[rows]);
  }

 public:
  static constexpr int kStatistics = std::tuple_size_v<decltype(statistics_at(nullptr, 0))>;

  static void summarise(Index rows, const double* y, double* statistics) {
    for (Index i = 0; i < rows; ++i) {
      const auto own = Facts::support.holds(y[i]) ? statistics_at(y + i, rows) : std::array<double, kStatistics>{};
      for (int s = 0; s < kStatistics; ++s) statistics[s * rows + i] = own[s];
    }
  }
  static bool accepts(const Source& source) { return source.parameters == kParameters; }

  explicit Parametric(const Source& source)
      : channel_(source.channel), parameter_(source.parameter), others_vary_(source.varies_from(1)),
        varies_(source.varies_from(0)) {}

  int notes() const override { return varies_ ? kParameters : 0; }

  void evaluate(Rows rows, Eight* logs, Eight* notes) override {
    varies_ ? sweep<kParameters>(rows, logs, notes) : sweep<0>(rows, logs, nullptr);
  }

  void pull_back(Rows rows, const Eight* weights, const Eight* notes, double* by_value) override {
    Eight logs[kChunk], slopes[kParameters * kChunk];
    if (!varies_) sweep<kParameters>(rows, logs, slopes), notes = slopes;
    for (int p = 0; p < kParameters; ++p) parameter_[p].pull_back(rows, weights, notes + p * rows.blocks(), by_value);
  }

 private:
  static HSMM_INLINE Eight if_supported(const Eight& y, const Eight& log) {
    constexpr Range support = Facts::support;
    if (support.low != 0) return support.choose(y, log, kNever);
    return if_zero(y, kNever, Range{-kLeastNormal, support.high}.choose(y, log, kNever));
  }

  // The log densities, and their derivatives by the first P parameters.
  template <int P>
  __attribute__((noinline, flatten)) void sweep(Rows rows, Eight* __restrict logs, Eight* __restrict slopes) const {
    const int blocks = rows.blocks();
    const bool varies = P > 0 && varies_, others_vary = P > 0 && others_vary_;
    Eight values[kParameters][kChunk];
    for (int p = 0; p < kParameters; ++p) parameter_[p].evaluate(varies ? rows : Rows{rows.first, 1}, values[p]);
    const Column y(channel_.y, rows);
    std::array<Column, kStatistics> statistics;
    for (Index s = 0; s < kStatistics; ++s) statistics[s].open(channel_.statistics + s * channel_.rows, rows);

    Family<Dual<P>> law;
    for (int b = 0; b < blocks;) {
      Dual<P> theta[kParameters];
      Eight fault = 0;
      HSMM_UNROLL for (int p = 0; p < kParameters; ++p) {
        theta[p] = Dual<P>::from(values[p][b], [p](int by) { return double(by == p); });
        fault = Facts::ranges[p].choose(theta[p].value, fault, NAN);
      }
      if (b == 0 || others_vary) law.set_others(theta + 1);
      law.set_first(theta[0]);
      for (const int end = varies ? b + 1 : blocks; b < end; ++b) {
        std::array<Eight, kStatistics> statistic;
        for (int s = 0; s < kStatistics; ++s) statistic[s] = statistics[s][b];
        const Dual<P> log = law.log_density(y[b], statistic.data());
        logs[b] = if_supported(y[b], log.value) + fault;
        HSMM_UNROLL for (int p = 0; p < P; ++p) slopes[p * blocks + b] = log.by[p];
      }
    }
  }

  const hsmm_channel& channel_;
  const Parameter* const parameter_;
  const bool others_vary_, varies_;
};

}  // namespace hsmm
