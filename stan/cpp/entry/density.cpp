// The C functions that the `bridgestan` Python package binds. Any thread may call them.
// Those with an `error` argument return 0 (or an object) on success, and otherwise leave a message there.
#include "common.hpp"

#include <stan/math/rev/functor/finite_diff_hessian_auto.hpp>
#include <stan/math/rev/functor/finite_diff_hessian_times_vector_auto.hpp>
#include <stan/math/rev/functor/gradient.hpp>

#include <stan/io/chained_var_context.hpp>
#include <stan/io/random_var_context.hpp>
#include <stan/services/util/create_rng.hpp>
#include <stan/version.hpp>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

namespace {

using Eigen::VectorXd;
using stan::math::var;
using VectorXv = Eigen::Matrix<var, Eigen::Dynamic, 1>;
using Print = void (*)(const char*, int);

std::atomic<Print> print_callback{nullptr};

// Where a Stan program's print statements go.
std::ostream* messages() {
  struct Relay : std::streambuf {
    std::streamsize xsputn(const char* text, std::streamsize size) override {
      if (const Print print = print_callback)
        print(text, size);
      else
        std::cout.write(text, size);
      return size;
    }
    int overflow(int code) override {
      const char letter = code;
      if (code != EOF) xsputn(&letter, 1);
      return traits_type::not_eof(code);
    }
  };
  static thread_local Relay relay;
  static thread_local std::ostream stream(&relay);
  return &stream;
}

void make_tape() { static thread_local stan::math::ChainableStack tape; }

// Runs `work` with an autodiff tape for this thread, and turns an exception into a status and a message.
template <class Work>
int guarded(char** error, Work work) {
  try {
    make_tape();
    work();
    return 0;
  } catch (const std::exception& failure) {
    if (error) *error = strdup(failure.what());
  } catch (...) {
    if (error) *error = strdup("unknown C++ exception");
  }
  return -1;
}

stan::json::json_data read_json(const char* text) {
  std::istringstream stream(text && *text ? text : "{}");
  return stan::json::json_data(stream);
}

template <class Matrix>
void store(const Matrix& values, double* out) {
  std::copy_n(values.data(), values.size(), out);
}

struct Names {
  std::string joined;
  int count = 0;

  Names() = default;
  explicit Names(const std::vector<std::string>& names) : count(names.size()) {
    for (const auto& name : names) joined += (joined.empty() ? "" : ",") + name;
  }
};

// Stan asks for a generator even where it draws nothing. On Windows no exported function may hold a thread_local.
stan::rng_t& unused_rng() {
  static thread_local stan::rng_t rng = stan::services::util::create_rng(0, 0);
  return rng;
}

}  // namespace

struct bs_rng {
  stan::rng_t engine;
};

struct bs_model {
  std::unique_ptr<stan::model::model_base> program;
  std::string name, info;
  Names unconstrained, constrained[2][2];  // [with transformed parameters][with generated quantities]

  bs_model(const char* json, unsigned int seed) {
    auto data = read_json(json);
    program.reset(&new_model(data, seed, messages()));
    name = program->model_name();
    info = "Stan version: " + stan::MAJOR_VERSION + "." + stan::MINOR_VERSION + "." + stan::PATCH_VERSION +
           "\nSTAN_THREADS=true\n";
    std::vector<std::string> names;
    program->unconstrained_param_names(names, false, false);
    unconstrained = Names(names);
    for (const bool transformed : {false, true})
      for (const bool generated : {false, true}) {
        names.clear();
        program->constrained_param_names(names, transformed, generated);
        constrained[transformed][generated] = Names(names);
      }
  }

  VectorXd point(const double* values) const { return Eigen::Map<const VectorXd>(values, unconstrained.count); }

  var evaluate(VectorXv point, bool propto, bool jacobian) const {
    if (propto)
      return jacobian ? program->log_prob_propto_jacobian(point, messages())
                      : program->log_prob_propto(point, messages());
    return jacobian ? program->log_prob_jacobian(point, messages()) : program->log_prob(point, messages());
  }

  double evaluate(VectorXd point, bool propto, bool jacobian) const {
    if (!propto) return jacobian ? program->log_prob_jacobian(point, messages()) : program->log_prob(point, messages());
    const stan::math::nested_rev_autodiff scope;  // Stan tells constants from parameters by their type
    return evaluate(VectorXv(point), propto, jacobian).val();
  }

  // The log density as a function of a vector of doubles or of autodiff variables.
  auto density(bool propto, bool jacobian) const {
    return [this, propto, jacobian](const auto& point) { return evaluate(point, propto, jacobian); };
  }
};

// On Windows, once any function of a library is marked for export, as the spline model's are, only those are exported.
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

