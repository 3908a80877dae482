"""The spline model's priors on its transitions are those of an HSMM with geometric dwell."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import betaln, expit, logit

import hsmm_stan as hs
from hsmm_stan import dwell, priors
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.spline.sampler import output
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.transitions import TransitionPrior
from hsmm_stan.pipeline import specification
from hsmm_stan.pipeline.candidates import Choices
from tests.models.spline.conftest import quick_fit
from tests.references.spline_calibration import draw_prior, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")

STORED = Path(__file__).parents[2] / "stored"
PATH = np.repeat([1, 0] * 3, [12, 40, 8, 35, 10, 45])
Y = np.random.default_rng(0).normal(30 * PATH)
BELIEF = dwell.Prior(mean=[40, 10], sd=[10, 3])
RATES = [
    (priors.LogNormal(2, 0.01), stats.lognorm(0.01, scale=np.exp(2))),
    (priors.Gamma(0.3, 0.1), stats.gamma(0.3, scale=10)),
    (priors.Normal(3, 4), stats.truncnorm(-0.75, np.inf, 3, 4)),
    (priors.HalfNormal(5), stats.halfnorm(0, 5)),
    (priors.InverseGamma(2, 9), stats.invgamma(2, scale=9)),
    (priors.Uniform(4, 9), stats.uniform(4, 5)),
    (dwell.Prior(8, 2), stats.betaprime(7 * 15, 16)),
]


def separated(laws):
    """The log probability of PATH, and each state's mean chance of staying, by quadrature over both chances."""
    stay = expit(np.linspace(-8, 12, 1500))
    rates, weights = stay / (1 - stay), []
    for state, law in enumerate(laws):
        stayed, left = (np.sum((PATH[:-1] == state) & (PATH[1:] == to)) for to in (state, 1 - state))
        weights.append(law.pdf(rates) * rates * 20 / 1499 * stay**stayed * (1 - stay) ** left)
    joint = np.outer(*weights) * (1 + rates) / (2 + rates + rates[:, None])  # the path begins in state 1
    return np.log(joint.sum()), np.array([joint.sum(axis=1), joint.sum(axis=0)]) @ stay / joint.sum()


@pytest.mark.slow
def test_a_bayes_factor_between_dwell_priors_is_that_of_the_hsmm_and_of_quadrature():
    """The states are far apart, so the path is known, and the emissions' part of the evidence cancels."""
    beliefs = [BELIEF, dwell.Prior(mean=[10, 40], sd=[3, 10])]
    laws = [stats.betaprime(39 * 16.6, 17.6), stats.betaprime(9 * 11, 12)]
    (right, staying), (wrong, _) = separated(laws), separated(laws[::-1])
    fits = [
        quick_fit(hs.SplineHMM(2, dwell=belief, max_knots=2, min_concentration=1), Y, draws=250) for belief in beliefs
    ]
    np.testing.assert_allclose(np.diag(fits[0].transitions()), staying, atol=0.005)
    splines = [fit.evidence() for fit in fits]
    plain = [quick_fit(hs.HSMM(2, dwell=dwell.Geometric(b)), Y, draws=500, warmup=200).evidence() for b in beliefs]
    assert right - wrong > 4
    for first, second in (splines, plain):
        assert (error := np.hypot(first.se, second.se)) < 1
        assert first.log_evidence - second.log_evidence == pytest.approx(right - wrong, abs=3 * error + 0.02)


def test_the_defaults_are_those_of_the_hsmm():
    spline = quick_fit(hs.SplineHMM(2), Y, draws=200)
    plain = quick_fit(hs.HSMM(2, dwell=dwell.Geometric()), Y, draws=20).model
    assert spline.model.dwell.prior == plain.dwell.prior
    assert (spline.model.switching, spline.model.start) == (plain.switching, plain.start)
    law = stats.lognorm(plain.dwell.prior.sdlog, scale=np.exp(plain.dwell.prior.meanlog))
    np.testing.assert_allclose(np.diag(spline.transitions()), separated([law, law])[1], atol=0.01)


