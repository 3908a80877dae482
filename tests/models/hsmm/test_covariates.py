import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, switching
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors.design import Design
from tests.emissions.test_channels import every_way
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

X = pd.DataFrame({"x": np.random.default_rng(0).normal(1, 1, 1500), "half": np.repeat(["first", "second"], 750)})
BASE = {
    "mean": [0, 3, 6],
    "sd": 1,
    "dwell_shape": [3, 1, 0.7],
    "switching": [[0, 0.7, 0.3], [0.2, 0, 0.8], [0.5, 0.5, 0]],
}
COEFFICIENTS = np.array([[2, 0.3], [1.5, -0.4], [1, 0]])
KINDS = pytest.mark.parametrize(
    "kind", [dwell.Poisson, dwell.ZeroTruncatedPoisson, dwell.NegativeBinomial, dwell.Geometric]
)
Y = hs.HSMM(3).simulate(60, BASE | {"dwell_mean": 7}, seed=1)["y"].to_numpy()
PARTS = {"y": [Y[:35], Y[35:]], "covariates": [X[:35], X[35:60]]}


@KINDS
@pytest.mark.parametrize("start", ["stationary", "uniform"])
@pytest.mark.parametrize("threshold", [5, "exact"])
def test_with_no_effect_the_likelihood_is_the_plain_one(kind, start, threshold):
    rates = np.exp(COEFFICIENTS[:, 0])
    means = rates / -np.expm1(-rates) if kind is dwell.ZeroTruncatedPoisson else rates + 1
    plain = hs.HSMM(3, dwell=kind(threshold=threshold), start=start).log_likelihood(
        PARTS["y"], BASE | {"dwell_mean": means}
    )
    model = hs.HSMM(3, dwell=kind(threshold=threshold, formula="x"), start=start)
    assert model.log_likelihood(params=BASE | {"dwell_coef": COEFFICIENTS * [1, 0]}, **PARTS) == pytest.approx(
        plain, abs=1e-8
    )


@KINDS
def test_the_kernel_plain_stan_and_numpy_agree_and_so_do_gradients(kind):
    model, params = hs.HSMM(3, dwell=kind(threshold=[12, 4, 1], formula="x")), BASE | {"dwell_coef": COEFFICIENTS}
    assert np.ptp(every_way(model, params=params, **PARTS)) < 1e-8
    assert_gradient_is_right(model, params=params, **PARTS)


def test_a_labelled_path_has_the_likelihood_of_rojas_salazar_with_the_last_stay_censored():
    labels, x = np.repeat([0, 1, 2, 0], [9, 4, 2, 5]), X["x"].to_numpy()
    laws = [stats.poisson(np.exp(COEFFICIENTS[labels[t]] @ [1, x[t]])) for t in (0, 9, 13, 15)]
    expected = sum(law.logpmf(n) - law.logsf(0) for law, n in zip(laws, (9, 4, 2), strict=False))
    expected += laws[-1].logsf(4) - laws[-1].logsf(0) + np.log(0.7 * 0.8 * 0.5 / 3)
    expected += stats.norm.logpdf(Y[:20], 3 * labels).sum()
    model = hs.HSMM(3, dwell=dwell.ZeroTruncatedPoisson(formula="x"), start="uniform")
    actual = model.log_likelihood(Y[:20], BASE | {"dwell_coef": COEFFICIENTS}, labels=labels, covariates=X[:20])
    assert actual == pytest.approx(expected)


def test_coefficients_are_recovered_and_evidence_says_which_covariate_matters():
    model, params = hs.HSMM(3, dwell=dwell.Poisson(formula="x")), BASE | {"dwell_coef": COEFFICIENTS}
    frame = model.simulate(700, params, covariates=X[:700], seed=1)
    x = X[:700].assign(noise=np.random.default_rng(2).normal(size=700))
    fits = {
        formula: quick_fit(hs.HSMM(3, dwell=dwell.Poisson(formula=formula)), frame["y"], covariates=x, draws=200)
        for formula in ("x", None)
    }
    assert_recovered(fits["x"], {"dwell_coef": COEFFICIENTS})
    assert fits["x"].posterior["dwell_coef"].dims[2:] == ("state", "term")
    assert hs.compare(fits)["log_bayes_factor"].iloc[1] < -5 and hs.compare(fits).index[0] == "x"
    table = fits["x"].coefficients().xs("x", level="term")
    assert table["excludes_zero"].tolist() == [True, True, False]
    stays = fits["x"].stays(draws=20)
    true_counts = frame["state"][frame["state"].diff() != 0].value_counts().sort_index()
    np.testing.assert_allclose(stays["stays"], true_counts, rtol=0.15)
    np.testing.assert_allclose(stays["mean_steps"], stays["expected_mean"], rtol=0.1)
    with pytest.raises(DataError, match="future_covariates"):
        fits["x"].forecast(3)


