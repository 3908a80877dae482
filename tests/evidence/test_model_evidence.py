import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import DataError, ModelError
from tests.references import known_evidence as known
from tests.support import TWO_STATES, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


@pytest.mark.parametrize("method", ["normal", "warp3"])
@pytest.mark.parametrize("states", [1, 2, 3])
def test_a_tiny_hmm_against_a_closed_form_summed_over_all_paths(states, method):
    evidence = known.tiny_hmm(states).fit(known.COUNTS, seed=1, draws=2000).evidence(method=method)
    assert evidence.log_evidence == pytest.approx(known.tiny_hmm_evidence(states), abs=4 * evidence.se)
    assert evidence.se < 0.03 and evidence.reliable


def test_one_gaussian_state_against_quadrature():
    y = np.random.default_rng(0).normal(3, 2, 40)
    model = hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Normal(1, 3), variance=priors.InverseGamma(2, 5)))
    assert model.fit(y, seed=1).evidence().log_evidence == pytest.approx(
        known.gaussian_evidence(y, 1, 3, 2, 5), abs=0.01
    )


@pytest.fixture(scope="module")
def y():
    return hs.HSMM(2).simulate(600, TWO_STATES | {"dwell_shape": 30}, seed=1)["y"].to_numpy()


@pytest.fixture(scope="module")
def fit(y):
    return quick_fit(hs.HSMM(2), y, draws=500)


@pytest.mark.parametrize("other", [hs.HSMM(2), hs.HSMM(2, ordered=False)], ids=["itself", "unordered"])
def test_a_model_against_itself_under_another_seed(y, fit, other):
    table = hs.compare({"a": fit, "b": quick_fit(other, y, seed=2, draws=500)})
    assert 0 < -table["log_bayes_factor"].iloc[1] < 3 * np.hypot(*table["se"]) < 0.2


def test_the_table_ranks_the_generating_model_first(y, fit):
    others = {"one": hs.HSMM(1), "geometric": hs.HSMM(2, dwell=dwell.Geometric())}
    table = hs.compare({name: quick_fit(model, y) for name, model in others.items()} | {"true": fit})
    assert list(table.index) == ["true", "geometric", "one"]
    assert table["log_bayes_factor"].tolist() == (table["log_evidence"] - fit.evidence().log_evidence).tolist()
    assert table["probability"].sum() == pytest.approx(1) and table["probability"].iloc[0] > 0.999


def test_fits_of_different_things_are_refused(y, fit):
    model, counts = hs.HSMM(1), np.round(y + 5)
    with pytest.raises(DataError, match="different transforms"):
        hs.compare([fit, quick_fit(model, np.exp(y))])
    with pytest.raises(DataError, match=r"600 steps.*against 599"):
        hs.compare([fit, quick_fit(model, y[1:])])
    with pytest.raises(DataError, match="different labels"):
        hs.compare([fit, quick_fit(model, y, labels=np.zeros(600))])
    with pytest.raises(DataError, match="a probability is not a density"):
        hs.compare([quick_fit(model, counts), quick_fit(hs.HSMM(1, emission=emissions.Poisson()), counts)])
    with pytest.raises(ModelError, match="aic"):
        hs.compare([fit, model.fit_ml(y, seed=1)])
    with pytest.raises(ModelError, match="dict of fits"):
        hs.compare({"model": model})
