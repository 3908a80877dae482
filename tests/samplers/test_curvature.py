"""Climbs, sparse curvature and Laplace's approximation, on densities whose answers are known."""

import numpy as np
import pytest
from scipy import optimize, sparse

from hsmm_stan.samplers import ascent, curvature
from hsmm_stan.samplers.ascent import Point

SIZE = 240


def chain(raw):
    """The first coordinate meets all the others, and each of those meets the next."""
    pairs, exponents = raw[1:-1] + 0.5 * raw[2:], raw[1:] + raw[0]
    gradient = -raw - np.r_[np.exp(exponents).sum(), np.exp(exponents)]
    gradient[1:-1] -= np.sinh(pairs)
    gradient[2:] -= 0.5 * np.sinh(pairs)
    return -raw @ raw / 2 - np.exp(exponents).sum() - np.cosh(pairs).sum(), gradient


def curvature_of_chain(raw):
    unit = np.eye(SIZE)
    pairs, exponents = unit[1:-1] + 0.5 * unit[2:], unit[1:] + unit[0]
    return unit + exponents.T * np.exp(exponents @ raw) @ exponents + pairs.T * np.cosh(pairs @ raw) @ pairs


BANDED = curvature.Pattern(
    np.arange(SIZE) > 0, sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(SIZE - 1, SIZE - 1), format="csr")
)
SOMEWHERE = Point.on(chain, np.random.default_rng(0).normal(0, 0.5, SIZE))


def test_four_gradients_measure_a_banded_curvature():
    assert len(BANDED.probes) == 4
    measured = curvature.measured(chain, SOMEWHERE, BANDED, central_step=1e-5)
    assert measured.toarray() == pytest.approx(curvature_of_chain(SOMEWHERE.raw), abs=1e-6)


@pytest.mark.parametrize("kind", [np.array, sparse.csc_array])
def test_a_bowl_draws_with_its_precision(kind):
    precision = curvature_of_chain(SOMEWHERE.raw)
    bowl = curvature.bowl_of(kind(precision))
    offsets = bowl.offsets(np.eye(SIZE))
    assert offsets.T @ offsets == pytest.approx(np.linalg.inv(precision), abs=1e-10)
    assert bowl.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])
    with pytest.raises(np.linalg.LinAlgError):
        curvature.bowl_of(kind(precision - 3 * np.eye(SIZE)))


@pytest.mark.parametrize("first", [0, 1])
def test_the_slope_of_a_log_determinant(first):
    chosen, direction = np.arange(first, SIZE), np.random.default_rng(1).normal(size=SIZE)
    ahead, here, behind = (curvature_of_chain(SOMEWHERE.raw + h * direction)[first:, first:] for h in (1e-5, 0, -1e-5))
    bowl = curvature.bowl_of(sparse.csc_array(here))
    slope = curvature.log_determinant_slope(chain, SOMEWHERE, chosen, BANDED.among(chosen), bowl)
    expected = (np.linalg.slogdet(ahead)[1] - np.linalg.slogdet(behind)[1]) / 2e-5
    assert slope @ direction == pytest.approx(expected, rel=5e-3)


def test_steps_only_rise_and_reach_the_top_of_a_curved_valley():
    def density(raw):
        return (-optimize.rosen(raw), -optimize.rosen_der(raw)) if raw[0] > -1.5 else (-np.inf, 0 * raw)

    points = [point for point, _ in ascent.steps(density, Point.on(density, np.array([-1.2, 1, 0.5])), np.copy)]
    assert (np.diff([point.height for point in points]) > 0).all() and len(points) < 200
    assert points[-1].raw == pytest.approx(np.ones(3), abs=1e-6)


def test_steps_with_scales_report_the_original_density_and_follow_its_ridge():
    seen = np.random.default_rng(2).normal(size=50)

    def density(raw):
        residuals, sd = 400 * (seen - np.exp(raw[0]) * raw[1:]), np.exp(raw[0])
        height = -(residuals @ residuals / 400 + raw[1:] @ raw[1:] + sd**2) / 2
        return height, np.r_[sd * raw[1:] @ residuals - sd**2, sd * residuals - raw[1:]]

    start = Point.on(density, np.r_[0, seen])
    by_effect = np.column_stack([seen, np.eye(50)])
    solve = curvature.bowl_of(400 * by_effect.T @ by_effect + np.eye(51)).solve
    counts = []
    for steps in (
        ascent.steps(density, start, solve),
        ascent.steps_with_scales(density, start, solve, np.r_[-1, [0] * 50]),
    ):
        for count, (point, _) in enumerate(steps):
            assert point.gradient == pytest.approx(density(point.raw)[1], abs=1e-8)
            if np.abs(point.gradient).max() < 1e-3:
                counts.append(count)
                break
    assert 2 * counts[1] < counts[0]
