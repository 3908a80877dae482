"""Formulas on any parameter, and fixed, shared and penalised ones: their likelihoods, and their evidence."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, expit, logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, ModelError
from tests.emissions.test_channels import every_way
from tests.support import assert_gradient_is_right, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")

RNG = np.random.default_rng(0)
Z = RNG.normal(size=300)
Z -= Z.mean()
GRID = np.linspace(-5, 5, 2001)
KNOWN = emissions.Gaussian(mean=priors.Fixed([0, 30]), sd=priors.Fixed(1))
PATH = np.repeat(np.arange(60) % 2, RNG.integers(1, 12, 60))[:300]
Y = 30 * PATH + RNG.normal(size=300)
EMITTED = stats.norm.logpdf(Y - 30 * PATH).sum() + np.log(0.5)


def integral(log_likelihood):
    """Over GRID, against a standard normal prior."""
    return logsumexp(log_likelihood + stats.norm.logpdf(GRID)) + np.log(GRID[1] - GRID[0])


def assert_evidence(model, y, expected, **data):
    evidence = quick_fit(model, y, draws=600, **data).evidence()
    assert evidence.log_evidence == pytest.approx(expected, abs=max(4 * evidence.se, 0.01)) and evidence.se < 0.05


def test_a_formula_for_the_sd_with_a_fixed_mean():
    y = RNG.normal(0, np.exp(0.4 * Z))
    family = emissions.Gaussian(mean=priors.Fixed(0), sd=priors.Fixed(1), formula={"sd": "z"}, coef=priors.Normal(0, 1))
    expected = integral(stats.norm.logpdf(y, 0, np.exp(np.outer(GRID, Z))).sum(axis=1))
    assert_evidence(hs.HSMM(1, emission=family), y, expected, covariates={"z": Z})


def test_a_formula_for_the_dwell_shape():
    first = np.flatnonzero(np.diff(PATH, prepend=-1))
    counts, shape = np.diff(np.r_[first, 300]) - 1, 2 * np.exp(np.outer(GRID, Z[first]))
    law = stats.nbinom(shape, shape / (shape + 5))
    expected = EMITTED + integral(law.logpmf(counts)[:, :-1].sum(axis=1) + law.logsf(counts - 1)[:, -1])
    family = dwell.NegativeBinomial(
        priors.Fixed(5),
        shape=priors.Fixed(2),
        formula={"shape": "z"},
        coef=priors.Normal(0, 1),
        shared="dwell_shape_coef",
        threshold=20,
    )
    assert_evidence(hs.HSMM(2, emission=KNOWN, dwell=family, start="uniform"), Y, expected, covariates={"z": Z})


def test_a_formula_for_a_single_move():
    left = np.diff(PATH) != 0
    chances = np.where(PATH[:-1] == 0, expit(-np.log(5) + np.outer(GRID, Z[1:])), 1 / 6)
    expected = EMITTED + integral(np.log(np.where(left, chances, 1 - chances)).sum(axis=1))
    moves = switching.Logit({("rest", "active"): "z"}, coef=priors.Normal(0, 1))
    model = hs.HSMM(
        ["rest", "active"], emission=KNOWN, dwell=dwell.Geometric(priors.Fixed(5)), switching=moves, start="uniform"
    )
    assert_evidence(model, Y, expected, covariates={"z": Z})


def test_a_shared_dwell_has_the_evidence_of_one_beta_binomial():
    moves = np.count_nonzero(np.diff(PATH))
    family = dwell.Geometric(priors.BetaPrime(3, 2), shared="mean")
    expected = EMITTED + betaln(3 + 299 - moves, 2 + moves) - betaln(3, 2)
    assert_evidence(hs.HSMM(2, emission=KNOWN, dwell=family, start="uniform"), Y, expected)


@pytest.mark.parametrize("ordered", [True, False])
def test_a_shared_sd_against_the_sum_over_all_paths(ordered):
    y, sds = np.array([0.1, -0.4, 5.2, 4.6, 5.5, 0.3]), np.exp(0.25 * GRID[::10] - 0.7)
    logs = []
    for path in map(np.array, itertools.product((0, 1), repeat=6)):
        same = 9.0 * (path[:, None] == path)
        density = [stats.multivariate_normal.logpdf(y, np.full(6, 2), same + sd**2 * np.eye(6)) for sd in sds]
        moves = np.count_nonzero(np.diff(path))
        logs.append(
            logsumexp(density + stats.norm.logpdf(GRID[::10])) + np.log(0.05 * 0.5 * 0.25**moves * 0.75 ** (5 - moves))
        )
    family = emissions.Gaussian(mean=priors.Normal(2, 3), sd=priors.LogNormal(-0.7, 0.25), shared="sd")
    model = hs.HSMM(2, emission=family, dwell=dwell.Geometric(priors.Fixed(3)), ordered=ordered)
    assert_evidence(model, y, logsumexp(logs))


def test_an_effect_for_each_group_with_its_sd_learned(tmp_path):
    group = np.repeat(list("abcdef"), 5)
    y = np.repeat(RNG.normal(0, 0.7, 6), 5) + RNG.normal(size=30)
    scales = (np.arange(400) + 0.5) / 80 * y.std()
    density = [
        stats.multivariate_normal.logpdf(y, cov=4 + s**2 * (group[:, None] == group) + np.eye(30)) for s in scales
    ]
    expected = logsumexp(density + stats.halfnorm.logpdf(scales, scale=y.std())) + np.log(y.std() / 80)
    model = hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Normal(0, 2), sd=priors.Fixed(1), formula="(1 | g)"))
    quick_fit(model, y, covariates={"g": group}, draws=1500, target_accept=0.95).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert (
        fit.evidence().log_evidence == pytest.approx(expected, abs=4 * fit.evidence().se) and fit.evidence().se < 0.05
    )
    assert {"mean_coef[0, g[f]]", "mean_coef_sd[0, 1 | g]"} <= set(fit.summary().index)
    assert np.isfinite(fit.model.log_likelihood(y, fit.params, covariates={"g": group}))
    with pytest.raises(DataError, match="no effect for the level 'z'"):
        fit.decode(y[:2], covariates={"g": ["a", "z"]})


SWITCHING = {"switching": [[0, 0.7, 0.3], [0.2, 0, 0.8], [0.5, 0.5, 0]]}
SLOPES = np.array([[1.0, 0.3], [0.5, -0.4], [1.5, 0.2]])
MIXTURE = {"dwell_short_mean": 2, "dwell_long_mean": 9, "dwell_short_weight": 0.5}
MOVES = np.zeros((3, 3, 3))
MOVES[0, 2], MOVES[2, 0], MOVES[1, 2, 0] = [0.3, 0.8, 0], [-0.2, 0, 0.5], 0.4


@pytest.mark.parametrize(
    ("parts", "params"),
    [
        (
            {"dwell": dwell.NegativeBinomial(formula={"mean": "z", "shape": "w"}, threshold=9)},
            {"dwell_coef": SLOPES, "dwell_shape_coef": SLOPES},
        ),
        (
            {"dwell": dwell.PoissonMixture(formula={"weight": "z"}, threshold=9)},
            MIXTURE | {"dwell_weight_coef": SLOPES},
        ),
        (
            {
                "dwell": [
                    dwell.Poisson(formula="z", threshold=9),
                    dwell.Geometric(),
                    dwell.Poisson(formula="w", threshold="exact"),
                ]
            },
            {"dwell_mean": 4, "dwell_coef": [[1, 0.3, np.nan], [np.nan] * 3, [1, np.nan, -0.2]]},
        ),
        (
            {"switching": switching.Logit({(0, 2): "z", (2, 0): "w"})},
            {"dwell_mean": 4, "dwell_shape": 2, "switching_coef": MOVES},
        ),
    ],
    ids=["rate and shape", "tabulated", "a formula a state", "single moves"],
)
def test_the_kernel_plain_stan_and_numpy_agree(parts, params):
    model, params = hs.HSMM(3, **parts), {"mean": [0, 1, 2], "sd": 1} | SWITCHING | params
    data = {"covariates": [{"z": Z[k : k + 25], "w": Z[k + 99 : k + 124] > 0} for k in (0, 25)]}
    y = [Z[200:225], Z[225:250]]
    assert np.ptp(every_way(model, y, params, **data)) < 1e-8
    assert_gradient_is_right(model, y, params, **data)


def test_fixed_parameters_may_be_left_out_but_not_contradicted():
    model = hs.HSMM(2, emission=emissions.Gaussian(mean=priors.Fixed([0, 30]), shared="sd"), dwell=dwell.Geometric())
    free = hs.HSMM(2, dwell=dwell.Geometric()).log_likelihood(Y, {"mean": [0, 30], "sd": 1.5, "dwell_mean": 5})
    assert model.log_likelihood(Y, {"sd": 1.5, "dwell_mean": 5}) == pytest.approx(free)
    for change, message in (({"mean": [0, 31]}, "mean is held by Fixed"), ({"sd": [1, 2]}, "sd is shared")):
        with pytest.raises(ModelError, match=message):
            model.log_likelihood(Y, {"sd": 1.5, "dwell_mean": 5} | change)


def test_states_with_one_mean_are_ordered_by_their_sds():
    y = np.where(PATH, 0.3, 3) * Z
    for family in (emissions.Gaussian(mean=priors.Fixed(0)), emissions.Gaussian(shared="mean")):
        fit = quick_fit(hs.HSMM(2, emission=family, dwell=dwell.Geometric()), y, draws=100)
        assert fit.ordered_by == ("sd",) and fit.params["sd"] == pytest.approx([0.3, 3], rel=0.3)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"emission": emissions.Gaussian(formula={"scale": "z"})}, "for 'mean', 'sd', not for 'scale'"),
        (lambda: {"dwell": dwell.Free(formula="z")}, "none of its parameters"),
        (lambda: {"emission": emissions.Gaussian(formula="z", coef={"sd": priors.Normal(0, 1)})}, "give the formula"),
        (lambda: {"emission": emissions.Gaussian(formula="1", coef=priors.Normal(0, 1))}, "this formula has none"),
        (lambda: {"emission": emissions.Gaussian(shared="variance")}, "has only"),
        (lambda: {"emission": emissions.Gaussian(mean=priors.Normal([0, 1, 2], 1), shared="mean")}, "the same prior"),
        (lambda: {"emission": emissions.Gaussian(sd=priors.Fixed(0))}, "cannot be fixed at 0"),
        (lambda: {"emission": emissions.Gaussian(formula="(1 + z | g)")}, "add the two terms"),
        (lambda: {"switching": switching.Logit({(0, 0): "z"})}, "no allowed move"),
        (lambda: {"switching": switching.Logit({(0, 1): "z", (0, 2): "I(z**2)"})}, "need a reference"),
        (lambda: {"switching": switching.Logit({"0": "z"})}, "named by moves"),
    ],
)
def test_bad_settings_are_named(parts, message):
    with pytest.raises(ModelError, match=message):
        hs.HSMM(3, **parts()).fit(Y, covariates={"z": Z})
