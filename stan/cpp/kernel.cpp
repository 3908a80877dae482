// The functions of kernel.h and predicted.h: each picks the quickest algorithm that suits the model.
#include "kernel.h"

#include <optional>
#include <type_traits>

#include "kernel/blocked_pass.hpp"
#include "kernel/cycle.hpp"
#include "kernel/entries.hpp"
#include "kernel/filter.hpp"
#include "kernel/log_pass.hpp"
#include "kernel/markov_pass.hpp"
#include "kernel/paths.hpp"
#include "kernel/phases.hpp"
#include "kernel/predicted_dwell.hpp"
#include "kernel/predicted_switching.hpp"
#include "kernel/stepwise_pass.hpp"
#include "kernel/varying_pass.hpp"
#include "predicted.h"

namespace hsmm {
namespace {

bool markov(const hsmm_model& model) { return ages(model) == model.states; }

// Whether a pass with a state to a lane can take the model's dwell.
bool fits_lanes(const hsmm_model& model) {
  for (int state = 0; state < model.states; ++state)
    if (dwell_family(model, state) != code::dwell_tabulated()) return false;
  return model.states <= 16 && hazard_sets(model) == 1;
}

// Calls `action` with the smallest compiled capacity that holds the model's states.
template <class Action>
Scale with_capacity(const hsmm_model& model, Action action) {
  if (model.states <= 3) return action(std::integral_constant<int, 3>());
  if (model.states == 4) return action(std::integral_constant<int, 4>());
  if (model.states <= 5) return action(std::integral_constant<int, 5>());
  if (model.states <= 8) return action(std::integral_constant<int, 8>());
  return action(std::integral_constant<int, 16>());
}

bool has_nan(const double* values, Index count) {
  bool found = false;
  for (Index i = 0; i < count; ++i) found |= std::isnan(values[i]);
  return found;
}

bool has_unusable_dwell(const hsmm_model& model, int state) {
  const int family = dwell_family(model, state), threshold = model.thresholds[state];
  if (family == code::dwell_tabulated() || is_stepwise(model, state)) {
    const Index stride = ages(model), end = stride * hazard_sets(model);
    for (Index first = first_age(model, state); first < end; first += stride)
      if (has_nan(model.log_leave + first, threshold) || has_nan(model.log_stay + first, threshold)) return true;
    if (!is_stepwise(model, state)) return false;
  }
  const double* log_rate = model.log_rate + state * dwell_sets(model);
  if (std::count_if(log_rate, log_rate + dwell_sets(model), [](double x) { return !(std::abs(x) < 700); })) return true;
  if (family != code::dwell_negative_binomial()) return false;
  const double* shape = model.shape + state * shape_sets(model);
  return !std::all_of(shape, shape + shape_sets(model), [](double x) { return x > 0 && std::isfinite(x); });
}

// Maxima ignore NaN, so the log-space algorithms would otherwise return a number. Emissions are checked as read.
bool has_nan(const hsmm_model& model) {
  const Index states = model.states;
  for (int state = 0; state < states; ++state)
    if (has_unusable_dwell(model, state)) return true;
  return has_nan(model.log_start, ages(model) * model.start_sets) ||
         (model.log_switching && has_nan(model.log_switching, states * states * model.switching_sets));
}

void start_over(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels) {
  clear(model, gradient);
  if (channels) channels->clear();
}

// Each of the next two returns nothing, and leaves the gradient clear, if it cannot vouch for its result.
std::optional<double> constant_pass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels) {
  const Scale scale = with_capacity(model, [&](auto capacity) {
    return markov(model) ? MarkovPass<capacity()>(model, gradient, channels).run()
                         : BlockedPass<capacity()>(model, gradient, channels).run();
  });
  if (scale.trusted()) return scale.log_likelihood();
  start_over(model, gradient, channels);
  return std::nullopt;
}

std::optional<double> varying_pass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels,
                                   Moves& moves, const Workspace& workspace) {
  for (double light = FamilyStays::kLight;; light = 0) {
    VaryingPass pass(model, gradient, channels, moves, light, workspace);
    const Scale scale = pass.run();
    if (scale.trusted()) return scale.log_likelihood();
    start_over(model, gradient, channels);
    if (!pass.made_faint()) return std::nullopt;
  }
}

