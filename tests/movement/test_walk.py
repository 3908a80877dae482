"""The walk's banded algebra against a dense normal law that is built from the stochastic equation itself."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal

from hsmm_stan.movement.geometry import Plane, legs
from hsmm_stan.movement.walk import TICKS, Gaits, Nodes, Paths, Seen
from hsmm_stan.movement.walk_sampler import Sampler, Sightings

STRETCHES = [np.array([30, 31, 31, 100, 260, 370]), np.array([0, 45, 200])]
NODES = Nodes.of(STRETCHES)
GAITS = np.array([0, 1, 1, 0, 1, 0])
ONE = Gaits(*np.array([[0.3, 2.0], [4.0, 0.5], [0.4, 0.1]]))
OTHER = Gaits(*np.array([[1.1, 0.7], [0.05, 1.5], [0.0, 0.6]]))
GAIT_OF_NODE = [0, 0, 0, 1, 1, 1, 0, 0, 0, 1, 1, 0, 0]
FLAT = 1e7  # This variance of a first position stands for a flat prior.


def exact_step(decay, variance, duration):
    """The transition and its noise, by Van Loan's matrix exponential."""
    drift, noise = np.array([[0, 1], [0, -decay]]), np.diag([0, 2 * decay * variance])
    both = expm(np.block([[-drift, noise], [np.zeros((2, 2)), drift.T]]) * duration)
    return both[2:, 2:].T, both[2:, 2:].T @ both[:2, 2:]


def dense_prior(parameters, gaits=GAITS):
    """The covariance of the position and velocity at each node in turn, along one axis."""
    count, interval = len(NODES.ticks), -1
    system, noises = np.eye(2 * count), []
    for node, tick in enumerate(NODES.ticks):
        if tick == 0:
            noises.append(np.diag([FLAT, parameters.velocity_variance[gaits[interval + 1]]]))
            continue
        interval += NODES.ticks[node - 1] % TICKS == 0
        gait, duration = gaits[interval], (tick - NODES.ticks[node - 1]) / TICKS
        transition, noise = exact_step(parameters.decay[gait], parameters.velocity_variance[gait], duration)
        system[2 * node : 2 * node + 2, 2 * node - 2 : 2 * node] = -transition
        noises.append(noise)
    return np.linalg.inv(system) @ block_diag(*noises) @ np.linalg.inv(system).T


def sightings(ellipses):
    rng, count = np.random.default_rng(1), len(NODES.of_fix)
    roots = rng.normal(0, 0.5, (count, 2, 2)) if ellipses else rng.uniform(0.1, 0.6, (count, 1, 1)) * np.eye(2)
    places, errors = rng.normal(0, 1, (2, count)), roots @ roots.transpose(0, 2, 1)
    return places, errors, Seen.of(NODES, places, np.linalg.inv(errors).transpose(1, 2, 0))


def paths_of(seen, parameters, seed=0):
    return Paths(seen, parameters, GAITS, np.random.default_rng(seed).normal(0, 0.1, (2, 2, len(NODES.ticks))))


def dense_places(parameters, errors):
    """The covariance of the nodes' places, that with the fixes, and that of the fixes. The axis runs fastest."""
    prior = np.kron(dense_prior(parameters)[::2, ::2] + np.diag(parameters.stray[GAIT_OF_NODE] ** 2), np.eye(2))
    seen = np.kron(np.eye(len(NODES.ticks))[NODES.of_fix], np.eye(2))
    return prior, prior @ seen.T, seen @ prior @ seen.T + block_diag(*errors)


def test_the_spread_is_the_sd_of_a_move_in_one_interval():
    for spread, decay, variance in zip(ONE.spread, ONE.decay, ONE.velocity_variance, strict=True):
        transition, noise = exact_step(decay, variance, 1)
        assert transition[0, 1] ** 2 * variance + noise[0, 0] == pytest.approx(spread**2)


