"""The weak-limit sticky HDP prior on the transitions (Fox et al., 2011), and its Gibbs updates."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.models.harmonic.sampler.regression import PROGRAM, EmissionPrior, state_data
from hsmm_stan.samplers.log_draws import log_dirichlet, log_uniform
from hsmm_stan.samplers.target import Target

TINY = 1e-300
NO_STATE = (0.0, 1.0, 0.0)  # the parameters of a state, which the Stan program takes first and here ignores


class Hierarchy(NamedTuple):
    log_weights: Array  # (states,) the global weights α, which are also the distribution of a first step
    diversity: float  # γ
    concentration: float  # η + κ
    looseness: float  # 1 − ρ, which keeps its precision when ρ is close to 1
    dwell: Array = np.empty((0, 0))  # (states, coordinates) on the raw scale, if the model has a dwell family

    def rows(self) -> Array:
        """Return the Dirichlet parameters of the transition matrix, (from, to)."""
        shared = np.maximum(self.concentration * self.looseness * np.exp(self.log_weights), TINY)
        return shared + self.concentration * (1 - self.looseness) * np.eye(len(shared))


class Counts(NamedTuple):
    moves: Array  # (from, to)
    starts: Array  # (states,)
    ages: Array = np.empty((0, 3, 0))  # of the stays, if the model has a dwell family

    @property
    def entries(self) -> Array:
        """Return how many stays each state has."""
        return self.moves.sum(axis=0) - self.moves.diagonal() + self.starts


@dataclass(frozen=True)
class HierarchyPrior:
    """That of a Markov chain. ``DurationPrior`` overrides what differs where stays have a dwell family."""

    states: int
    diversity: tuple[float, float] = (1.0, 0.01)  # shape and rate of a gamma
    concentration: tuple[float, float] = (1.0, 0.01)  # likewise
    stickiness: tuple[float, float] = (100.0, 1.0)  # the two shapes of ρ's beta
    _semi_markov: ClassVar[bool] = False

    def centre(self) -> Hierarchy:
        """Return equal weights, and the prior means."""
        means = (shape / rate for shape, rate in (self.diversity, self.concentration))
        diversity, concentration = means
        looseness = self.stickiness[1] / sum(self.stickiness)
        return Hierarchy(np.full(self.states, -np.log(self.states)), diversity, concentration, looseness)

    @cached_property
    def _target(self) -> Target:
        priors = np.array([self.diversity, self.concentration, self.stickiness], float)
        data = {"K": self.states, "priors": priors, "semi_markov": int(self._semi_markov)}
        return Target(PROGRAM, state_data(EmissionPrior(0), np.empty(0, int)) | data)

    def count(self, path: Array, lengths: Array) -> Counts:
        return count_moves(path, lengths.cumsum() - lengths, self.states)

    def order_density(self, hierarchy: Hierarchy, counts: Counts) -> float:
        """Return Stan's log density of the HDP, with its weights as log ratios, and of the moves that it governs."""
        hyperparameters = hierarchy.diversity, hierarchy.concentration, hierarchy.looseness
        parts = (NO_STATE, hyperparameters, hierarchy.log_weights, counts.starts, counts.moves.ravel("F"))
        return self._target.log_density(np.concatenate(parts))

    def log_density(self, hierarchy: Hierarchy, counts: Counts) -> float:
        """Return the log density of the whole hierarchy, and of a path with these counts."""
        return self.order_density(hierarchy, counts)

    def markov(self) -> "HierarchyPrior":
        return HierarchyPrior(self.states, self.diversity, self.concentration, self.stickiness)

    def adopt(self, hierarchy: Hierarchy, path: Array, lengths: Array) -> Hierarchy:
        """Make a start from a point of the ``markov`` model."""
        return hierarchy

    def update(self, hierarchy: Hierarchy, counts: Counts, rng: np.random.Generator) -> Hierarchy:
        return update_hierarchy(hierarchy, counts, self, rng)

    def draw_moves(
        self, hierarchy: Hierarchy, counts: Counts, rng: np.random.Generator
    ) -> tuple[Params, recursion.Chain]:
        """Draw what was integrated out. Return the parameters of the chain by their public names, and the chain."""
        transition = np.exp(log_dirichlet(hierarchy.rows() + counts.moves, rng))
        return {"transition": transition}, recursion.Chain.markov(transition, np.exp(hierarchy.log_weights))


