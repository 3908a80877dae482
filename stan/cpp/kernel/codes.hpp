// The names of families and links, as in `family == code::dwell_poisson()`.
#pragma once

namespace hsmm::code {
namespace {
#include "../../functions/codes.stan"
}
}  // namespace hsmm::code
