"""The programs in stan/examples: the paper's evidences, and what was put into simulations."""

import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan.toolchain import library, sources
from tests.simulators import cases, stan_examples

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")]
SIZES = {"chains": 2, "draws": 500, "warmup": 150, "target_accept": 0.8, "seed": 1}


def example(name):
    return hs.StanModel(sources.SHIPPED / "examples" / f"{name}.stan")


def assert_recovered(fit, truths):
    for name, truth in truths.items():
        draws = fit.posterior[name].stack(sample=("chain", "draw"))
        error, sd = np.abs(draws.mean("sample").to_numpy() - truth), draws.std("sample").to_numpy()
        assert (error < 4 * sd).all() and (sd < 0.5 * np.maximum(np.abs(truth), 1)).all(), (name, error, sd)


def test_each_example_is_run_here():
    assert set(library.example_files()) == {"activity.stan", "two_time_scales.stan", "kinds_of_individual.stan"}


@pytest.mark.parametrize(("family", "start", "expected"), cases.ACTIVITY_EVIDENCES)
def test_the_paper_s_model_has_its_evidence(shared_data, family, start, expected):
    data = stan_examples.activity(cases.activity_series(shared_data), family, start)
    evidence = example("activity").fit(data, **SIZES).evidence()
    assert evidence.log_evidence == pytest.approx(expected, abs=0.15)
    assert evidence.reliable


def test_the_paper_s_model_has_the_evidence_of_the_built_in_one():
    y = hs.HSMM(3).simulate(500, cases.ACTIVITY_PARAMS, seed=2)["y"].to_numpy()
    fits = {
        "mine": example("activity").fit(stan_examples.activity(y, "negative binomial"), **SIZES),
        "built in": cases.activity_model("negative binomial", y).fit(y, seed=1),
    }
    assert hs.compare(fits)["log_bayes_factor"].min() > -0.2


def test_two_time_scales():
    data, truths, regimes = stan_examples.two_time_scales(seed=1)
    fit = example("two_time_scales").fit(data, **SIZES | {"draws": 250})
    assert_recovered(fit, truths)
    assert (fit.params["regime"].argmax(axis=0) == regimes).mean() > 0.9
    assert fit.evidence().reliable


def test_kinds_of_individual():
    data, truths, kinds = stan_examples.kinds_of_individual(seed=1)
    two, one = (example("kinds_of_individual").fit(data | {"M": M}, **SIZES | {"draws": 250}) for M in (2, 1))
    assert_recovered(two, truths)
    np.testing.assert_array_equal(two.params["kind"].argmax(axis=1), kinds)
    table = hs.compare({"two": two, "one": one})
    assert table.loc["one", "log_bayes_factor"] < -10 and table["reliable"].all()
