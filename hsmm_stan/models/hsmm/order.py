"""Which state gets which label, where the first channel's mean does not settle it."""

from dataclasses import dataclass
from itertools import combinations, compress, islice, permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.exploration import log_likelihood
from hsmm_stan.models.hsmm.roles import Roles
from hsmm_stan.models.hsmm.search import ROUGH, Found, best_path, search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.parameters.coordinate import POSITIVE
from hsmm_stan.results.states import TIED
from hsmm_stan.samplers.modes import Mode, climb

DECISIVE = 5.0  # nats of likelihood by which another order must win for the usual one to be called wrong
APART = 4.0  # sds beyond which a chain does not swap two states
BY_PRIORS, BY_ROLES = "their priors", "their ties and formulas"
MOST_ORDERS = 5040  # that are tried for one that keeps the roles, which is all of those of seven states


@dataclass(frozen=True)
class Traits:
    """What tells states apart, on scales where it is roughly normal."""

    names: list[str]  # each channel's ordering parameter comes first
    values: Array  # (draws, states, traits)

    @classmethod
    def of(cls, structure: Structure, values: Array) -> "Traits":
        """From draws of the values. What any state has fixed or lacks, or all share, is left out."""
        layout, leading, others = structure.layout, list[tuple[str, Array]](), list[tuple[str, Array]]()
        for channel, column in zip(structure.channels.channels, structure.data.channels, strict=True):
            where = f" of {column!r}" if len(structure.data.channels) > 1 else ""
            for number, predictors in enumerate(zip(*channel.predictors.of, strict=True)):
                first = predictors[0]
                several = sum(other.name == first.name for other in channel.predictors.of[0]) > 1
                label = f"{first.name} {number}" if several else first.name
                named = [(label, np.array([p.slot for p in predictors]))]
                if all(p.design is first.design for p in predictors):
                    slopes = np.transpose([p.slopes[first.design.estimated] for p in predictors])
                    named += zip(
                        (f"slope of the {label} by {term}" for term in first.design.terms), slopes, strict=True
                    )
                for name, slots in named:
                    if len(set(slots)) < min(len(slots), 2) or not set(slots) <= set(layout.free):
                        continue
                    coordinate, draws = layout.coordinates[slots[0]], values[:, slots]
                    if coordinate.circular:
                        others += [
                            (f"cosine of the {name}{where}", np.cos(draws)),
                            (f"sine of the {name}{where}", np.sin(draws)),
                        ]
                    else:
                        leads = number == channel.family._order_by_ and name == first.name
                        draws = np.log(draws) if coordinate.support == POSITIVE else draws
                        (leading if leads else others).append((name + where, draws))
            if "mean" in (params := channel.decode(values)) and channel.family._order_by_ is None:
                leading.append((f"mean{where}", params["mean"]))
        if not structure.dwells.absorbing:
            others.append(("mean stay", np.log(structure.dwells.decode(values)["dwell_mean"])))
        traits = dict(leading + others)
        return cls(list(traits), np.stack(list(traits.values()), axis=-1))

    @classmethod
    def about(cls, structure: Structure, mode: Mode, *, roughly: bool) -> "Traits":
        """From a mode's normal approximation."""
        standard = np.random.default_rng(0).standard_normal((400, len(mode.raw)))
        raw = mode.raw + (mode.rough_bowl if roughly else mode.bowl).offsets(standard)
        return cls.of(structure, structure.layout.constrain(raw))

    def distances(self) -> Array:
        """From each state to each, (states, states, traits), in sds of the difference."""
        differences = self.values[:, None] - self.values[:, :, None]
        return differences.mean(axis=0) / np.maximum(differences.std(axis=0), 1e-300)

    def ranked(self, states: Array, trait: int = 0) -> tuple[list[int], list[int]]:
        """States in order of the first trait that splits them, with ties settled by later ones; and the traits used."""
        means, distances = self.values.mean(axis=0), self.distances()
        for number in range(trait, len(self.names)) if len(states) > 1 else ():
            ranked = states[np.argsort(means[states, number])]
            cuts = np.flatnonzero(distances[ranked[:-1], ranked[1:], number] > TIED) + 1
            if len(cuts):
                orders, used = zip(*(self.ranked(tied, number + 1) for tied in np.split(ranked, cuts)), strict=True)
                return [state for order in orders for state in order], sorted({number}.union(*used))
        if len(states) < 2:
            return states.tolist(), []
        best = int(np.abs(distances[np.ix_(states, states)]).sum(axis=(0, 1)).argmax())
        return states[np.argsort(means[states, best])].tolist(), [best]


