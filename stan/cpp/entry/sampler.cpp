// A `main` that cmdstanpy can drive: `info`, and adaptive NUTS with a dense or diagonal metric, one chain a process.
#include "common.hpp"
#include "recent_gradients.hpp"

#include <stan/callbacks/interrupt.hpp>
#include <stan/callbacks/stream_logger.hpp>
#include <stan/callbacks/stream_writer.hpp>
#include <stan/services/sample/hmc_nuts_dense_e_adapt.hpp>
#include <stan/services/sample/hmc_nuts_diag_e_adapt.hpp>
#include <stan/version.hpp>

#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <set>
#include <stdexcept>
#include <string>

#include "orphans.hpp"  // last, because the macros of windows.h would rewrite Stan's code

namespace {

using Options = std::map<std::string, std::string>;

// CmdStan's command line, flattened: only "file" needs the name of its group. Refuses whatever it would not honour.
Options parse(int count, char** words) {
  const Options fixed = {{"method", "sample"}, {"algorithm", "hmc"}, {"engine", "nuts"}, {"engaged", "1"}};
  const std::set<std::string> groups = {"random", "data", "output", "adapt"};
  Options options = {{"id", "1"},           {"seed", "0"},           {"data_file", ""},      {"init", ""},
                     {"output_file", ""},   {"metric_file", ""},     {"refresh", "100"},     {"sig_figs", "17"},
                     {"max_depth", "10"},   {"num_samples", "1000"}, {"num_warmup", "1000"}, {"stepsize", "1"},
                     {"delta", "0.8"},      {"init_buffer", "75"},   {"term_buffer", "50"},  {"window", "25"},
                     {"metric", "diag_e"}};
  options.insert(fixed.begin(), fixed.end());
  std::string group;
  for (int i = 1; i < count; ++i) {
    const std::string word = words[i];
    if (groups.count(word)) {
      group = word;
      continue;
    }
    const auto split = word.find('=');
    std::string key = word.substr(0, split);
    const std::string value = word.substr(split + 1);
    if (key == "file") key = group + "_file";
    if (split == std::string::npos || !options.count(key) || (fixed.count(key) && fixed.at(key) != value))
      throw std::invalid_argument("this sampler does not support the argument " + word);
    options[key] = value;
  }
  if (options["metric"] != "dense_e" && options["metric"] != "diag_e")
    throw std::invalid_argument("this sampler does not support the argument metric=" + options["metric"]);
  return options;
}

stan::json::json_data read_json(const Options& options, const std::string& key) {
  std::ifstream file(options.at(key));
  if (!file) throw std::invalid_argument("cannot read " + key + " '" + options.at(key) + "'");
  return stan::json::json_data(file);
}

void write_version(std::ostream& out, const char* prefix) {
  out << prefix << "stan_version_major = " << stan::MAJOR_VERSION << '\n'
      << prefix << "stan_version_minor = " << stan::MINOR_VERSION << '\n'
      << prefix << "stan_version_patch = " << stan::PATCH_VERSION << '\n';
}

int sample(const Options& options) {
  const auto integer = [&](const char* key) { return std::stoi(options.at(key)); };
  const auto real = [&](const char* key) { return std::stod(options.at(key)); };
  const unsigned int seed = std::stoul(options.at("seed"));

  std::unique_ptr<stan::model::model_base> model;
  {
    auto data = read_json(options, "data_file");
    model.reset(&new_model(data, seed, &std::cout));
  }
  const auto init = read_json(options, "init");
  const auto metric = read_json(options, "metric_file");

  std::ofstream csv(options.at("output_file"));
  csv.precision(integer("sig_figs"));
  write_version(csv, "# ");
  csv << "# model = " << model->model_name() << '\n';
  for (const auto& [key, value] : options) csv << "# " << key << " = " << value << '\n';

  stan::callbacks::interrupt never;
  stan::callbacks::stream_logger logger(std::cout, std::cout, std::cout, std::cerr, std::cerr);
  stan::callbacks::writer discard;
  stan::callbacks::stream_writer draws(csv, "# ");
  const double init_radius = 2, jitter = 0, gamma = 0.05, kappa = 0.75, t0 = 10;  // CmdStan's defaults
  const int thin = 1;
  const bool save_warmup = false;
  const auto run = [&](auto service) {
    return service(*model, init, metric, seed, integer("id"), init_radius, integer("num_warmup"), integer("num_samples"),
                   thin, save_warmup, integer("refresh"), real("stepsize"), jitter, integer("max_depth"), real("delta"),
                   gamma, kappa, t0, integer("init_buffer"), integer("term_buffer"), integer("window"), never, logger,
                   discard, draws, discard);
  };
  namespace services = stan::services::sample;
  const int status = options.at("metric") == "dense_e"
                         ? run([](auto&&... all) { return services::hmc_nuts_dense_e_adapt(all...); })
                         : run([](auto&&... all) { return services::hmc_nuts_diag_e_adapt(all...); });
  if (!csv.flush()) throw std::runtime_error("cannot write '" + options.at("output_file") + "'; is the disk full?");
  return status;
}

}  // namespace

int main(int count, char** words) {
  if (count == 2 && std::string(words[1]) == "info") {
    write_version(std::cout, "");
    return 0;
  }
  exit_when_orphaned();
  const stan::math::ChainableStack tape;  // a build without TBB has none yet
  try {
    return sample(parse(count, words));
  } catch (const std::exception& error) {
    std::cerr << "Error: " << error.what() << std::endl;
    return 1;
  }
}
