// The long run of a model whose steps are one turn of a cycle, such as a day, that repeats for ever.
//
// With M the matrix that carries the states and ages once round, the start p solves p M = p. Adding a term of rank one,
// p (I - M + 1 u) = u, makes that a regular system for any distribution u, and the derivative by M solves its transpose.
#pragma once

#include "count_law.hpp"
#include "gmres.hpp"
#include "stepwise_dwell.hpp"

namespace hsmm {

class Cycle {
 public:
  explicit Cycle(const hsmm_model& model)
      : model_(model), states_(model.states), ages_(ages(model)), rows_(dwell_sets(model) > 1 ? model.steps : 1),
        stay_(rows_ * ages_ + kBlock), leave_(stay_.size()), laws_(states_), fresh_(ages_),
        switching_(model.log_switching, model.log_switching + Index(states_) * states_ * model.switching_sets) {
    for (double& cell : switching_) cell = std::exp(cell);
    for (int j = 0; j < states_; ++j) first_.push_back(first_age(model, j)), fresh_[first_[j]] = 1.0 / states_, tabulate_law(j);
    each_hazard([&](Index cell, int j, int n, Index set) {
      const Index at = table_at(j, n, set), count = model.thresholds[j];
      if (!laws_[j].empty()) stay_[cell] = laws_[j][(6 * set + 1) * count + n] - laws_[j][6 * set * count + n];
      else stay_[cell] = model.log_stay[at] - model.log_leave[at];
      if (is_stepwise(model, j)) stay_[cell] += model.log_rate[j * dwell_sets(model) + set];
    });
    for (Index i = 0; i < rows_ * ages_; i += kBlock) {
      const Odds odds(Eight::load(&stay_[i]));
      odds.yes.store(&stay_[i]), odds.no.store(&leave_[i]);
    }
  }

  // The distribution over ages at the first step.
  Vector start() const {
    Vector found = gmres(
        [&](Vector x) {
          const double total = std::accumulate(x.begin(), x.end(), 0.0);
          add_multiple(x, around(x), -1), add_multiple(x, fresh_, total);
          return x;
        },
        fresh_);
    for (double& x : found) x = x < 0 ? 0 : x;
    found = around(found);  // This gives tiny probabilities their relative precision.
    const double total = std::accumulate(found.begin(), found.end(), 0.0);
    for (double& x : found) x /= total;
    return found;
  }

  // The distribution at every step, [steps][ages].
  Vector all_from(Vector start) const {
    start.resize(model_.steps * ages_);
    for (Index t = 0; t + 1 < model_.steps; ++t) advance(t, &start[t * ages_], &start[(t + 1) * ages_]);
    return start;
  }

  // Adds to the gradient, given the derivatives by the logs of the start.
  void pull_back(const Vector& start, const double* by_log_start, const hsmm_gradient& gradient) const {
    Vector worth(ages_), earlier(ages_), by_odds(rows_ * ages_);
    for (Index i = 0; i < ages_; ++i) worth[i] = start[i] > 1e-290 ? by_log_start[i] / start[i] : 0;
    // An unlikely age can be worth a vast amount. Once carried round the cycle, all are of moderate size.
    Vector later = back_around(worth);
    const double mean = dot(start, later);
    for (double& x : later) x -= mean;
    const auto product = [&](Vector x) {
      const double level = dot(fresh_, x);
      add_multiple(x, back_around(x), -1);
      for (double& own : x) own += level;
      return x;
    };
    add_multiple(worth, gmres(product, later), 1);

    const Vector all = all_from(start);
    for (Index t = model_.steps - 1; t >= 0; --t, worth.swap(earlier)) {
      const Index row = row_of(t), cells = moves_after(t);
      const double* mass = &all[t * ages_];
      retreat(t, worth.data(), earlier.data());
      for (int j = 0; j < states_; ++j) {
        double left = 0;
        for (Index i = first_[j], last = i + model_.thresholds[j] - 1; i <= last; ++i) {
          left += mass[i] * leave_[row + i];
          by_odds[row + i] += mass[i] * stay_[row + i] * (worth[std::min(i + 1, last)] - earlier[i]);
        }
        for (int k = 0; k < states_; ++k)
          gradient.log_switching[cells + j * states_ + k] += left * switching_[cells + j * states_ + k] * worth[first_[k]];
      }
    }
    each_hazard([&](Index cell, int j, int n, Index set) {
      const Index count = model_.thresholds[j], rate = j * dwell_sets(model_) + set;
      if (laws_[j].empty()) {
        gradient.log_stay[table_at(j, n, set)] += by_odds[cell], gradient.log_leave[table_at(j, n, set)] -= by_odds[cell];
        if (is_stepwise(model_, j)) gradient.log_rate[rate] += by_odds[cell];
      } else {
        const double* law = &laws_[j][6 * set * count + n];
        gradient.log_rate[rate] += by_odds[cell] * (law[3 * count] - law[2 * count]);
        gradient.shape[shape_at(j, set)] += by_odds[cell] * (law[5 * count] - law[4 * count]);
      }
    });
  }

