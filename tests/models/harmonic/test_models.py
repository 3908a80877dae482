import itertools
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import plots, priors
from hsmm_stan.errors import ConvergenceWarning, DataError, ModelError, ModelWarning
from hsmm_stan.models.harmonic.sampler import chain
from hsmm_stan.models.harmonic.sampler.output import Units, to_groups
from hsmm_stan.samplers import parallel
from tests.references.harmonic_recovery import recovery
from tests.simulators.harmonic_cases import illustrative, markov_path, switching_autoregression

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
QUICK = {"chains": 1, "draws": 100, "warmup": 20, "seed": 1}
TWO = {
    "frequency": [[0.05], [0.11, 0.2]],
    "amplitude": [[1.0], [0.5, 1.5]],
    "phase": [[0.3], [1.0, -2.0]],
    "mean": [0.0, 1.0],
    "sd": [0.3, 0.4],
    "transition": [[0.98, 0.02], [0.03, 0.97]],
    "start": [0.6, 0.4],
}


@pytest.fixture(scope="module")
def case():
    """The published simulation at 4 Hz, with gaps, fitted without its last 50 steps."""
    y, path, signal = illustrative(1, 1500)
    y[[0, 1449, *range(700, 730)]] = np.nan
    y = pd.Series(y, pd.date_range("2024-01-01", periods=1500, freq="250ms"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return hs.HarmonicHMM(7).fit(y[:1450], chains=2, draws=300, warmup=50, seed=1), y, path, signal


def test_the_published_simulation_is_recovered_in_cycles_a_step():
    fit = hs.HarmonicHMM(max_states=7, max_frequencies=5, max_frequency=0.25).fit(illustrative(2)[0], **QUICK)
    assert recovery(fit)["right"]


def test_states_frequencies_and_transitions(case):
    fit, _, path, _ = case
    assert fit.state_counts()[3] > 0.9
    assert fit.frequency_counts().idxmax(axis=1).tolist() == [1, 1, 2]
    table = fit.frequencies()
    np.testing.assert_allclose(table["period"], np.array([25, 19, 12, 8]) / 4, rtol=2e-3)
    np.testing.assert_allclose(table["amplitude"], np.sqrt(2) * np.array([0.8, 0.2, 1, 1]), rtol=0.08)
    np.testing.assert_allclose(np.diag(fit.transitions()), 0.99, atol=0.007)
    np.testing.assert_allclose(fit.summary().loc[["sd[0]", "sd[1]", "sd[2]"], "mean"], [0.4, 0.08, 0.3], rtol=0.1)
    assert np.mean(fit.decode()["state"] == path[:1450]) > 0.97
    assert fit.idata.posterior["frequency"].dims == ("chain", "draw", "state", "component")


def test_curves_through_time(case):
    fit, y, path, signal = case
    band, truth = fit.signal(), signal[:1450]
    assert band.index.equals(y.index[:1450])
    assert np.median(np.abs(band["mean"] - truth)) < 0.03
    assert np.mean((band["lower"] <= truth) & (truth <= band["upper"])) > 0.85
    dominant = fit.dominant_frequency()["median"]
    assert [dominant[path[:1450] == state].median() for state in (0, 1)] == pytest.approx([4 / 25, 4 / 19], rel=2e-3)


def test_the_frequency_band_warns_only_where_the_phase_drifts(case):
    drifting = hs.HarmonicHMM(4, max_frequencies=2).fit(switching_autoregression(1, 300)[0], **QUICK)
    with pytest.warns(ModelWarning, match="too narrow"):
        drifting.dominant_frequency(draws=20)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        case[0].dominant_frequency(draws=20)


def test_prediction_keeps_the_phase(case):
    fit, y, path, signal = case
    assert np.mean(fit.decode(y[333:600])["state"] == path[333:600]) > 0.97
    np.testing.assert_allclose(fit.forecast(5, y[:1400], draws=20)["median"], signal[1400:1405], atol=0.15)
    assert fit.log_score(y[1450:], kind="joint", draws=10) < 45
    assert stats.kstest(fit.residuals(draws=10).dropna().squeeze(), "norm").pvalue > 0.01
    replicates = fit.posterior_predictive(5, given_states=True)["y"]
    assert np.std(replicates.to_numpy() - signal[:1450]) < 0.4
    assert fit.model.log_likelihood(y[:1450], fit.params) == pytest.approx(
        fit.all_draws["log_likelihood"].median(), abs=15
    )


@pytest.mark.parametrize("name", ["harmonic_hmm", "hdp_hmm"])
def test_stored_files_of_format_1_still_decode(name):
    """Each holds a fit of 120 steps whose state changes half way."""
    fit = hs.load(Path(__file__).parents[2] / "stored" / f"{name}_v1.nc")
    assert np.mean(fit.decode()["state"] == np.arange(120) // 60) > 0.95


def test_plots_draw_the_results(case):
    fit = case[0]
    lines = {line.get_label(): line.get_ydata() for line in fit.plot(replicates=2).lines}
    np.testing.assert_allclose(lines["signal"], fit.signal()["mean"])
    assert plots.dominant_frequency(fit).get_ylabel() == "Hz"
    assert [bar.get_height() for bar in plots.state_counts(fit).patches] == fit.state_counts().tolist()
    plt.close("all")


def test_the_likelihood_is_the_sum_over_paths():
    y, time = np.array([0.5, -1, np.nan, 2, 0.1, 1]), np.arange(6)
    waves = [
        mean + sum(a * np.cos(2 * np.pi * f * time - p) for f, a, p in zip(*wave, strict=True))
        for mean, *wave in zip(TWO["mean"], TWO["frequency"], TWO["amplitude"], TWO["phase"], strict=True)
    ]
    densities = np.nan_to_num(stats.norm.pdf(y, waves, np.array(TWO["sd"])[:, None]), nan=1)
    total = sum(
        TWO["start"][path[0]] * np.array(TWO["transition"])[path[:-1], path[1:]].prod() * densities[path, time].prod()
        for path in itertools.product((0, 1), repeat=6)
    )
    assert hs.HarmonicHMM().log_likelihood(y, TWO) == pytest.approx(np.log(total))
    assert hs.HarmonicHMM().log_likelihood([y, y], TWO) == pytest.approx(2 * np.log(total))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_several_recordings_at_any_scale(scale):
    parts = [hs.HarmonicHMM().simulate(length, TWO, seed=length) for length in (1, 2, 50, 300)]
    fit = hs.HarmonicHMM(4, max_frequencies=3).fit([scale * (part["y"] + 100) for part in parts], **QUICK)
    assert np.mean(fit.decode()["state"].to_numpy() == pd.concat(parts)["state"]) > 0.97
    np.testing.assert_allclose(fit.frequencies()["amplitude"] / scale, [1, 0.5, 1.5], atol=0.15)


def test_the_gaussian_model_finds_its_number_of_states():
    rng = np.random.default_rng(1)
    path = markov_path(0.95 * np.eye(4) + 0.0125, [0.25] * 4, 800, rng)
    fit = hs.HDPHMM().fit(rng.normal(np.array([0, 3, 6, 10])[path]), **{**QUICK, "draws": 300})
    assert fit.states == (0, 1, 2, 3)
    np.testing.assert_allclose(fit.params["mean"], [0, 3, 6, 10], atol=0.25)
    assert np.mean(fit.decode()["state"] == path) > 0.97


def test_an_outlier_and_a_run_of_zeros():
    rng = np.random.default_rng(2)
    y = rng.normal(np.repeat([0.0, 100, 0, 100], 60))
    y[30], y[140:175] = 10_000, 0
    with pytest.warns(ModelWarning, match="zero inflation"):
        fit = hs.HDPHMM().fit(y, **QUICK)
    assert np.isfinite(fit.decode().to_numpy(float)).all()
    np.testing.assert_allclose(fit.signal()["median"][[10, 90, 150]], [0, 100, 0], atol=0.5)


def test_a_seed_gives_the_same_fit_on_any_number_of_cores(monkeypatch):
    y, fits = np.random.default_rng(3).standard_normal(40), []
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "usable_cores", lambda cores=cores: cores)
        fits.append(hs.HDPHMM(3).fit(y, chains=2, draws=30, warmup=0, seed=7))
    assert fits[0].all_draws.equals(fits[1].all_draws)
    assert fits[0].decode()["state"].eq(0).all()


def test_reaching_a_cap_warns():
    y = hs.HarmonicHMM().simulate(200, TWO, seed=1)["y"]
    with pytest.warns(ModelWarning) as caught:
        hs.HarmonicHMM(2, max_frequencies=2).fit(y, **QUICK)
    text = " ".join(str(warning.message) for warning in caught)
    assert "Raise max_states" in text
    assert "Raise max_frequencies" in text


def test_chains_with_different_states_warn_and_shuffled_labels_are_undone():
    rng, model = np.random.default_rng(4), hs.HDPHMM(4)
    data, three = (model._single_channel(rng.normal(np.repeat(means, 40))) for means in ([0, 0, 20], [0, 10, 20]))
    two, other = (chain.sample(chain.Run(model._problem(d)[0], 20, 60), rng, lambda count: None) for d in (data, three))
    order = np.array([2, 3, 1, 0])
    shuffled = {name: values[:, order] if values.shape[1:2] == (4,) else values for name, values in two.items()}
    shuffled |= {"transition": shuffled["transition"][:, :, order], "marks": np.argsort(order)[two["marks"]]}
    fit = model._restore_(data, to_groups([two, shuffled, other], Units(0, 1, 1)), {"seed": 1})
    assert fit.posterior.sizes["chain"] == 2
    assert fit.posterior.isel(chain=0, drop=True).equals(fit.posterior.isel(chain=1, drop=True))
    assert fit._convergence_problems()[0].facts["counts"] == [2, 2, 3]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hs.HarmonicHMM(1), ModelError, "max_states"),
        (lambda: hs.HarmonicHMM(max_frequencies=0), ModelError, "max_frequencies"),
        (lambda: hs.HarmonicHMM(stickiness=0.9), ModelError, "priors.Beta"),
        (lambda: hs.HDPHMM(variance=priors.InverseGamma([1, 2], 1)), ModelError, "single numbers"),
        (lambda: hs.HarmonicHMM(max_frequency=0.7).fit(np.arange(20)), ModelError, "none above 0.5"),
        (lambda: hs.HarmonicHMM().fit(np.eye(20)[:, :2]), DataError, "one column"),
        (lambda: hs.HarmonicHMM().fit(np.ones(20)), DataError, "constant"),
        (lambda: hs.HDPHMM().fit([1.0, 2.0]), DataError, "at least 10"),
        (lambda: hs.HarmonicHMM().simulate(5, {**TWO, "amplitude": [[1], [1]]}), ModelError, "alike"),
        (lambda: hs.HarmonicHMM().simulate(5, {**TWO, "start": [1, 1]}), ModelError, "sum to one"),
        (lambda: hs.HDPHMM().simulate(5, TWO), ModelError, "must be a dict with sd, transition"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
