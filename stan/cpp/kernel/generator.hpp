// The exponential of a generator over phases, for eight intervals at once, and the chain rule back through it.
//
// Adding the largest rate of leaving to the diagonal leaves no negative entry. So neither the series nor the squarings
// subtract, and a tiny probability is as precise as a large one. Repeated rates, which phases have, do no harm.
#pragma once

#include "sets.hpp"

namespace hsmm {

class Generator {
 public:
  // Each phase has an edge to itself, whose rate is minus that of leaving. Edges are in order of the phase that they leave.
  struct Edge {
    int from, to;
  };

  // A matrix is a pack for each cell, at to * phases + from.
  Generator(int phases, std::vector<Edge> edges)
      : rates(edges.size()), by_rates(edges.size()), phases_(phases), cells_(phases * phases), edges_(std::move(edges)),
        ends_(phases), shifted_(rates), spare_(cells_) {
    for (size_t e = 0; e < edges_.size(); ++e) ends_[edges_[e].from] = e + 1;
  }

  // These are by edge. Each rate has been multiplied by the length of its interval.
  std::vector<Eight> rates, by_rates;

  // Returns the transition probabilities, or null if a rate is absurd.
  const Eight* exponentiate() {
    Eight top = 0, total = 0;
    for (const Eight& rate : rates) top = larger(top, -rate), total += larger(rate, -rate);
    if (!(total.sum() < kLargestRate)) return nullptr;
    // A squaring costs about as much as the further terms that a rate of half the phases needs.
    double largest = top.largest();
    for (squarings_ = 0, scale_ = 1; largest > 0.5 * phases_; ++squarings_) largest /= 2, scale_ /= 2;
    // The longest way from one phase to another shows only after that many terms.
    terms_ = phases_ - 1;
    for (double term = largest, n = 1; term > kLastTerm; term *= largest / ++n) ++terms_;
    for (size_t e = 0; e < edges_.size(); ++e) shifted_[e] = (edges_[e].from == edges_[e].to ? rates[e] + top : rates[e]) * scale_;
    damping_ = exponential(-top * scale_);

    kept_ = scratch<Eight, kSlot>((terms_ + squarings_ + 2) * cells_);
    each_run([&](auto count, int first) { phases_ == count() ? sum_in_registers<count()>() : sum_series<count()>(first); });
    for (int cell = 0; cell < cells_; ++cell) power(0)[cell] = partial_sum(0)[cell] * damping_;
    for (int s = 0; s < squarings_; ++s) square(power(s), power(s + 1));
    return power(squarings_);
  }

  // Sets `by_rates` from the derivatives by the last result, which it uses up.
  void pull_back(Eight* adjoint) {
    Eight* next = spare_.data();
    for (int s = squarings_ - 1; s >= 0; --s, std::swap(adjoint, next)) {
      const Eight* root = power(s);
      for (int to = 0; to < phases_; ++to)
        for (int from = 0; from < phases_; ++from) {
          Eight total = 0;
          for (int k = 0; k < phases_; ++k)
            total += adjoint[at(from, k)] * root[at(to, k)] + root[at(k, from)] * adjoint[at(k, to)];
          next[at(from, to)] = total;
        }
    }
    for (int cell = 0; cell < cells_; ++cell) adjoint[cell] *= damping_ * scale_;
    std::fill(by_rates.begin(), by_rates.end(), Eight(0));
    each_run([&](auto count, int first) {
      phases_ == count() ? pull_back_in_registers<count()>(adjoint) : pull_back_series<count()>(first, adjoint, next);
    });
  }

 private:
  static constexpr double kLargestRate = 1e30, kLastTerm = 1e-15;
  static constexpr int kSlot = 101;  // of the working memory

  int at(int from, int to) const { return to * phases_ + from; }
  Eight* partial_sum(int n) const { return kept_ + Index(n) * cells_; }
  Eight* power(int s) const { return partial_sum(terms_ + 1 + s); }

  // Calls action(how many, the first) for runs of phases that are few enough for the registers to hold a sum for each.
  template <class Action>
  HSMM_INLINE void each_run(Action action) const {
    int first = 0;
    for (; first + 4 <= phases_; first += 4) action(std::integral_constant<int, 4>(), first);
    if (phases_ - first == 3) action(std::integral_constant<int, 3>(), first);
    else if (phases_ - first == 2) action(std::integral_constant<int, 2>(), first);
    else if (phases_ - first == 1) action(std::integral_constant<int, 1>(), first);
  }

  // By Horner's rule, each partial sum is the identity plus the shifted generator times the next one, over its number.
  template <int Count>
  __attribute__((noinline)) void sum_series(int first_column) {
    const Index phases = phases_, cells = cells_;
    const Eight* const shifted = shifted_.data();
    const Edge* const edges = edges_.data();
    const int* const ends = ends_.data();
    Eight* sum = partial_sum(terms_) + first_column * phases;
    std::fill_n(sum, Count * phases, Eight(0));
    for (int n = terms_;; --n) {
      HSMM_UNROLL for (int c = 0; c < Count; ++c) sum[c * phases + first_column + c] += 1;
      if (n == 0) return;
      const Eight* later = std::exchange(sum, sum - cells);
      const Eight share = 1.0 / n;
      for (int from = 0, e = 0; from < phases; ++from) {
        Eight total[Count] = {};
        for (; e < ends[from]; ++e) HSMM_UNROLL for (int c = 0; c < Count; ++c) total[c] += shifted[e] * later[c * phases + edges[e].to];
        HSMM_UNROLL for (int c = 0; c < Count; ++c) sum[c * phases + from] = total[c] * share;
      }
    }
  }

