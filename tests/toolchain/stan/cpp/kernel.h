#pragma once

extern "C" double toy_sum_of_squares(const double* values, int count);
