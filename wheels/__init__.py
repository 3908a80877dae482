"""Builds the platform wheels. `make wheels` runs it, and docs/installation.md describes what they hold."""
