"""The curvature that an HSMM's density would have if the states were known, which costs no gradient.

This is the expected information of the complete data. A step that divides the gradient by it is, to first order, a
step of the EM algorithm, so a climb that begins from it and learns the rest is EM with quasi-Newton acceleration
(Jamshidian and Jennrich, 1997). It only guides climbs, so it may be rough: no result is computed from it.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from hsmm_stan._types import Array, Params
from hsmm_stan.dwell import family as dwell
from hsmm_stan.dwell.continuous import Continuous
from hsmm_stan.dwell.free import Free
from hsmm_stan.dwell.poisson import PoissonMixture
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.family import Law
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.emissions.group import Group
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.parameters import codecs
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictor
from hsmm_stan.samplers.curvature import SMALL, Matrix, assembled, plus_diagonal

STEP = 1e-6  # of finite differences, relative to the value
DRAWS = 100  # from a law, which give its information to within about a third
LONGEST_STAY = 1000  # steps beyond which the lengths of stays are pooled
WITH_PRIORS, WITHOUT_PRIORS = 1.0, 1e-6  # added to each raw coordinate; default priors have an sd near 1 there
ROUNDING = 1e-10  # the share by which the diagonal is raised, so that collinear terms leave it positive definite

Entries = tuple[Array, Array, Array]  # the values of a sparse matrix, their rows and their columns


class Information:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._layout = structure, structure.layout
        self._dense = len(self._layout.free) <= SMALL
        self._grams: dict[int, sparse.coo_array] = {}

    def __call__(self, raw: Array) -> Matrix:
        """By the raw coordinates."""
        layout = self._layout
        with np.errstate(all="ignore"):
            values, jacobian = self._jacobian(raw)
            steps, stays, switching = self._expected_counts(values)
            diagonal = np.zeros(len(layout))
            blocks = [
                *self._of_emissions(values, steps, diagonal),
                *self._of_dwells(values, stays, diagonal),
                *self._of_moves(values, stays, switching, diagonal),
            ]
        slots = np.arange(len(layout))
        entries, rows, columns = map(np.concatenate, zip((diagonal, slots, slots), *blocks, strict=True))
        entries = np.where(np.isfinite(entries), entries, 0)
        by_raw = jacobian.T @ assembled(entries, rows, columns, (len(slots), len(slots)), dense=self._dense) @ jacobian
        prior = layout.pull[1] ** -2.0 if layout.pull is not None else WITH_PRIORS if layout.priors else WITHOUT_PRIORS
        return plus_diagonal(by_raw, prior + ROUNDING * by_raw.diagonal())

    @cached_property
    def _far_reaching(self) -> Array:
        """Whether each raw coordinate moves values besides its own, as a scale and a bound of the order do."""
        scales = [coordinate.scale for coordinate in self._layout.coordinates if coordinate.scale is not None]
        return np.isin(self._layout.free, [*self._layout.ordered, *scales])

    def _jacobian(self, raw: Array) -> tuple[Array, Matrix]:
        """The values, and their derivatives (slots, raw coordinates)."""
        far, near = np.flatnonzero(self._far_reaching), np.flatnonzero(~self._far_reaching)
        moved = np.tile(raw, (len(far) + 2, 1))
        moved[np.arange(len(far)), far] += STEP
        moved[-2, near] += STEP
        *ahead, values = self._layout.constrain(moved)
        slopes = (np.array(ahead) - values) / STEP
        slopes[~np.isfinite(slopes)] = 0
        (numbers, slots), near_slots = np.nonzero(slopes[:-1]), np.array(self._layout.free, int)[near]
        entries = np.concatenate([slopes[numbers, slots], slopes[-1, near_slots]])
        rows, columns = np.concatenate([slots, near_slots]), np.concatenate([far[numbers], near])
        return values, assembled(entries, rows, columns, (len(values), len(raw)), dense=self._dense)

    def _expected_counts(self, values: Array) -> tuple[Array, Array, Array]:
        """The steps and the stays that each state has in the long run, and the switching matrix."""
        structure, count = self._structure, len(self._structure.states)
        if count == 1:
            return np.array([len(structure.data)]), np.ones(1), np.zeros((1, 1))
        switching, dwells = np.zeros((count, count)), structure.dwells
        for state, slots in enumerate(structure.moves.slots):
            switching[state, structure.moves.allowed[state]] = codecs.from_sticks(values[slots])
        means = [
            f._decode_(values[slots])["dwell_mean"] for f, slots in zip(dwells.families, dwells.slots, strict=True)
        ]
        # The average over the first few moves also counts a state that is left for good.
        entered = np.linalg.matrix_power((np.eye(count) + switching) / 2, 8).mean(axis=0)
        steps = np.array(means) / structure.data.usual_gap
        steps[dwells.absorbing] = dwells.longest
        stays = entered * len(structure.data) / (entered @ steps)
        # Stays that are far shorter than the gaps between observations show no more often than those are made.
        return stays * steps, stays * np.minimum(steps, 1), switching

    @cached_property
    def _seen(self) -> Array:
        return np.mean(~np.isnan(self._structure.data.values), axis=0)

    def _of_emissions(self, values: Array, steps: Array, diagonal: Array) -> Iterator[Entries]:
        """Like the next two, this adds to the diagonal, and yields the entries that lie off it or belong to slopes."""
        channels = self._structure.channels
        for channel in channels.channels:
            usual = {name: np.ceil(column.mean()) for name, column in channel.row_data(self._structure.data).items()}
            each = _of_one_value(channel, values[channel.slots], usual) * steps[:, None] * self._seen[channel.column]
            if not channels.correlated:
                np.add.at(diagonal, channel.slots, each)
            else:
                np.add.at(diagonal, channel.slots[:, 2:], each[:, 2:])
            for predictors, sizes in zip(channel.predictors.of if channel.regressed else [], each, strict=False):
                yield from self._of_predictors(predictors, values, sizes, with_intercept=not channels.correlated)
        np.add.at(diagonal, channels.cross_slots, steps[:, None, None, None])
        if channels.correlated:
            yield from _of_correlated(channels.groups[0], values, steps * self._seen.mean())

    def _of_dwells(self, values: Array, stays: Array, diagonal: Array) -> Iterator[Entries]:
        dwells = self._structure.dwells
        for family, slots, predictors, count in zip(
            dwells.families, dwells.slots, dwells.predictors.of, stays, strict=False
        ):
            sizes = count * _of_one_stay(family, values[slots])
            np.add.at(diagonal, slots, sizes)
            yield from self._of_predictors(predictors, values, sizes, with_intercept=True)

    def _of_moves(self, values: Array, stays: Array, switching: Array, diagonal: Array) -> Iterator[Entries]:
        moves = self._structure.moves
        for state, slots in enumerate(moves.slots):
            diagonal[slots] += stays[state] * switching[state, moves.allowed[state]][:-1] * expit(-values[slots])
        if moves.varies:
            sizes = stays[:, None] * switching * (1 if moves.includes_staying else 1 - switching)
            yield from self._of_predictors(list(moves.predictors), values, sizes.ravel(), with_intercept=False)

    def _of_predictors(
        self, predictors: list[Predictor], values: Array, sizes: Array, *, with_intercept: bool
    ) -> Iterator[Entries]:
        """The slopes' share, given the information on each predictor's value at the average of the covariates."""
        for predictor, size in zip(predictors, sizes, strict=True):
            if len(predictor.slopes):
                gram, slots = self._gram(predictor.design), np.r_[predictor.slot, predictor.slopes]
                by_link = np.r_[1, np.full(len(predictor.slopes), values[predictor.slot] if predictor.log_link else 1)]
                kept = (gram.row | gram.col if with_intercept else np.minimum(gram.row, gram.col)) > 0
                rows, columns = gram.row[kept], gram.col[kept]
                yield size * gram.data[kept] * by_link[rows] * by_link[columns], slots[rows], slots[columns]

    def _gram(self, design: Design) -> sparse.coo_array:
        """The mean products of the intercept and the regressors."""
        if id(design) not in self._grams:
            data = self._structure.data
            columns = sparse.hstack([np.ones((len(data), 1)), design.expanded(design.compact(data))], format="csr")
            self._grams[id(design)] = sparse.coo_array(columns.T @ columns / len(data))
        return self._grams[id(design)]


def _of_one_stay(family: dwell.Family, theta: Array) -> Array:
    """The information of one stay on each element of a state's theta."""
    if isinstance(family, Continuous):
        return family._phases_ / theta**2
    if isinstance(family, Free | PoissonMixture):
        # The last of the free hazards is met again at every later age.
        longest = LONGEST_STAY if isinstance(family, Free) else min(family._ample_(theta), LONGEST_STAY)
        logs, scores = _scores(lambda moved: family._log_shares_(moved, longest), theta)
        return scores**2 @ np.exp(logs)
    # A shape acts as that of a gamma law does, on the part of the variance that is beyond a Poisson count's.
    dispersion = family._dispersion_(theta)
    return np.append(1 / (theta[0] * (1 + dispersion)), (dispersion / (1 + dispersion) / theta[1:]) ** 2 / 2)