def count_moves(path: Array, firsts: Array, states: int) -> Counts:
    """Count the transitions of a path through recordings that begin at the rows ``firsts``."""
    pairs = path[:-1] * states + path[1:]
    pairs[firsts[1:] - 1] = states**2
    moves = np.bincount(pairs, minlength=states**2 + 1)[:-1].reshape(states, states)
    return Counts(moves, np.bincount(path[firsts], minlength=states))


def count_tables(customers: Array, concentrations: Array, rng: np.random.Generator) -> Array:
    """For each of some Chinese restaurants (restaurants,), draw how many tables its customers take."""
    restaurant = np.repeat(np.arange(len(customers)), customers)
    seated = np.arange(len(restaurant)) - (customers.cumsum() - customers)[restaurant]
    concentration = concentrations[restaurant]
    opens = rng.random(len(seated)) * (concentration + seated) <= concentration
    return np.bincount(restaurant[opens], minlength=len(customers))


def count_overrides(own_tables: Array, hierarchy: Hierarchy, rng: np.random.Generator) -> Array:
    """Draw how many of the tables that serve their restaurant's own dish (states,) do so through stickiness."""
    sticky = 1 - hierarchy.looseness
    return rng.binomial(own_tables, sticky / (sticky + hierarchy.looseness * np.exp(hierarchy.log_weights)))


def draw_concentration(
    current: float, prior: tuple[float, float], customers: Array, tables: int, rng: np.random.Generator
) -> float:
    """Draw the concentration shared by restaurants with these customers, by the beta variables of Escobar and West."""
    shapes = np.full((len(customers), 2), current)
    shapes[:, 1] = customers
    return max(rng.standard_gamma(prior[0] + tables) / (prior[1] - log_dirichlet(shapes, rng)[:, 0].sum()), 1e-100)


def _inside(share: float) -> float:
    """Keep a value away from 0 and 1, to which a draw may round and where its density is not finite."""
    return min(max(share, TINY), 1 - 1e-15)


def update_hierarchy(
    hierarchy: Hierarchy, counts: Counts, prior: HierarchyPrior, rng: np.random.Generator
) -> Hierarchy:
    """Draw the table counts and overrides, then η + κ, ρ, γ and α, all with the transition matrix integrated out."""
    states, hierarchy = prior.states, walk_hierarchy(hierarchy, counts, prior, rng)
    tables = count_tables(counts.moves.ravel(), hierarchy.rows().ravel(), rng).reshape(states, states)
    overrides = count_overrides(tables.diagonal(), hierarchy, rng)
    served, overridden = int(tables.sum()), int(overrides.sum())
    considered = tables.sum(axis=0) - overrides + counts.starts

    leaving = counts.moves.sum(axis=1)
    concentration = draw_concentration(hierarchy.concentration, prior.concentration, leaving[leaving > 0], served, rng)
    looseness = _inside(rng.beta(prior.stickiness[1] + served - overridden, prior.stickiness[0] + overridden))
    # Under the weak limit a dish can be drawn more than once at the top, so its draws are counted as tables too.
    top_tables = int(count_tables(considered, np.full(states, hierarchy.diversity / states), rng).sum())
    diversity = draw_concentration(hierarchy.diversity, prior.diversity, considered.sum(keepdims=True), top_tables, rng)
    return Hierarchy(log_dirichlet(diversity / states + considered, rng), diversity, concentration, looseness)


def walk_hierarchy(hierarchy: Hierarchy, counts: Counts, prior: HierarchyPrior, rng: np.random.Generator) -> Hierarchy:
    """Take a Metropolis step for η + κ or for ρ with the tables summed out. Given the tables, both barely move."""

    def log_density(at: Hierarchy) -> float:  # of log(η + κ) and logit(ρ)
        jacobian = np.log(at.concentration) + np.log(at.looseness) + np.log1p(-at.looseness)
        return prior.order_density(at, counts) + jacobian

    factor = np.exp(rng.standard_normal() * (1.5 if rng.random() < 0.5 else 0.5))
    if rng.random() < 0.6:
        new = hierarchy._replace(concentration=hierarchy.concentration * factor)
    else:
        odds = factor * hierarchy.looseness / (1 - hierarchy.looseness)
        new = hierarchy._replace(looseness=_inside(odds / (1 + odds)))
    return new if log_density(new) - log_density(hierarchy) > log_uniform(rng) else hierarchy
