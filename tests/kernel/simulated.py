"""Data drawn from models whose dwell or switching follows a covariate, and those models as the kernel takes them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import log_softmax

from hsmm_stan.recursion import Chain
from tests.kernel.predicted import CODES, Likelihood, Parameters, Predictor


@dataclass
class Case:
    chain: Chain  # at `value`
    value: np.ndarray
    dwell: list | None  # [states][2] predictors
    switching: list | None  # [from][to] predictors
    lengths: list
    path: np.ndarray

    def observe(self, rng, separation):
        """Gaussian observations with means that many sds apart, and their table of log densities."""
        y = rng.normal(separation * self.path)
        return y, stats.norm.logpdf(y[:, None], separation * np.arange(len(self.chain.thresholds)))

    def likelihood(self, **options):
        """Through the predictors, with NaN in whatever they replace."""
        replaced = (["log_rate", "shape"] if self.dwell else []) + (["log_switching"] if self.switching else [])
        chain = replace(self.chain, **{name: np.full_like(getattr(self.chain, name), np.nan) for name in replaced})
        parts = {"lengths": self.lengths, "dwell": self.dwell, "switching": self.switching}
        return Likelihood(chain, len(self.path), **parts, **options)

    def at(self, value):
        """The chain with the predictors evaluated."""
        return evaluated(self.chain, value, self.dwell, self.switching)


def evaluated(chain, value, dwell, switching):
    def rows(predictors, sets):
        return np.array([np.broadcast_to(predictor.at(value), sets) for predictor in predictors])

    if dwell:
        rates, shapes = (rows(by_state, chain.log_rate.shape[1]) for by_state in zip(*dwell, strict=True))
        chain = replace(chain, log_rate=np.log(rates), shape=shapes if dwell[0][1].x is not None else shapes[:, 0])
    if switching:
        log_odds = np.array([rows(row, len(chain.log_switching)) for row in switching])
        chain = replace(chain, log_switching=log_softmax(log_odds.transpose(2, 0, 1), axis=2))
    return chain


def _law(family, rate, shape):
    """Of the length of a stay, but for the truncation of a truncated Poisson."""
    if family.endswith("poisson"):
        return stats.poisson(rate, loc=int(family == "poisson"))
    size = 1 if family == "geometric" else shape
    return stats.nbinom(size, size / (size + rate), loc=1)


def simulate(rng, family, thresholds, rates, lengths, *, follows, sets=None, shape=2.0, slope=0.3):
    """``follows`` names what has a formula: "rate", "shape", "switching". Without ``sets``, each step is its own."""
    states, steps, ages = len(thresholds), sum(lengths), sum(thresholds)
    x = rng.normal(size=(1, sets or steps))
    index = None if sets is None else np.arange(steps) % sets
    hazards = [
        law.pmf(np.arange(1, threshold + 1)) / np.maximum(law.sf(np.arange(threshold)), 1e-300)
        for threshold, rate in zip(thresholds, rates, strict=True)
        for law in [_law(family, rate, shape)]
    ]
    hazards = np.clip(np.concatenate(hazards), 1e-300, 1 - 1e-9)
    others = np.where(np.eye(states), -np.inf, -np.log(max(states - 1, 1)))
    log_start = np.log(rng.dirichlet(np.ones(ages), len(lengths)))
    chain = Chain(np.array(thresholds), np.log(hazards), np.log1p(-hazards), log_start, others)

    parameters, dwell, switching = Parameters(), None, None

    def slopes(part):
        return rng.choice([-slope, slope], int(part in follows))

    if "rate" in follows:
        dwell = [
            [parameters.add(centre, slopes(part), x, log_link=True) for part, centre in (("rate", r), ("shape", shape))]
            for r in rates
        ]
        families = np.full(states, CODES[f"dwell_{family}"])
        chain = replace(chain, dwell_family=families, log_rate=np.empty((states, x.size)), dwell_set=index)
    if "switching" in follows:
        if ages == states and "rate" not in follows:  # staying is one of the moves
            others = np.where(np.eye(states), 0, others - np.log(rates)[:, None])
            chain = replace(chain, log_leave=np.zeros(states), log_stay=np.full(states, -np.inf))
        forbidden = Predictor(parameters.add(-np.inf).slot)
        reference = (others == 0).argmax(axis=1) if (others == 0).any() else np.isfinite(others).argmax(axis=1)
        switching = [
            [
                forbidden if odds == -np.inf else parameters.add(odds, slopes("switching")[: int(to != fixed)], x)
                for to, odds in enumerate(row)
            ]
            for row, fixed in zip(others, reference, strict=True)
        ]
        chain = replace(chain, log_switching=np.empty((x.size, states, states)), switching_set=index)
    chain = evaluated(chain, parameters.value, dwell, switching)

    path, state = [], 0
    while len(path) < steps:
        row = len(path) % x.size
        if path:
            state = rng.choice(states, p=np.exp(chain.log_switching[row] if switching else others)[state])
        rate = np.exp(chain.log_rate[state, row]) if dwell else rates[state]
        count = rng.poisson(rate if family.endswith("poisson") else rate * _spread(rng, family, shape))
        path += [state] * (1 if chain.log_stay[0] == -np.inf else max(count + (family != "truncated_poisson"), 1))
    return Case(chain, parameters.value, dwell, switching, list(lengths), np.array(path[:steps]))


def _spread(rng, family, shape):
    size = 1 if family == "geometric" else shape
    return rng.gamma(size, 1 / size)
