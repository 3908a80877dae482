"""Convergence measures of draws, from ArviZ whatever its version, and the warnings that follow. Internal."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
import xarray as xr
from scipy.linalg import eigh

from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.errors import ModelError

GOOD_R_HAT, BAD_R_HAT = 1.01, 1.1
GOOD_SIZE_PER_CHAIN = 100
FEWEST_DRAWS = 4  # ArviZ splits each chain in two, and each half needs a variance.
ROUNDING = 1e-13  # Draws of a fixed parameter can differ by this share of its size, once they are transformed.
NO_SPREAD = 1e-10  # Probabilities that sum to one leave directions with less than this share of the largest variance.


@cache
def arviz() -> ModuleType:
    """Import ArviZ on first use, and without its notice about future versions.

    ArviZ 0.23 records that notice in the user's cache folder, and its import fails if that is read-only or if another
    worker is writing there too. It is then imported again with a cache folder of its own.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except OSError:
            with _temporary_cache_folder():
                return import_module("arviz")


@contextmanager
def _temporary_cache_folder() -> Iterator[None]:
    variable = "WIN_PD_OVERRIDE_LOCAL_APPDATA" if os.name == "nt" else "XDG_CACHE_HOME"  # platformdirs reads these.
    before = os.environ.get(variable)
    with tempfile.TemporaryDirectory() as folder:
        os.environ[variable] = folder
        try:
            yield
        finally:
            if before is None:
                del os.environ[variable]
            else:
                os.environ[variable] = before


def _usable(draws: Array) -> bool:
    return draws.shape[1] >= FEWEST_DRAWS and bool(np.ptp(draws) > 0)


def comparable(draws: Array) -> Array:
    """R-hat needs two chains, so a lone one is cut in half."""
    return draws[:, : draws.size // 2 * 2].reshape(2, -1) if len(draws) == 1 and draws.size > 1 else draws


def r_hat(draws: Array) -> float:
    """Return the rank-normalised split R-hat of (chains, draws)."""
    draws = comparable(draws)
    with np.errstate(all="ignore"):
        return float(arviz().rhat(np.asarray(draws, dtype=float))) if _usable(draws) else 1.0


def effective_size(draws: Array, method: str = "mean") -> float:
    with np.errstate(all="ignore"):
        return float(arviz().ess(np.asarray(draws, dtype=float), method=method)) if _usable(draws) else draws.size


def is_free(draws: Array) -> bool:
    """Return whether a parameter is neither fixed nor undefined."""
    return bool(np.isfinite(draws).all() and (draws.size == 1 or np.ptp(draws) > ROUNDING * np.abs(draws).max()))


def scalars(posterior: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """Yield each element that is neither fixed nor undefined, by ArviZ's name, with its draws (chains, draws)."""
    for name, variable in posterior.items():
        dims, values = variable.dims[2:], variable.to_numpy()
        for index in np.ndindex(*values.shape[2:]):
            draws = values[(..., *index)]
            if is_free(draws):
                labels = ", ".join(str(variable[dim].to_numpy()[i]) for dim, i in zip(dims, index, strict=True))
                yield (f"{name}[{labels}]" if dims else str(name)), draws


def chains_agree(posterior: xr.Dataset) -> bool:
    return all(r_hat(draws) <= BAD_R_HAT for _, draws in scalars(posterior))


def multivariate_psrf(draws: Array) -> float:
    """Return Brooks and Gelman's (1998) bound on the scale reduction of linear functions of (chains, draws, size)."""
    chains, length, size = draws.shape
    if chains < 2:
        raise ModelError("The multivariate PSRF compares chains: fit with chains=2 or more.")
    draws = draws / draws.std(axis=(0, 1))
    means = draws.mean(axis=1)
    centred = (draws - means[:, None]).reshape(-1, size)
    spreads, directions = eigh(centred.T @ centred / (chains * (length - 1)))
    free = spreads > NO_SPREAD * spreads.max()
    whitened = means @ directions[:, free] / np.sqrt(spreads[free])
    largest = np.linalg.eigvalsh(np.atleast_2d(np.cov(whitened.T)))[-1]
    return float((length - 1) / length + (chains + 1) / chains * largest)


def problems(posterior: xr.Dataset, diverging: Array | None = None, *, good_r_hat: float = GOOD_R_HAT) -> list[Caution]:
    """Say what is wrong with the draws, and what to do about it."""
    cautions = []
    measures = {name: (r_hat(draws), effective_size(draws, "bulk")) for name, draws in scalars(posterior)}
    if not measures:
        return []
    worst = max(measures, key=lambda name: measures[name][0])
    if (value := measures[worst][0]) > BAD_R_HAT:
        wording = (
            "The chains disagree (R-hat is {r_hat:.2f} for {parameter}), most likely because they sit in different "
            "modes, so estimates and evidence are not to be trusted. Try fewer states, firmer priors, or another "
            "dwell or emission family."
        )
        cautions.append(Kind.CHAINS_DISAGREE.caution(wording, r_hat=value, parameter=worst))
    elif value > good_r_hat:
        wording = "The chains have not quite mixed (R-hat is {r_hat:.3f} for {parameter}). Fit with more draws."
        cautions.append(Kind.SLOW_MIXING.caution(wording, r_hat=value, parameter=worst))
    fewest = min(measures, key=lambda name: measures[name][1])
    if (size := measures[fewest][1]) < GOOD_SIZE_PER_CHAIN * posterior.sizes["chain"]:
        wording = "The effective sample size (ESS) is only {size:.0f} for {parameter}. Fit with more draws."
        cautions.append(Kind.FEW_EFFECTIVE_DRAWS.caution(wording, size=size, parameter=fewest))
    if diverging is not None and diverging.any():
        wording = (
            "{divergent} of {draws} draws were divergent, so part of the posterior may have been missed. Raise "
            "target_accept (to 0.97, say), or use fewer states or firmer priors."
        )
        cautions.append(Kind.DIVERGENCES.caution(wording, divergent=diverging.sum(), draws=diverging.size))
    return cautions
