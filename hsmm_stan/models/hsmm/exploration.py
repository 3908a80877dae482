"""Looking for the modes of an HSMM's density at fixed thresholds: where the climbs begin, and when to stop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise, permutations

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.dwell.negative_binomial import NegativeBinomial
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.roles import Roles
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import partitions
from hsmm_stan.samplers.modes import FEW, Mode, climb, distinct
from hsmm_stan.samplers.target import Target

CONTENDING = 8.0  # nats below the highest mode within which another may still hold more mass
ROUGH = 3e-3  # the gain, in nats a step, at which a climb is near enough to its top to be compared with others
AGREEING = 1.0  # nats within which two climbs or searches have done equally well
SIGHTINGS = 2  # first climbs that must reach the best mode for it to count as confirmed
PATIENCE = 2  # the fewest rounds of variations in a row that must gain nothing
SHARE_STEPS, SHARE_STEPS_EACH = 6000, 12  # a share of the data has this many steps, and at least so many a parameter
LONG = 4  # Data that hold this many shares are first explored on one; with fewer, loading it eats the saving.
STRETCHES = 30  # of which a share is made, so that it meets all parts of a recording and still holds whole stays
UNEVEN, REGULAR = 1.0, 10.0  # shapes of stays that vary more than geometric ones, and of ones as even as nights
MOST_UNEVEN = 2  # states that are tried with regular stays; those with the longest have the most to gain
JOLTS, JOLT_SDS = 3, 8.0  # pairs of opposite jolts, and their size; at half of that most fall back to the same mode
LONGEST_JOLT = 4.0  # on the raw scale, where a longer one would only empty a state or pin a probability to its bound
MOST_ROUNDS = 5  # of variations, for each that may fail, so that a long run of small gains comes to an end
GAIN = 0.1  # nats by which a variation must be higher to count as another mode
CARRIED = 3  # modes of a share that are climbed again on all the data
FEW_STATES = 4  # With no more, every deal of their roles is tried; with more, only swaps of two.


def top(modes: Sequence[Mode]) -> float:
    return max((mode.log_density for mode in modes), default=-np.inf)


def best_path(structure: Structure, mode: Mode) -> Array:
    return recursion.best_path(*_recursion_at(structure, mode))


def likeliest_states(structure: Structure, mode: Mode) -> Array:
    """Of each step by itself. That is ten times quicker than the best path, but may make a forbidden move."""
    return recursion.smooth(*_recursion_at(structure, mode)).argmax(axis=1)


def log_likelihood(structure: Structure, mode: Mode) -> float:
    return recursion.log_likelihood(*_recursion_at(structure, mode))


def _recursion_at(structure: Structure, mode: Mode) -> tuple[recursion.Chain, Array, Array]:
    process = HSMMProcess(structure, structure.layout.constrain(mode.raw), structure.data)
    return process.chain, recursion.with_labels(process.log_densities(), structure.labels), structure.data.lengths


@dataclass(frozen=True)
class Explorer:
    structure: Structure
    target: Target
    rng: np.random.Generator
    advance: Callable[[int], None] | None = None  # is told of each number of climbs that have ended

    def explore(self) -> tuple[list[Mode], int]:
        """The ends of all climbs, and how many of the first ones came to the best."""
        structure, labels = self.structure, self.structure.labels
        if len(structure.states) == 1 or (labels is not None and (labels >= 0).all()):
            only = structure.guess(np.zeros(len(structure.data), int) if labels is None else labels)
            return self._climb_from([only]), SIGHTINGS
        steps = max(SHARE_STEPS, SHARE_STEPS_EACH * len(structure.layout.free))
        # Cutting a recording would change what a formula makes of its past, and could drop a state's only labels.
        # Its stretches would have no times, nor begin where a start that is given says.
        whole = labels is not None or structure.reads_covariates or structure.data.continuous or structure.has_course
        if len(structure.data) >= LONG * steps and not whole:
            return self._explore_from_share(steps)
        modes = self._climb_from(self._first_guesses())
        # The more the first climbs disagree, the longer it is worth going on.
        heights = np.array([mode.log_density for mode in modes])
        modes += self.vary(modes, patience=PATIENCE + int((heights < heights.max() - AGREEING).sum()))
        return modes, int((heights > top(modes) - AGREEING).sum())

    def _explore_from_share(self, steps: int) -> tuple[list[Mode], int]:
        """The variations on all the data are there to find a state that is too rare to show in the share."""
        share = self.structure.on_stretches(STRETCHES, steps // STRETCHES, self.rng)
        rough, sightings = Explorer(share, program.target(share), self.rng, self.advance).explore()
        # Chance moves the height of one mode against another by about the root of the number of steps.
        carried = distinct(rough, CONTENDING + np.sqrt(steps))
        carried = sorted(carried, key=lambda mode: -mode.log_density)[:CARRIED]
        modes = climb(self.target, [mode.raw for mode in carried], tolerance=ROUGH)
        modes += self._climb_from(self._first_guesses(2), modes)
        modes += self.vary(modes, patience=PATIENCE)
        return modes, sightings if top(modes[: min(len(carried), 1)]) > top(modes) - AGREEING else 0

    def _first_guesses(self, count: int | None = None) -> list[Array]:
        structure, rng, guesses = self.structure, self.rng, []
        values, states = structure.channels.comparable(structure.data), len(structure.states)
        paths = list(islice(partitions.guesses(values, states, rng), count or 6 + 2 * (states // 2)))
        for path in paths + list(islice(partitions.around_ties(values, states, rng), 0 if count else 6)):
            if structure.labels is not None:
                path = partitions.with_labels(path, structure.labels, values, structure.unlabelled, rng)
            elif not structure.ordered:
                path = self._matched_to_priors(path)
            guesses.append(structure.guess(path))
        return guesses

    def _matched_to_priors(self, path: Array) -> Array:
        """Without an order, the clusters are dealt to the states by rank of prior mean, with ties broken at random."""
        structure, slots, count = self.structure, self.structure.order_slots, len(self.structure.states)
        if slots is None or not structure.layout.priors:
            return self.rng.permutation(count)[path]
        levels = structure.guessed_levels(structure.channels.comparable(structure.data), path)
        expected = [structure.layout.coordinates[slot].quantile(np.array(0.5)) for slot in slots]
        lots = self.rng.random(count)
        together = lots[(slots[:, None] == slots).argmax(axis=1)]  # States that share the slot get neighbours.
        return np.lexsort((lots, together, expected))[np.argsort(np.argsort(levels))][path]

    def _climb_from(self, guesses: list[Array], earlier: Sequence[Mode] = ()) -> list[Mode]:
        """In waves whose sizes are fixed, so that what a climb knows of the others does not depend on the cores."""
        starts, ends = list(self.structure.layout.unconstrain(np.array(guesses), margin=0.01)), list[Mode]()
        while wave := starts[len(ends) : len(ends) + max(len(ends), 2)]:
            known = distinct([*earlier, *ends], CONTENDING)
            ends += climb(self.target, wave, tolerance=ROUGH, iterations=400, known=known)
            if self.advance is not None:
                self.advance(len(wave))
        return ends

    def vary(self, modes: list[Mode], patience: int) -> list[Mode]:
        """Stretches the best mode's stays and regroups its states, until ``patience`` rounds in a row gain nothing.

        The first round from each mode also deals the states other roles, and the last round before giving up
        tries regular stays and jolts.
        """
        structure, rng, ends = self.structure, self.rng, list[Mode]()
        best, failures, path = max(modes, key=lambda mode: mode.log_density), 0, None
        for _ in range(MOST_ROUNDS * patience if best.log_density > -np.inf else 0):
            path = likeliest_states(structure, best) if path is None else path
            guesses = [structure.guess(path, np.exp(rng.normal(0, 0.5, len(structure.states))))]
            if len(structure.unlabelled) > 1:
                values = structure.channels.comparable(structure.data)
                guesses.append(structure.guess(partitions.regrouped(path, values, structure.unlabelled, rng)))
            if failures == 0:
                guesses += [structure.guess(np.argsort(order)[path], in_order=False) for order in self._other_roles()]
            if failures == patience - 1:
                guesses += self._with_regular_stays(best) + self._jolted(best)
            ends += self._climb_from(guesses, modes + ends)
            failures += 1
            if (highest := max(ends, key=lambda mode: mode.log_density)).log_density > best.log_density + GAIN:
                best, failures, path = highest, 0, None
            if failures == patience:
                break
        return ends

    def _other_roles(self) -> list[Array]:
        """The orders that give states other ties, formulas or ends. Under a constraint, only neighbours can trade."""
        structure = self.structure
        in_time = structure.dwells.predictors.has_roles or structure.has_course
        if not (structure.has_emission_roles or (in_time and not structure.ordered)):
            return []
        roles, free = Roles(structure, emissions_only=structure.ordered), structure.unlabelled
        if structure.ordered or len(free) > FEW_STATES:
            orders = [roles.swap(*pair) for pair in (pairwise(free) if structure.ordered else combinations(free, 2))]
        else:
            orders = list(np.tile(roles.unchanged, (math.factorial(len(free)), 1)))
            for order, states in zip(orders, permutations(free), strict=True):
                order[free] = states
        by_form = {roles.form(order): order for order in orders}
        return [order for order in by_form.values() if not roles.keeps_form(order)]

    def _jolted(self, mode: Mode) -> list[Array]:
        """Values far out in a mode's bowl, which are furthest in what the data say least about.

        Modes that share a path but differ in such a parameter cannot be reached from guesses at the path.
        """
        if len(mode.raw) > FEW:  # The bowl is then too rough to tell which directions those are.
            return []
        offsets = JOLT_SDS * mode.bowl.offsets(self.rng.standard_normal((JOLTS, len(mode.raw))))
        offsets = np.clip(offsets, -LONGEST_JOLT, LONGEST_JOLT)
        return list(self.structure.layout.constrain(mode.raw + np.vstack([offsets, -offsets])))

    def _with_regular_stays(self, mode: Mode) -> list[Array]:
        """Stays of very unequal lengths may be long, regular ones that brief spells of another state have broken up.

        For each state that has such stays, this gives the mode's values with all of them as long as the stay in which
        a random step lies.
        """
        dwells, values, variations = self.structure.dwells, self.structure.layout.constrain(mode.raw), []
        uneven = [
            slots
            for family, slots in zip(dwells.families, dwells.slots, strict=True)
            if isinstance(family, NegativeBinomial) and values[slots[1]] < UNEVEN
        ]
        for rate, shape in sorted(uneven, key=lambda slots: -values[slots[0]])[:MOST_UNEVEN]:
            variations.append(values.copy())
            variations[-1][[rate, shape]] = values[rate] * (1 + 1 / values[shape]), REGULAR
        return variations