LOGITS = np.array([[[0, 0], [-2, 1], [-3, 0]], [[-2, -1], [0, 0], [-2, 0.5]], [[-2, 0], [-1, -1], [0, 0]]])


def test_a_multinomial_logit_on_a_markov_chain():
    model, params = (
        hs.HSMM(3, dwell=dwell.Geometric(), switching=switching.Logit("x")),
        BASE | {"switching_coef": LOGITS},
    )
    matrices = softmax(LOGITS[..., 0] + X["x"].to_numpy()[:60, None, None] * LOGITS[..., 1], axis=-1)
    table = stats.norm.logpdf(Y[:, None], [0, 3, 6])
    alpha = np.log(np.linalg.solve((np.eye(3) - matrices[0] + 1).T, np.ones(3))) + table[0]
    for matrix, row in zip(matrices[1:], table[1:], strict=True):
        alpha = logsumexp(alpha[:, None], b=matrix, axis=0) + row
    assert every_way(model, Y, params, covariates=X[:60]) == pytest.approx([logsumexp(alpha)] * 3)
    assert_gradient_is_right(model, params=params, **PARTS)
    y = model.simulate(900, params, covariates=X[:900], seed=1)["y"]
    assert_recovered(quick_fit(model, y, covariates=X[:900], draws=100, warmup=90), {"switching_coef": LOGITS})


def test_a_multinomial_logit_on_where_stays_lead():
    model = hs.HSMM(3, dwell=dwell.Poisson(threshold=9), switching=switching.Logit("x"), start="uniform")
    params, labels = BASE | {"switching_coef": LOGITS, "dwell_mean": 4}, np.repeat([0, 2, 1], [3, 4, 1])
    x = X["x"].to_numpy()
    expected = np.log(softmax(LOGITS[0, 1:] @ [1, x[3]])[1] * softmax(LOGITS[2, :2] @ [1, x[7]])[1] / 3)
    expected += stats.poisson.logpmf([2, 3], 3).sum() + stats.norm.logpdf(Y[:8], 3 * labels).sum()
    assert model.log_likelihood(Y[:8], params, labels=labels, covariates=X[:8]) == pytest.approx(expected)
    assert np.ptp(every_way(model, params=params, **PARTS)) < 1e-9
    assert_gradient_is_right(model, params=params, **PARTS)


def columns(formula, *frames, index=None):
    frames = [pd.DataFrame(frame, index=index) for frame in frames]
    data = as_recordings([pd.Series(0.0, frame.index) for frame in frames], covariates=frames)
    design = Design.of(formula, data)
    return pd.DataFrame(design.matrix(data) + design.centre, columns=design.terms), design


def test_functions_of_time_look_back_within_a_recording():
    table, _ = columns("trailing_mean(x, 2) + cumulative(x) + lag(x)", {"x": [1, 3, 7]}, {"x": [10, 30]})
    np.testing.assert_allclose(table.T, [[1, 2, 5, 10, 20], [1, 4, 11, 10, 40], [1, 1, 3, 10, 10]])


def test_factors_interactions_and_the_time_of_day():
    frame, index = {"a b": [1, 2, 3, 4], "half": list("ppqq")}, pd.date_range("2024-01-01", periods=4, freq="6h")
    table, _ = columns("np.log(`a b`) * half + harmonic(hour, 24) + trailing_mean(`a b`, '12h')", frame, index=index)
    expected = [
        np.log([1, 2, 3, 4]),
        [0, 0, 1, 1],
        [1, 0, -1, 0],
        [0, 1, 0, -1],
        [1, 1.5, 2.5, 3.5],
        np.log([1, 1, 3, 4]),
    ]
    np.testing.assert_allclose(table.T, expected, atol=1e-12)


def test_covariate_faults_are_named():
    _, design = columns("x + half", {"x": [1, 2], "half": ["p", "q"]})
    for frame, message in (
        ({"x": [1, 2], "half": ["p", "r"]}, "'r'"),
        ({"x": [1, np.nan], "half": ["p", "q"]}, "'x' is missing at row 1"),
        ({"x": [1, np.inf], "half": ["p", "q"]}, "not finite at row 1"),
        ({"half": ["p", "q"]}, "needs 'x'"),
        ({"x": ["1", "fast"], "half": ["p", "q"]}, "x"),
    ):
        with pytest.raises(DataError, match=message):
            design.matrix(as_recordings([0.0, 0], covariates=frame))
    with pytest.raises(DataError, match="3 rows, but the data have 2"):
        as_recordings([0.0, 0], covariates={"x": [1, 2, 3]})
    with pytest.raises(ModelError, match="must keep its intercept"):
        columns("0 + x", {"x": [1, 2]})
    for formula in ("y ~ x", "x +", "open(x)", "x.__class__()", "I(x.real)", "I([a for a in x])"):
        with pytest.raises(ModelError, match="formula"):
            dwell.Poisson(formula=formula)
