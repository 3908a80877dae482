"""Bayesian hidden Markov and semi-Markov models for wearable and telemetry data.

These models suppose that a recording passes through a few states, such as rest and activity, which are not observed but
which each produce their own kind of values. Fitting one tells you which state each time step was in, and how long the
states last.

Start with `HSMM` for any series, `SleepHSMM` for a wrist device, or `Hierarchical` for a study of many subjects. `read`
opens a device's file, `write_report` takes one to a page, and `examples` has simulated data to try.

Throughout the package, a *step* is one row of a recording, a *channel* is one measured column, and a *stay* is an
unbroken run of steps in one state. Names load on first use, which keeps the import quick.

Examples
--------
>>> import hsmm_stan as hs
>>> y = hs.examples.activity(days=2)["activity"] ** 0.5
>>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
>>> fit.decode().loc["2024-03-05 03:00", "state"]
'rest'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hsmm_stan._version import __version__  # noqa: F401

if TYPE_CHECKING:  # the same names again, for editors and type checkers
    from hsmm_stan import dwell, emissions, errors, examples, io, movement, plots, priors, switching, wearables  # noqa: F401
    from hsmm_stan.evidence.estimate import Evidence  # noqa: F401
    from hsmm_stan.io import read  # noqa: F401
    from hsmm_stan.loading import load  # noqa: F401
    from hsmm_stan.models.harmonic.hdp import HDPHMM  # noqa: F401
    from hsmm_stan.models.harmonic.model import HarmonicHMM  # noqa: F401
    from hsmm_stan.models.harmonic.periodicity import estimate_frequency  # noqa: F401
    from hsmm_stan.models.hierarchical.fit import Study  # noqa: F401
    from hsmm_stan.models.hierarchical.model import Hierarchical  # noqa: F401
    from hsmm_stan.models.hsmm.model import HSMM  # noqa: F401
    from hsmm_stan.models.sleep.model import SleepHSMM  # noqa: F401
    from hsmm_stan.models.spline.conditional import ConditionalHMM  # noqa: F401
    from hsmm_stan.models.spline.model import SplineHMM  # noqa: F401
    from hsmm_stan.models.stan.model import StanModel  # noqa: F401
    from hsmm_stan.results.comparison import compare  # noqa: F401
    from hsmm_stan.results.fit import Fit  # noqa: F401
    from hsmm_stan.study.cohort.fitting import fit_many  # noqa: F401
    from hsmm_stan.study.cohort.results import Cohort  # noqa: F401
    from hsmm_stan.study.single import write_report  # noqa: F401
    from hsmm_stan.validation import cross_validate  # noqa: F401

_MODULES = ("dwell", "emissions", "errors", "examples", "io", "movement", "plots", "priors", "switching", "wearables")
_HOMES = {
    "Cohort": "study.cohort.results",
    "ConditionalHMM": "models.spline.conditional",
    "Evidence": "evidence.estimate",
    "Fit": "results.fit",
    "HDPHMM": "models.harmonic.hdp",
    "HSMM": "models.hsmm.model",
    "HarmonicHMM": "models.harmonic.model",
    "Hierarchical": "models.hierarchical.model",
    "SleepHSMM": "models.sleep.model",
    "SplineHMM": "models.spline.model",
    "StanModel": "models.stan.model",
    "Study": "models.hierarchical.fit",
    "compare": "results.comparison",
    "cross_validate": "validation",
    "estimate_frequency": "models.harmonic.periodicity",
    "fit_many": "study.cohort.fitting",
    "load": "loading",
    "read": "io",
    "write_report": "study.single",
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