def settled(
    peaks: Found, unsettled: Structure, rng: np.random.Generator, *, roughly: bool = False
) -> tuple[Found, list[str] | None]:
    """The modes under one labelling, and what orders the states if the usual order had to be lifted.

    A constraint on means that are tied would cut the posterior into pieces, one for each order of them.
    ``unsettled`` is the structure that the search began with. To judge ties ``roughly`` spares a model of many
    parameters the gradient that its curvature costs for each.
    """
    structure, best = peaks.structure, peaks.modes[0]
    if structure.unorderable and structure.model.ordered and len(structure.unlabelled) > 1:
        return _in_order_within_roles(_aligned(peaks, unsettled, rng), unsettled, rng, roughly=roughly)
    if not structure.layout.ordered:
        return _aligned(peaks, unsettled, rng), None
    gaps = [structure.layout.free.index(slot) for slot in structure.layout.ordered[1:]]
    if ((best.rough_bowl if roughly else best.bowl).covariance[gaps, gaps] < 0.2**2).all():  # The gaps are logs.
        return peaks, None
    free = structure.rebuilt(ordered=False)
    free.layout = free.layout.centred_on(values := structure.layout.constrain(best.raw))
    (mode,) = climb(program.target(free), [free.layout.unconstrain(values)], tolerance=ROUGH)
    traits, states = Traits.about(free, mode, roughly=roughly), structure.sortable
    pairs = np.abs(traits.distances()[np.ix_(states, states)])[np.triu_indices(len(states), 1)]
    order, used = traits.ranked(states)
    if (pairs[:, 0] > TIED).all() or not ((pairs[:, 0] > TIED) | (pairs.max(axis=1) > APART)).all():
        return peaks, None

    names, labels = [traits.names[number] for number in used], np.arange(len(structure.states))
    labels[order] = states
    if structure.has_emission_roles:  # The order says which state has which role, so only like ones may do without.
        roles, tied = Roles(structure, emissions_only=True), compress(combinations(states, 2), pairs[:, 0] <= TIED)
        if not all(map(roles.keeps_form, [np.argsort(labels), *(roles.swap(*pair) for pair in tied)])):
            return peaks, None
    lifted, path = unsettled.rebuilt(ordered=False), best_path(free, mode)
    before, after = (
        free.layout.log_prior(lifted.guess(states_path), free.channels.slots) for states_path in (path, labels[path])
    )
    if after < before - 2:
        names, labels = [BY_PRIORS], np.sort(labels)
    paths = [matched(best_path(structure, other), labels[path], states) for other in peaks.modes[1:]]
    return search(lifted, rng, [lifted.guess(states_path) for states_path in (labels[path], *paths)]), names


def _in_order_within_roles(
    peaks: Found, unsettled: Structure, rng: np.random.Generator, *, roughly: bool
) -> tuple[Found, list[str]]:
    """Of the labellings that are the same model as the best, take the one that gives early labels to low states."""
    structure, roles = peaks.structure, Roles(peaks.structure)
    traits = Traits.about(structure, peaks.modes[0], roughly=roughly)
    ranked, used = traits.ranked(structure.unlabelled)
    values, order = structure.layout.constrain(np.array([mode.raw for mode in peaks.modes])), roles.unchanged.copy()
    for states in islice(permutations(ranked), MOST_ORDERS):
        order[structure.unlabelled] = states
        if roles.changes_nothing(values[:1], order):
            if (order != roles.unchanged).any():
                peaks = search(unsettled, rng, list(roles.permuted(values, order)))
            break
    return peaks, [BY_ROLES, *(traits.names[number] for number in used)]


def against_the_course(peaks: Found, unsettled: Structure, rng: np.random.Generator) -> list[Caution]:
    """Warn if the order gives the start or an absorbing state to the wrong emissions, as if an illness lowers them."""
    if not (unsettled.has_course and unsettled.ordered and len(unsettled.sortable) > 1):
        return []
    free = search(unsettled.rebuilt(ordered=False), rng)
    gain = log_likelihood(free.structure, free.modes[0]) - log_likelihood(peaks.structure, peaks.modes[0])
    wording = (
        "The states are kept in order of increasing mean, but the start and the moves fit the data far better in "
        "another order ({gain:.0f} nats). These estimates are not to be trusted: pass ordered=False."
    )
    return [Kind.UNUSUAL_ORDER.caution(wording, gain=gain)] if gain > DECISIVE else []


def matched(path: Array, like: Array, free: Array) -> Array:
    """A path with its ``free`` states renamed to agree with another as far as they can."""
    labels = np.arange(max(path.max(), like.max(), free.max()) + 1)
    together = np.bincount(path * len(labels) + like, minlength=len(labels) ** 2).reshape(len(labels), -1)
    labels[free] = free[linear_sum_assignment(together[np.ix_(free, free)], maximize=True)[1]]
    return labels[path]


def _aligned(peaks: Found, unsettled: Structure, rng: np.random.Generator) -> Found:
    """Without an order, a mode may be another under other labels. The evidence counts those, and no chain should.

    A family that has no parameter to keep in order gets its order from the guesses, which a climb may have left.
    """
    structure, best = peaks.structure, peaks.structure.layout.constrain(peaks.modes[0].raw)
    wants_order = structure.ordered and structure.order_slots is None
    swapped = wants_order and (np.diff(structure.order_key(best)[structure.unlabelled]) < 0).any()
    if len(structure.unlabelled) < 2 or (len(peaks.modes) == 1 and not swapped):
        return peaks
    first, *paths = (best_path(structure, mode) for mode in peaks.modes)
    renamed = [matched(path, first, structure.unlabelled) for path in paths]
    if not swapped and all(map(np.array_equal, paths, renamed)):
        return peaks
    return search(unsettled, rng, [structure.guess(first) if swapped else best, *map(structure.guess, renamed)])
