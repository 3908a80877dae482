"""Bayesian hidden Markov and semi-Markov models for wearable and telemetry data.

The public interface is what docs/api.md lists. Names load on first use, which keeps the import quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = ("dwell", "switching", "emissions", "errors", "examples", "io", "plots", "wearables", "priors")
_HOMES = {
    "ConditionalHMM": "models.conditional",
    "Evidence": "evidence.estimate",
    "Fit": "results.fit",
    "HDPHMM": "models.hdp",
    "HSMM": "models.hsmm",
    "HarmonicHMM": "models.harmonic",
    "cross_validate": "validation",
    "SplineHMM": "models.spline",
    "compare": "evidence.comparison",
    "estimate_frequency": "samplers.periodicity",
    "fit_many": "cohort",
    "Cohort": "cohort",
    "load": "loading",
    "read": "io",
}

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
