"""Tables of how stays depend on covariates, after Tables 3 and 4 of Rojas-Salazar et al."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array, Covariates
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results import decoding


def coefficient_draws(posterior: xr.Dataset) -> dict[tuple[str, Any, str], tuple[str, Array]]:
    """By parameter, state and term: the name of each coefficient in a summary, and its draws."""
    found = {}
    for name, variable in posterior.items():
        for index in np.ndindex(*variable.shape[2:]) if str(name).endswith("_coef") else ():
            draws = variable.to_numpy()[(..., *index)].ravel()
            labels = [variable[dim].to_numpy().tolist()[i] for dim, i in zip(variable.dims[2:], index, strict=True)]
            if np.isfinite(draws).all() and draws.any():
                parameter = str(name) + "".join(f"[{label}]" for label in labels[1:-1])
                found[parameter, labels[0], labels[-1]] = f"{name}[{', '.join(map(str, labels))}]", draws
    if not found:
        raise ModelError("This model has no formula, and so no coefficients.")
    return found


def coefficients(rows: dict[tuple[str, Any, str], Iterable[float]]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "state", "term"])
    table = pd.DataFrame(list(map(list, rows.values())), index=index, columns=["mean", "sd", "lower", "upper"])
    return table.assign(excludes_zero=table["lower"] * table["upper"] > 0)


def _regressors(structure: Structure, data: Recordings) -> Array:
    """Of the part that decides how long a stay lasts."""
    if not structure.dwells.families:
        raise ModelError("A model with one state has no dwell distribution.")
    return (structure.moves if structure.moves.includes_staying else structure.dwells).predictors.regressors(data)


def _log_staying(structure: Structure, values: Array, regressors: Array) -> Array:
    return np.diagonal(structure.moves.log_switching(values, regressors), axis1=1, axis2=2).T


def _mean_dwells(structure: Structure, values: Array, regressors: Array) -> Array:
    """Of stays under the covariates of each row, (states, rows)."""
    if structure.moves.includes_staying:
        return -1 / np.expm1(np.minimum(_log_staying(structure, values, regressors), -1e-300))
    dwells = structure.dwells
    means = [
        f._decode(dwells.predictors.theta(values, k, regressors))["dwell_mean"] for k, f in enumerate(dwells.families)
    ]
    return np.array([np.broadcast_to(mean, len(regressors)) for mean in means])


def _expected_as_begun(process: HSMMProcess) -> Array:
    """Of a stay that begins at each step. Where covariates act during it, it meets them as they came."""
    structure, data = process.structure, process.data
    regressors = _regressors(structure, data)
    means = _mean_dwells(structure, process.values, regressors)
    for rows in map(data.rows_of, range(len(data.indexes))) if structure.moves.includes_staying else ():
        lasted = np.cumsum(_log_staying(structure, process.values, regressors[rows]), axis=1)
        terms = lasted.copy()
        terms[:, -1] += np.log(means[:, rows][:, -1])  # Beyond the end, the last covariates hold.
        means[:, rows] = np.exp(np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1] - lasted)
    return means


def stays(processes: Iterable[HSMMProcess], rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for process in processes:
        data, states = process.data, process.structure.states
        table = recursion.with_labels(process.log_densities(), process.structure.labels)
        path = recursion.sample_paths(process.chain, table, data.lengths, rng=rng)[0]
        first, steps, _ = decoding.seen_stays(path, data)
        for state, expected in enumerate(_expected_as_begun(process)[:, first]):
            own = path[first] == state
            sizes = (
                [steps[own].mean(), expected[own].mean(), expected[own].min(), expected[own].max()] if own.any() else []
            )
            rows.append([state, own.sum(), *(sizes or [np.nan] * 4)])
    columns = ["state", "stays", "mean_steps", "expected_mean", "expected_min", "expected_max"]
    return pd.DataFrame(rows, columns=columns).groupby("state").mean().set_axis(pd.Index(states, name="state"))


def partial_dependence(structure: Structure, draws: Array, covariate: str) -> tuple[Array, Array]:
    """Values of a covariate, and the mean dwell (draws, states, values) with it held at each throughout the data."""
    data, part = structure.data, structure.moves if structure.moves.includes_staying else structure.dwells
    if data.covariates is None or not any(
        covariate in design.covariates for design in part.predictors.designs.values()
    ):
        raise ModelError(f"{covariate!r} is not a covariate of a dwell formula of this fit.")
    column = data.covariates[covariate].dropna()
    if column.dtype.kind in "iuf" and column.nunique() > 6:
        values = np.linspace(column.quantile(0.01), column.quantile(0.99), 30)
    else:
        values = np.array(column.drop_duplicates().sort_values().tolist(), dtype=object)
    rows = np.linspace(0, len(data) - 1, 40).astype(int)
    held = [replace(data, covariates=data.covariates.assign(**{covariate: value})) for value in values]
    regressors = np.vstack([_regressors(structure, own)[rows] for own in held])
    means = np.array([_mean_dwells(structure, draw, regressors) for draw in draws])
    return values, means.reshape(*means.shape[:2], len(values), -1).mean(axis=-1)


def expected_dwell(
    structure: Structure, draws: Array, covariates: Covariates, tails: tuple[float, float]
) -> pd.DataFrame:
    data = structure.data
    if covariates is not None:
        table = pd.DataFrame(covariates)
        blank = Recordings.blank(table.index, data.channels, data.step)
        data = replace(blank, values=np.zeros_like(blank.values), covariates=table.reset_index(drop=True))
    regressors = _regressors(structure, data)
    means = np.array([_mean_dwells(structure, draw, regressors) for draw in draws])
    lower, upper = np.quantile(means, tails, axis=0)
    frames = {
        state: data.frame({"mean": means[:, k].mean(axis=0), "lower": lower[k], "upper": upper[k]})
        for k, state in enumerate(structure.states)
    }
    return pd.concat(frames, names=["state"])
