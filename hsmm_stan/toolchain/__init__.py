"""Finds Stan and a compiler, builds and caches the Stan programs, and runs them. Internal to the package."""

from hsmm_stan.toolchain.builds import build, kernel_library
from hsmm_stan.toolchain.density import load_density, log_densities
from hsmm_stan.toolchain.nuts import NutsRun, run_nuts

__all__ = ["NutsRun", "build", "kernel_library", "load_density", "log_densities", "run_nuts"]
