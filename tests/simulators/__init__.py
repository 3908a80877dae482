"""Data whose truth is known, which the tests and the benchmarks share."""
