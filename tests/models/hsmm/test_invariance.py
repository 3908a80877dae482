"""What must not change an HSMM's answer.

Each case compares the joint density of the data and one set of parameters under the default priors, so that the whole
posterior and the evidence are compared at once and without Monte Carlo error.
"""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from tests.support import posterior_at

REST = {"dwell_mean": [6, 4, 9], "dwell_shape": [2, 1, 3], "switching": [[0, 0.7, 0.3], [0.2, 0, 0.8], [0.5, 0.5, 0]]}
NORMAL = {"mean": [1, 3, 6], "sd": [1, 0.7, 1.2]}
SLOPES = np.array([[1.0, 0.3], [1.5, -0.4], [2, 0.2]])
MOVES = np.array([[[0, 0], [-2, 0.3], [-3, 0.1]], [[-2, -0.2], [0, 0], [-1, 0.4]], [[-2, 0], [-2.5, 0.2], [0, 0]]])
CASES = {
    "Gaussian": ({}, NORMAL),
    "inflated": ({"emission": emissions.Gaussian(zero_inflated=True)}, NORMAL | {"zero_probability": [0.4, 0.1, 0.2]}),
    "autoregression": ({"emission": emissions.Gaussian(ar=2)}, NORMAL | {"ar": [[0.5, 0.2], [0.1, 0], [0.7, -0.3]]}),
    "Student t": ({"emission": emissions.StudentT()}, {"mean": [1, 3, 6], "scale": [1, 0.7, 1.2], "df": [4, 5, 9]}),
    "gamma": ({"emission": emissions.Gamma(), "dwell": dwell.Poisson()}, NORMAL),
    "Weibull": ({"emission": emissions.Weibull()}, {"scale": [1, 3, 6], "shape": [1, 2, 3]}),
    "regression": ({"emission": emissions.Gaussian(formula="x")}, {"mean_coef": SLOPES, "sd": [1, 0.7, 1.2]}),
    "dwell formula": ({"dwell": dwell.Poisson(formula="x")}, NORMAL | {"dwell_coef": SLOPES}),
    "switching formula": (
        {"dwell": dwell.Geometric(), "switching": switching.Logit("x")},
        NORMAL | {"switching_coef": MOVES},
    ),
}
IN_UNITS = ("mean", "sd", "scale", "mean_coef")


def each(test):
    return pytest.mark.parametrize("seed", [1, 2])(pytest.mark.parametrize("case", CASES)(test))


def simulated(case, seed):
    """A model, its parameters, and three recordings with holes in them, with their covariates."""
    parts, params = CASES[case]
    model, params, rng = (
        hs.HSMM(3, **parts),
        {n: np.array(v, float) for n, v in (REST | params).items()},
        np.random.default_rng(seed),
    )
    x = [pd.DataFrame({"x": rng.normal(1, 1, length)}) for length in (40, 25, 33)]
    y = [
        model.simulate(len(table), params, covariates=table, seed=rng)["y"].mask(rng.random(len(table)) < 0.1)
        for table in x
    ]
    return model, params, y, x


def density(model, y, params, x=None):
    """On the raw scale, which the default priors make free of units."""
    _, target, raw = posterior_at(model, y, params, covariates=x)
    return target.log_density_or_error(raw)


def natural_density(model, y, params, x=None):
    """Over the parameters themselves, for comparing models whose raw scales differ."""
    structure, target, raw = posterior_at(model, y, params, covariates=x)
    layout, steps = structure.layout, 1e-6 * np.eye(len(raw))
    jacobian = (layout.constrain(raw + steps) - layout.constrain(raw - steps))[:, layout.free] / 2e-6
    return target.log_density_or_error(raw) - np.linalg.slogdet(jacobian)[1]


@each
def test_the_order_of_the_recordings(case, seed):
    model, params, y, x = simulated(case, seed)
    assert density(model, y[::-1], params, x[::-1]) == pytest.approx(density(model, y, params, x), abs=1e-7)


@each
def test_the_order_of_the_labels(case, seed):
    model, params, y, x = simulated(case, seed)
    model, order = model._replace(ordered=False), [2, 0, 1]
    turned = {
        name: values[order][:, order] if name.startswith("switching") else values[order]
        for name, values in params.items()
    }
    assert natural_density(model, y, turned, x) == pytest.approx(natural_density(model, y, params, x), abs=1e-6)