def _scores(log_density: Callable[[Array], Array], theta: Array) -> tuple[Array, Array]:
    """Some log densities, and their derivatives (parameters, densities)."""
    logs, steps = log_density(theta), STEP * np.where(np.abs(theta) > STEP**2, np.abs(theta), 1.0)
    scores = np.array([log_density(theta + step) - logs for step in np.diag(steps)]) / steps[:, None]
    return logs, np.where(np.isfinite(scores), scores, 0)


def _by_drawing(channel: Channel, theta: Array, row_data: Params) -> Array:
    """The information of one observation on a family's own parameters, as the mean of the squared scores."""

    def law(parameters: Array) -> Law:
        return channel.law(channel.family._decode_(parameters) | row_data)

    try:
        y = law(theta).sample(np.random.default_rng(0), DRAWS)
    except (ValueError, OverflowError):  # The law is too extreme to draw from.
        return np.zeros(len(theta))
    return np.mean(_scores(lambda moved: law(moved).log_density(y), theta)[1] ** 2, axis=1)


def _of_one_value(channel: Channel, theta: Array, row_data: Params) -> Array:
    """The information of one observation on each element of each state's theta."""
    family, count = channel.family, channel.family_size
    sizes = expit(theta) * expit(-theta)  # This is right for the logits of the extra zeros and of the lags.
    if isinstance(family, Gaussian):
        carried = np.prod(2 * expit(-theta[:, count + channel.inflated :]), axis=1)
        sizes[:, :2] = np.column_stack([carried**2, np.full(len(theta), 2)]) / theta[:, 1:2] ** 2
    else:
        sizes[:, :count] = [_by_drawing(channel, parameters, row_data) for parameters in theta[:, :count]]
    if channel.inflated:
        sizes[:, :count] *= expit(-theta[:, count : count + 1])
    return sizes


