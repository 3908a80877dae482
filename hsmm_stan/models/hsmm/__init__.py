"""The hidden semi-Markov model. docs/architecture.md follows one fit through these files."""
