"""The emission families by scipy, sharing no code with the package, and channels made of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit, log_expit, log_softmax, logsumexp, softmax

from tests.kernel.predicted import Channel

KNOTS = np.pad(np.linspace(-3, 3, 5), 3, mode="edge")


def spline_basis(y, knots=KNOTS):
    return (BSpline.design_matrix(y, knots, 3).toarray() * 4 / (knots[4:] - knots[:-4])).T


def _spline(y, *theta):
    return np.log(softmax(np.r_[0, np.cumsum(np.cumsum(theta))]) @ spline_basis(y))


def _log_shares(logits):
    return np.r_[log_expit(logits), 0] + np.r_[0, np.cumsum(log_expit(-logits))]


def _marks(y):
    return np.eye(3)[:, y.astype(int)]


def _categorical(y, *theta):
    effects = np.array(np.broadcast_arrays(0 * y, *theta[2:]))
    return np.sum(_marks(y) * log_softmax(_log_shares(np.array(theta[:2]))[:, None] + effects, axis=0), axis=0)


def _trials(y):
    return (y + np.arange(len(y)) % 5)[None]


def _mixture(y, mean, *theta):
    size = (len(theta) + 2) // 3
    gaps, sds, logits = np.split(np.array(theta), [size - 1, 2 * size - 1])
    weights = np.exp(_log_shares(logits))
    centres = np.r_[0, np.cumsum(gaps)]
    return logsumexp(stats.norm.logpdf((y - mean)[:, None], centres - weights @ centres, sds), b=weights, axis=1)


@dataclass(frozen=True)
class Family:
    log_density: Callable
    draw: Callable  # values in its support
    kinds: str  # a letter for each parameter: r for real and p for positive, in capitals if it may have slopes
    zeros: str = "point_mass"
    basis: Callable | None = None  # what else the density reads of each value, (columns, values)


def _normal(rng, size):
    return rng.normal(0, 2, size)


def _positive(rng, size):
    return rng.gamma(1.5, 2, size)


def _counts(rng, size):
    return rng.poisson(_positive(rng, size)).astype(float)


def _beta(y, logit, precision):
    return stats.beta.logpdf(y, expit(logit) * precision, expit(-logit) * precision)


def _beta_with_ones(y, logit, precision, one):
    return np.where(y == 1, log_expit(one), log_expit(-one) + _beta(y, logit, precision))


def _wrapped_cauchy(y, direction, logit):
    return stats.wrapcauchy.logpdf((y - direction) % (2 * np.pi), expit(logit))


FAMILIES = {
    "gaussian": Family(stats.norm.logpdf, _normal, "RP"),
    "student_t": Family(lambda y, mean, scale, df: stats.t.logpdf(y, df, mean, scale), _normal, "RPP"),
    "log_normal": Family(lambda y, mean, sd: stats.lognorm.logpdf(y, sd, 0, np.exp(mean)), _positive, "RP"),
    "gamma": Family(lambda y, mean, sd: stats.gamma.logpdf(y, (mean / sd) ** 2, 0, sd**2 / mean), _positive, "PP"),
    "weibull": Family(lambda y, scale, shape: stats.weibull_min.logpdf(y, shape, 0, scale), _positive, "PP"),
    "poisson": Family(stats.poisson.logpmf, _counts, "P", "extra_count"),
    "negative_binomial": Family(
        lambda y, mean, shape: stats.nbinom.logpmf(y, shape, shape / (shape + mean)), _counts, "PP", "extra_count"
    ),
    "von_mises": Family(lambda y, direction, kappa: stats.vonmises.logpdf(y, kappa, direction), _normal, "RP"),
    "wrapped_cauchy": Family(_wrapped_cauchy, _normal, "RR"),
    "binomial": Family(
        lambda y, logit: stats.binom.logpmf(y, _trials(y)[0], expit(logit)), _counts, "R", "extra_count", _trials
    ),
    "categorical": Family(_categorical, lambda rng, size: rng.choice(3, size) * 1.0, "rrRR", "extra_count", _marks),
    "beta": Family(_beta, lambda rng, size: rng.random(size), "RP"),
    "beta_with_ones": Family(_beta_with_ones, lambda rng, size: np.minimum(1.3 * rng.random(size), 1), "RPR"),
    "gaussian_mixture": Family(_mixture, _normal, "Rppppprr"),
    "p_spline": Family(_spline, lambda rng, size: rng.uniform(-3, 3, size), "rrrrrr", basis=spline_basis),
}


def random_channel(rng, name, parameters, states, row, *, zeros=False, slopes=False):
    """With ``slopes``, each parameter that may have them has up to two."""
    family, rows = FAMILIES[name], row.max()
    y, x = family.draw(rng, rows), rng.normal(size=(2, rows))
    if zeros:
        y[rng.random(rows) < 0.2] = 0

    def predictor(kind):
        count, positive = rng.integers(3) if slopes and kind.isupper() else 0, kind in "pP"
        at_centre = rng.uniform(0.7, 4) if positive else rng.normal(0, 0.7)
        return parameters.add(at_centre, rng.normal(0, 0.2, count), x[:count], log_link=positive)

    predictors = [[predictor(kind) for kind in family.kinds + "R" * zeros] for _ in range(states)]
    basis = family.basis and family.basis(y)
    return Channel(name, predictors, y, row, family.zeros if zeros else "none", basis)


def log_densities(channel, value):
    """(steps, states)"""
    columns, y = [], channel.y
    for predictor in channel.predictors:
        theta = [predictor.at(value) for predictor in predictor]
        logit = -np.inf if channel.zeros == "none" else theta.pop()
        with np.errstate(invalid="ignore"):
            logs = FAMILIES[channel.family].log_density(y, *theta) + log_expit(-logit)
        at_zero = log_expit(logit) if channel.zeros == "point_mass" else np.logaddexp(log_expit(logit), logs)
        columns.append(np.r_[0, np.where(y == 0, at_zero, logs)])
    return np.transpose(columns)[channel.row]