@each
@pytest.mark.parametrize("unit", [1e-4, 3600])
def test_the_unit_of_the_data(case, seed, unit):
    model, params, y, x = simulated(case, seed)
    scaled = {name: values * (unit if name in IN_UNITS else 1) for name, values in params.items()}
    continuous = sum((series.notna() & (series != 0)).sum() for series in y)
    actual = density(model, [series * unit for series in y], scaled, x) + continuous * np.log(unit)
    assert actual == pytest.approx(density(model, y, params, x), abs=1e-6)


@each
def test_the_unit_and_origin_of_a_covariate(case, seed):
    model, params, y, x = simulated(case, seed)
    moved = {
        name: values @ [[1, 0], [-32 / 1.8, 1 / 1.8]] if name.endswith("coef") else values
        for name, values in params.items()
    }
    assert density(model, y, moved, [32 + 1.8 * table for table in x]) == pytest.approx(
        density(model, y, params, x), abs=1e-7
    )


@each
def test_missing_values_at_either_end(case, seed):
    """Before the start, covariates that are not known would decide where a recording begins, so none go there."""
    model, params, y, x = simulated(case, seed)
    rows = range(0 if case in ("dwell formula", "switching formula") else -7, 70)
    padded, x_padded = ([part.reindex(rows).reset_index(drop=True) for part in parts] for parts in (y, x))
    assert density(model, padded, params, x_padded) == pytest.approx(density(model, y, params, x), abs=1e-6)


@pytest.mark.parametrize(
    "emission", [emissions.Gaussian(), emissions.MultivariateGaussian(ar=1)], ids=["apart", "correlated"]
)
def test_the_order_of_the_channels(emission):
    rng, order = np.random.default_rng(1), [2, 0, 1]
    y = pd.DataFrame(rng.normal(size=(60, 3)) * [1, 5, 0.2], columns=list("abc")).mask(rng.random((60, 3)) < 0.1)
    correlation = np.array([[[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]]] * 3)
    params = {
        "mean": rng.normal(size=(3, 3)),
        "sd": rng.uniform(0.5, 2, (3, 3)),
        "ar": rng.uniform(-0.5, 0.8, (3, 3, 1)),
    }
    turned = {name: values[:, order] for name, values in params.items()} | {
        "correlation": correlation[:, order][:, :, order]
    }
    model = hs.HSMM(3, emission=emission, ordered=False)
    one, other = REST | params | {"correlation": correlation}, REST | turned
    assert model.log_likelihood(y.iloc[:, order], other) == pytest.approx(model.log_likelihood(y, one), abs=1e-8)
    if type(emission) is emissions.Gaussian:
        assert density(model, y.iloc[:, order], other) == pytest.approx(density(model, y, one), abs=1e-8)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("part", ["emission", "dwell", "switching"])
def test_a_tiny_change_in_a_prior(part, ordered):
    def model(change):
        parts = {
            "emission": emissions.Gaussian(mean=priors.Normal(3 + change * np.array([-1, 0, 1]), 3)),
            "dwell": dwell.NegativeBinomial(dwell.Prior([6, 6 + change, 6], 3)),
            "switching": priors.Dirichlet(1 - np.eye(3) + change * np.eye(3, k=1)),
        }
        return hs.HSMM(3, ordered=ordered, **{part: parts[part]})

    _, params, y, _ = simulated("Gaussian", 1)
    assert density(model(1e-6), y, params) == pytest.approx(density(model(0), y, params), abs=1e-4)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"dwell": dwell.Geometric()}, {"dwell": dwell.NegativeBinomial(shape=priors.Fixed(1), threshold=3)}),
        ({"dwell": dwell.Poisson()}, {"dwell": [dwell.Poisson()] * 3}),
        ({"dwell": dwell.Poisson()}, {"dwell": dwell.Poisson(formula="x", coef=priors.Fixed(0))}),
        ({"switching": priors.Dirichlet(2)}, {"switching": priors.Dirichlet(2 - 2 * np.eye(3))}),
        ({}, {"emission": emissions.Gaussian(formula="1")}),
        ({}, {"emission": emissions.Gaussian(zero_probability=priors.Fixed(0))}),
        ({}, {"emission": emissions.Gaussian(formula={"sd": "x"}, coef=priors.Fixed(0))}),
    ],
    ids=str,
)
def test_one_model_written_two_ways(one, other):
    _, params, y, x = simulated("Gaussian", 1)
    flat = {
        f"{name}_coef": np.log(params[parameter] - less)[:, None] * [1, 0]
        for name, parameter, less in (("dwell", "dwell_mean", 1), ("sd", "sd", 0))
    }
    params = params | flat | {"dwell_shape": np.ones(3)}
    assert density(hs.HSMM(3, **other), y, params, x) == pytest.approx(
        density(hs.HSMM(3, **one), y, params, x), abs=1e-7
    )