double log_likelihood(const hsmm_model& model, double depth, const hsmm_gradient& gradient, Channels* channels,
                      Workspace& workspace) {
  clear(model, gradient);
  if (has_nan(model)) return NAN;
  if (model.gaps)
    return over_phases(model, gradient, channels, workspace, [&](const hsmm_model& plain, const hsmm_gradient& by_plain) {
      return log_likelihood(plain, depth, by_plain, nullptr, workspace);
    });
  std::optional<double> value;
  if (depth <= 0 && model.switching_sets == 1 && fits_lanes(model)) {
    value = constant_pass(model, gradient, channels);
  } else if (depth <= 0 && VaryingPass::suits(model)) {
    MoveTable moves(model, model.log_switching, workspace);
    if ((value = varying_pass(model, gradient, channels, moves, workspace))) moves.write_counts(gradient.log_switching);
  } else if (depth <= 0 && StepwisePass::suits(model)) {
    if (!(value = StepwisePass(model, gradient, channels, workspace).run())) start_over(model, gradient, channels);
  }
  return value || depth < 0 ? value.value_or(NAN) : log_pass(model, std::max(depth, kDepth), gradient, channels);
}

// Has `action` work on the model with its switching as a table of logs, and hands the counts back.
template <class Action>
double with_logs(hsmm_model model, PredictedSwitching& switching, hsmm_gradient gradient, Workspace& workspace, Action action) {
  const std::vector<double> logs = switching.logs();
  std::vector<double> counts(logs.size());
  model.log_switching = logs.data(), gradient.log_switching = counts.data();
  const double value = action(model, gradient);
  MoveTable table(model, logs.data(), workspace);
  switching.clear_counts(), table.read_counts(counts.data()), table.hand_counts_to(switching);
  return value;
}

// The log likelihood at depth 0, where `switching` takes the place of log_switching in the gradient, and in the model, which has none.
double log_likelihood(hsmm_model model, PredictedSwitching& switching, hsmm_gradient gradient, Channels* channels,
                      Workspace& workspace) {
  clear(model, gradient);
  if (has_nan(model)) return NAN;
  if (!model.gaps && VaryingPass::suits(model)) {
    // A table saves work if its sets are used several times each.
    std::optional<MoveTable> table;
    if (model.switching_sets <= model.steps / 4) table.emplace(model, switching, workspace);
    Moves& moves = table ? static_cast<Moves&>(*table) : switching;
    if (const std::optional<double> value = varying_pass(model, gradient, channels, moves, workspace)) {
      if (table) table->hand_counts_to(switching);
      return *value;
    }
  }
  return with_logs(model, switching, gradient, workspace, [&](const hsmm_model& own, const hsmm_gradient& own_gradient) {
    return log_likelihood(own, own.gaps || StepwisePass::suits(own) ? 0 : kDepth, own_gradient, channels, workspace);
  });
}

// The log likelihood at depth 0 where stays begin under the law `entry`. `switching` is null, or as above.
double entered_log_likelihood(const hsmm_model& model, const hsmm_entry& entry, PredictedSwitching* switching,
                              const hsmm_gradient& gradient, Channels* channels, Workspace& workspace) {
  const auto action = [&](const hsmm_model& own, const hsmm_gradient& own_gradient) {
    return Entries(own, entry, channels, workspace).run(own_gradient, [&](const hsmm_model& plain, const hsmm_gradient& by_plain) {
      return log_likelihood(plain, 0, by_plain, nullptr, workspace);
    });
  };
  return switching ? with_logs(model, *switching, gradient, workspace, action) : action(model, gradient);
}

// Plain Markov chains are sampled from the vectorised pass, whose backward half only vouches for the forward one.
Scale sample_markov(const hsmm_model& model, Random& random, int count, int* paths) {
  const Index states = model.states;
  double* unused = scratch<double, 1>(
      states * std::max<Index>({states * model.switching_sets, model.start_sets, model.table_rows, weight_count(model)}));
  const hsmm_gradient gradient{unused, unused, unused, unused, unused, unused, unused, unused};
  return with_capacity(model, [&](auto capacity) {
    MarkovPass<capacity()> pass(model, gradient);
    const Scale scale = pass.run();
    for (Index draw = 0; scale.trusted() && draw < count; ++draw) pass.sample(random, paths + draw * model.steps);
    return scale;
  });
}

}  // namespace
}  // namespace hsmm

double hsmm_log_likelihood(const hsmm_model* model, double depth, const hsmm_gradient* gradient) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  hsmm::Workspace workspace;
  return hsmm::log_likelihood(*model, depth, *gradient, nullptr, workspace);
}

double hsmm_predicted_log_likelihood(const hsmm_model* model, const hsmm_predicted* predicted,
                                     const hsmm_gradient* gradient, double* by_value) {
  return hsmm_entered_log_likelihood(model, predicted, nullptr, gradient, by_value);
}

