"""The kernel's densities at extreme parameters, against the plain formulas in arithmetic of many digits."""

import itertools

import mpmath
import numpy as np
import pytest
from mpmath import besseli, cos, log, loggamma, mpf, pi

from hsmm_stan.recursion import Chain
from tests.kernel.families import FAMILIES
from tests.kernel.predicted import Channel, Likelihood, Predictor


def gaussian(y, mean, sd):
    return -(((y - mean) / sd) ** 2) / 2 - log(2 * pi * sd**2) / 2


def student_t(y, mean, scale, df):
    peak = loggamma((df + 1) / 2) - loggamma(df / 2) - log(pi * df * scale**2) / 2
    return peak - (df + 1) / 2 * log(1 + ((y - mean) / scale) ** 2 / df)


def gamma(y, mean, sd):
    shape, rate = (mean / sd) ** 2, mean / sd**2
    return shape * log(rate * y) - rate * y - loggamma(shape) - log(y)


def negative_binomial(y, mean, shape):
    ways = loggamma(y + shape) - loggamma(shape) - loggamma(y + 1)
    return ways + y * log(mean / shape) - (y + shape) * log(1 + mean / shape)


PLAIN = {
    "gaussian": gaussian,
    "student_t": student_t,
    "log_normal": lambda y, mean, sd: gaussian(log(y), mean, sd) - log(y),
    "gamma": gamma,
    "poisson": lambda y, mean: y * log(mean) - mean - loggamma(y + 1),
    "negative_binomial": negative_binomial,
    "von_mises": lambda y, direction, kappa: kappa * cos(y - direction) - log(2 * pi * besseli(0, kappa)),
}
AWAY = (-4, -0.3, 0, 1, 50)
COUNTS = [(m, np.floor(max(m + z * m**0.5, 0))) for m in (1e-6, 0.4, 7.5, 300, 1e6) for z in (*AWAY, -1e9, 1e4)]
HARD = {
    "gaussian": [(mean + z * sd, mean, sd) for mean, sd in ((1e6, 1), (0, 1e-9), (-3, 1e9)) for z in AWAY],
    "student_t": [(1e6 + z, 1e6, 1, df) for df in (1e-3, 1, 14.5, 15.5, 16, 300, 1e6, 1e9) for z in (*AWAY, 1e8)],
    "log_normal": [(np.exp(mean + z * sd), mean, sd) for mean, sd in ((14, 0.1), (-9, 5)) for z in AWAY],
    "gamma": [
        (y, 1e6, 1e6 / shape**0.5)
        for shape in (1e-4, 1e-2, 1, 6.7, 7.9, 8.1, 1e3, 1e6, 1e12)
        for y in (5e-324, 1e-305, 1e-200, 1e-13, 1, *(1e6 * np.exp(z / max(shape, 9) ** 0.5) for z in AWAY))
    ],
    "poisson": [(y, mean) for mean, y in COUNTS],
    "negative_binomial": [(y, mean, shape) for mean, y in COUNTS for shape in (1e-4, 0.6, 9, 1e4, 1e9)],
    "von_mises": [
        (direction % (2 * np.pi) + z / max(kappa, 1) ** 0.5, direction, kappa)
        for kappa in (0, 1e-8, 1, 19.99, 20, 700, 1e5)
        for direction in (-3.1, 0.2, 40, 5e6)
        for z in AWAY
    ],
}


def kernel(name, y, *theta, zeros="none"):
    """The log density of one value, and its derivatives."""
    channel = Channel(name, [[Predictor(slot) for slot in range(len(theta))]], np.array([y]), np.array([1]), zeros)
    return Likelihood(Chain.markov(np.ones((1, 1)), np.ones(1)), 1, [channel])(theta)


@pytest.mark.parametrize("name", HARD)
def test_values_and_derivatives_keep_their_digits(name):
    for case in HARD[name]:
        actual, derivatives = kernel(name, *case)
        with mpmath.workdps(80):
            point = np.array([mpf(float(number)) for number in case])
            exact = PLAIN[name](*point)
            steps = np.eye(len(case))[1:] * 1e-30
            slopes = np.array([float((PLAIN[name](*(point + step)) - exact) / 1e-30) for step in steps])
        assert actual == pytest.approx(float(exact), rel=1e-12, abs=1e-13), case
        # A sampler moves positive parameters on the log scale.
        units = np.where(np.array(list(FAMILIES[name].kinds)) == "P", case[1:], 1)
        np.testing.assert_allclose(derivatives * units, slopes * units, rtol=1e-10, atol=1e-10, err_msg=str(case))


@pytest.mark.parametrize("name", ["gamma", "log_normal"])
def test_only_an_exact_zero_belongs_to_the_point_mass(name):
    least = kernel(name, 5e-324, 1, 10, 0, zeros="point_mass")[0]
    assert least == pytest.approx(float(PLAIN[name](*map(mpf, (5e-324, 1, 10)))) + np.log(0.5), rel=1e-12)
    for zero in (0.0, -0.0):
        assert kernel(name, zero, 1, 10, 0, zeros="point_mass")[0] == pytest.approx(np.log(0.5), rel=1e-15)
        assert kernel(name, zero, 1, 10)[0] == -np.inf


@pytest.mark.parametrize("name", HARD)
def test_overflow_never_gives_a_wrong_number(name):
    sizes = (1e-305, 1e-250, 1e-160, 1e-20, 3, 1e20, 1e160, 1e305)
    values = (0, 5) if FAMILIES[name].zeros == "extra_count" else (1e-200, 5)
    for case in itertools.product(values, *[sizes] * len(FAMILIES[name].kinds)):
        actual = kernel(name, *case)[0]
        if np.isnan(actual):
            assert not all(1e-100 < number < 1e100 for number in case[1:]), case
            continue
        with mpmath.workdps(350):
            exact = float(PLAIN[name](*map(mpf, case)))
        assert actual == pytest.approx(exact, rel=1e-11, abs=1e-11) or max(actual, exact) < -1e290, case


@pytest.mark.parametrize(
    ("name", "theta", "draw"),
    [
        ("gamma", (1.1, 0.12), lambda rng: rng.gamma(84, 1.1 / 84, 50)),
        ("gamma", (1e6, 1e3), lambda rng: rng.gamma(1e6, 1, 50)),
        ("student_t", (1e6, 1, 1e9), lambda rng: rng.normal(1e6, 1, 50)),
        ("negative_binomial", (1e4, 1e9), lambda rng: rng.poisson(1e4, 50)),
        ("von_mises", (2, 1e5), lambda rng: rng.vonmises(2, 1e5, 50)),
    ],
)
def test_errors_do_not_build_up_over_a_recording(name, theta, draw):
    y = draw(np.random.default_rng(0)).astype(float)
    channel = Channel(name, [[Predictor(slot) for slot in range(len(theta))]], y, np.arange(5000) % 50 + 1)
    actual = Likelihood(Chain.markov(np.ones((1, 1)), np.ones(1)), 5000, [channel])(theta)[0]
    with mpmath.workdps(50):
        assert actual == pytest.approx(float(100 * sum(PLAIN[name](*map(mpf, (v, *theta))) for v in y)), abs=1e-9)
