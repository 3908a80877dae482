#include "kernel.h"

#include "kernel/square.hpp"

double toy_sum_of_squares(const double* values, int count) {
  double sum = 0;
  for (int i = 0; i < count; ++i) sum += toy_square(values[i]);
  return sum;
}
