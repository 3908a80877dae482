// The emission channels of predicted.h, as the passes see them.
#pragma once

#include "predictor.hpp"

namespace hsmm {

class Channels {
 public:
  Channels(const hsmm_model&, const hsmm_predicted& predicted) : usable_(predicted.channels == 0) {}

  bool usable() const { return usable_; }
  void add_log_densities(Index, int, Eight*) const {}
  void add_probabilities(Index, int, const Eight*) {}
  void clear() {}
  void pull_back(double*) const {}

 private:
  bool usable_;
};

}  // namespace hsmm
