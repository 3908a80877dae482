"""Where chains start: the best of many quick fits with histograms for emissions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import vq
from scipy.ndimage import uniform_filter1d

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.models.spline.description import LEAST_KNOTS
from hsmm_stan.models.spline.sampler import knots
from hsmm_stan.models.spline.sampler.cursor import Cursor, cursor_for
from hsmm_stan.models.spline.sampler.guide import Tempering
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.models.spline.sampler.transitions import markov_chain

ROUNDS = ((24, 12), (6, 30), (2, 60))  # how many fits go on, and for how many more iterations
WINDOWS = (1, 5, 15, 45)
LONGEST = 50_000  # steps that the search looks at
FINE_BINS = 24  # More bins than this are merged in pairs, since a window holds too few values for them.
START_WIDTH = 0.5  # in sds of the normal law of the stays, whose tails may lie where the posterior is very low
SETTLED = 0.01  # A start need not gain less than this in log density.


@dataclass(frozen=True)
class Histograms:
    bins: Array  # (rows + 1,) the bin of each row of the table, with 0 for missing values
    log_shares: Array  # (bins + 1, states)
    transition: Array
    log_posterior: float = -np.inf


def best_histograms(problem: Problem, rng: np.random.Generator) -> Histograms:
    """Starts split the steps by level, or by which values are common around them: states that differ in shape and
    not in level are found only by the second kind."""
    bins = _bins(problem)
    steps, lengths = bins[problem.row], problem.lengths
    if len(steps) > LONGEST:
        lengths = np.full(50, LONGEST // 50)
        steps = steps[
            (np.linspace(0, len(steps) - lengths[0], 50).astype(int)[:, None] + np.arange(lengths[0])).ravel()
        ]
    sticky = 0.85 * np.eye(problem.states) + 0.15 / problem.states
    fits = [
        Histograms(bins, _log_shares(steps, np.eye(problem.states)[labels] + 0.02, bins.max()), sticky)
        for labels in (_split(steps, problem.states, number, rng) for number in range(ROUNDS[0][0]))
    ]
    for kept, iterations in ROUNDS:
        fits = sorted(
            (_improve(fit, steps, lengths, iterations) for fit in fits[:kept]), key=lambda f: -f.log_posterior
        )
    return fits[0]


def begin(cursor: Cursor, histograms: Histograms, rng: np.random.Generator, levels: int = 60) -> None:
    """Draw a path from the histograms, and cool knots of this chain's own onto it."""
    problem, point = cursor.problem, cursor.point
    table = histograms.log_shares[histograms.bins[problem.row]]
    counts = problem.count(
        recursion.sample_paths(markov_chain(histograms.transition), table, problem.lengths, rng=rng)[0]
    )
    cursor.tally(counts)
    seen = problem.mass_counts(counts) + 1
    point.log_mass[:] = np.log(seen / seen.sum(axis=1, keepdims=True))
    if problem.states > 1:
        point.log_transition[:] = problem.transitions.propose(counts.moves, rng)
    for knot_set in cursor.sets:
        count = knot_set.count[0] = int(np.clip(rng.integers(6, 14), LEAST_KNOTS, problem.most_knots))
        places = (np.arange(count) + rng.uniform(0.1, 0.9, count)) / count
        quantiles = 0.9 * np.quantile(problem.value, places) + 0.1 * places if problem.distinct else places
        knot_set.knots[:count] = problem.spaced(quantiles)
        knot_set.concentration[0] = 1
        knot_set.log_weight[:] = np.where(np.arange(problem.most_knots + 4) < count + 4, -np.log(count + 4), -np.inf)
        for power in np.geomspace(min(30 / max(knot_set.totals.max(), 1), 1), 1, levels).tolist():
            knots.update(knot_set, 20, rng, Tempering(power))


def first_cursor(problem: Problem, histograms: Histograms, rng: np.random.Generator) -> Cursor:
    """A problem with stays starts from the emissions of the Markov one, and near the centre of its stays."""
    if problem.stays is None:
        begin(cursor := Cursor(problem), histograms, rng)
        return cursor
    vector = in_order(replace(problem, stays=None), histograms, rng).point.vector
    return cursor_for(problem, np.r_[vector[: -(problem.states**2)], problem.stays.drawn(rng, START_WIDTH)])


def in_order(problem: Problem, histograms: Histograms, rng: np.random.Generator) -> Cursor:
    cursor = first_cursor(problem, histograms, rng)
    cursor.point.reorder(np.argsort(problem.means(cursor.point)))
    return cursor


def _bins(problem: Problem) -> Array:
    """Return bins of about equal count, and one for each point mass."""
    times = np.bincount(problem.row, minlength=problem.rows + 1)[1 : problem.distinct + 1]
    count = np.clip(round(times.sum() ** (1 / 3) * 2), 2 * problem.states, 64)
    continuous = np.unique((np.cumsum(times) - times) * count // max(times.sum(), 1), return_inverse=True)[1] + 1
    return np.r_[0, problem.masses + continuous, np.arange(problem.masses) + 1].astype(int)


def _split(steps: Array, states: int, number: int, rng: np.random.Generator) -> Array:
    seen, window = steps > 0, WINDOWS[number // 2 % len(WINDOWS)]
    if not seen.any():
        return np.zeros(len(steps), int)
    by_level = number % 2 == 0 or window == 1
    coarse = steps // 2 if steps.max() > FINE_BINS else steps
    features = steps[:, None] if by_level else np.eye(coarse.max() + 1)[coarse]
    features = uniform_filter1d(features * seen[:, None].astype(float), window, axis=0)
    features /= np.maximum(uniform_filter1d(seen.astype(float), window), 1e-9)[:, None]
    sample = features[rng.choice(np.flatnonzero(seen), 1000)]
    centres = (
        np.quantile(sample, (np.arange(states) + 0.5) / states, axis=0)
        if number < 4 and by_level
        else sample[:states].copy()
    )
    for _ in range(4):  # of k-means
        nearest = vq(sample, centres)[0]
        for state in np.unique(nearest):
            centres[state] = sample[nearest == state].mean(axis=0)
    return vq(features, centres)[0]


def _log_shares(steps: Array, probabilities: Array, bins: int) -> Array:
    counts = np.array([np.bincount(steps, column, bins + 1) for column in probabilities.T]).T + 0.1
    shares = np.log(counts / counts[1:].sum(axis=0))
    shares[0] = 0
    return shares


def _improve(fit: Histograms, steps: Array, lengths: Array, iterations: int) -> Histograms:
    """Improve the fit by expectation and maximisation."""
    for _ in range(iterations):
        value, expected = recursion.gradient(markov_chain(fit.transition), fit.log_shares.take(steps, axis=0), lengths)
        moves = expected["log_switching"] + np.diag(expected["log_stay"]) + 0.1
        gain, shares = value - fit.log_posterior, _log_shares(steps, expected["table"], len(fit.log_shares) - 1)
        fit = Histograms(fit.bins, shares, moves / moves.sum(axis=1, keepdims=True), value)
        if abs(gain) < SETTLED:
            break
    return fit