def _of_correlated(group: Group, values: Array, steps: Array) -> Iterator[Entries]:
    """For a normal law it is the precision for the means, and half the trace of the product of the relative changes
    in the covariance for the rest."""
    size = len(group.channels)
    means, sds = (np.column_stack([channel.slots[:, number] for channel in group.channels]) for number in (0, 1))
    for mean_slots, sd_slots, logit_slots, count in zip(means, sds, group.correlation_slots, steps, strict=True):
        logits, sd = values[logit_slots], values[sd_slots]
        *ahead, correlation = codecs.to_correlation(logits + STEP * np.eye(len(logits) + 1, len(logits)), size)
        by_sd = np.eye(size)[:, :, None] * correlation / sd[:, None, None]
        changes = np.concatenate([by_sd + by_sd.swapaxes(1, 2), (np.array(ahead) - correlation) / STEP])
        heights, directions = np.linalg.eigh(correlation)
        whiten = directions / np.sqrt(np.maximum(heights, 1e-12))
        relative = (whiten.T @ changes @ whiten).reshape(len(changes), -1)
        for slots, block in (
            (mean_slots, whiten @ whiten.T / np.outer(sd, sd)),
            (np.r_[sd_slots, logit_slots], relative @ relative.T / 2),
        ):
            yield count * block.ravel(), np.repeat(slots, len(slots)), np.tile(slots, len(slots))
