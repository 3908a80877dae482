"""All that a cohort reads from the private fields of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.results.fit import Fit

MOST_STATES_LISTED = 5  # with more, relabellings are built up from swaps of two states
PRIOR_TOLERANCE = 0.02  # priors whose distribution functions are this close cannot tell two states apart


@dataclass(frozen=True)
class Part:
    """An emission channel, the dwell or the switching, with the names of its parameters in the posterior."""

    design: Design
    coefficients: str
    family: Any = None  # of an emission channel, as are the fields below
    prefix: str = ""
    channel: int = 0


def data_of(fit: Fit) -> Recordings:
    return fit._data


def source_of(fit: Fit) -> dict[str, Any]:
    return dict(fit._details["source"])


def measure_of(fit: Fit) -> tuple[str, ...]:
    return fit._measure()


def parameters_of(fit: Fit) -> xr.Dataset:
    return fit._summarised()


def state_probabilities(fit: Fit) -> Array:
    """For every step, the gaps included."""
    return fit._probabilities(fit._data, 10)


def parts_of(fit: Fit) -> Iterator[Part]:
    if isinstance(fit, HSMMFit):
        structure = fit._structure
        for channel, prefix in zip(structure.channels.channels, structure.channels.prefixes, strict=True):
            for variable, design in _regressions(channel.predictors) or [("", channel.predictors.constant)]:
                yield Part(design, prefix + variable, channel.family, prefix, channel.column)
        for predictors in (structure.dwells.predictors, structure.moves.predictors):
            yield from (Part(design, variable) for variable, design in _regressions(predictors))


def _regressions(predictors: Predictors) -> list[tuple[str, Design]]:
    return list(dict.fromkeys((p.variable, p.design) for p in predictors if len(p.slopes)))


def reference_moves(fit: Fit) -> tuple[Array, Array] | None:
    """Which moves are allowed, and the one from each state that "switching_coef" gives odds against."""
    if isinstance(fit, HSMMFit) and "switching_coef" in fit.posterior:
        return fit._structure.moves.allowed, fit._structure.moves.reference
    return None


def labelled_states(fit: Fit) -> list[int]:
    numbers = fit._data.label_numbers(fit.states)
    return [] if numbers is None else np.unique(numbers[numbers >= 0]).tolist()


def symmetries(fit: Fit) -> list[list[int]]:
    """The relabellings that change neither the model nor a labelled state, with the identity first."""
    count = len(fit.states)
    alike, moves = np.ones((count, count), bool), np.zeros((count, count))
    if isinstance(fit, HSMMFit):
        moves = fit._structure.moves.concentration
        for one, other in combinations(range(count), 2):
            alike[one, other] = alike[other, one] = _same_kind(fit, one, other)
    for state in labelled_states(fit):
        alike[state] = alike[:, state] = np.arange(count) == state
    if count <= MOST_STATES_LISTED:
        orders = [list(order) for order in permutations(range(count))]
    else:
        swaps = [{}, *({one: other, other: one} for one, other in combinations(range(count), 2))]
        orders = [[swap.get(state, state) for state in range(count)] for swap in swaps]
    return [
        order
        for order in orders
        if alike[range(count), order].all() and np.allclose(moves, moves[np.ix_(order, order)], rtol=PRIOR_TOLERANCE)
    ]


def _same_kind(fit: HSMMFit, one: int, other: int) -> bool:
    structure = fit._structure
    dwells = structure.dwells
    if type(dwells.families[one]) is not type(dwells.families[other]):
        return False
    moves, count = structure.moves.predictors.of, len(fit.states)
    parts = [*(channel.predictors.of for channel in structure.channels.channels), dwells.predictors.of]
    groups = [[[slot for p in own for slot in (p.slot, *p.slopes)] for own in part] for part in parts]
    groups.append(
        [[slot for (p,) in moves[k * count : (k + 1) * count] for slot in p.slopes] for k in range(count)]
        if structure.moves.varies
        else [[]] * count
    )
    for slots in groups:
        first, second = ([structure.layout.coordinates[slot] for slot in slots[state]] for state in (one, other))
        if len(first) != len(second) or not all(map(_same_prior, first, second)):
            return False
    return True


def _same_prior(one: Coordinate, other: Coordinate) -> bool:
    if one.prior is None or other.prior is None or one.prior == other.prior:
        return one.prior == other.prior
    if one.fixed is not None or other.fixed is not None:
        return False
    levels = np.array([0.1, 0.5, 0.9])
    return np.allclose(other.prior._call("cdf", one.prior._call("ppf", levels)), levels, atol=PRIOR_TOLERANCE)