 private:
  Index row_of(Index t) const { return rows_ > 1 ? t * ages_ : 0; }
  Index moves_after(Index t) const { return switching_into(model_, t + 1 < model_.steps ? t + 1 : 0); }
  Index table_at(int j, int n, Index set) const {
    return (hazard_sets(model_) > 1 && !is_stepwise(model_, j) ? set * ages_ : 0) + first_[j] + n;
  }
  Index shape_at(int j, Index set) const { return j * shape_sets(model_) + (shape_sets(model_) > 1 ? set : 0); }

  void tabulate_law(int j) {
    const int family = dwell_family(model_, j), count = model_.thresholds[j];
    if (family == code::dwell_tabulated() || is_stepwise(model_, j)) return;
    laws_[j].resize(6 * count * dwell_sets(model_));
    const auto law_at = [&](Index set) {
      return CountLaw(family, family == code::dwell_negative_binomial() ? model_.shape[shape_at(j, set)] : 1, count + 1);
    };
    CountLaw law = law_at(0);
    for (Index set = 0; set < dwell_sets(model_); ++set) {
      if (shape_sets(model_) > 1) law = law_at(set);
      law.hazards(law.member(model_.log_rate[j * dwell_sets(model_) + set]), count, &laws_[j][6 * count * set]);
    }
  }

  // Calls action(place in the tables, state, age less one, the set that governs its hazard after that row's step).
  template <class Action>
  void each_hazard(Action action) const {
    for (Index t = 0; t < rows_; ++t)
      for (int j = 0; j < states_; ++j) {
        const bool stepwise = is_stepwise(model_, j);
        Index step = stepwise ? (t + 1) % rows_ : t;
        for (int n = 0; n < model_.thresholds[j]; ++n) {
          action(t * ages_ + first_[j] + n, j, n, dwell_set(model_, step));
          if (!stepwise) step = (step ? step : rows_) - 1;
        }
      }
  }

  void advance(Index t, const double* __restrict now, double* __restrict next) const {
    const double *leave = &leave_[row_of(t)], *stay = &stay_[row_of(t)], *matrix = &switching_[moves_after(t)];
    for (int k = 0; k < states_; ++k) next[first_[k]] = 0;
    for (int j = 0; j < states_; ++j) {
      const Index last = first_[j] + model_.thresholds[j] - 1;
      Index i = first_[j];
      Eight leaving = 0;
      for (; i + kBlock <= last; i += kBlock) {
        const Eight mass = Eight::load(now + i);
        leaving += mass * Eight::load(leave + i), (mass * Eight::load(stay + i)).store(next + i + 1);
      }
      double left = now[last] * leave[last] + (i > first_[j] ? leaving.sum() : 0);
      for (; i < last; ++i) left += now[i] * leave[i], next[i + 1] = now[i] * stay[i];
      next[last] += now[last] * stay[last];
      for (int k = 0; k < states_; ++k) next[first_[k]] += left * matrix[j * states_ + k];
    }
  }

  // The transpose of advance().
  void retreat(Index t, const double* __restrict next, double* __restrict now) const {
    const double *leave = &leave_[row_of(t)], *stay = &stay_[row_of(t)], *matrix = &switching_[moves_after(t)];
    for (int j = 0; j < states_; ++j) {
      const Index last = first_[j] + model_.thresholds[j] - 1;
      double leaving = 0;
      for (int k = 0; k < states_; ++k) leaving += matrix[j * states_ + k] * next[first_[k]];
      for (Index i = first_[j]; i < last; ++i) now[i] = leave[i] * leaving + stay[i] * next[i + 1];
      now[last] = leave[last] * leaving + stay[last] * next[last];
    }
  }

  Vector around(Vector x) const {
    Vector other(ages_);
    for (Index t = 0; t < model_.steps; ++t, x.swap(other)) advance(t, x.data(), other.data());
    return x;
  }
  Vector back_around(Vector x) const {
    Vector other(ages_);
    for (Index t = model_.steps - 1; t >= 0; --t, x.swap(other)) retreat(t, x.data(), other.data());
    return x;
  }

  const hsmm_model& model_;
  const int states_;
  const Index ages_, rows_;
  std::vector<Index> first_;  // each state's first age
  Vector stay_, leave_;       // [rows][ages] after each step
  std::vector<Vector> laws_;  // for a state with a family, CountLaw's hazards at each set
  Vector fresh_;              // u, a new stay in any state
  Vector switching_;
};

}  // namespace hsmm