double hsmm_entered_log_likelihood(const hsmm_model* model, const hsmm_predicted* predicted, const hsmm_entry* entry,
                                   const hsmm_gradient* gradient, double* by_value) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  std::fill_n(by_value, predicted->values, 0.0);

  // Each part is evaluated before the passes, and pulls their derivatives back to the parameter vector afterwards.
  hsmm::Channels channels(*model, *predicted);
  hsmm_model own = *model;
  hsmm_gradient own_gradient = *gradient;
  hsmm::Workspace workspace;
  std::optional<hsmm::PredictedDwell> dwell;
  std::optional<hsmm::PredictedSwitching> switching;
  if (predicted->dwell) dwell.emplace(own, *predicted, own_gradient, workspace);
  if (predicted->switching) switching.emplace(own, *predicted), own.log_switching = nullptr;
  if (!channels.usable()) return hsmm::clear(own, own_gradient), NAN;

  hsmm::Channels* const used = predicted->channels ? &channels : nullptr;
  const double value =
      entry       ? hsmm::entered_log_likelihood(own, *entry, switching ? &*switching : nullptr, own_gradient, used, workspace)
      : switching ? hsmm::log_likelihood(own, *switching, own_gradient, used, workspace)
                  : hsmm::log_likelihood(own, 0, own_gradient, used, workspace);
  if (!std::isfinite(value)) return value;

  channels.pull_back(by_value);
  if (dwell) dwell->pull_back(by_value);
  if (switching) switching->pull_back(by_value);
  return value;
}

void hsmm_predicted_periodic_start(const hsmm_model* model, const hsmm_predicted* predicted, double* start,
                                   const double* by_log_start, const hsmm_gradient* gradient, double* by_value) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  std::fill_n(by_value, predicted->values, 0.0);
  hsmm_model own = *model;
  hsmm_gradient own_gradient = *gradient;
  hsmm::Workspace workspace;
  std::optional<hsmm::PredictedDwell> dwell;
  if (predicted->dwell) dwell.emplace(own, *predicted, own_gradient, workspace);

  const auto action = [&](const hsmm_model& cycle, const hsmm_gradient& by_cycle) {
    const hsmm::Index ages = hsmm::ages(cycle);
    hsmm::clear(cycle, by_cycle);
    if (hsmm::has_nan(cycle)) std::fill_n(start, ages, NAN);
    else if (by_log_start) hsmm::Cycle(cycle).pull_back({start, start + ages}, by_log_start, by_cycle);
    else std::copy_n(hsmm::Cycle(cycle).start().data(), ages, start);
    return 0.0;
  };
  if (predicted->switching) {
    hsmm::PredictedSwitching switching(own, *predicted);
    hsmm::with_logs(own, switching, own_gradient, workspace, action);
    switching.pull_back(by_value);
  } else {
    action(own, own_gradient);
  }
  if (dwell) dwell->pull_back(by_value);
}

void hsmm_periodic(const hsmm_model* model, double* probabilities) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  const hsmm::Index size = model->steps * hsmm::ages(*model);
  if (hsmm::has_nan(*model)) return void(std::fill_n(probabilities, size, NAN));
  const hsmm::Cycle cycle(*model);
  std::copy_n(cycle.all_from(cycle.start()).data(), size, probabilities);
}

int hsmm_statistic_count(int family) {
  int count = -1;
  hsmm::with_family(family, [&](auto tag) { count = decltype(tag)::Type::kStatistics; });
  return count;
}

void hsmm_statistics(int family, int rows, const double* y, double* statistics) {
  hsmm::with_family(family, [&](auto tag) { decltype(tag)::Type::summarise(rows, y, statistics); });
}

void hsmm_count_hazards(int family, double log_rate, double shape, int threshold, double* hazards) {
  const hsmm::CountLaw law(family, shape, threshold + 1);
  law.hazards(law.member(log_rate), threshold, hazards);
}

int hsmm_phase_moves(const hsmm_model* model, double* logs) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  return !hsmm::has_nan(*model) && hsmm::PhaseMoves(*model).write(logs);
}

void hsmm_filter(const hsmm_model* model, double* probabilities, double* log_predictive) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  hsmm::filter(*model, probabilities, log_predictive);
}

void hsmm_predict(const hsmm_model* model, double* log_weights) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  std::vector<double> probabilities(hsmm::Index(model->steps) * model->states), log_predictive(model->steps);
  hsmm::filter(*model, probabilities.data(), log_predictive.data(), log_weights);
}

double hsmm_best_path(const hsmm_model* model, int* path) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  return hsmm::has_nan(*model) ? NAN : hsmm::best_path(*model, path);
}

double hsmm_sample_paths(const hsmm_model* model, uint64_t seed, int count, int* paths) {
  [[maybe_unused]] const hsmm::FlushDenormals flush;
  if (hsmm::has_nan(*model)) return NAN;
  hsmm::Random random(seed);
  if (hsmm::fits_lanes(*model) && hsmm::markov(*model)) {
    const hsmm::Scale scale = hsmm::sample_markov(*model, random, count, paths);
    if (scale.trusted()) return scale.log_likelihood();
  }
  return hsmm::sample_paths(*model, random, count, paths);
}
