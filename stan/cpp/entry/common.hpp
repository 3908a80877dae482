// What both entry points need: the model's constructor, and JSON input.
#pragma once

#include <stan/model/model_base.hpp>

#include <stan/io/json/json_data.hpp>

#include <ostream>

// Defined by the C++ that stanc writes. The caller owns the result.
stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed, std::ostream* messages);
