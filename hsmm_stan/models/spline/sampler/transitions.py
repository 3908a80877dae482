"""The prior on the transition matrix, which is that of an HSMM with geometric dwell, and draws given the moves made.

Everything here takes the states in the order of their priors. A row of the matrix is split into the odds of staying,
which is the dwell rate, and the shares of the ways out, which are Dirichlet.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit, ndtr

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import Dwells
from hsmm_stan.errors import ModelError
from hsmm_stan.models.spline.description import Description
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.samplers.log_draws import log_dirichlet
from hsmm_stan.switching.matrix import concentrations, entry_rates

USUAL_LOG_RATES = np.arange(-12, 16, 0.02)
LARGEST_LOG_RATE = 690.0
REFINEMENT = 16  # of the cells, for the evidence
NARROWEST = 1e-11  # The width of a narrower cell would be mostly rounding.


def start_shares(transition: Array, stationary: bool) -> Array:
    """Return the distribution of the state at a recording's first step, for any number of matrices."""
    states = transition.shape[-1]
    shares = entry_rates(transition, np.arange(states)) if stationary else np.ones(transition.shape[:-1])
    return shares / shares.sum(axis=-1, keepdims=True)


def markov_chain(transition: Array, stationary: bool = False) -> recursion.Chain:
    return recursion.Chain.markov(transition, start_shares(transition, stationary))


def with_dwell_prior(model: Description, data: Recordings) -> Description:
    """Return the model with the default that an HSMM would have for these data, if it gives no prior on the dwell."""
    return model._replace(dwell=Dwells(model.dwell, data, len(model._names), Layout(priors=False)).resolved())


def log_multinomial_evidence(counts: Array, concentration: Array) -> float:
    """Return the log evidence of sequences with these counts in each row, under Dirichlet priors on the rows'
    probabilities.
    """
    return _log_beta(concentration + counts) - _log_beta(concentration)


def _log_beta(rows: Array) -> float:
    return float(gammaln(rows).sum() - gammaln(rows.sum(axis=-1)).sum())


