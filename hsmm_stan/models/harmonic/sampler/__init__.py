"""The sampler of the sticky HDP-HMM with harmonic emissions (Hadj-Amar et al., 2021). Internal.

It works on standardised data and in cycles a step. With no frequencies allowed, the emissions are plain Gaussian.
"""
