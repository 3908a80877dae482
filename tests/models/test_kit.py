"""What every model and its fit must do. A new model adds a row to ``MODELS``."""

import json
import pickle
import warnings
from dataclasses import asdict
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import recursion, toolchain
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.errors import DataError, HSMMWarning, ModelError
from hsmm_stan.models.spline import evidence_annealed
from hsmm_stan.results.interface import Measure, Origin
from hsmm_stan.results.states import lowest_states
from hsmm_stan.samplers import parallel

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
QUICK = {"chains": 1, "draws": 60, "warmup": 40, "seed": 1}
# By name: a model with two states, or room for them, and the method that fits it.
MODELS = {
    "hsmm": (hs.HSMM(2), "fit"),
    "hsmm by maximum likelihood": (hs.HSMM(2), "fit_ml"),
    "spline": (hs.SplineHMM(2), "fit"),
    "conditional": (hs.ConditionalHMM(2, 1, epoch=2, transform="none"), "fit"),
    "harmonic": (hs.HarmonicHMM(3, max_frequencies=1, coefficient_sd=8), "fit"),
    "hdp": (hs.HDPHMM(3), "fit"),
}


def recording(seed, start="2024-05-01"):
    """Two days of half hours, at 2 for the first eight hours of each and at 12 otherwise, and whether each is low."""
    index = pd.date_range(start, periods=96, freq="30min")
    low = pd.Series(index.hour < 8, index)
    return (12 - 10 * low + np.random.default_rng(seed).normal(0, 0.4, len(index))).rename("y"), low


def fitted(name):
    model, method = MODELS[name]
    y = recording(0)[0]
    y.iloc[20:22] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = getattr(model, method)(y, **(QUICK if method == "fit" else {"seed": 1}))
    return fit, [each for each in caught if issubclass(each.category, HSMMWarning)]


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    return request.param, *fitted(request.param)


@pytest.fixture
def fit(case):
    return case[1]


def test_the_same_seed_gives_the_same_draws(case):
    name, fit, _ = case
    assert isinstance(fit, hs.Fit) and fit.seed == 1 and fitted(name)[0].posterior.equals(fit.posterior)


def test_the_model_says_what_it_is(case):
    model, fit = MODELS[case[0]][0], case[1]
    assert type(fit.model) is type(model) and type(fit._main_.model) is type(model._main_)
    assert model._programs_ and set(model._programs_) <= set(toolchain.sources.program_names())
    assert not model._of_counts_ and fit._measures_() == (Measure(),)
    epochs, rows = model._epochs_(fit._steps_())
    np.testing.assert_array_equal(epochs.values, fit._data_.values)
    assert len(rows) == len(fit.decode(draws=2)) == 96
    if (inflated := model._with_zero_inflation_()) is not None:
        assert inflated != model and inflated._with_zero_inflation_() == inflated


def test_the_states_of_old_and_new_data_are_found(fit):
    (lowest,) = lowest_states(fit)
    y, low = recording(1, "2024-05-03")
    for given, truth in ((None, recording(0)[1]), (y, low)):
        data = fit._recordings_(given)
        expected = truth[data.index].to_numpy()
        shares, paths = fit._probabilities_(data, 10), fit._paths_(data, 7, 1)
        np.testing.assert_allclose(shares.sum(axis=1), 1)
        assert paths.shape == (7, len(data)) and np.mean((paths == lowest) == expected) > 0.97
        assert np.array_equal(shares[:, lowest] > 0.5, expected)
    assert fit.bouts(y, draws=5)["duration"].tolist() == [pd.Timedelta(hours=hours) for hours in (8, 16, 8, 16)]
    assert hs.wearables.rest_measures(fit, draws=20).loc["rest_per_day", "mean"] == pytest.approx(8, abs=0.25)


def test_each_draw_is_a_proper_model(fit):
    data, grid = fit._data_, np.linspace(-20, 35, 5501)
    (process,) = fit._processes_(data, 1)
    table, (lower, upper) = process.log_densities(), process.cdf_bounds()
    assert table.shape == (len(data), 2) and not table[~data.observed].any()
    assert ((lower > -1e-9) & (lower <= upper) & (upper < 1 + 1e-9))[data.observed].all()
    np.testing.assert_allclose(np.trapezoid(process.density(0, grid), grid, axis=0), 1, atol=0.01)
    np.testing.assert_allclose(process.dwell_pmf(20_000).sum(axis=0), 1, atol=0.01)
    np.testing.assert_allclose(process.switching().sum(axis=1), 1)
    paths = [recursion.with_labels(np.zeros((3, 2)), np.array(path)) for path in product((0, 1), repeat=3)]
    assert logsumexp([recursion.log_likelihood(process.chain, path) for path in paths]) == pytest.approx(0, abs=1e-9)


