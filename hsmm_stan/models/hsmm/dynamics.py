"""How the states of an HSMM move at one value of its parameters, over some steps with their regressors."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import log_expit, logsumexp

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.start import Regressors
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.recursion import Chain
from hsmm_stan.switching.matrix import entry_rates, log_shares
from hsmm_stan.toolchain import codes

Sets = tuple[Array, Array]  # rows of regressors, and the number of each step's among them


class Dynamics:
    """``longest`` is the most steps that a stay can be seen to last. The ``gaps`` matter only in continuous time."""

    def __init__(
        self, structure: Structure, values: Array, dwell: Sets, moves: Sets, longest: int, gaps: Array
    ) -> None:
        self.structure, self.values, self.dwells, self.moves = structure, values, structure.dwells, structure.moves
        (self._dwell_rows, self._dwell_set), (self._move_rows, self.move_set), self._longest = dwell, moves, longest
        self._gaps = gaps
        self._log_odds: dict[int, tuple[Array, Array]] = {}

    @classmethod
    def over(cls, structure: Structure, values: Array, data: Recordings) -> "Dynamics":
        sets = structure.dwells.predictors.sets(data), structure.moves.predictors.sets(data)
        return cls(structure, values, *sets, int(data.lengths.max()), data.gaps)

    @classmethod
    def at(cls, structure: Structure, values: Array, regressors: Regressors) -> "Dynamics":
        """Make the dynamics with a step of one unit for each row."""
        steps = np.arange(len(regressors[0]))
        return cls(
            structure,
            values,
            (regressors[0], steps),
            (regressors[1], steps),
            structure.dwells.longest,
            np.ones(len(steps)),
        )

    @cached_property
    def _thetas(self) -> list[Array]:
        """Return each state's dwell coordinates, with a row for each row of regressors if it has a formula."""
        return [self.dwells.predictors.theta(self.values, k, self._dwell_rows) for k in range(self.dwells.states)]

    def theta(self, state: int, step: int | None = None) -> Array:
        """Return a state's dwell coordinates for a stay that begins at a step, or else for its longest stays.

        Where the covariates act during a stay, these give only a rough idea of its length.
        """
        thetas = self._thetas[state]
        if not self.dwells.varies[state]:
            return thetas
        if step is None:
            return max(
                thetas[np.r_[thetas.argmax(axis=0), thetas.argmin(axis=0)]], key=self.dwells.families[state]._ample_
            )
        return thetas[self._dwell_set[step]]

    @cached_property
    def thresholds(self) -> Array:
        def exact(state: int) -> int:
            ample = self.dwells.families[state]._ample_(self.theta(state))
            return min(ample + self._longest, 10 * ample)  # the latter is some 500 nats into the tail

        return np.array(
            [exact(k) if isinstance(limit, str) else limit for k, limit in enumerate(self.dwells.thresholds)]
        )

    @cached_property
    def _log_switching(self) -> Array:
        return self.moves.log_switching(self.values, self._move_rows)

    def follows(self, state: int) -> bool:
        """Say whether covariates act on a state at every step of a stay. They do not on one that is never left."""
        return (self.moves.includes_staying or self.dwells.stepwise[state]) and state not in self.dwells.absorbing

    def _effects(self, state: int) -> Array:
        """Return the effects on a state's log odds of staying, at each row of its regressors."""
        return self.dwells.predictors.of[state][0].effect(self.values, self._dwell_rows)

    def log_odds_by_age(self, state: int, ages: int) -> Array:
        """Return the log odds of staying in a stepwise state, at the mean of its formula's columns."""
        leave, stay = self._plain_hazards(state, 0, ages)
        return stay - leave

    def log_odds(self, state: int) -> tuple[Array, Array]:
        """Return the log odds of staying in a state that ``follows``: a part for each age, and one for each step moved
        into.
        """
        if state in self._log_odds:
            return self._log_odds[state]
        if self.moves.includes_staying:
            row = self._log_switching[:, state]
            parts = np.zeros(1), (row[:, state] - logsumexp(np.delete(row, state, axis=1), axis=1))[self.move_set]
        else:
            parts = self.log_odds_by_age(state, self.thresholds[state]), self._effects(state)[self._dwell_set]
        return self._log_odds.setdefault(state, parts)

    def _plain_hazards(self, state: int, step: int, ages: int) -> tuple[Array, Array]:
        """Return the log hazards before any covariates that act during the stay."""
        if self.moves.includes_staying:
            return np.zeros(1), np.full(1, -np.inf)
        theta = self.values[self.dwells.slots[state]] if self.dwells.stepwise[state] else self.theta(state, step)
        return self.dwells.families[state]._log_hazards_(theta, ages)

    def _table(self, step: int) -> Array:
        """Return the plain log hazards of leaving and of staying at all ages, for stays that begin at a step."""
        return np.hstack([self._plain_hazards(k, step, ages) for k, ages in enumerate(self.thresholds)])

    def chain(self, log_start: Array) -> Chain:
        sets = self.move_set if self.moves.varies else None
        if self.dwells.continuous:
            return self._continuous_chain(log_start, sets)
        chain = Chain(self.thresholds, *self._table(0), log_start, self._log_switching, switching_set=sets)  # type: ignore[call-arg, misc]
        if not any(self.dwells.varies):
            return chain
        chain, laws = replace(chain, dwell_set=self._dwell_set), np.array(self.dwells.laws())
        if (np.array(self.dwells.varies) & (laws == codes.code("dwell_tabulated"))).any():
            tables = np.stack([self._table(step) for step in np.unique(self._dwell_set, return_index=True)[1]], axis=1)
            chain = replace(chain, log_leave=tables[0], log_stay=tables[1])
        if not laws.any():
            return chain
        log_rate, shape = np.zeros((len(laws), len(self._dwell_rows))), np.ones((len(laws), len(self._dwell_rows)))
        for state in np.flatnonzero(laws).tolist():
            if laws[state] == codes.code("dwell_stepwise"):
                log_rate[state] = self._effects(state)
            else:
                log_rate[state], shape[state] = np.log(self._thetas[state][:, 0]), self._thetas[state][:, -1]
        dispersed = laws == codes.code("dwell_negative_binomial")
        shape = shape if np.ptp(shape[dispersed], axis=1).any() else shape[:, 0]
        return replace(chain, dwell_family=laws, log_rate=log_rate, shape=shape)

    def _continuous_chain(self, log_start: Array, switching_set: Array | None) -> Chain:
        unused, states = np.zeros(self.thresholds.sum()), self.dwells.states
        means = np.array([np.broadcast_to(thetas[..., 0], len(self._dwell_rows)) for thetas in self._thetas])
        laws = np.array(self.dwells.laws(left_by_switching=self.moves.includes_staying))
        parts = laws, np.log(means), np.ones(states), self._dwell_set, switching_set
        return Chain(self.thresholds, unused, unused, log_start, self._log_switching, *parts, gaps=self._gaps)

    def rates(self) -> Array:
        """Return how often each move is made in a unit of time in the state that it leaves, (steps, from, to)."""
        return self.leads() / self.mean_stays().T[..., None]

    def transitions(self) -> Array:
        """Return the probability of each state one unit after a random moment in each, (steps, from, to)."""
        if not self.dwells.continuous:
            rates = self.rates()
            return rates + (1 - rates.sum(axis=-1, keepdims=True)) * np.eye(self.dwells.states)
        plain, state_of = recursion.over_phases(self.chain(np.zeros(self.thresholds.sum())), len(self.move_set))
        members = np.eye(self.dwells.states)[state_of]
        return (members / self.thresholds).T @ np.exp(plain.log_switching) @ members

    @cached_property
    def _stationary_phases(self) -> Array:
        """Return the long-run probability of each phase, (steps, phases)."""
        shares = entry_rates(self.rates(), self.structure.start.recurrent)
        return np.repeat(shares / shares.sum(axis=1, keepdims=True) / self.thresholds, self.thresholds, axis=1)

    def log_stationary(self, step: int) -> Array:
        """Return the log probability of each age in the long run, if the covariates stayed as they are at a step."""
        if self.dwells.continuous:
            with np.errstate(divide="ignore"):
                return np.log(self._stationary_phases[step])
        moves = self._log_switching[self.move_set[step]] if self.moves.varies else self._log_switching
        weights = []
        for state, rate in enumerate(entry_rates(np.exp(moves), self.structure.start.recurrent)):
            leave, stay = self._plain_hazards(state, step, self.thresholds[state])
            if self.dwells.stepwise[state]:
                odds = stay - leave + self._effects(state)[self._dwell_set[step]]
                leave, stay = log_expit(-odds), log_expit(odds)
            weights.append(np.r_[0, np.cumsum(stay[:-1])] + (np.log(rate) if rate > 0 else -np.inf))
            weights[-1][-1] -= leave[-1]
        return np.concatenate(weights) - logsumexp(np.concatenate(weights))

    def periodic(self, thresholds: Array | None = None) -> Array:
        """Return the long-run probabilities (steps, ages) if the steps repeat for ever."""
        if thresholds is not None:
            self.thresholds = thresholds
        return recursion.periodic(self.chain(np.zeros(self.thresholds.sum())), len(self.move_set))

    def mean_stays(self, parts: list[slice] | None = None, *, cyclic: bool = False) -> Array:
        """Return the mean length of a stay that begins at each step, (states, steps).

        Covariates that act during it stay as they are. Or, given ``parts`` of the steps, it meets them as they come:
        at the end of a part, the last ones hold, or if it is ``cyclic`` it begins again.
        """
        if not self.dwells.families:
            raise ModelError("A model with one state has no dwell distribution.")
        means = np.empty((self.dwells.states, len(self.move_set)))
        for state, family in enumerate(self.dwells.families):
            if not self.follows(state):
                as_begun = family._decode_(self._thetas[state])["dwell_mean"]
                means[state] = as_begun[self._dwell_set] if self.dwells.varies[state] else as_begun
                continue
            by_age, by_step = self.log_odds(state)
            if self.dwells.continuous:
                means[state] = np.exp(by_step)
                continue
            if parts is None:
                means[state] = _mean_held(by_age, by_step)
            for rows in parts or ():
                means[state, rows] = _mean_following(by_age, by_step[rows], cyclic)
        return means

    def leads(self) -> Array:
        """Return where a stay leads if it ends just before each step, (steps, from, to)."""
        logs = self._log_switching[self.move_set] if self.moves.varies else self._log_switching[None]
        shares = np.exp(log_shares(np.where(np.eye(self.dwells.states), -np.inf, logs)))
        return np.broadcast_to(shares, (len(self.move_set), *shares.shape[1:]))


def _mean_held(by_age: Array, effects: Array) -> Array:
    mean = 1 + np.exp(np.minimum(by_age[-1] + effects, 690))
    for odds in by_age[-2::-1]:
        mean = 1 + np.exp(log_expit(odds + effects)) * mean
    return mean


def _mean_following(by_age: Array, effects: Array, cyclic: bool) -> Array:
    """Work from the oldest age inwards: a stay lasts one step, and then as long as one that is a step older
    and later.
    """
    after = np.minimum(np.arange(1, len(effects) + 1), len(effects) - 1)
    after[-1] *= not cyclic
    staying = log_expit(by_age[-1] + effects[after])
    lasted = np.cumsum(staying) - staying  # the log chance that the tail lasts from the first step to each
    within = np.logaddexp.accumulate(lasted[::-1])[::-1]
    renewed = within[0] if cyclic else 0.0
    beyond = staying.sum() + renewed - np.log(-np.expm1(min(staying.sum() if cyclic else staying[-1], -1e-300)))
    mean = np.exp(np.logaddexp(within, beyond) - lasted)
    for odds in by_age[-2::-1]:
        mean = 1 + np.exp(log_expit(odds + effects[after])) * mean[after]
    return mean
