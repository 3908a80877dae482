"""The hidden Markov model with free-knot spline emissions, and the conditional model that is built on it."""
