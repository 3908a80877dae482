"""The reversible-jump sampler of free-knot spline emissions. docs/spline-hmm.md derives its moves."""
