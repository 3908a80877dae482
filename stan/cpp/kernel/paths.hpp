// State paths, best or sampled, traced forward through the options that Futures has weighed.
#pragma once

#include "filter.hpp"
#include "futures.hpp"
#include "random.hpp"

namespace hsmm {

// Follows a recording from the option taken by its first stay. `choose(terms, count)` picks one of some log terms.
template <class Choose>
void trace(Futures& futures, int state, Futures::Options options, int option, Choose choose, int* path) {
  const Index last = futures.recording.length - 1;
  double pair[2 + kPadding];
  for (Index t = options.first + option;; t = options.first + option) {
    if (option == options.ends)
      for (; t < last; ++t) {
        const Dwell::Hazard ways = futures.tail_options(state, t);
        pair[0] = ways.log_leave, pair[1] = ways.log_stay;
        if (choose(pair, 2) == 0) break;
      }
    std::fill(path + options.first, path + t + 1, state);
    if (t == last) return;
    state = choose(futures.moves(state, t), futures.model.states);
    options = futures.options(state, t + 1);
    option = choose(options.terms, options.count());
  }
}

// The options of a recording's first stay, summed over its unknown age: a path of states does not fix that age.
inline Futures::Options first_stay_options(Futures& futures, int state) {
  const Futures::Options options = futures.data_options(state, 0);
  Ages ages(futures.dwell[state], futures.model.log_start + futures.recording.start);
  for (int i = 0; i < options.ends; ++i) options.terms[i] += ages.advance();
  if (options.lasts) options.terms[options.ends] += ages.log_mass();
  return options;
}

inline double best_path(const hsmm_model& model, int* path) {
  const auto choose = [](double* terms, int count) { return int(std::max_element(terms, terms + count) - terms); };
  std::vector<Dwell> dwell = dwells(model);
  double total = 0;
  for (const Recording& recording : recordings(model)) {
    Futures futures(model, recording, dwell, kDepth, true);
    if (!std::isfinite(futures.log_scale)) return futures.log_scale;
    std::vector<double> best;
    for (int j = 0; j < model.states; ++j) {
      const Futures::Options options = first_stay_options(futures, j);
      best.push_back(largest(options.terms, options.count()));
    }
    const int state = choose(best.data(), model.states);
    total += futures.log_scale + best[state];
    if (!std::isfinite(total)) return total;
    const Futures::Options options = first_stay_options(futures, state);
    trace(futures, state, options, choose(options.terms, options.count()), choose, path + recording.first);
  }
  return total;
}

inline double sample_paths(const hsmm_model& model, Random& random, int count, int* paths) {
  const auto choose = [&random](double* terms, int size) {
    to_shares(terms, size, largest(terms, size), 1);
    return random.choose(terms, size);
  };
  std::vector<Dwell> dwell = dwells(model);
  double total = 0;
  for (const Recording& recording : recordings(model)) {
    Futures futures(model, recording, dwell, kDepth, false);
    total += futures.log_likelihood();
    if (!std::isfinite(total)) return total;
    for (Index draw = 0; draw < count; ++draw) {
      int age = choose(futures.starts().data(), ages(model)), state = 0;
      while (age >= model.thresholds[state]) age -= model.thresholds[state++];
      const Futures::Options options = futures.options(state, -age);
      trace(futures, state, options, choose(options.terms, options.count()), choose,
            paths + draw * model.steps + recording.first);
    }
  }
  return total;
}

}  // namespace hsmm