@pytest.mark.parametrize(("prior", "law"), RATES)
def test_every_prior_on_the_rate_is_normalised(prior, law):
    problem, reference = (problem_of(hs.SplineHMM(2, dwell=p), [np.nan]) for p in (prior, priors.LogNormal(0, 1)))
    point = draw_prior(reference, np.random.default_rng(0))
    point.log_transition[:] = np.log([[0.88, 0.12], [0.119, 0.881]])
    log_rates = logit([0.88, 0.881])
    expected = (law.logpdf(np.exp(log_rates)) + log_rates).sum()
    assert problem.transitions.log_density(point.log_transition) == pytest.approx(expected)
    change = Cursor(problem, point.vector).log_density() - Cursor(reference, point.vector).log_density()
    assert change == pytest.approx(expected - stats.norm.logpdf(log_rates).sum())

    one = integrate.quad(lambda u: (rate := law.ppf(u)) ** 30 / (1 + rate) ** 34, 0, 1, epsabs=0, epsrel=1e-6)[0]
    assert problem.transitions.log_evidence(np.array([[30.0, 4], [4, 30]])) == pytest.approx(2 * np.log(one), abs=1e-3)


def test_the_evidence_of_very_many_moves():
    prior = TransitionPrior.of(hs.SplineHMM(2, dwell=priors.BetaPrime(9, 3)), as_recordings(Y))
    expected = 2 * (betaln(9 + 1e6, 3 + 1e5) - betaln(9, 3))
    assert prior.log_evidence(np.array([[1e6, 1e5], [1e5, 1e6]])) == pytest.approx(expected, abs=0.01)


def test_a_bounded_prior_holds_against_the_data():
    means = quick_fit(hs.SplineHMM(2, dwell=priors.Uniform(2, 4)), Y).posterior["dwell_mean"]
    assert 3 < means.min() < means.max() < 5


def test_a_fit_of_the_first_format_keeps_its_prior():
    fit = hs.load(STORED / "spline_hmm_v1.nc")
    assert (fit.model.dwell, fit.model.start) == (dwell.Geometric(priors.BetaPrime(1, 1)), "uniform")
    problem = fit._support.problem(fit.model, fit._data_)
    densities = [Cursor(problem, vector).log_density() for vector in output.to_vectors(problem, fit._groups)[0, :3]]
    np.testing.assert_allclose(densities, fit.idata["sample_stats"]["lp"][0, :3], atol=1e-6)


def test_a_conditional_fit_of_the_first_format_keeps_its_priors(tmp_path):
    (tmp_path / "old.nc").write_bytes(gzip.decompress((STORED / "conditional_hmm_v1.nc.gz").read_bytes()))
    hs.load(tmp_path / "old.nc").save(tmp_path / "again.nc")
    for fit in (hs.load(tmp_path / "old.nc"), hs.load(tmp_path / "again.nc")):
        assert {model.start for model in (fit.main.model, fit.sub.model, fit.model.main, fit.model.sub)} == {"uniform"}


def test_a_new_conditional_fit_keeps_its_priors(tmp_path):
    fit = quick_fit(hs.ConditionalHMM(2, 2, epoch=2, transform="none"), Y, draws=10, warmup=5)
    fit.save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.main.model, loaded.sub.model) == (fit.model, fit.main.model, fit.sub.model)
    assert loaded.sub.model.start == "stationary"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dwell": 5}, "dwell must be"),
        ({"dwell": dwell.Prior([5, 6], 2)}, "2 entries"),
        ({"dwell": priors.Uniform([1, 2, 3], 9)}, "same range"),
        ({"switching": 5}, "switching"),
        ({"start": "first"}, "start"),
    ],
)
def test_what_the_model_cannot_do_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        hs.SplineHMM(3, **options).fit(Y)


def test_the_command_line_gives_the_prior_but_no_family_to_a_spline_model():
    built = Choices(models=["hsmm", "spline"], states=[2]).build(dwells=["poisson", "geometric"])
    assert [model for model in built.values() if isinstance(model, hs.SplineHMM)] == [hs.SplineHMM(2)]
    with pytest.raises(ModelError, match="no choice of dwell"):
        Choices(models=["spline"], dwells=["poisson"]).build()
    description = {"model": "spline", "states": 2, "dwell": {"prior": {"mean": [40, 10], "sd": [10, 3]}}}
    assert specification.build(description) == hs.SplineHMM(2, dwell=BELIEF)
