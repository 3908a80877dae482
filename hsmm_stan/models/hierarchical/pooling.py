"""Normal regressions of one number a subject, for measures that are not parameters of the model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri, softmax
from scipy.stats import qmc

from hsmm_stan._types import Array

GRID, IMPUTATIONS = 1000, 100
# Two sds get a square grid of this size on the log scale, which is narrowed this many times to where the posterior is.
PAIRED_GRID, NARROWINGS = 24, 2
LOWEST_SD, HIGHEST_SD = 1e-6, 1e3  # These bound the first such grid, as multiples of the data's spread.
NEGLIGIBLE = 1e-4  # A line of the grid with less than this share of the posterior is left out of the next.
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
    roots: Array  # (grid, coefficients, coefficients). Each times its transpose is a covariance.


def _on_grid(y: Array, errors: Array, x: Array, subject: Array, size: int) -> _Grid:
    """y ~ Normal(x·β + u[subject], ω² + error²) and u ~ Normal(0, τ²), with ω = 0 if no subject has two rows.

    β has a flat prior and is integrated exactly. The sds are half-Cauchy, scaled to the spread of the data. One alone
    has a grid of equal prior mass (Gelman et al., Bayesian Data Analysis, section 5.4). Of two, ω may be far smaller
    than that spread and still be well known, so their grid follows the posterior.
    """
    unit = np.sqrt(y.var(axis=0, ddof=1).mean() + np.median(errors**2))
    if len(np.unique(subject)) == len(subject):
        line = unit * np.tan(np.pi / 2 * (np.arange(size) + 0.5) / size)
        return _at_sds(y, errors, x, subject, np.column_stack([line, 0 * line]), 0 * line)
    ends = np.log([[LOWEST_SD, HIGHEST_SD]] * 2)
    for _ in range(1 + NARROWINGS):
        lines = np.linspace(ends[:, 0], ends[:, 1], PAIRED_GRID).T
        logs = np.array(list(product(*lines)))
        grid = _at_sds(y, errors, x, subject, unit * np.exp(logs), -np.log(np.cosh(logs)).sum(axis=1))
        shares = grid.weights.mean(axis=1).reshape(PAIRED_GRID, PAIRED_GRID)
        for number, line in enumerate(lines):
            held = line[shares.sum(axis=1 - number) > NEGLIGIBLE]
            ends[number] = max(held[0] - (step := line[1] - line[0]), line[0]), min(held[-1] + step, line[-1])
    return grid


def _at_sds(y: Array, errors: Array, x: Array, subject: Array, sds: Array, log_priors: Array) -> _Grid:
    """Sums of squares are taken within subjects and between them, since their difference would be lost to rounding."""
    order = np.argsort(subject, kind="stable")
    both, (_, firsts, whose) = np.hstack([x, y])[order], np.unique(subject[order], True, True)
    terms, logs, means, roots = x.shape[1], [], [], []
    for shared, separate in sds if sds[:, 1].any() else sds[:, ::-1]:
        weights = 1 / (separate**2 + errors[order] ** 2)
        totals = np.add.reduceat(weights, firsts)
        averages = np.add.reduceat(weights[:, None] * both, firsts) / totals[:, None]
        scaled = np.vstack(
            [np.sqrt(weights)[:, None] * (both - averages[whose]), averages / np.sqrt(shared**2 + 1 / totals)[:, None]]
        )
        basis, root = np.linalg.qr(scaled[:, :terms])
        inverse, projected = np.linalg.inv(root), basis.T @ scaled[:, terms:]
        roots.append(inverse)
        means.append(inverse @ projected)
        volume = np.log(weights).sum() - np.log1p(shared**2 * totals).sum() - np.log(np.diag(root) ** 2).sum()
        logs.append((volume - ((scaled[:, terms:] - basis @ projected) ** 2).sum(axis=0)) / 2)
    return _Grid(sds, softmax(logs + log_priors[:, None], axis=0), np.array(means), np.array(roots))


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
        weights, means, sds = grid.weights.ravel(), grid.means.ravel(), np.abs(grid.roots.ravel())

        def quantile(level: float) -> float:
            return brentq(lambda mu: weights @ ndtr((mu - means) / sds) - level, -1e6, 1e6, maxiter=500)

        quantiles += unit * np.array([quantile(level) for level in (0.5, *tails)])
        between = float(unit * np.interp(0.5, np.cumsum(weights) - weights / 2, grid.sds[:, 0]))
    if scale == "circular":
        quantiles -= 24 * np.floor(quantiles[0] / 24)
    estimate, lower, upper = _BACK.get(scale, np.asarray)(quantiles).tolist()
    return Pooled(estimate, lower, upper, between)


def regression_draws(
    means: Array, sds: Array, drawn_in: bool, x: Array, subject: Array, count: int, together: Array | None = None
) -> tuple[Array, Array] | None:
    """Of the intercept and slopes (count, terms), and of the sds between and within subjects (count, 2).

    Each row has the posterior mean and sd of a measure, or NaN. If those were already ``drawn_in`` towards the
    population, sets of draws from them are each regressed as the truth, which carries their uncertainty through.
    The errors of those draws share the population's, so ``together`` gives them (rows, sets) as they came. A
    study that did not keep them has its rows drawn apart. If the rows were not drawn in, each counts as a measurement
    with an error. None means that too few subjects have the measure.
    """
    known, rng = np.isfinite(means + sds), np.random.default_rng(0)
    y, errors, x, subject = means[known, None], sds[known], np.column_stack([np.ones(len(x)), x])[known], subject[known]
    if len(y) <= x.shape[1] or len(set(subject)) < 2 or np.linalg.matrix_rank(x) < x.shape[1] or not np.ptp(y):
        return None
    if drawn_in:
        apart = errors[:, None] * rng.standard_normal((len(y), IMPUTATIONS))
        y, errors = y + (apart if together is None else together[known]), 0 * errors
    grid, columns = _on_grid(y - y.mean(), errors, x, subject, GRID // 4), np.arange(count) % y.shape[1]
    cumulative = np.cumsum(grid.weights, axis=0)[:-1, columns]
    # Every study gets the same numbers, so they are spread evenly: any luck in them would bias all intervals alike.
    evenly = rng.permutation(qmc.Halton(1 + x.shape[1], seed=rng).random(count))
    chosen = (cumulative < evenly[:, 0]).sum(axis=0)
    noise = grid.roots[chosen] @ ndtri(evenly[:, 1:, None])
    return grid.means[chosen, :, columns] + noise[..., 0] + y.mean() * np.eye(x.shape[1])[0], grid.sds[chosen]
