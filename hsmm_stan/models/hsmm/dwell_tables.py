"""Tables of how stays depend on covariates, after Tables 3 and 4 of Rojas-Salazar et al."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array, Covariates
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import curves
from hsmm_stan.models.hsmm.dynamics import Dynamics
from hsmm_stan.models.hsmm.process import StayProcess
from hsmm_stan.models.hsmm.start import Regressors
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.clock import period_of
from hsmm_stan.results import decoding


def coefficient_draws(posterior: xr.Dataset) -> dict[tuple[str, Any, str], tuple[str, Array]]:
    """Return each coefficient's name in a summary and its draws, by parameter, state and term."""
    slopes = {}
    for name, variable in posterior.items():
        for index in np.ndindex(*variable.shape[2:]) if str(name).endswith("_coef") else ():
            draws = variable.to_numpy()[(..., *index)].ravel()
            labels = [variable[dim].to_numpy().tolist()[i] for dim, i in zip(variable.dims[2:], index, strict=True)]
            if np.isfinite(draws).all() and draws.any():
                parameter = str(name) + "".join(f"[{label}]" for label in labels[1:-1])
                slopes[parameter, labels[0], labels[-1]] = f"{name}[{', '.join(map(str, labels))}]", draws
    if not slopes:
        raise ModelError("This model has no formula, and so no coefficients.")
    return slopes


def coefficients(rows: Mapping[tuple[str, Any, str], Iterable[float]]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(rows, names=["parameter", "state", "term"])
    table = pd.DataFrame(list(map(list, rows.values())), index=index, columns=["mean", "sd", "lower", "upper"])
    return table.assign(excludes_zero=table["lower"] * table["upper"] > 0)


def with_moves(table: pd.DataFrame) -> pd.DataFrame:
    """Spell out the move of each switching coefficient, whose index names the state entered before the one left."""
    prefix = "switching_coef["
    moves = [
        f"{state} → {parameter[len(prefix) : -1]}" if parameter.startswith(prefix) else ""
        for parameter, state, _ in table.index
    ]
    return table.assign(move=moves) if any(moves) else table


def _regressors(structure: Structure, data: Recordings) -> Regressors:
    return structure.dwells.predictors.regressors(data), structure.moves.predictors.regressors(data)


def stays(processes: Iterable[StayProcess], rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for process in processes:
        data, states = process.data, process.structure.states
        table = recursion.with_labels(process.log_densities(), process.structure.labels)
        path = recursion.sample_paths(process.chain, table, data.lengths, rng=rng)[0]
        first, steps, _ = decoding.seen_stays(path, data)
        as_begun = process.dynamics.mean_stays([data.rows_of(number) for number in range(len(data.indexes))])
        for state, expected in enumerate(as_begun[:, first]):
            in_state = path[first] == state
            sizes = (
                [steps[in_state].mean(), expected[in_state].mean(), expected[in_state].min(), expected[in_state].max()]
                if in_state.any()
                else []
            )
            rows.append([state, in_state.sum(), *(sizes or [np.nan] * 4)])
    columns = ["state", "stays", "mean_steps", "expected_mean", "expected_min", "expected_max"]
    return pd.DataFrame(rows, columns=columns).groupby("state").mean().set_axis(pd.Index(states, name="state"))


def partial_dependence(structure: Structure, draws: Array, covariate: str) -> tuple[Array, Array]:
    """Return values of a covariate, and the mean dwell (draws, states, values) with it held at each throughout the
    data.
    """
    data, part = structure.data, structure.moves if structure.moves.includes_staying else structure.dwells
    if data.covariates is None or not any(
        covariate in design.covariates for design in part.predictors.designs.values()
    ):
        raise ModelError(f"{covariate!r} is not a covariate of a dwell formula of this fit.")
    column = data.covariates[covariate].dropna()
    period = period_of(covariate, part.predictors.designs)
    if period is not None and np.ptp(column) <= period:
        values = curves.span(structure, covariate)
    elif column.dtype.kind in "iuf" and column.nunique() > 6:
        values = np.linspace(column.quantile(0.01), column.quantile(0.99), 30)
    else:
        values = np.array(column.drop_duplicates().sort_values().tolist(), dtype=object)
    rows = np.linspace(0, len(data) - 1, 40).astype(int)
    held = [replace(data, covariates=data.covariates.assign(**{covariate: value})) for value in values]
    each = [[part[rows] for part in _regressors(structure, altered)] for altered in held]
    dwell, moves = (np.vstack(blocks) for blocks in zip(*each, strict=True))
    means = np.array([Dynamics.at(structure, draw, (dwell, moves)).mean_stays() for draw in draws])
    return values, means.reshape(*means.shape[:2], len(values), -1).mean(axis=-1)


def expected_dwell(
    structure: Structure, covariates: Covariates, banded: Callable[[Callable[[Array], Array]], Sequence[Array]]
) -> pd.DataFrame:
    """Tabulate the mean stays. ``banded`` gives the mean and the bounds of a function of the values."""
    data = structure.data
    if covariates is not None:
        table = pd.DataFrame(covariates)
        blank = Recordings.blank(table.index, data.channels, data.step)
        data = replace(blank, values=np.zeros_like(blank.values), covariates=table.reset_index(drop=True))
    regressors = _regressors(structure, data)
    mean, lower, upper = banded(lambda values: Dynamics.at(structure, values, regressors).mean_stays())
    frames = {
        state: data.frame({"mean": mean[k], "lower": lower[k], "upper": upper[k]})
        for k, state in enumerate(structure.states)
    }
    return pd.concat(frames, names=["state"])
