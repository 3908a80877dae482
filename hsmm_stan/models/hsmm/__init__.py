"""The hidden semi-Markov model. docs/reference/architecture.md follows one fit through these files."""
