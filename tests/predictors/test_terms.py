"""Offsets, factors in place of the intercept, and a smooth for each group."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import HSMMError
from tests.references.known_evidence import (
    COUNTS,
    all_paths,
    log_integral,
    log_path_priors,
    log_poisson_marginals,
    tiny_hmm,
)
from tests.support import assert_evidence, quick_fit

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"g": RNG.choice(list("abc"), 90), "x": RNG.normal(size=90), "effort": RNG.uniform(1, 30, 90), "t": np.arange(90.0)}
)
TABLE["count"] = RNG.poisson(TABLE["effort"] * TABLE["g"].map({"a": 0.5, "b": 1, "c": 3}))


def normal(formula):
    return emissions.Gaussian(mean=priors.Normal(0, 3), sd=priors.Fixed(1), coef=priors.Normal(0, 2), formula=formula)


def one_state(family, column="count"):
    return hs.HSMM(1, emission={column: family})


@pytest.mark.parametrize(
    "formula", ["0 + g + offset(log(effort))", "offset(log(effort / 2)) + offset(log(2 + 0 * x)) + g - 1"]
)
def test_each_level_has_its_log_rate(formula):
    fit, totals = one_state(emissions.Poisson(formula=formula)).fit_ml(TABLE, seed=1), TABLE.groupby("g").sum()
    table = fit.coefficients()
    assert table.index.get_level_values("term").tolist() == ["g[a]", "g[b]", "g[c]"] and fit.parameter_count == 3
    np.testing.assert_allclose(table["mean"], np.log(totals["count"] / totals["effort"]), atol=1e-5)
    np.testing.assert_allclose(table["sd"], totals["count"] ** -0.5, rtol=1e-3)
    at = fit.curve("count_mean", {"g": "c", "effort": [1, 10], **({"x": 0} if "x" in formula else {})})
    np.testing.assert_allclose(at["mean"], np.exp(table["mean"].iloc[2]) * np.array([1, 10]))


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")
def test_the_evidence_under_an_offset_is_the_sum_over_all_paths():
    effort, model, member = np.array([1, 3, 0.5, 2, 4, 1, 0.2, 2]), tiny_hmm(2), all_paths(2, len(COUNTS))
    model = model._replace(emission=model.emission._replace(formula="offset(log(effort))"))
    logs = log_poisson_marginals(member, COUNTS, exposure=effort / stats.gmean(effort)) + log_path_priors(member)
    assert_evidence(quick_fit(model, COUNTS, covariates={"effort": effort}), logsumexp(logs))


def test_levels_in_place_of_the_intercept_have_the_evidence_of_the_normal_law():
    columns = pd.get_dummies(TABLE["g"], drop_first=True, dtype=float).pipe(lambda table: table - table.mean())
    covariance = 9 + 4 * (columns @ columns.T).to_numpy() + np.eye(90)
    assert_evidence(
        quick_fit(one_state(normal("0 + g"), "x"), TABLE), stats.multivariate_normal.logpdf(TABLE["x"], cov=covariance)
    )


def test_both_act_on_dwell_and_switching_as_they_do_when_written_out():
    means, y = {"mean": [-1, 1], "sd": 1}, TABLE["x"]

    def of_dwell(formula, coefficients):
        model = hs.HSMM(2, dwell=dwell.Poisson(formula=formula))
        return model.log_likelihood(y, means | {"dwell_coef": coefficients}, covariates=TABLE)

    def of_moves(formula, coefficients):
        model, moves = hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit(formula)), 1 - np.eye(2)
        params = means | {"switching_coef": moves[..., None] * np.array(coefficients)[:, None]}
        return model.log_likelihood(y, params, covariates=TABLE)

    for likelihood in (of_dwell, of_moves):
        short = likelihood("0 + g + offset(x)", [[1, 2, 0], [-1, 0.5, 1]])
        assert short == pytest.approx(likelihood("g + x", [[1, 1, -1, 1], [-1, 1.5, 2, 1]]), abs=1e-9)


def test_a_daily_curve_for_each_group_has_the_evidence_by_quadrature():
    table = TABLE.query("g != 'c'").reset_index()
    second, angle = (table["g"] == "b").to_numpy(), 2 * np.pi * table["t"].to_numpy() / 24
    table["y"] = table["x"] + np.where(second, 2 * np.cos(angle), 1)
    waves = np.column_stack([wave(n * angle) / n**2 for n in (1, 2) for wave in (np.cos, np.sin)]) / np.hypot(1, 1 / 4)
    curves = [(waves - waves[own].mean(axis=0)) * own[:, None] for own in (~second, second)]
    known = 9 + 4 * np.outer(second - second.mean(), second - second.mean()) + np.eye(len(table))

    def log_likelihood(*sds):
        covariance = known + sum(sd[..., None] ** 2 * (curve @ curve.T) for sd, curve in zip(sds, curves, strict=True))
        square = np.linalg.solve(covariance, table[["y"]].to_numpy()[None])[..., 0] @ table["y"].to_numpy()
        folded = sum(scales.logpdf(sd) + np.log(2) - box.logpdf(sd) for sd in sds)[:, 0]
        return folded - (square + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    scales, box = stats.t(3, 0, table["y"].std(ddof=0)), stats.uniform(0, 8)
    fit = quick_fit(one_state(normal("s(t, by=g, period=24, k=4)"), "y"), table)
    assert_evidence(fit, log_integral(log_likelihood, [box, box], 36), within=0.08)
    assert fit.posterior["y_mean_coef_sd"].shape[-1] == 2
    np.testing.assert_allclose(fit.curve("y_mean", {"g": ["a", "b"], "t": [0, 12]})["mean"], [1, 1, 2, -2], atol=0.7)


@pytest.mark.parametrize(
    ("formula", "ordinary"),
    [
        ("s(x, by=g)", ["Intercept", "g[T.b]", "g[T.c]", "g[a]:x", "g[b]:x", "g[c]:x"]),
        ("0 + g + s(t, period=24, by=g)", ["g[a]", "g[b]", "g[c]"]),
        ("C(g) + s(t, by=C(g), period=24)", ["Intercept", "C(g)[T.b]", "C(g)[T.c]"]),
        ("s(t, by=code, period=24)", ["Intercept", "code[T.1.0]", "code[T.2.0]"]),
        ("s(t, by=g, period=24) + (1 | g)", ["Intercept"]),
        ("0 + x + (1 | g)", ["Intercept", "x"]),
    ],
)
def test_each_group_gets_one_height(formula, ordinary):
    data = one_state(emissions.Poisson(formula=formula))._recordings_(TABLE.assign(code=TABLE["t"] % 3))
    design = emissions.Poisson()._design_(formula, data)
    assert design.labels[: design.ordinary + 1] == ordinary and not design.problems(data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("0 + x", "must keep its intercept"),
        ("0 + offset(x)", "must keep its intercept"),
        ("x:offset(x)", "An offset must be a term of its own"),
        ("offset(x, t)", "An offset is of one number"),
        ("offset(g)", "needs a covariate that is a number"),
        ("offset(log(t))", "not finite at row 0"),
        ("s(t, by=x)", "looks like a measurement"),
        ("s(t, by=g + x)", r"s\(x, by=group\)"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(HSMMError, match=message):
        one_state(emissions.Poisson(formula=formula)).fit(TABLE)


@pytest.mark.parametrize("formula", ["0 + g", "g + offset(x)"])
def test_the_formula_of_a_study_takes_neither(formula):
    with pytest.raises(HSMMError, match="must keep its intercept, and takes no offset"):
        hs.Hierarchical(hs.HSMM(2), formula)
