"""Data for the programs in stan/examples, simulated without the package."""

import numpy as np

_DWELLS = {"geometric": (1, [1, 1, 1]), "Poisson": (2, [160, 40, 25]), "negative binomial": (3, [250, 50, 50])}
_EMISSIONS = {"mu": np.array([-1, 1]), "sigma": np.array([0.4, 0.6])}


def activity(y, family, start="stationary"):
    """The priors and thresholds of section 6 of Hadj-Amar, Jewson and Fiecas."""
    dwell, threshold = _DWELLS[family]
    return {
        "T": len(y),
        "y": y,
        "K": 3,
        "dwell": dwell,
        "threshold": threshold,
        "stationary": start == "stationary",
        "dwell_mean": [90, 24, 24],
        "dwell_sd": [6, 18, 18],
        "alpha": [[112.25, 112.25], [0.74, 2.96], [0.74, 2.96]],
    }


def _alternating(steps, rates, rng, shape=None):
    """The last steps of a long run of two states in turn, whose stays are one step plus a count."""
    means = np.tile(rates, steps + 50)
    stays = 1 + rng.poisson(means if shape is None else rng.gamma(shape, means / shape))
    return np.repeat(np.arange(len(stays)) % 2, stays)[-steps - 100 : -100]


def _values(states, rng):
    return rng.normal(_EMISSIONS["mu"][states], _EMISSIONS["sigma"][states])


def two_time_scales(blocks=40, steps=24, *, seed):
    """The data, the true parameters, and each block's regime."""
    rng, truths = np.random.default_rng(seed), {"rest": [1.5, 8], "movement": [6, 2], "span": [4, 3]}
    regimes, rates = _alternating(blocks, truths["span"], rng), np.transpose([truths["rest"], truths["movement"]])
    y = [_values(_alternating(steps, rates[regime], rng), rng) for regime in regimes]
    return {"N": blocks, "T": steps, "y": y, "A": 15}, truths | _EMISSIONS, regimes


def kinds_of_individual(individuals=8, steps=120, *, seed):
    """The data, the true parameters, and each individual's kind."""
    rng, truths = np.random.default_rng(seed), {"rest": [3, 14], "movement": [9, 4]}
    kinds, lengths = np.arange(individuals) % 2, steps + rng.integers(-20, 20, individuals)
    rates = np.transpose([truths["rest"], truths["movement"]])
    y = [_values(_alternating(n, rates[kind], rng, shape=4), rng) for kind, n in zip(kinds, lengths, strict=True)]
    return {"M": 2, "N": individuals, "T": lengths, "y": np.concatenate(y), "A": 40}, truths | _EMISSIONS, kinds
