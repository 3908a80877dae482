"""The sticky HDP-HMM, with Gaussian or with harmonic emissions, and the frequency of a single cycle."""
