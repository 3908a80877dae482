"""Independent answers and checks, which the tests and the benchmarks share."""
