#pragma once

inline double toy_square(double value) { return value * value; }