class _Rate:
    """This is the prior on one state's log rate, tabulated in cells that follow both the prior and any likelihood."""

    def __init__(self, coordinate: Coordinate, refinement: int = 1) -> None:
        assert coordinate.prior is not None
        self._prior, self._log_mass = coordinate.prior, np.log(coordinate.mass)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            low, high = np.clip(np.log(coordinate.bounds), -LARGEST_LOG_RATE, LARGEST_LOG_RATE)
            quantiles = np.log(coordinate.quantile(ndtr(np.linspace(-7, 7, 401))))
        edges = np.unique(np.clip(np.r_[quantiles[~np.isnan(quantiles)], USUAL_LOG_RATES], low, high))
        edges = edges[np.r_[True, np.diff(edges) > NARROWEST]]
        self.edges = np.interp(np.arange((len(edges) - 1) * refinement + 1) / refinement, range(len(edges)), edges)
        self.widths, self.centres = np.diff(self.edges), (self.edges[1:] + self.edges[:-1]) / 2
        self.log_masses = self.log_density(self.centres) + np.log(self.widths)
        self._log_stay, self._log_leave = log_expit(self.centres), log_expit(-self.centres)

    def log_density(self, log_rate: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return self._prior._call_("logpdf", np.exp(log_rate)) + log_rate - self._log_mass

    def posterior(self, stayed: float, left: float) -> tuple[Array, float]:
        """Return the log probability of each cell, and the log evidence, both by the midpoint rule."""
        logs = self.log_masses + stayed * self._log_stay + left * self._log_leave
        top = logs.max()
        total = top + np.log(np.exp(logs - top).sum())
        return logs - total, total

    def draw(self, stayed: float, left: float, rng: np.random.Generator) -> float:
        """Draw from the histogram of the posterior."""
        cumulative = np.exp(self.posterior(stayed, left)[0]).cumsum()
        cell = cumulative.searchsorted(rng.random() * cumulative[-1])
        return float(self.edges[cell] + rng.random() * self.widths[cell])

    def log_weight(self, log_rate: float, stayed: float, left: float) -> float:
        """Return the log of the likelihood over the density of ``draw``."""
        cell = min(max(int(self.edges.searchsorted(log_rate)) - 1, 0), len(self.widths) - 1)
        exact = stayed * log_expit(log_rate) + left * log_expit(-log_rate)
        return float(exact - self.posterior(stayed, left)[0][cell] + np.log(self.widths[cell]))

    @cached_property
    def information(self) -> float:
        """Return about how many steps the prior is worth, beyond one that leaves the log rate free within a unit."""
        masses = np.exp(self.log_masses)
        mean = np.average(self.centres, weights=masses)
        excess = 1 / np.average((self.centres - mean) ** 2, weights=masses) - 1
        return float(excess / (expit(mean) * expit(-mean))) if excess > 0 else 0.0


@dataclass(frozen=True, eq=False)
class TransitionPrior:
    """A lone state has no rate."""

    rates: tuple[Coordinate, ...]
    switching: Array  # (from, to), with a zero diagonal
    stationary: bool

    @classmethod
    def of(cls, model: Description, data: Recordings) -> "TransitionPrior":
        states, layout = len(model._names), Layout(priors=True)
        dwells = Dwells(with_dwell_prior(model, data).dwell, data, states, layout)
        rates = tuple(layout.coordinates[slots[0]] for slots in dwells.slots)
        if len({rate.bounds for rate in rates}) > 1:
            raise ModelError(
                "A spline model's states may change places, so their dwell priors must all allow the same range of "
                "rates. Use dwell.Prior, or priors without an upper or lower limit such as priors.LogNormal."
            )
        return cls(rates, concentrations(model.switching, states), model.start == "stationary")

    @cached_property
    def _leaving(self) -> Array:
        return ~np.eye(len(self.switching), dtype=bool)

    def _ways_out(self, matrix: Array) -> Array:
        return matrix[self._leaving].reshape(len(matrix), -1)

    @cached_property
    def _tables(self) -> list[_Rate]:
        return [_Rate(rate) for rate in self.rates]

    @cached_property
    def ranked(self) -> bool:
        """Return whether the priors differ by state, so that it matters which state has which mean."""
        return len({rate.prior for rate in self.rates}) > 1 or len(np.unique(self.switching[self._leaving])) > 1

    @cached_property
    def information(self) -> Array:
        """Return about how many steps the prior on each row is worth."""
        return np.array([table.information for table in self._tables] or [0.0])

    def _split(self, log_transition: Array) -> tuple[Array, Array]:
        """Return the log rates, and the log shares of the ways out."""
        ways = self._ways_out(log_transition)
        log_leave = np.logaddexp.reduce(ways, axis=1)
        return log_transition.diagonal() - log_leave, ways - log_leave[:, None]

    def _stays(self, moves: Array) -> Array:
        """Return how often each state is stayed in and left, (states, 2)."""
        return np.array([moves.diagonal(), self._ways_out(moves).sum(axis=1)]).T

    def _log_prior(self, log_rates: Array) -> float:
        if not self.ranked:  # A call of scipy costs the same for one rate as for all.
            return float(self._tables[0].log_density(log_rates).sum())
        return sum(float(table.log_density(value)) for table, value in zip(self._tables, log_rates, strict=True))

    def log_density(self, log_transition: Array) -> float:
        """Return the log density of the log ratios of each row, as in spline_hmm.stan."""
        log_rates, log_shares = self._split(log_transition)
        shapes = self._ways_out(self.switching)
        return float(self._log_prior(log_rates) + (shapes * log_shares).sum() - _log_beta(shapes))

    def propose(self, moves: Array, rng: np.random.Generator) -> Array:
        """Draw a log transition matrix from nearly its posterior given these moves."""
        pairs = zip(self._tables, self._stays(moves), strict=True)
        log_rates = np.array([table.draw(stayed, left, rng) for table, (stayed, left) in pairs])
        logs = np.diag(log_expit(log_rates))
        log_shares = log_dirichlet(self._ways_out(self.switching + moves), rng)
        logs[self._leaving] = (log_shares + log_expit(-log_rates)[:, None]).ravel()
        return logs

    def log_weight(self, log_transition: Array, moves: Array, starts: Array) -> float:
        """Return the log of the prior times the probability of the moves and first states, over the density of
        ``propose``.
        """
        total = log_multinomial_evidence(self._ways_out(moves), self._ways_out(self.switching))
        total += self._log_prior(log_rates := self._split(log_transition)[0])
        for table, value, pair in zip(self._tables, log_rates, self._stays(moves), strict=True):
            total += table.log_weight(value, *pair)
        return total + float(starts @ np.log(start_shares(np.exp(log_transition), self.stationary)))

    def log_evidence(self, moves: Array) -> float:
        """Return the log probability of a sequence with these moves, given its first state."""
        if not self.rates:
            return 0.0
        pairs = zip(self.rates, self._stays(moves), strict=True)
        of_rates = sum(_Rate(rate, REFINEMENT).posterior(*pair)[1] for rate, pair in pairs)
        return float(of_rates + log_multinomial_evidence(self._ways_out(moves), self._ways_out(self.switching)))

    def stan_data(self) -> dict[str, Any]:
        rates = self.rates or (Coordinate("unused", None),)
        codes, arguments = zip(*(rate.stan_prior() for rate in rates), strict=True)
        constant = sum(np.log(rate.mass) for rate in rates) + _log_beta(self._ways_out(self.switching))
        return {
            "ranked": self.ranked,
            "rate_prior": codes,
            "rate_arguments": arguments,
            "rate_bounds": [rate.bounds for rate in rates],
            "switching": self.switching,
            "log_transition_constant": -constant if self.rates else 0.0,
            "stationary": self.stationary,
        }
