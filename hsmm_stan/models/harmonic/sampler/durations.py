"""The HDP of a semi-Markov chain (Johnson and Willsky, 2013): it says where a stay leads, and a dwell family how long.

Without the diagonal, neither the weights nor the concentrations have a Gibbs step. They and the dwell's parameters take
Metropolis steps on Stan's densities, with the switching matrix integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.models.harmonic.sampler import hdp
from hsmm_stan.models.harmonic.sampler.hdp import NO_STATE, TINY, Counts, Hierarchy, HierarchyPrior
from hsmm_stan.models.harmonic.sampler.regression import PROGRAM, EmissionPrior, state_data
from hsmm_stan.models.harmonic.stays import Stays
from hsmm_stan.samplers.log_draws import log_dirichlet, log_gamma, log_uniform
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain import codes

ENDED, PASSED, SPANNED = range(3)  # the columns of `count_ages`
WALKS = 4  # of each coordinate of a state's dwell in a sweep
# The steps range from one that suits the mean of a single regular stay to one that suits a shape.
NARROWEST, WIDEST = 0.6, 3.0
SMALLEST_LOG_TOTAL = -200.0  # A Dirichlet draw whose shapes sum to less is a corner, as it is at this sum.


def count_ages(path: Array, lengths: Array, states: int, ages: int) -> Array:
    """Count, by state and age, the stays that end there, those that go on, and those that span a whole recording.

    A first stay counts as going on only, and the oldest age stands for all beyond it. The shape is (states, 3, ages).
    """
    first, steps = recursion.stays(path, lengths)
    opens, state, oldest = np.isin(first, lengths.cumsum() - lengths), path[first], np.minimum(steps, ages) - 1
    closes, counts = np.roll(opens, -1), np.zeros((states, 3, ages))
    for column, chosen in ((ENDED, ~opens & ~closes), (PASSED, ~(opens & closes)), (SPANNED, opens & closes)):
        np.add.at(counts[:, column], (state[chosen], oldest[chosen]), 1)
    counts[:, PASSED] = counts[:, PASSED].sum(axis=1, keepdims=True) - counts[:, PASSED].cumsum(axis=1)
    counts[:, PASSED, -1] = np.bincount(state, np.maximum(steps - ages, 0), states)
    return counts


def _metropolis(log_density: Callable[[Array], float], start: Array, steps: Array, rng: np.random.Generator) -> Array:
    """Try each of the steps in turn."""
    point, height = start, log_density(start)
    for step in steps:
        if (new := log_density(point + step)) - height > log_uniform(rng):
            point, height = point + step, new
    return point


@dataclass(frozen=True)
class DurationPrior(HierarchyPrior):
    stays: Stays = field(kw_only=True)
    _semi_markov = True

    @cached_property
    def _dwell_target(self) -> Target:
        tables = self.stays.layout.stan_data()
        data = {name: tables[name] for name in ("coordinate", "transform", "prior_arguments")}
        data |= {"A": self.stays.ages, "family": codes.code(self.stays.family._code_), "coordinates": tables["P"]}
        return Target(PROGRAM, state_data(EmissionPrior(0), np.empty(0, int)) | data)

    def count(self, path: Array, lengths: Array) -> Counts:
        return super().count(path, lengths)._replace(ages=count_ages(path, lengths, self.states, self.stays.ages))

    def _dwell_density(self, counts: Counts, state: int) -> Callable[[Array], float]:
        """Return the log density of a state's raw dwell coordinates and its stays."""
        known = np.concatenate([counts.starts[[state]], counts.ages[state].ravel()])
        return lambda raw: self._dwell_target.log_density(np.concatenate([NO_STATE, raw, known]))

    def log_density(self, hierarchy: Hierarchy, counts: Counts) -> float:
        of_stays = sum(self._dwell_density(counts, state)(raw) for state, raw in enumerate(hierarchy.dwell))
        return super().log_density(hierarchy, counts) + of_stays

    def _drawn_dwell(self, rng: np.random.Generator) -> Array:
        return self.stays.layout.unconstrain(self.stays.layout.sample(rng, self.states))

    def adopt(self, hierarchy: Hierarchy, path: Array, lengths: Array) -> Hierarchy:
        first, steps = recursion.stays(path, lengths)
        means = (np.bincount(path[first], steps, self.states) + 2) / (np.bincount(path[first], None, self.states) + 1)
        guesses = np.array([self.stays.family._guess_(mean, len(self.stays.layout)) for mean in means])
        return hierarchy._replace(dwell=self.stays.layout.unconstrain(guesses, margin=0.01))

    def update(self, hierarchy: Hierarchy, counts: Counts, rng: np.random.Generator) -> Hierarchy:
        dwell, visits = self._drawn_dwell(rng), counts.entries
        for state in np.flatnonzero(visits).tolist():
            steps = np.tile(np.eye(dwell.shape[1]), (WALKS, 1))
            logs = rng.uniform(np.log(NARROWEST / np.sqrt(visits[state])), np.log(WIDEST), (len(steps), 1))
            steps *= rng.standard_normal(logs.shape) * np.exp(logs)
            density = self._dwell_density(counts, state)
            dwell[state] = _metropolis(density, hierarchy.dwell[state], steps, rng)
        hierarchy = hdp.walk_hierarchy(hierarchy, counts, self, rng)
        return self._update_weights(hierarchy._replace(dwell=dwell), counts, rng)

    def _update_weights(self, hierarchy: Hierarchy, counts: Counts, rng: np.random.Generator) -> Hierarchy:
        """The weights are independent gamma variables over their sum. Each is proposed from its prior or by a step."""
        shape = hierarchy.diversity / self.states

        def at(logs: Array) -> Hierarchy:
            return hierarchy._replace(log_weights=logs - np.logaddexp.reduce(logs))

        def log_likelihood(logs: Array) -> float:
            return self.order_density(point := at(logs), counts) - shape * point.log_weights.sum()

        logs = hierarchy.log_weights + log_gamma(hierarchy.diversity, rng)
        height, from_prior = log_likelihood(logs), log_gamma(np.full(self.states, shape), rng)
        for state, entries in enumerate(counts.entries):
            new, gain = logs.copy(), 0.0
            if entries and rng.random() < 0.7:
                new[state] += rng.standard_normal()
                gain = shape * (new[state] - logs[state]) - np.exp(new[state]) + np.exp(logs[state])
            else:
                new[state] = from_prior[state]
            if (new_height := log_likelihood(new)) - height + gain > log_uniform(rng):
                logs, height = new, new_height

        def of_diversity(log: Array) -> float:
            return self.order_density(at(logs)._replace(diversity=np.exp(log[0])), counts) + log[0]

        steps = rng.normal(0, 2.4 / np.sqrt(self.states), (WALKS, 1))
        log_diversity = _metropolis(of_diversity, np.log([hierarchy.diversity]), steps, rng)
        return at(logs)._replace(diversity=float(np.exp(log_diversity[0])))

    def draw_moves(
        self, hierarchy: Hierarchy, counts: Counts, rng: np.random.Generator
    ) -> tuple[Params, recursion.Chain]:
        leaving, switching = ~np.eye(self.states, dtype=bool), np.zeros((self.states, self.states))
        logs = np.log(hierarchy.concentration) + np.log(hierarchy.looseness) + hierarchy.log_weights
        logs = np.broadcast_to(logs, leaving.shape)[leaving].reshape(self.states, -1)
        logs = logs + np.maximum(SMALLEST_LOG_TOTAL - np.logaddexp.reduce(logs, axis=1, keepdims=True), 0)
        shapes = np.maximum(np.exp(logs), TINY) + counts.moves[leaving].reshape(self.states, -1)
        switching[leaving] = np.exp(log_dirichlet(shapes, rng)).ravel()
        theta = self.stays.layout.constrain(hierarchy.dwell)
        chain = self.stays.chain(theta, switching, np.exp(hierarchy.log_weights))
        return self.stays.family._decode_(theta) | {"switching": switching}, chain