  // The partial sums commute with the generator, so this takes it to have been on the right, where rows stay apart.
  template <int Count>
  __attribute__((noinline)) void pull_back_series(int first_row, Eight* adjoint, Eight* next) {
    const Index phases = phases_, cells = cells_;
    const Eight *const shifted = shifted_.data(), *sum = partial_sum(1) + first_row;
    const Edge* const edges = edges_.data();
    const int* const ends = ends_.data();
    Eight* const by = by_rates.data();
    adjoint += first_row, next += first_row;
    for (int n = 1, terms = terms_; n <= terms; ++n, sum += cells, std::swap(adjoint, next)) {
      const Eight share = 1.0 / (n + 1);
      for (int from = 0, e = 0; from < phases; ++from) {
        Eight total[Count] = {}, reached[Count];
        HSMM_UNROLL for (int r = 0; r < Count; ++r) reached[r] = sum[from * phases + r];
        for (const int end = ends[from]; e < end; ++e) {
          const Eight* pull = adjoint + edges[e].to * phases;
          Eight by_rate = by[e];
          HSMM_UNROLL for (int r = 0; r < Count; ++r) by_rate += reached[r] * pull[r], total[r] += shifted[e] * pull[r];
          by[e] = by_rate;
        }
        HSMM_UNROLL for (int r = 0; r < Count; ++r) next[from * phases + r] = total[r] * share;
      }
    }
  }

  // The next two do the same for so few phases that whole matrices are quicker than lists of edges.
  template <int N>
  __attribute__((noinline, flatten)) void sum_in_registers() {
    Eight matrix[N][N] = {}, sum[N][N] = {}, next[N][N];  // The sums are by the phase reached, as they are kept.
    for (size_t e = 0; e < edges_.size(); ++e) matrix[edges_[e].from][edges_[e].to] = shifted_[e];
    Eight* kept = partial_sum(terms_);
    for (int n = terms_; n >= 0; --n, kept -= N * N) {
      const Eight share = 1.0 / (n + 1);
      each_cell<N>([&](int to, int from) { next[to][from] = dot<N>(matrix[from], sum[to]) * share + double(to == from); });
      each_cell<N>([&](int to, int from) { kept[to * N + from] = sum[to][from] = next[to][from]; });
    }
  }

  template <int N>
  __attribute__((noinline, flatten)) void pull_back_in_registers(const Eight* adjoint) {
    Eight matrix[N][N] = {}, by[N][N] = {}, pull[N][N], next[N][N];  // The pulls are by the phase left.
    for (size_t e = 0; e < edges_.size(); ++e) matrix[edges_[e].from][edges_[e].to] = shifted_[e];
    each_cell<N>([&](int from, int to) { pull[from][to] = adjoint[to * N + from]; });
    const Eight* sum = partial_sum(1);
    for (int n = 1, terms = terms_; n <= terms; ++n, sum += N * N) {
      const Eight share = 1.0 / (n + 1);
      each_cell<N>([&](int row, int from) {
        HSMM_UNROLL for (int to = 0; to < N; ++to) by[from][to] += sum[from * N + row] * pull[row][to];
        next[row][from] = dot<N>(matrix[from], pull[row]) * share;
      });
      each_cell<N>([&](int row, int from) { pull[row][from] = next[row][from]; });
    }
    for (size_t e = 0; e < edges_.size(); ++e) by_rates[e] = by[edges_[e].from][edges_[e].to];
  }

  template <int N, class Action>
  static HSMM_INLINE void each_cell(Action action) {
    HSMM_UNROLL for (int cell = 0; cell < N * N; ++cell) action(cell / N, cell % N);
  }

  template <int N>
  static HSMM_INLINE Eight dot(const Eight* one, const Eight* other) {
    Eight total = one[0] * other[0];
    HSMM_UNROLL for (int k = 1; k < N; ++k) total += one[k] * other[k];
    return total;
  }

  // Each squaring would double the error in a row's total, so that is set to one again.
  void square(const Eight* root, Eight* result) const {
    for (int from = 0; from < phases_; ++from) {
      Eight whole = 0;
      for (int to = 0; to < phases_; ++to) {
        Eight total = 0;
        for (int k = 0; k < phases_; ++k) total += root[at(from, k)] * root[at(k, to)];
        whole += result[at(from, to)] = total;
      }
      const Eight share = 1 / whole;
      for (int to = 0; to < phases_; ++to) result[at(from, to)] *= share;
    }
  }

  const int phases_, cells_;
  const std::vector<Edge> edges_;
  std::vector<int> ends_;  // of each phase's edges
  std::vector<Eight> shifted_, spare_;
  Eight* kept_ = nullptr;  // the partial sums, and then the powers
  Eight damping_;
  double scale_ = 1;
  int terms_ = 0, squarings_ = 0;
};

}  // namespace hsmm