extern "C" {

// The version of BridgeStan's interface that this file provides.
EXPORT int bs_major_version = 2, bs_minor_version = 9, bs_patch_version = 0;

EXPORT bs_model* bs_model_construct(const char* json, unsigned int seed, char** error) {
  bs_model* model = nullptr;
  guarded(error, [&] { model = new bs_model(json, seed); });
  return model;
}

EXPORT bs_rng* bs_rng_construct(unsigned int seed, char** error) {
  bs_rng* rng = nullptr;
  guarded(error, [&] { rng = new bs_rng{stan::services::util::create_rng(seed, 0)}; });
  return rng;
}

EXPORT void bs_model_destruct(bs_model* model) { delete model; }
EXPORT void bs_rng_destruct(bs_rng* rng) { delete rng; }
EXPORT void bs_free_error_msg(char* message) { std::free(message); }

EXPORT int bs_set_print_callback(Print callback, char**) {
  print_callback = callback;
  return 0;
}

EXPORT const char* bs_name(const bs_model* model) { return model->name.c_str(); }
EXPORT const char* bs_model_info(const bs_model* model) { return model->info.c_str(); }
EXPORT const char* bs_param_unc_names(const bs_model* model) { return model->unconstrained.joined.c_str(); }
EXPORT int bs_param_unc_num(const bs_model* model) { return model->unconstrained.count; }

EXPORT const char* bs_param_names(const bs_model* model, bool transformed, bool generated) {
  return model->constrained[transformed][generated].joined.c_str();
}

EXPORT int bs_param_num(const bs_model* model, bool transformed, bool generated) {
  return model->constrained[transformed][generated].count;
}

EXPORT int bs_param_constrain(const bs_model* model, bool transformed, bool generated, const double* values,
                              double* out, bs_rng* rng, char** error) {
  return guarded(error, [&] {
    if (generated && !rng) throw std::invalid_argument("generated quantities need a random number generator");
    VectorXd point = model->point(values), result;
    model->program->write_array(rng ? rng->engine : unused_rng(), point, result, transformed, generated, messages());
    store(result, out);
  });
}

EXPORT int bs_param_unconstrain(const bs_model* model, const double* values, double* out, char** error) {
  return guarded(error, [&] {
    const VectorXd parameters = Eigen::Map<const VectorXd>(values, model->constrained[0][0].count);
    VectorXd result;
    model->program->unconstrain_array(parameters, result, messages());
    store(result, out);
  });
}

EXPORT int bs_param_unconstrain_json(const bs_model* model, const char* json, double* out, char** error) {
  return guarded(error, [&] {
    VectorXd result;
    model->program->transform_inits(read_json(json), result, messages());
    store(result, out);
  });
}

EXPORT int bs_param_initialize(const bs_model* model, const char* json, bs_rng* rng, double radius, int tries,
                               bool jacobian, double* out, char** error) {
  return guarded(error, [&] {
    const auto given = read_json(json);
    for (int attempt = 0; attempt < tries; ++attempt) {
      try {
        const stan::io::random_var_context drawn(*model->program, rng->engine, radius, radius == 0);
        VectorXd point, gradient;
        model->program->transform_inits(stan::io::chained_var_context(given, drawn), point, messages());
        double value;
        stan::math::gradient(model->density(true, jacobian), point, value, gradient);
        if (std::isfinite(value) && gradient.allFinite()) return store(point, out);
      } catch (const std::domain_error&) {  // Stan rejected this point: draw another
      }
    }
    throw std::domain_error("no starting point with a finite log density and gradient was found");
  });
}

EXPORT int bs_log_density(const bs_model* model, bool propto, bool jacobian, const double* values, double* value,
                          char** error) {
  return guarded(error, [&] { *value = model->evaluate(model->point(values), propto, jacobian); });
}

// Not part of BridgeStan: many points in one call, with every constant, and NaN for any that Stan rejects.
EXPORT void hsmm_log_densities(const bs_model* model, int count, const double* points, double* values) {
  for (int i = 0; i < count; ++i, points += model->unconstrained.count)
    if (bs_log_density(model, false, true, points, values + i, nullptr)) values[i] = NAN;
}

EXPORT int bs_log_density_gradient(const bs_model* model, bool propto, bool jacobian, const double* values,
                                   double* value, double* gradient, char** error) {
  return guarded(error, [&] {
    VectorXd result;
    stan::math::gradient(model->density(propto, jacobian), model->point(values), *value, result);
    store(result, gradient);
  });
}

EXPORT int bs_log_density_hessian(const bs_model* model, bool propto, bool jacobian, const double* values,
                                  double* value, double* gradient, double* hessian, char** error) {
  return guarded(error, [&] {
    VectorXd first;
    Eigen::MatrixXd second;
    stan::math::internal::finite_diff_hessian_auto(model->density(propto, jacobian), model->point(values), *value,
                                                   first, second);
    store(first, gradient);
    store(second, hessian);
  });
}

EXPORT int bs_log_density_hessian_vector_product(const bs_model* model, bool propto, bool jacobian,
                                                 const double* values, const double* direction, double* value,
                                                 double* product, char** error) {
  return guarded(error, [&] {
    VectorXd result;
    stan::math::internal::finite_diff_hessian_times_vector_auto(model->density(propto, jacobian), model->point(values),
                                                                model->point(direction), *value, result);
    store(result, product);
  });
}

}  // extern "C"
