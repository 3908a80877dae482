"""StanModel on models whose evidence is known, and on those that it must not be sure of."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import toolchain
from hsmm_stan.cli import main
from hsmm_stan.convergence import arviz
from hsmm_stan.errors import ConvergenceWarning, DataError, ModelError, SamplingError
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.toolchain import builds
from tests.references.known_evidence import gaussian_evidence

pytestmark = pytest.mark.slow  # These share one compilation.
MODEL = hs.StanModel(Path(__file__).with_name("known.stan"))
CONJUGATE, PRIORS, MIXTURE, FUNNEL, DIRECTION, REJECTING, BRANCHING, EMPTY = range(1, 9)
Y = np.random.default_rng(1).normal(1, 2, 30)
COUNTS = [5.0, 1.0, 9.0]


def data(number, y=Y, **changes):
    usual = {"model_number": number, "N": len(y), "y": y, "counts": COUNTS, "prior_sd": 3, "pair": {1: 0.5, 2: [0, 4]}}
    return usual | changes


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(data(CONJUGATE, unread="anything"), observed="y", seed=1)


@pytest.mark.parametrize("method", ["warp3", "normal"])
def test_the_evidence_has_the_constants_that_sampling_drops(fit, method):
    truth = gaussian_evidence(Y, 0, 3, 3, 2) + stats.dirichlet_multinomial([2, 3, 4], 15).logpmf(COUNTS)
    evidence = fit.evidence(method=method)
    assert abs(evidence.log_evidence - truth) < 4 * evidence.se < 0.05
    assert evidence.reliable and not fit.warnings


def test_a_parameter_far_from_zero_and_on_a_large_scale():
    y = 40_000 + Y
    truth = stats.dirichlet_multinomial([2, 3, 4], 15).logpmf(COUNTS) + gaussian_evidence(y, 0, 1e5, 3, 2)
    evidence = MODEL.fit(data(CONJUGATE, y, prior_sd=1e5), seed=1, warmup=1000).evidence()
    assert evidence.reliable and evidence.log_evidence == pytest.approx(truth, abs=0.05)


def test_priors_on_every_kind_of_constraint_integrate_to_one(tmp_path):
    fit = MODEL.fit(data(PRIORS), seed=2)
    assert fit.evidence().reliable and abs(fit.evidence().log_evidence) < 4 * fit.evidence().se < 0.2
    means = fit.summary()["mean"]
    assert means[["both:1[1]", "z.real[1]", "z.imag[1]"]].tolist() == pytest.approx([7, -3, 3], abs=0.1)
    assert means[["both:2[1, 1]", "both:2[1, 2]"]].tolist() == pytest.approx([3, 30], rel=0.05)
    assert means["draw__[1]"] == pytest.approx(4.5 + fit.params["shifted"], abs=0.15)
    fit.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").evidence(seed=5, run_code=True) == fit.evidence(seed=5)


def test_the_draws_have_stan_s_shapes_and_numbering(fit):
    assert fit.posterior["theta"].shape == (4, 1000, 1, 3)
    assert fit.posterior["grid"].dtype == int and fit.posterior["grid"].sel(grid_dim_0=2, grid_dim_1=3).mean() == 23
    assert fit.summary().loc["theta[1, 3]", "mean"] == pytest.approx(13 / 24, abs=0.01)
    assert "known.stan" in repr(fit) and "theta[1, 3]" in fit._repr_html_()


def test_arviz_finds_the_log_likelihood_and_the_replicates(fit):
    idata = fit.to_arviz(draws=1000)
    assert idata.posterior_predictive["y"].shape == (4, 250, 30) and "y_rep" not in idata.posterior
    np.testing.assert_array_equal(idata.observed_data["y"], Y)
    loo = arviz().loo(idata)
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(stats.norm.logpdf(Y, Y.mean(), Y.std()).sum() - 2, abs=1.5)


def test_a_seed_repeats_and_init_is_used():
    options = {"chains": 2, "draws": 20, "warmup": 30, "seed": 3}
    y = np.r_[Y[:15] / 2 - 5, Y[15:] / 2 + 5]
    with pytest.warns(ConvergenceWarning):
        fits = [MODEL.fit(data(MIXTURE, y), init=[{"means": [-5, 5]}, {"means": [5, -5]}], **options) for _ in "ab"]
    assert fits[0].posterior.equals(fits[1].posterior)
    assert np.sign(fits[0].posterior["means"].mean("draw")).to_numpy().tolist() == [[-1, 1], [1, -1]]
    assert Doubt.CHAINS_DISAGREE in fits[0].evidence().problems


def test_labels_that_could_switch_are_reported():
    with pytest.warns(ConvergenceWarning, match=r"1 other mode.*100%"):
        fit = MODEL.fit(data(MIXTURE, np.r_[Y[:15] / 2 - 5, Y[15:] / 2 + 5]), seed=1)
    assert fit.evidence().problems == (Doubt.MISSED_MODE,)


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
def test_modes_that_the_chains_pass_between_are_not_missed():
    y, grid = np.array([-1.2, -1.0, 1.0, 1.3]), np.linspace(-15, 15, 1201)
    each = stats.norm.pdf(y, grid[:, None])
    density = ((each[:, None] + each[None]) / 2).prod(axis=2) * np.outer(*[stats.norm.pdf(grid, 0, 3)] * 2)
    evidence = MODEL.fit(data(MIXTURE, y), seed=1).evidence()
    assert evidence.reliable and evidence.log_evidence == pytest.approx(np.log(density.sum() * 0.025**2), abs=0.06)


def test_a_funnel_is_not_trusted():
    with pytest.warns(ConvergenceWarning):
        fit = MODEL.fit(data(FUNNEL, Y[:8] / 4), seed=1)
    assert not fit.evidence().reliable


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
@pytest.mark.parametrize("number", [DIRECTION, BRANCHING])
def test_draws_that_do_not_give_back_the_density_have_no_evidence_but_are_saved(number, tmp_path):
    fit = MODEL.fit(data(number), chains=2, draws=200, seed=1)
    with pytest.raises(ModelError, match="unit_vector"):
        fit.evidence()
    fit.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").posterior.equals(fit.posterior)


def test_a_saved_fit_runs_nothing_unasked(fit, tmp_path, monkeypatch, capsys):
    fit.save(path := tmp_path / "fit.nc")
    with monkeypatch.context() as patch:
        patch.setattr(builds, "program_stages", lambda *_: pytest.fail("it began to build"))
        patch.setattr(toolchain, "load_density", lambda *_, **__: pytest.fail("it ran the program"))
        again = hs.load(path)
        assert again.model == fit.model and again.summary().equals(fit.summary())
        assert again.evidence() == fit.evidence() and again.to_arviz().log_likelihood
        assert hs.compare([again, fit])["probability"].tolist() == [0.5, 0.5]
        again.save(tmp_path / "again.nc")
        assert hs.load(tmp_path / "again.nc").evidence() == fit.evidence()
        with pytest.raises(ModelError, match="run_code=True"):
            again.evidence(method="normal")
    assert again.evidence(method="normal", run_code=True) == fit.evidence(method="normal")
    assert pickle.loads(pickle.dumps(fit)).evidence(seed=9) == fit.evidence(seed=9)
    for command in ("decode", "report"):
        with pytest.raises(SystemExit):
            main([command, str(path)])
        assert "fit of a StanModel" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
def test_it_is_compared_with_a_built_in_fit_of_the_same_values_only(fit):
    emission = hs.emissions.Gaussian(mean=hs.priors.Normal(0, 3), variance=hs.priors.InverseGamma(3, 2))
    table = hs.compare({"mine": fit, "built in": hs.HSMM(1, emission=emission).fit(Y, seed=1)})
    counted = stats.dirichlet_multinomial([2, 3, 4], 15).logpmf(COUNTS)  # The counts were not named as observed.
    assert table.loc["mine", "log_bayes_factor"] == pytest.approx(counted, abs=0.05)
    with pytest.raises(DataError, match="different data"):
        hs.compare([fit, hs.HSMM(1).fit(Y + 1, seed=1)])
    with pytest.raises(DataError, match="30 values against 33"):
        hs.compare([fit, MODEL.fit(data(CONJUGATE), chains=1, draws=50, seed=1)])
    with pytest.raises(ModelError, match="prediction"):
        hs.compare([fit, fit], by="prediction")


@pytest.mark.parametrize(
    ("given", "options", "error", "message"),
    [
        (data(REJECTING), {}, SamplingError, "cannot start: nothing is good enough"),
        (data(EMPTY), {}, ModelError, "no parameters"),
        (data(CONJUGATE, N=5), {}, DataError, "variable name=y"),
        (data(CONJUGATE, counts=[0.5, 1, 2]), {}, DataError, "variable name=counts"),
        ({}, {}, DataError, "variable name=model_number"),
        (data(CONJUGATE), {"init": {"variance": [-1]}}, ModelError, "cannot start from init"),
        (data(CONJUGATE), {"init": {"sigma": 1}}, ModelError, "init has 'sigma'"),
    ],
)
def test_what_cannot_be_fitted_says_why(given, options, error, message):
    with pytest.raises(error, match=message):
        MODEL.fit(given, **options)
