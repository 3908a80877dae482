"""Paths of states from the dwell distributions themselves, with no threshold."""

from bisect import bisect_right

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._checks import as_index
from hsmm_stan._types import Array, Covariates
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.models.hsmm.process import StayProcess


def blank_recording(
    length: int | pd.Index, channels: list[str], covariates: Covariates, *, continuous: bool = False
) -> Recordings:
    """Return steps without values. If they are only counted, they take the index of their covariates."""
    index = as_index(length)
    if (
        not isinstance(length, pd.Index)
        and isinstance(covariates, pd.Series | pd.DataFrame)
        and len(covariates) == length
    ):
        index = covariates.index
    return as_recordings(pd.DataFrame(np.nan, index, channels), covariates=covariates, continuous=continuous)


def draw_path(process: StayProcess, rng: np.random.Generator) -> Array:
    data, chain, families = process.data, process.chain.without_data(), process.dwells.families
    if not families or data.continuous or process.structure.moves.includes_staying:
        return recursion.sample_paths(chain, np.zeros((len(data), len(chain.thresholds))), data.lengths, rng=rng)[0]
    cumulative = np.cumsum(np.exp(chain.log_switching), axis=-1)
    cumulative /= np.where(cumulative[..., -1:] > 0, cumulative[..., -1:], 1)  # An absorbing state leads nowhere.
    path, sets = np.empty(len(data), dtype=int), process.structure.moves.predictors.sets(data)[1]
    for number, (step, length) in enumerate(zip(data.firsts.tolist(), data.lengths.tolist(), strict=True)):
        end = step + length
        state, stay = _first_stay(
            process, chain.log_start if chain.log_start.ndim == 1 else chain.log_start[number], step, rng
        )
        while step + stay < end:
            path[step : step + stay] = state
            step += stay
            state = bisect_right(
                cumulative[state] if cumulative.ndim == 2 else cumulative[sets[step], state], rng.random()
            )
            if process.dwells.stepwise[state]:
                stay = _stepwise_stay(process, state, 0, step, rng)
            else:
                stay = families[state]._draw_(process.dynamics.theta(state, step), rng)
        path[step:end] = state
    return path


def _stepwise_stay(process: StayProcess, state: int, age: int, step: int, rng: np.random.Generator) -> int:
    """How long a stay still lasts from a step, at which it has lasted ``age`` steps already."""
    dynamics, steps, lasted = process.dynamics, len(process.data), 0
    while step + lasted + 1 < steps:
        ahead = np.arange(lasted, min(2 * lasted + 64, steps - step - 1))
        odds = dynamics.log_odds_by_age(state, age + ahead[-1] + 1)[age + ahead]
        if (ends := rng.logistic(size=len(ahead)) > odds + dynamics.log_odds(state)[1][step + ahead + 1]).any():
            return lasted + int(ends.argmax()) + 1
        lasted += len(ahead)
    return steps - step


def _first_stay(process: StayProcess, log_start: Array, step: int, rng: np.random.Generator) -> tuple[int, int]:
    """Its state, and how long it still lasts given the age that it has reached."""
    thresholds = process.chain.thresholds
    at = rng.choice(len(log_start), p=np.exp(log_start) / np.exp(log_start).sum())
    state = int(np.searchsorted(np.cumsum(thresholds), at, side="right"))
    age, family = at - thresholds[:state].sum(), process.dwells.families[state]
    if process.dwells.stepwise[state]:
        return state, _stepwise_stay(process, state, age, step, rng)
    theta = process.dynamics.theta(state, step)
    if state in process.dwells.absorbing or (age == 0 and thresholds[state] > 1):
        return state, family._draw_(theta, rng)
    hazards = np.exp(family._log_hazards_(theta, age + family._ample_(theta))[0][age:])
    ends = rng.random(len(hazards)) < hazards
    return state, int(ends.argmax() + 1 if ends.any() else len(hazards) + rng.geometric(max(hazards[-1], 1e-12)))
