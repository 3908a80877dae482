"""The moves leave the right distribution alone, and these tests notice when one does not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import hsmm_stan as hs
from hsmm_stan import toolchain
from hsmm_stan.models.spline.sampler import chain, hamiltonian, knots
from hsmm_stan.models.spline.sampler.cursor import Cursor, cursor_for
from hsmm_stan.models.spline.sampler.knot_ruler import CELLS, MovingKnots, Ruler
from hsmm_stan.models.spline.sampler.problem import Point
from tests.references import spline_calibration as calibration
from tests.references.spline_calibration import UNEVEN, draw_prior, measures, problem_of, simulate

pytestmark = pytest.mark.slow
LIMIT = 4  # standard errors
# Knots are five times as stiff at one end as at the other, so a Jacobian that is left out would show.
RULER = Ruler(np.geomspace(100, 30_000, CELLS), np.ones(CELLS))
MODELS = {"shared": hs.SplineHMM(2), "per_state": hs.SplineHMM(2, knots="per_state", **UNEVEN)}
MODELS["stays"] = hs.SplineHMM(2, **calibration.SEMI_MARKOV)


@pytest.fixture
def broken_jacobian(monkeypatch):
    """It leaves out how wide the gap is into which knots are put."""
    right = knots.log_jacobian
    return lambda: monkeypatch.setattr(
        knots, "log_jacobian", lambda problem, width, *counts: right(problem, 1, *counts)
    )


@pytest.fixture(autouse=True)
def build_once(monkeypatch):
    """These tests make thousands of models, and need not check the cache for each."""
    built = {name: toolchain.build(name) for name in ("spline_hmm", "hsmm")}
    monkeypatch.setattr(toolchain.density, "build", lambda name, overrides: built[name])


def largest_departure(problem, vectors):
    """Of a chain from independent prior draws, in standard errors, over the measures and two quantiles of each."""
    rng = np.random.default_rng(0)
    prior = measures(Point(problem, np.array([draw_prior(problem, rng).vector for _ in range(3000)])), problem)
    scores = []
    for name, values in measures(Point(problem, np.array(vectors)), problem).items():
        for cut in np.quantile(prior[name], [0.25, 0.65]):
            batches, expected = (values <= cut).reshape(25, -1).mean(axis=1), prior[name] <= cut
            error = np.sqrt(batches.var(ddof=1) / len(batches) + expected.var() / len(expected))
            scores.append(abs(batches.mean() - expected.mean()) / error)
    return max(scores)


def without_data(kind, sweeps):
    rng, problem = np.random.default_rng(1), problem_of(MODELS[kind], [np.nan] * 3)
    cursor, tuning, vectors = Cursor(problem, draw_prior(problem, rng).vector), chain.Tuning(step=0.4), []
    for _ in range(sweeps):
        chain.sweep(cursor, tuning, rng)
        vectors.append(cursor.point.vector.copy())
    return problem, vectors


def joint(kind, rounds, move):
    """Geweke (2004): draw data given the parameters, and move the parameters given the data, in turn."""
    rng, model = np.random.default_rng(2), MODELS[kind]
    point, vectors = draw_prior(problem := problem_of(model, [0.5, 0.5]), rng), []
    for _ in range(rounds):
        problem = problem_of(model, simulate(point, 16, rng, problem))
        cursor = cursor_for(problem, point.vector)
        move(cursor, rng)
        vectors.append((point := cursor.point).vector)
    return problem, vectors


def sweep(cursor, rng):
    chain.sweep(cursor, chain.Tuning(np.full((3, 2), 6.0), 0.4, clarity=0.69, ruler=RULER), rng)


@pytest.mark.parametrize("kind", ["shared", "per_state"])
def test_without_data_the_prior_comes_back(kind):
    problem, vectors = without_data(kind, 1500)
    assert largest_departure(problem, vectors) < LIMIT
    counts = Point(problem, np.array(vectors)).knot_count[::10, 0].astype(int)
    assert stats.chisquare(np.bincount(counts, minlength=9)[2:]).pvalue > 0.001


@pytest.mark.parametrize("kind", MODELS)
def test_joint_distribution(kind):
    assert largest_departure(*joint(kind, 1250, sweep)) < LIMIT


def test_a_wrong_jacobian_fails_both(broken_jacobian):
    broken_jacobian()
    assert largest_departure(*without_data("shared", 250)) > 2 * LIMIT
    assert largest_departure(*joint("shared", 250, sweep)) > 2 * LIMIT


def test_knots_alone_keep_each_dwell_prior_with_its_rank():
    rng, support = np.random.default_rng(5), replace(calibration.SUPPORT, masses=())
    problem = problem_of(hs.SplineHMM(2, **UNEVEN), [np.nan], support)
    cursor, judged, unjudged = Cursor(problem), [], []
    for _ in range(300):
        cursor.point.vector[:] = draw_prior(problem, rng).vector
        for _ in range(3):
            chain.update_knots(cursor, cursor.sets[0], 12, rng)
        judged.append(cursor.point.vector.copy())
        for _ in range(3):
            knots.update(cursor.sets[0], 12, rng)
        unjudged.append(cursor.point.vector.copy())
    errors = [
        abs(logit(measures(Point(problem, np.array(vectors)))["lowest stays"]).mean() + 0.5) / (0.5 / np.sqrt(300))
        for vectors in (judged, unjudged)
    ]
    assert errors[0] < LIMIT < errors[1]


@pytest.mark.parametrize(("options", "step"), [({}, 0.3), (UNEVEN, 0.1)])
def test_trajectories_alone_keep_the_posterior(options, step):
    """From an exact draw of parameters and data, the moved parameters are again a prior draw."""
    rng, model, vectors, moved = np.random.default_rng(3), hs.SplineHMM(2, **options), [], []
    for _ in range(500):
        point = draw_prior(problem_of(model, [0.5]), rng)
        cursor = Cursor(problem := problem_of(model, simulate(point, 16, rng)), point.vector)
        moved += [hamiltonian.move(cursor, np.full((3, 2), 6.0), step, rng, ruler=RULER) for _ in range(5)]
        vectors.append(cursor.point.vector)
    assert np.mean(moved) > 0.6
    assert largest_departure(problem, vectors) < LIMIT


def test_trajectories_with_the_jacobian_of_the_knots_inverted_fail(monkeypatch):
    right = MovingKnots.put
    monkeypatch.setattr(MovingKnots, "put", lambda knots, coordinates: -right(knots, coordinates))
    rng, problem, vectors = np.random.default_rng(3), problem_of(hs.SplineHMM(2), [np.nan]), []
    cursor = Cursor(problem)
    for _ in range(300):
        cursor.point.vector[:] = draw_prior(problem, rng).vector
        for _ in range(10):
            hamiltonian.move(cursor, np.full((3, 2), 6.0), 0.4, rng, 20, RULER)
        vectors.append(cursor.point.vector.copy())
    assert largest_departure(problem, vectors) > LIMIT


def test_the_means_of_a_model_with_stays_keep_their_order():
    problem, vectors = joint("stays", 100, sweep)
    assert (np.diff(calibration.state_means(Point(problem, np.array(vectors)))) > 0).all()


@pytest.mark.parametrize("kind", ["shared", "stays"])
def test_ranks_of_the_truth_are_uniform(kind):
    ranks = calibration.ranks(MODELS[kind], 30, seed=4, steps=40, thin=4, warmup=15)
    assert min(calibration.p_value(values, bins=5) for values in ranks.values()) > 0.001
