"""Normal regressions of one number a subject, for measures that are not parameters of the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, softmax
from scipy.stats import qmc

from hsmm_stan._types import Array

GRID, PAIRED_GRID, IMPUTATIONS = 1000, 40, 100
_BACK: dict[str, Callable[[Array], Array]] = {"log": np.exp, "logit": expit}


@dataclass(frozen=True)
class Pooled:
    """The median and interval of the population's centre, and the median of the sd between subjects."""

    estimate: float
    lower: float
    upper: float
    between_sd: float


@dataclass(frozen=True)
class _Grid:
    """The posterior of a regression, for each column of the data, over a grid of its two sds."""

    sds: Array  # (grid, 2): between subjects, and within them
    weights: Array  # (grid, columns)
    means: Array  # (grid, coefficients, columns)
    covariances: Array  # (grid, coefficients, coefficients)


def _on_grid(y: Array, errors: Array, x: Array, subject: Array, size: int) -> _Grid:
    """y ~ Normal(x·β + u[subject], ω² + error²) and u ~ Normal(0, τ²), with ω = 0 if no subject has two rows.

    β has a flat prior and is integrated exactly. The sds are half-Cauchy, scaled to the spread of the data, on a grid
    of equal prior mass (Gelman et al., Bayesian Data Analysis, section 5.4).
    """
    repeated = len(np.unique(subject)) < len(subject)
    count, unit = PAIRED_GRID if repeated else size, np.sqrt(y.var(axis=0, ddof=1).mean() + np.median(errors**2))
    line = unit * np.tan(np.pi / 2 * (np.arange(count) + 0.5) / count)
    sds = np.array([(between, within) for between in line for within in (line if repeated else [0.0])])
    order = np.argsort(subject, kind="stable")
    both, firsts = np.hstack([x, y])[order], np.unique(subject[order], return_index=True)[1]
    terms, logs, means, covariances = x.shape[1], [], [], []
    for shared, own in sds if repeated else sds[:, ::-1]:
        weights = 1 / (own**2 + errors[order] ** 2)
        sums, totals = np.add.reduceat(weights[:, None] * both, firsts), np.add.reduceat(weights, firsts)
        shrunk = shared**2 / (1 + shared**2 * totals)
        products = (weights * both[:, :terms].T) @ both - (shrunk * sums[:, :terms].T) @ sums
        squares = weights @ both[:, terms:] ** 2 - shrunk @ sums[:, terms:] ** 2
        covariances.append(np.linalg.inv(products[:, :terms]))
        means.append(covariances[-1] @ products[:, terms:])
        volume = np.log(weights).sum() - np.log1p(shared**2 * totals).sum() + np.linalg.slogdet(covariances[-1])[1]
        logs.append((volume - squares + (means[-1] * products[:, terms:]).sum(axis=0)) / 2)
    return _Grid(sds, softmax(logs, axis=0), np.array(means), np.array(covariances))


def about_direction(hours: Array) -> Array:
    """Times of day, each within 12 hours of their mean direction, which lies between 0 and 24."""
    direction = np.angle(np.nansum(np.exp(2j * np.pi * hours / 24))) * 12 / np.pi % 24
    return direction + (hours - direction + 12) % 24 - 12


def pool(centres: Array, errors: Array, scale: str = "linear", tails: tuple[float, float] = (0.05, 0.95)) -> Pooled:
    """Of two subjects or more. All but ``between_sd`` come back from a "log" or "logit" scale.

    A "circular" scale is a clock of 24 hours, on which an interval that crosses midnight runs below 0 or above 24.
    """
    centres = about_direction(centres) if scale == "circular" else centres
    quantiles, between = np.full(3, centres.mean()), 0.0
    if (unit := np.sqrt(centres.var(ddof=1) + np.median(errors**2))) > 0:
        y, rows = (centres - centres.mean())[:, None] / unit, np.arange(len(centres))
        grid = _on_grid(y, errors / unit, np.ones_like(y), rows, GRID)
        weights, means, sds = grid.weights.ravel(), grid.means.ravel(), np.sqrt(grid.covariances.ravel())

        def quantile(level: float) -> float:
            return brentq(lambda mu: weights @ ndtr((mu - means) / sds) - level, -1e6, 1e6, maxiter=500)

        quantiles += unit * np.array([quantile(level) for level in (0.5, *tails)])
        between = float(unit * np.interp(0.5, np.cumsum(weights) - weights / 2, grid.sds[:, 0]))
    if scale == "circular":
        quantiles -= 24 * np.floor(quantiles[0] / 24)
    estimate, lower, upper = _BACK.get(scale, np.asarray)(quantiles).tolist()
    return Pooled(estimate, lower, upper, between)


def regression_draws(
    means: Array, sds: Array, drawn_in: bool, x: Array, subject: Array, count: int
) -> tuple[Array, Array] | None:
    """Of the intercept and slopes (count, terms), and of the sds between and within subjects (count, 2).

    Each row has the posterior mean and sd of a measure, or NaN. If those were already ``drawn_in`` towards the
    population, sets of draws from them are each regressed as the truth, which carries their uncertainty through.
    Otherwise a row counts as a measurement with an error. None means that too few subjects have the measure.
    """
    known, rng = np.isfinite(means + sds), np.random.default_rng(0)
    y, errors, x, subject = means[known, None], sds[known], np.column_stack([np.ones(len(x)), x])[known], subject[known]
    if len(y) <= x.shape[1] or len(set(subject)) < 2 or np.linalg.matrix_rank(x) < x.shape[1] or not np.ptp(y):
        return None
    if drawn_in:
        y, errors = y + errors[:, None] * rng.standard_normal((len(y), IMPUTATIONS)), 0 * errors
    grid, columns = _on_grid(y - y.mean(), errors, x, subject, GRID // 4), np.arange(count) % y.shape[1]
    cumulative = np.cumsum(grid.weights, axis=0)[:-1, columns]
    # Every study gets the same numbers, so they are spread evenly: any luck in them would bias all intervals alike.
    evenly = rng.permutation(qmc.Halton(1 + x.shape[1], seed=rng).random(count))
    chosen = (cumulative < evenly[:, 0]).sum(axis=0)
    noise = np.linalg.cholesky(grid.covariances[chosen]) @ ndtri(evenly[:, 1:, None])
    return grid.means[chosen, :, columns] + noise[..., 0] + y.mean() * np.eye(x.shape[1])[0], grid.sds[chosen]