def test_predictions_resemble_the_data(fit):
    replicates = fit.posterior_predictive(20, given_states=True)["y"].median("draw").to_numpy()
    assert np.nanmedian(np.abs(replicates - fit._data_.values[:, 0])) < 0.6
    assert 0.6 < fit.residuals(draws=5)["y"].std() < 1.5
    forecast = fit.forecast("2h", draws=5)
    assert forecast.index[0] == pd.Timestamp("2024-05-03") and (forecast["lower"] < forecast["upper"]).all()
    later = pd.Series(np.tile([11.8, 12.2], 4), pd.date_range("2024-05-03", periods=8, freq="30min"), name="y")
    assert fit.log_score(later, kind="joint", draws=10) < fit.log_score(later - 5, kind="joint", draws=10)


def test_it_has_evidence_or_says_why_not(case, monkeypatch):
    name, fit, _ = case
    for length in ("COOLING", "FADING"):  # Short runs serve here, since other tests check the value.
        monkeypatch.setattr(evidence_annealed, length, (8, 8, 8))
    monkeypatch.setattr(parallel, "usable_cores", lambda: 1)
    if name in ("hsmm", "spline"):
        assert np.isfinite(fit.evidence().log_evidence) and not fit.model._finds_states_
    else:
        with pytest.raises(ModelError, match=r"no (joint )?evidence"):
            fit.evidence()


def test_it_comes_back_whole_from_a_file_and_from_a_pickle(fit, tmp_path):
    assert fit._origin_ is None
    copy = pickle.loads(pickle.dumps(fit))
    copy._origin_ = origin = Origin("mine", {"transform": "sqrt"}, {"rows": 96})
    copy.save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded._origin_) == (type(fit), fit.model, origin)
    assert loaded._cautions_ == fit._cautions_ and loaded.posterior.equals(fit.posterior)
    for method in (lambda f: f.summary(), lambda f: f.decode(draws=3), lambda f: f.residuals(draws=2)):
        pd.testing.assert_frame_equal(method(loaded), method(fit))
    for name in {"signal", "frequencies", "densities"} & set(dir(fit)):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)())


def test_its_warnings_are_those_that_were_raised(case):
    _, fit, caught = case
    assert [(each.category, str(each.message)) for each in caught] == [(c.category, c.text) for c in fit._cautions_]
    assert fit.warnings == [caution.text for caution in fit._cautions_]
    assert Kind.UNKNOWN not in {caution.kind for caution in fit._cautions_}


def test_warnings_that_a_file_holds_as_text_keep_their_meaning(fit, tmp_path):
    texts = ["The chains disagree (their likeliest numbers of states are [2, 3]).", "Some states are empty."]

    def with_texts(details):
        return {**details, "warnings": texts} if "warnings" in details else details

    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        description = json.loads(file.attrs["hsmm_stan_description"], object_hook=with_texts)
        file.attrs["hsmm_stan_description"] = json.dumps(description)
    loaded = hs.load(tmp_path / "fit.nc")
    assert loaded.warnings == texts and not loaded._chains_agree_()
    assert [caution.kind for caution in loaded._cautions_] == [Kind.CHAINS_DISAGREE, Kind.UNKNOWN]


def test_the_kind_of_a_warning_decides_and_not_its_words():
    fit, _ = fitted("hsmm by maximum likelihood")
    fit._warn([Kind.EMPTY_STATES.caution("The chains disagree on {states}.", states=np.array([1, 2]))])
    assert fit._chains_agree_() and fit._cautions_[-1].facts == {"states": [1, 2]}
    fit._warn([Kind.CHAINS_DISAGREE.caution("Other words.")])
    assert not fit._chains_agree_()
    later = asdict(Caution(Kind.AT_LIMIT, "From a later version.")) | {"kind": "unheard_of"}
    assert Caution.restored(later) == Caution(Kind.UNKNOWN, "From a later version.")


def test_it_can_be_set_beside_other_fits(fit):
    anatomy = fit._anatomy_()
    assert anatomy.alike.shape == (2, 2) and anatomy.alike.diagonal().all() and anatomy.references is None
    assert (anatomy.concentration > 0).tolist() == [[False, True], [True, False]]
    assert {name.partition("[")[0] for name in fit.summary().index} <= set(fit._parameters_())
    with pytest.raises(ModelError, match="not a covariate"):
        hs.plots.expected_dwell(fit, "light")


@pytest.mark.parametrize("plot", ["series", "probabilities", "emissions", "dwell", "switching", "actogram"])
def test_the_common_plots_draw_it(fit, plot):
    assert getattr(hs.plots, plot)(fit, ax=Figure().subplots()).has_data()


def test_data_that_do_not_suit_it_are_refused(case):
    name, fit, _ = case
    with pytest.raises(DataError, match="constant"):
        getattr(*MODELS[name])(np.ones(50))
    with pytest.raises(DataError, match="infinite"):
        fit.decode(recording(1)[0] + np.inf)
