"""The values that a summary quotes for the plain parameters of formulas.

The model holds such a parameter at the mean of its design's columns, where its prior applies. Under a curved term no
step is like that, so the summary gives the parameter's average over the fitted data instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.models.hsmm.dynamics import Dynamics
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.predictor import Predictors, distinct_rows

PATHS = 10  # The paths only weight the covariates, so a few of them settle an average.
CELLS_AT_ONCE = 1_000_000  # Draws are taken in batches of this many draws times rows, which bounds the memory.
AT_MEAN = "at the mean of the covariates"
OVER_STEPS, OVER_STAYS = "averaged over the steps", "averaged over the stays"

OfDraws = Callable[[Array], Array]  # It takes values (draws, slots) and gives a number for each draw.


@dataclass(frozen=True)
class Quoted:
    """One scalar that depends on covariates. Without ``average``, the value that the model holds is the right one."""

    variable: str
    labels: dict[str, object]  # Its place in the variable, by dimension.
    condition: str
    average: OfDraws | None = None
    link: str = "log"  # On this scale its estimate is about normal.

    @property
    def name(self) -> str:
        """The label of its row in a summary."""
        return f"{self.variable}[{', '.join(map(str, self.labels.values()))}]"


def quoted_scalars(structure: Structure, sample_paths: Callable[[int], Array]) -> list[Quoted]:
    """List the scalars that depend on covariates, or none if no formula is curved."""
    if not any(design.curved for design in structure.designs):
        return []
    scalars = list(_of_emissions(structure))
    if any(structure.dwells.varies) or structure.moves.varies:
        paths = sample_paths(PATHS)
        for state in range(len(structure.states)):
            visits = _Visits(structure, paths, state)
            scalars += [*_of_dwell(structure, visits), *_of_moves(structure, visits)]
    return scalars


class _Visits:
    """The steps at which some sampled paths begin, risk leaving and leave one state, outside gaps in the data."""

    def __init__(self, structure: Structure, paths: Array, state: int) -> None:
        data, self.state = structure.data, state
        steps = np.broadcast_to(np.arange(len(data)), paths.shape)
        ages = np.array([steps[0] - np.repeat(*recursion.stays(path, data.lengths)) for path in paths])
        after_state = np.roll(paths == state, 1, axis=1) & (data.position > 0)

        def among_data(chosen: Array) -> Array:
            # A state that is never visited is averaged over all steps, for want of its own.
            return chosen & data.averaged if (chosen & data.averaged).any() else (paths >= 0) & data.averaged

        at_risk = among_data(after_state)
        self.at_risk, self.ages = steps[at_risk], np.roll(ages, 1, axis=1)[at_risk]
        self.begun = steps[among_data((paths == state) & (ages == 0))]
        self.left = steps[among_data(after_state & (paths != state))]


def _is_curved(predictors: Predictors, *owners: int) -> bool:
    return any(predictor.design.curved for owner in owners for predictor in predictors.of[owner])


def _mean_over(rows: Array, function: Callable[[Array, Array], Array]) -> OfDraws:
    """Average a function over some rows. It takes the values and the distinct rows, and gives (rows, draws, ...)."""
    distinct, numbers = distinct_rows(rows)
    weights = np.bincount(numbers) / len(rows)

    def mean(values: Array) -> Array:
        batches = np.array_split(values, min(len(values), 1 + len(values) * len(distinct) // CELLS_AT_ONCE))
        return np.concatenate([np.tensordot(weights, function(batch, distinct), 1) for batch in batches])

    return mean


def _mean_parameter(
    predictors: Predictors, state: int, decode: Callable[[Array], Params], name: str, rows: Array
) -> OfDraws:
    return _mean_over(rows, lambda values, distinct: decode(predictors.theta(values.T, state, distinct))[name])


def _of_emissions(structure: Structure) -> Iterator[Quoted]:
    channels, data = structure.channels, structure.data
    for channel, prefix, column in zip(channels.channels, channels.prefixes, data.channels, strict=True):
        predictors = channel.predictors
        rows = predictors.regressors(data)[data.averaged]
        for state, label in enumerate(structure.states):
            labels: dict[str, object] = {"state": label, **({"channel": column} if channels.stacked else {})}
            for name, predictor in {p.name: p for p in predictors.of[state] if p.variable}.items():
                variable, places = name if channels.stacked else prefix + name, [labels]
                for dimension, categories in channel.family._dimensions_().get(name, {}).items():
                    places = [labels | {prefix + dimension: category} for category in categories]
                if not predictor.log_link and not structure.layout.coordinates[predictor.slot].is_logit:
                    yield Quoted(variable, labels, OVER_STEPS)  # With no link, the mean of the columns gives that.
                elif predictor.design.curved:
                    averages = _kept(_mean_parameter(predictors, state, channel.of_theta, name, rows))
                    link = "log" if predictor.log_link else "logit"
                    for number, place in enumerate(places):
                        yield Quoted(variable, place, OVER_STEPS, partial(_element, averages, number), link)
                else:
                    yield from (Quoted(variable, place, AT_MEAN) for place in places)


def _element(function: OfDraws, number: int, values: Array) -> Array:
    return function(values).reshape(len(values), -1)[:, number]


def _of_dwell(structure: Structure, visits: _Visits) -> Iterator[Quoted]:
    dwells, state = structure.dwells, visits.state
    if not dwells.varies[state]:
        return
    predictors, decode = dwells.predictors, dwells.families[state]._decode_
    regressors, labels = predictors.regressors(structure.data), dict[str, object](state=structure.states[state])
    # The parameters that follow the formula are those that move with its predictors.
    following = np.array([bool(predictor.variable) for predictor in predictors.of[state]])
    still, moved = decode(np.ones(len(following))), decode(1.0 + following)
    for name in (name for name in still if still[name] != moved[name]):
        if not _is_curved(predictors, state):
            yield Quoted(name, labels, AT_MEAN)
        elif not dwells.stepwise[state]:
            average = _mean_parameter(predictors, state, decode, name, regressors[visits.begun])
            yield Quoted(name, labels, OVER_STAYS, average)
        elif name == "dwell_mean":
            yield Quoted(name, labels, OVER_STAYS, _stepwise_mean_stay(structure, visits))
        else:
            yield Quoted(name, labels, "before the formula acts")


def _stepwise_mean_stay(structure: Structure, visits: _Visits) -> OfDraws:
    """The mean stay is one over the mean chance of leaving, among the steps at which the state could be left."""
    state, predictors = visits.state, structure.dwells.predictors
    regressors, threshold = predictors.regressors(structure.data), structure.dwells.thresholds[state]
    ages = visits.ages if isinstance(threshold, str) else np.minimum(visits.ages, threshold - 1)
    oldest, no_steps = int(ages.max()) + 1, (np.empty((0, 0)), np.empty((0, 0)))

    def leaving(values: Array, rows: Array) -> Array:
        by_age = np.array([Dynamics.at(structure, draw, no_steps).log_odds_by_age(state, oldest) for draw in values])
        return expit(-by_age.T[rows[:, -1].astype(int)] - predictors.of[state][0].effect(values.T, rows))

    mean_chance = _mean_over(np.column_stack([regressors[visits.at_risk], ages]), leaving)
    return lambda values: 1 / mean_chance(values)


def _of_moves(structure: Structure, visits: _Visits) -> Iterator[Quoted]:
    moves, origin, states = structure.moves, visits.state, structure.states
    if not any(moves.formulas[origin]):
        return
    cells = range(origin * len(states), (origin + 1) * len(states))

    def chances(values: Array, rows: Array) -> Array:
        """Of each move (rows, draws, to), in one step or as a rate if staying is an outcome, or else as a stay ends."""
        effects = np.stack([moves.predictors.of[cell][0].effect(values.T, rows) for cell in cells], axis=-1)
        shift = np.maximum(effects.max(axis=-1, keepdims=True), 0)
        odds = moves.decode(values)["switching"][:, origin] * np.exp(effects - shift)
        staying = 0.0 if moves.rate_slots is None else values[:, moves.rate_slots[origin], None] * np.exp(-shift)
        if moves.includes_staying and structure.dwells.continuous:
            return odds / staying
        return odds / (staying + odds.sum(axis=-1, keepdims=True))

    steps, curved = visits.at_risk if moves.includes_staying else visits.left, _is_curved(moves.predictors, *cells)
    mean_chances = _kept(_mean_over(moves.predictors.regressors(structure.data)[steps], chances))

    def share(target: int, values: Array) -> Array:
        return mean_chances(values)[:, target] / mean_chances(values).sum(axis=1)

    def quoted(variable: str, average: OfDraws, link: str, **labels: object) -> Quoted:
        labels = {"state": states[origin], **labels}
        return Quoted(variable, labels, OVER_STAYS, average, link) if curved else Quoted(variable, labels, AT_MEAN)

    if moves.includes_staying:
        yield quoted("dwell_mean", lambda values: 1 / mean_chances(values).sum(axis=1), "log")
    if len(targets := np.flatnonzero(moves.allowed[origin])) > 1:
        yield from (quoted("switching", partial(share, int(to)), "logit", to_state=states[to]) for to in targets)


def _kept(function: OfDraws) -> OfDraws:
    """Keep the last result, since all the categories or moves of a state are asked for at the same values in turn."""
    last: list[Array] = []

    def keeping(values: Array) -> Array:
        if not last or last[0] is not values:
            last[:] = values, function(values)
        return last[1]

    return keeping
