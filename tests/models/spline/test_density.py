"""The compiled densities against scipy and sums over all paths."""

from itertools import product
from math import factorial

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit, logsumexp

import hsmm_stan as hs
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.knot_ruler import MovingKnots, Ruler
from hsmm_stan.models.spline.sampler.problem import Counts
from tests.references.spline_calibration import draw_prior, long_run, problem_of, spline_of, state_means

RECORDINGS = [np.array([0.0, 0.31, np.nan, -1, 0.31]), np.array([1.0]), np.array([0.77, 0.02])]
MEANLOGS, SWITCHING = [0.0, 2.0, 1.0], np.array([[0, 4, 0.5], [1, 0, 2], [3, 1, 0]])
UNEVEN = {"dwell": hs.priors.LogNormal(MEANLOGS, 0.7), "switching": hs.priors.Dirichlet(SWITCHING)}


def case(kind, seed=0, y=RECORDINGS):
    problem = problem_of(hs.SplineHMM(3, knots=kind, **UNEVEN), y)
    return problem, draw_prior(problem, np.random.default_rng(seed))


def log_emission(point, state, y):
    if np.isnan(y):
        return 0
    return point.log_mass[state, 0] if y == -1 else point.log_mass[state, 1] + np.log(spline_of(point, state)(y))


def log_prior(problem, point):
    """Simplexes have the density of their log ratios."""
    total = 0
    for count, concentration in zip(point.knot_count.astype(int), point.concentration, strict=True):
        total += np.log(factorial(count) / (1 - (count + 1) * problem.spacing) ** count / (problem.most_knots - 1))
        total += stats.expon(problem.least_concentration).logpdf(concentration)
    concentrations = [*np.resize(point.concentration, 3), *[1] * 3]
    order = np.argsort(state_means(point))
    for rank, row in enumerate(np.exp(point.log_transition[np.ix_(order, order)])):
        ways = np.delete(row, rank) / (1 - row[rank])
        total += stats.norm(MEANLOGS[rank], 0.7).logpdf(logit(row[rank]))
        total += stats.dirichlet(np.delete(SWITCHING[rank], rank)).logpdf(ways) + np.log(ways).sum()
    for logs, concentration in zip([*point.log_weight, *point.log_mass], concentrations, strict=True):
        logs = logs[np.isfinite(logs)]
        total += stats.dirichlet(np.full(len(logs), concentration)).logpdf(np.exp(logs)) + logs.sum()
    return total


@pytest.mark.parametrize("kind", ["shared", "per_state"])
def test_log_density_has_every_constant(kind):
    problem, point = case(kind)
    expected, log_start = log_prior(problem, point), np.log(long_run(np.exp(point.log_transition)))
    for y in RECORDINGS:
        table = np.array([[log_emission(point, state, value) for state in range(3)] for value in y])
        expected += logsumexp(
            [
                table[range(len(y)), path].sum() + point.log_transition[path[:-1], path[1:]].sum() + log_start[path[0]]
                for path in product(range(3), repeat=len(y))
            ]
        )
    assert Cursor(problem, point.vector).log_density() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("power", [1, 0.3])
@pytest.mark.parametrize("states", [3, 17])  # the kernel takes another route for many states
def test_gradient_matches_finite_differences(power, states):
    model = hs.SplineHMM(states, knots="per_state", **(UNEVEN if states == 3 else {}))
    rng, problem = np.random.default_rng(1), problem_of(model, RECORDINGS)
    anchor = Counts(rng.random((problem.rows, states)), rng.random((states, states)), np.zeros(states))
    cursor = Cursor(problem, draw_prior(problem, rng).vector, anchor)
    point = cursor.point
    point.power[0] = power
    gradient, first = cursor.gradient()[1].copy(), 1 + states * (2 + problem.most_knots)
    for entry in first + np.flatnonzero(np.isfinite(point.vector[first:])):
        point.vector[entry] += 1e-5
        above = cursor.log_density()
        point.vector[entry] -= 2e-5
        assert (above - cursor.log_density()) / 2e-5 == pytest.approx(gradient[entry], abs=1e-6)
        point.vector[entry] += 1e-5
    for entry in MovingKnots(problem, point, Ruler(), 1).entries:
        point.vector[entry] += 1e-7
        above = cursor.log_density()
        point.vector[entry] -= 2e-7
        assert (above - cursor.log_density()) / 2e-7 == pytest.approx(gradient[entry], rel=1e-4, abs=1e-4)
        point.vector[entry] += 1e-7


def test_score_of_a_path_with_ties():
    rng = np.random.default_rng(2)
    y, path = rng.random(3000).round(3), rng.integers(3, size=3000)
    problem, point = case("shared", y=y)
    cursor = Cursor(problem, point.vector)
    cursor.tally(problem.count(path))
    expected = sum(np.log(spline_of(point, state)(y[path == state])).sum() for state in range(3))
    assert cursor.sets[0].score() == pytest.approx(expected, rel=1e-10)


def test_moments_match_quadrature():
    _, point = case("per_state")
    grid = (np.arange(20_000) + 0.5) / 20_000
    heights = np.array([spline_of(point, state)(grid) for state in range(3)]) / len(grid)
    mean, variance = point.moments()
    np.testing.assert_allclose(heights.sum(axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose(mean, heights @ grid, rtol=1e-6)
    np.testing.assert_allclose(variance + mean**2, heights @ grid**2, rtol=1e-6)


def test_no_move_is_counted_between_recordings():
    problem, _ = case("shared")
    moves = problem.count(np.array([0, 0, 0, 1, 1, 2, 0, 2])).moves
    np.testing.assert_array_equal(moves, [[2, 1, 1], [0, 1, 0], [0, 0, 0]])


@pytest.mark.parametrize("states", [2, 17])
def test_long_gaps_are_crossed_exactly(states, monkeypatch):
    """Stays of hundreds of steps remember their state across each gap, some of which span the end of a recording."""
    rng = np.random.default_rng(3)
    y = np.where(np.repeat([0, 1, 0, 1, 0, 1, 0], [70, 3, 150, 1, 32, 5, 139]), rng.random(400), np.nan)
    model = hs.SplineHMM(states, dwell=hs.priors.LogNormal(5.0, 0.5))
    problem = problem_of(model, np.split(y, [128, 350]))
    vector = draw_prior(problem, rng).vector
    assert problem.stan_data(None)["steps"] < 250
    value, gradient = Cursor(problem, vector).gradient()
    monkeypatch.setattr("hsmm_stan.models.spline.sampler.problem.SQUARINGS", 10)
    assert problem.stan_data(None)["steps"] == 400
    step_by_step = Cursor(problem, vector).gradient()
    assert value == pytest.approx(step_by_step[0], abs=1e-9)
    np.testing.assert_allclose(gradient, step_by_step[1], rtol=1e-7, atol=1e-8)
