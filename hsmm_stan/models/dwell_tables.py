"""Tables of how stays depend on covariates, after Tables 3 and 4 of Rojas-Salazar et al."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError

if TYPE_CHECKING:
    from hsmm_stan.models.hsmm_fit import HSMMFit


def coefficients(posterior: xr.Dataset, tails: tuple[float, float]) -> pd.DataFrame:
    rows = {}
    for name, variable in posterior.items():
        if not str(name).endswith("_coef"):
            continue
        for index in np.ndindex(*variable.shape[2:]):
            draws = variable.to_numpy()[(..., *index)].ravel()
            state, *middle, term = (
                variable[dim].to_numpy().tolist()[i] for dim, i in zip(variable.dims[2:], index, strict=True)
            )
            if np.isfinite(draws).all() and draws.any():
                parameter = str(name) + "".join(f"[{label}]" for label in middle)
                rows[parameter, state, term] = [draws.mean(), draws.std(), *np.quantile(draws, tails)]
    if not rows:
        raise ModelError("This model has no formula, and so no coefficients.")
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "state", "term"])
    table = pd.DataFrame(rows.values(), index=index, columns=["mean", "sd", "lower", "upper"])
    return table.assign(excludes_zero=table["lower"] * table["upper"] > 0)


def mean_dwells(fit: "HSMMFit", draw: int, regressors: Array) -> Array:
    """Of stays that begin at rows of the dwell formula's centred matrix, (states, rows)."""
    dwells, values = fit._structure.dwells, fit._values[draw]
    if not dwells.families:
        raise ModelError("A model with one state has no dwell distribution.")
    means = []
    for family, slots, slopes in zip(dwells.families, dwells.slots, dwells.slope_slots, strict=True):
        theta = np.tile(values[slots], (len(regressors), 1))
        if len(slopes):
            theta[:, 0] *= np.exp(regressors @ values[slopes])
        means.append(family._decode(theta)["dwell_mean"])
    return np.array(means)


def stays(fit: "HSMMFit", draws: int, rng: np.random.Generator) -> pd.DataFrame:
    data, rows = fit._data, []
    regressors = fit._structure.dwells.design.matrix(data)
    for draw, (process, table) in zip(fit._chosen(draws), fit._draws(data, draws), strict=True):
        path = recursion.sample_paths(process.chain, table, data.lengths, rng=rng)[0]
        first, steps = recursion.stays(path, data.lengths)
        for state, expected in enumerate(mean_dwells(fit, draw, regressors[first])):
            own = path[first] == state
            sizes = (
                [steps[own].mean(), expected[own].mean(), expected[own].min(), expected[own].max()] if own.any() else []
            )
            rows.append([state, own.sum(), *(sizes or [np.nan] * 4)])
    columns = ["state", "stays", "mean_steps", "expected_mean", "expected_min", "expected_max"]
    return pd.DataFrame(rows, columns=columns).groupby("state").mean().set_axis(pd.Index(fit.states, name="state"))


def partial_dependence(fit: "HSMMFit", covariate: str) -> tuple[Array, Array]:
    """Values of a covariate, and the mean dwell (draws, states, values) with it held at each throughout the data."""
    data, design = fit._data, fit._structure.dwells.design
    if data.covariates is None or covariate not in data.covariates or not len(design):
        raise ModelError(f"{covariate!r} is not a covariate of a dwell formula of this fit.")
    column = data.covariates[covariate].dropna()
    if column.dtype.kind in "iuf" and column.nunique() > 6:
        values = np.linspace(column.quantile(0.01), column.quantile(0.99), 30)
    else:
        values = np.array(column.drop_duplicates().sort_values().tolist(), dtype=object)
    rows = np.linspace(0, len(data) - 1, 40).astype(int)
    held = [
        design.matrix(replace(data, covariates=data.covariates.assign(**{covariate: value})))[rows] for value in values
    ]
    means = np.array([mean_dwells(fit, draw, np.vstack(held)) for draw in fit._chosen(300)])
    return values, means.reshape(*means.shape[:2], len(values), -1).mean(axis=-1)


def expected_dwell(fit: "HSMMFit", covariates: Any, tails: tuple[float, float]) -> pd.DataFrame:
    data = fit._data
    if covariates is not None:
        table = pd.DataFrame(covariates)
        blank = Recordings.blank(table.index, data.channels, data.step)
        data = replace(blank, values=np.zeros_like(blank.values), covariates=table.reset_index(drop=True))
    regressors = fit._structure.dwells.design.matrix(data)
    means = np.array([mean_dwells(fit, draw, regressors) for draw in fit._chosen(400)])
    lower, upper = np.quantile(means, tails, axis=0)
    frames = {
        state: data.frame({"mean": means[:, k].mean(axis=0), "lower": lower[k], "upper": upper[k]})
        for k, state in enumerate(fit.states)
    }
    return pd.concat(frames, names=["state"])