@pytest.mark.parametrize("ellipses", [False, True])
def test_the_likelihood_is_that_of_the_dense_law(ellipses):
    places, errors, seen = sightings(ellipses)
    assert seen.axes == 1 + ellipses
    constants, y = [], places.T.ravel()
    for seed, parameters in enumerate((ONE, OTHER, Gaits(ONE.spread, OTHER.decay, OTHER.stray))):
        covariance = dense_places(parameters, errors)[2]
        dense = -(y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(covariance)[1]) / 2
        constants.append(paths_of(seen, parameters, seed).log_likelihood - dense)
    assert np.ptp(constants) < 1e-4


@pytest.mark.parametrize("ellipses", [False, True])
def test_drawn_paths_have_the_dense_laws_mean_and_covariance(ellipses):
    places, errors, seen = sightings(ellipses)
    prior, cross, covariance = dense_places(ONE, errors)
    mean = cross @ np.linalg.solve(covariance, places.T.ravel())
    root = np.linalg.cholesky(prior - cross @ np.linalg.solve(covariance, cross.T))
    paths, rng, count = paths_of(seen, ONE), np.random.default_rng(2), 5000
    drawn = np.array([paths.places(paths.draw(rng), rng).T.ravel() for _ in range(count)])
    white = np.linalg.solve(root, (drawn - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 5.5 / np.sqrt(count)


def test_the_densities_by_gait_add_up_to_that_of_the_path_and_the_fixes():
    places, errors, seen = sightings(True)
    path = paths_of(seen, ONE).draw(np.random.default_rng(3))
    table, constants, misses = seen.log_densities(ONE, path), [], (places - path[0][:, NODES.of_fix]).T.ravel()
    for gaits in (GAITS, 1 - GAITS):
        covariance, axes = dense_prior(ONE, gaits), path.transpose(2, 0, 1).reshape(-1, 2)
        dense = -np.trace(axes.T @ np.linalg.solve(covariance, axes)) / 2 - np.linalg.slogdet(covariance)[1]
        strays = ONE.stray[gaits[NODES.interval[NODES.of_fix]]] ** 2 * (NODES.of_fix == NODES.of_fix[:, None])
        dense += multivariate_normal(cov=block_diag(*errors) + np.kron(strays, np.eye(2))).logpdf(misses)
        constants.append(table[np.arange(len(gaits)), gaits].sum() - dense)
    assert np.ptp(constants) < 0.05


@pytest.mark.slow
def test_the_sampler_finds_a_known_walk_and_is_unsure_of_it():
    rng, truth = np.random.default_rng(4), Gaits(*np.array([[1.5], [0.4], [0.0]]))
    ticks, state, places = np.cumsum(rng.integers(1, 2 * TICKS, 400)), np.zeros((2, 2)), []
    for span in np.diff(ticks, prepend=0):
        transition, noise = exact_step(truth.decay[0], truth.velocity_variance[0], span / TICKS)
        state = transition @ state + np.linalg.cholesky(noise) @ rng.standard_normal((2, 2))
        places.append(state[0] + rng.normal(0, 0.5, 2))
    precisions, known = 4 * np.eye(2)[..., None] * np.ones(400), np.full(400, -1)
    fixes = Sightings(Nodes.of([ticks - ticks[0]]), np.transpose(places), precisions, known, np.zeros(400, bool))
    drawn = Sampler(fixes, rng, gaits=1).draws(10)
    logs = np.log([[draw.parameters.spread[0], draw.parameters.decay[0]] for draw in drawn])
    assert ((logs.std(axis=0) > 0.02) & (logs.std(axis=0) < 0.2)).all()
    assert (np.abs(logs.mean(axis=0) - np.log([1.5, 0.4])) < 3 * logs.std(axis=0)).all()


@pytest.mark.parametrize("fixes", [[[179, 60], [-179.5, 60.4], [179.8, 61]], [[0, 89.5], [170, 89.7], [-80, 89.6]]])
def test_the_plane_keeps_the_legs_across_the_date_line_and_the_pole(fixes):
    fixes = np.array(fixes, float)
    plane = Plane.of(fixes, lonlat=True)
    for near in ([1, 2, 1], [0, 0, 0]):
        assert legs(plane.places(plane.points, np.array(near)), fixes, True)[0].max() < 0.01
