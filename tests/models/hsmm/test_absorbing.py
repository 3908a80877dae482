"""States that are never left and a start that is given, against a sum over all paths."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

ALLOWED = priors.Dirichlet([[0, 1, 1], [1, 0, 1], [0, 0, 0]])
LEADS = np.array([[0, 0.8, 0.2], [0.6, 0, 0.4], [0, 0, 0]])
PARAMS = {
    "mean": [0, 3, 6],
    "sd": [1, 1, 1],
    "dwell_mean": [6, 4, np.inf],
    "dwell_shape": [3, 2, 1],
    "switching": LEADS,
}
Y = np.array([0.2, 2.5, 3.3, 1.0, np.nan, 5.2, 4.4])
LAWS = {
    dwell.Geometric: lambda rate, shape: stats.nbinom(1, 1 / (1 + rate), loc=1),
    dwell.Poisson: lambda rate, shape: stats.poisson(rate, loc=1),
    dwell.NegativeBinomial: lambda rate, shape: stats.nbinom(shape, shape / (shape + rate), loc=1),
}


def over_all_paths(family, start, labels=None):
    laws = [LAWS[family](PARAMS["dwell_mean"][k] - 1, PARAMS["dwell_shape"][k]) for k in range(2)]
    lasts, outlasts = ([getattr(law, name)(np.arange(len(Y) + 1)) for law in laws] for name in ("pmf", "sf"))
    densities, total = np.nan_to_num(stats.norm.pdf(Y[:, None], PARAMS["mean"]), nan=1), 0
    for path in product(range(3), repeat=len(Y)) if labels is None else [labels]:
        *ended, (last, steps) = stays = [(state, len(list(run))) for state, run in groupby(path)]
        chance = start[path[0]] * (1 if last == 2 else outlasts[last][steps - 1])
        for (state, steps), (following, _) in zip(ended, stays[1:], strict=True):
            chance *= LEADS[state, following] and LEADS[state, following] * lasts[state][steps]
        total += chance * densities[range(len(Y)), path].prod()
    return np.log(total)


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize(
    ("start", "shares"), [([1, 0, 0],) * 2, ({0: 0.7, 2: 0.3}, [0.7, 0, 0.3]), ("uniform", [1 / 3] * 3)]
)
def test_the_likelihood_is_the_sum_over_all_paths(kernel, family, start, shares):
    model = hs.HSMM(3, dwell=family(threshold=12), switching=ALLOWED, start=start, kernel=kernel)
    assert model.log_likelihood(Y, PARAMS) == pytest.approx(over_all_paths(family, shares), abs=1e-9)
    assert_gradient_is_right(model, Y, PARAMS)
    labels = [0, 1, 1, 0, 0, 2, 2]
    assert model.log_likelihood(Y, PARAMS, labels=labels) == pytest.approx(over_all_paths(family, shares, labels))


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize(
    ("family", "options", "moves"),
    [
        (dwell.Geometric, {}, switching.Logit("x", prior=ALLOWED)),
        (dwell.Poisson, {}, switching.Logit("x", prior=ALLOWED)),
        (dwell.NegativeBinomial, {"formula": "x"}, ALLOWED),
        (dwell.NegativeBinomial, {"formula": "x", "during_stay": True}, ALLOWED),
    ],
)
def test_covariates_leave_an_absorbing_state_alone(kernel, family, options, moves):
    model = hs.HSMM(3, dwell=family(threshold=12, **options), switching=moves, start=[1, 0, 0], kernel=kernel)
    x, rates = pd.DataFrame({"x": np.arange(7.0) % 3}), np.array([5, 3, 1])
    odds = np.log(np.where(LEADS > 0, LEADS / (rates[:, None] if family is dwell.Geometric else 1), 1))
    flat = {"switching_coef": np.stack([odds, 0 * odds], -1), "dwell_coef": np.column_stack([np.log(rates), [0] * 3])}
    assert model.log_likelihood(Y, PARAMS | flat, covariates=x) == pytest.approx(over_all_paths(family, [1, 0, 0]))
    sloped = PARAMS | {
        name: coefficients + [0, 0.3] * (coefficients[..., :1] != 0) for name, coefficients in flat.items()
    }
    assert_gradient_is_right(model, Y, sloped, covariates=x)
    path = model.simulate(350, sloped, covariates=pd.concat([x] * 50, ignore_index=True), seed=1)["state"]
    assert path.iloc[0] == 0 and path.iloc[-1] == 2 and (path[(path == 2).cummax()] == 2).all()


@pytest.fixture(scope="module")
def fit():
    model = hs.HSMM(["well", "ill", "dead"], switching=ALLOWED, start={"well": 1})
    return quick_fit(model, [model.simulate(30, PARAMS, seed=seed)["y"] for seed in range(60)])


def test_a_fit_recovers_the_rest_and_has_no_stay_for_the_absorbing_state(fit, tmp_path):
    assert_recovered(fit, {name: PARAMS[name] for name in ("mean", "switching")})
    np.testing.assert_allclose(fit.params["dwell_mean"], PARAMS["dwell_mean"], rtol=0.2)
    assert not [name for name in fit.summary().index if name.startswith(("dwell", "switching")) and "[dead" in name]
    assert fit.evidence().reliable and not [text for text in fit.warnings if "order" in text]
    assert fit.occupancy()["mean"].tolist() == [0, 0, 1]
    assert fit.transitions().query("state == 'dead'")["mean"].tolist() == [0, 0, 1]
    lengths = fit.dwell_distribution()["probability"].groupby("state").agg(["sum", "size"])
    assert lengths.loc["dead", "sum"] == 0 and lengths.loc["well", "sum"] > 0.99 and lengths["size"].max() < 100
    assert fit.forecast(300, recording=0)["dead"].iloc[-1] == pytest.approx(1, abs=1e-3)
    fit.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").model == fit.model


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("moves", [priors.Dirichlet([[0, 1], [0, 0]]), priors.Dirichlet()])
def test_the_evidence_is_the_mean_likelihood_under_the_prior(ordered, moves):
    """Without an order, either state may be the one with the lower mean, and those are different models."""
    y, rng, count = np.array([0.1, -0.4, 1.9, 2.4, 1.6, 2.2, 0.3, 2.0]), np.random.default_rng(0), 400_000
    emission = emissions.Gaussian(mean=priors.Normal(1, 1.5), sd=priors.Fixed(0.7))
    stays = dwell.Geometric(priors.LogNormal(1, 0.7))
    model = hs.HSMM(2, emission=emission, dwell=stays, switching=moves, start=[1, 0], ordered=ordered)
    means, leaving = rng.normal(1, 1.5, (count, 2)), 1 / (1 + rng.lognormal(1, 0.7, (count, 2)))
    means, leaving[:, 1] = np.sort(means) if ordered else means, leaving[:, 1] * (moves == priors.Dirichlet())
    forward = np.array([1.0, 0])
    for step, value in enumerate(y):
        forward = forward + ((forward * leaving)[:, ::-1] - forward * leaving if step else 0)
        forward = forward * stats.norm.pdf(value, means, 0.7)
    evidence = quick_fit(model, y, draws=1000).evidence()
    assert evidence.log_evidence == pytest.approx(logsumexp(np.log(forward.sum(axis=1))) - np.log(count), abs=0.1)


@pytest.mark.parametrize("family", [dwell.Geometric(), dwell.Exponential()])
def test_an_order_that_runs_against_the_course_is_warned_of(family):
    """The values fall as the illness goes on, so the states are not listed from the lowest mean."""
    options = {"dwell": family, "switching": ALLOWED, "start": [1, 0, 0]}
    falling = PARAMS | {"mean": [6, 3, 0]}
    ys = [hs.HSMM(3, **options).simulate(15, falling, seed=seed)["y"] for seed in range(20)]
    with pytest.warns(ModelWarning) as caught:
        hs.HSMM(3, **options).fit_ml(ys, seed=1)
    assert any("pass ordered=False" in str(warning.message) for warning in caught)
    fit = hs.HSMM(3, ordered=False, **options).fit_ml(ys, seed=1)
    np.testing.assert_allclose(fit.params["mean"], falling["mean"], atol=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switching": ALLOWED}, r"absorbing.*start=\[1, 0, 0\]"),
        ({"switching": priors.Dirichlet(np.zeros((3, 3))), "start": "uniform"}, "no move at all"),
        ({"start": [1, 0]}, "shape"),
        ({"start": [0.5, 0.2, 0.2]}, "sum to 1"),
        ({"start": [1.5, -0.5, 0]}, "between 0 and 1"),
        ({"start": {"well": 1}}, "may name the states"),
        ({"start": 0}, "start must be"),
    ],
)
def test_a_start_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        hs.HSMM(3, **options)


@pytest.mark.parametrize("family", [dwell.Poisson(), dwell.Exponential()])
@pytest.mark.parametrize(
    ("labels", "message"),
    [([0, 1, 2, 2, None, 0, 0], "move from 2 to 0 at row 5"), ([1, 0, 0, 0, 1, 2, 2], "begin in 1 at row 0")],
)
def test_labels_that_the_model_rules_out_are_pointed_out(family, labels, message):
    with pytest.raises(DataError, match=message):
        hs.HSMM(3, dwell=family, switching=ALLOWED, start=[1, 0, 0]).fit(Y, labels=labels)
