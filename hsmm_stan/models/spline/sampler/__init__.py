"""The reversible-jump sampler of free-knot spline emissions. docs/reference/spline-methods.md derives its moves."""
