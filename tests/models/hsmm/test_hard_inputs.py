"""Inputs that break other packages in this field."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import ConvergenceWarning, DataError, DataWarning, ModelError, ModelWarning
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.recursion import smooth
from tests.support import TWO_STATES, assert_gradient_is_right, quick_fit

MODEL = hs.HSMM(2, dwell=dwell.NegativeBinomial(threshold=40))


@pytest.fixture(scope="module")
def frame():
    return MODEL.simulate(pd.date_range("2024-03-29", periods=700, freq="5min"), TWO_STATES, seed=1)


@pytest.fixture(scope="module")
def fit(frame):
    return quick_fit(hs.HSMM(2), frame["y"])


def test_missing_values_are_summed_out_and_every_row_is_decoded(frame, fit):
    y = frame["y"].copy()
    y.iloc[[0, -1, *range(100, 130)]] = np.nan
    assert MODEL.log_likelihood(y, TWO_STATES) == pytest.approx(MODEL.log_likelihood(y[1:-1], TWO_STATES))
    short, grid = y.to_numpy()[95:101].copy(), np.linspace(-8, 10, 73)
    densities = [np.exp(MODEL.log_likelihood(np.r_[short[:2], value, short[3:]], TWO_STATES)) for value in grid]
    short[2] = np.nan
    assert MODEL.log_likelihood(short, TWO_STATES) == pytest.approx(np.log(np.trapezoid(densities, grid)))
    decoded = fit.decode(y)
    assert decoded.index.equals(y.index) and decoded.notna().all(axis=None)
    np.testing.assert_allclose(decoded[[0, 1]].sum(axis=1), 1)


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
def test_recordings_of_very_different_lengths_add_up(frame, kernel):
    model, parts = MODEL._replace(kernel=kernel), np.split(frame["y"].to_numpy()[:553], [1, 3, 53])
    assert model.log_likelihood(parts, TWO_STATES) == pytest.approx(
        sum(model.log_likelihood(p, TWO_STATES) for p in parts)
    )


@pytest.mark.parametrize("family", [dwell.Geometric(), dwell.Poisson(threshold=20)])
@pytest.mark.parametrize("unreachable", [False, True])
def test_a_huge_outlier_leaves_everything_finite(family, unreachable):
    y = np.repeat([0.0, 100, 0, 10_000, 100], [9, 9, 5, 1, 9]) + np.random.default_rng(0).normal(size=33)
    params, model = {"mean": [0, 100], "sd": 1, "dwell_mean": 8}, hs.HSMM(2, dwell=family)
    if unreachable:
        switching = [[0, 1, 0], [1, 0, 0], [0.5, 0.5, 0]]
        params |= {"mean": [0, 100, 10_000], "switching": switching}
        model = hs.HSMM(3, dwell=family, switching=priors.Dirichlet(switching))
    value = model.log_likelihood(y, params)
    assert value == pytest.approx(-0.5 * (y[23] - 100) ** 2, abs=100)
    assert model._replace(kernel="stan").log_likelihood(y, params) == pytest.approx(value, abs=1e-6)
    assert_gradient_is_right(model, y, params)
    process = HSMMProcess(*model._at(params, data := model._recordings_(y)), data)
    np.testing.assert_allclose(smooth(process.chain, process.log_densities())[:, 1], y > 50, atol=1e-9)


def test_six_precise_channels_over_twenty_thousand_steps():
    params = TWO_STATES | {"mean": [np.zeros(6), np.full(6, 0.05)], "sd": np.full((2, 6), 0.03)}
    y = MODEL.simulate(20_000, params, seed=1).drop(columns="state")
    assert_gradient_is_right(MODEL, y, params, tolerance=1e-5)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_the_data_does_not_matter(frame, fit, factor):
    scaled = quick_fit(hs.HSMM(2), frame["y"] * factor)
    assert (scaled.decode()["state"] == fit.decode()["state"]).mean() > 0.998
    shift = len(frame) * np.log(factor)
    assert scaled.evidence().log_evidence + shift == pytest.approx(fit.evidence().log_evidence, abs=0.15)


def test_a_long_run_of_zeros_points_to_zero_inflation(frame):
    y = frame["y"].copy()
    y.iloc[200:400] = 0
    with pytest.warns(ModelWarning, match="zero inflation"):
        fit = quick_fit(hs.HSMM(3), y)
    assert np.isfinite(fit.summary().to_numpy()).all()


@pytest.mark.parametrize(
    ("emission", "y", "message"),
    [
        (emissions.Gamma(), [1, 2, 0, 3], r"value 0 at row 2 .*zero_inflated=True"),
        (emissions.LogNormal(), [1, -2, 3], r"value -2 at row 1 .*positive"),
        (emissions.Poisson(), [1, 2, 3, 2.5], r"value 2.5 at row 3 .*raw counts"),
        (emissions.VonMises(), [1, 90, 180], r"row 1 .*radians"),
        (None, [1, np.inf, 3], r"row 1 is infinite.*NaN"),
        (None, [1, 2, "off"], r"row 2 .* text 'off'.*NaN"),
        (None, [np.nan] * 5, "missing in every row"),
        (None, [3, 3, np.nan, 3], "constant"),
        (None, [], "no values"),
        (None, "data.csv", "hsmm_stan.read"),
        (None, np.zeros((2, 2, 2)), "one or two dimensions"),
        (None, {"a": [1, 2], "b": [3, -np.inf]}, "row 1 of recording 'b'"),
        (None, pd.Series([1, 2, 3], pd.to_datetime(["2020-01-02", "2020-01-01", "2020-01-03"])), "Row 1 .* not later"),
        (None, pd.Series([1, 2, 3, 4], pd.to_datetime([0, 60, 120, 4e9], unit="s")), "would make more than"),
        (None, pd.Series(range(5), pd.to_datetime([0, 60, 120, 210, 270], unit="s")), "regular grid"),
        (emissions.Gamma(zero_inflated=True), [0, 2, 0, 2], "one value besides zero"),
    ],
)
def test_unusable_data_are_refused_with_the_row_and_the_remedy(emission, y, message):
    with pytest.raises(DataError, match=message):
        hs.HSMM(2, emission=emission).fit(y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sd": [1, -1]}, "sd must be positive"),
        ({"mean": [0, 1, 2]}, r"shape \(2,\)"),
        ({"mean": [0, np.nan]}, "mean must be finite"),
        ({"dwell_mean": [0.5, 3]}, "at least 1"),
        ({"switching": [[0.5, 0.5], [1, 0]]}, "zero diagonal"),
        ({"dwell_shape": None}, "dwell_shape"),
    ],
)
def test_unusable_parameters_are_named(change, message):
    with pytest.raises(ModelError, match=message):
        MODEL.log_likelihood(
            [0.0, 1], {name: value for name, value in (TWO_STATES | change).items() if value is not None}
        )


@pytest.mark.parametrize("family", [emissions.Gaussian, emissions.VonMises, emissions.PSpline, dwell.Poisson])
def test_a_prior_on_slopes_without_a_formula_is_refused(family):
    with pytest.raises(ModelError, match="coef is the prior on the slopes"):
        family(coef=priors.Normal(0, 1))


def test_the_evidence_checks_its_seed(fit):
    with pytest.raises(ModelError, match="seed must be a whole number"):
        fit.evidence(seed=-1)


def test_a_likelihood_with_no_maximum_gives_a_warning(frame):
    with pytest.warns(ModelWarning, match="sd has collapsed"):
        hs.HSMM(2, dwell=dwell.Geometric()).fit_ml(np.r_[np.full(40, -9.0), frame["y"][:80]], seed=1)


def test_five_states_on_two_state_data_warn_of_empty_states(frame):
    with pytest.warns(ModelWarning, match="empty"):
        fit = quick_fit(hs.HSMM(5, dwell=dwell.Geometric()), frame["y"])
    assert np.isfinite(fit.summary()["mean"]).all()


def test_five_seeds_reach_the_same_mode_in_the_same_order():
    y = hs.examples.activity(3)["activity"] ** 0.5
    means = [quick_fit(hs.HSMM(3, dwell=dwell.Poisson()), y, seed=seed, draws=100).params["mean"] for seed in range(5)]
    assert np.ptp(means, axis=0).max() < 0.05 and (np.diff(means) > 0).all()


def test_a_seed_reproduces_a_fit_and_is_recorded(frame, fit, monkeypatch):
    assert quick_fit(hs.HSMM(2), frame["y"]).posterior.identical(fit.posterior)
    # Each unseeded generator still differs from the last, but in the same way on every run.
    seeded, entropy = np.random.default_rng, itertools.count(1000)
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: seeded(next(entropy) if seed is None else seed))
    unseeded = quick_fit(hs.HSMM(2), frame["y"], seed=None, draws=20)
    assert quick_fit(hs.HSMM(2), frame["y"], seed=unseeded.seed, draws=20).posterior.identical(unseeded.posterior)


def test_chains_in_different_modes_give_a_warning_and_unreliable_evidence():
    three = {"mean": [0, 10, 20], "sd": 1, "dwell_mean": 10, "switching": (1 - np.eye(3)) / 2}
    y = hs.HSMM(3, dwell=dwell.Geometric()).simulate(600, three, seed=1)["y"]
    starts = [{"mean": [0, 15], "sd": [1, 5], "dwell_mean": 10}, {"mean": [5, 20], "sd": [5, 1], "dwell_mean": 10}]
    with pytest.warns(ConvergenceWarning) as caught:
        fit = hs.HSMM(2, dwell=dwell.Geometric()).fit(y, chains=2, draws=300, init=starts, seed=1)
    assert "different modes" in str(caught[0].message) and caught[0].filename == __file__
    assert not fit.evidence().reliable
    assert hs.compare({"split": fit}).loc["split", "problems"].count("the chains disagree") == 1


@pytest.mark.parametrize(("kind", "seed"), [(dwell.NegativeBinomial, 0), *((dwell.Poisson, seed) for seed in range(4))])
def test_a_stay_far_beyond_the_threshold_gives_a_warning(frame, kind, seed):
    y = np.r_[frame["y"], np.random.default_rng(seed).normal(size=480), frame["y"]]
    with pytest.warns(ModelWarning, match=r"threshold of state 0 \(30\) is too low"):
        fit = quick_fit(hs.HSMM(2, dwell=kind(threshold=30)), y)
    assert np.isfinite(fit.evidence().log_evidence)


def test_states_that_overlap_are_not_taken_for_one_long_stay():
    model = hs.HSMM(2, dwell=dwell.Poisson(threshold=30))
    y = model.simulate(3000, {"mean": [0, 1], "sd": 1, "dwell_mean": [15, 4]}, seed=1)["y"]
    assert not [text for text in quick_fit(model, y, draws=100).warnings if "threshold" in text]


@pytest.mark.slow
def test_defaults_give_no_warning_on_data_that_suit_them():
    y = MODEL.simulate(1500, TWO_STATES | {"dwell_mean": [150, 20], "dwell_shape": [5, 2]}, seed=1)["y"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hs.HSMM(2).fit(y, seed=1).thresholds[0] > 300


def test_later_data_do_not_change_filtered_probabilities(frame, fit):
    changed = frame["y"].copy()
    changed.iloc[400:] = changed.iloc[400:].to_numpy()[::-1]
    before, after = (fit.decode(y, method="filtered", draws=20)[0].to_numpy() for y in (frame["y"], changed))
    np.testing.assert_array_equal(before[:400], after[:400])
    assert np.abs(before[400:] - after[400:]).max() > 0.9


def test_absent_rows_are_missing_steps_and_never_adjacent(frame, fit):
    gappy, masked = frame["y"].drop(frame.index[100:136]), frame["y"].mask(frame.index.isin(frame.index[100:136]))
    value = MODEL.log_likelihood(gappy, TWO_STATES)
    assert value == MODEL.log_likelihood(masked, TWO_STATES) != MODEL.log_likelihood(gappy.to_numpy(), TWO_STATES)
    pd.testing.assert_frame_equal(
        fit.decode(gappy, draws=5), fit.decode(masked, draws=5).loc[gappy.index], check_freq=False
    )
    with pytest.warns(DataWarning, match="skips 36 numbers"):
        assert MODEL.log_likelihood(masked.reset_index(drop=True).dropna(), TWO_STATES) == value


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_durations_are_elapsed_time_across_a_clock_change(frame, fit, day):
    y = frame["y"].set_axis(pd.date_range(day, periods=len(frame), freq="5min", tz="Europe/London"))
    bouts = fit.bouts(y)
    assert bouts["steps"].tolist() == fit.bouts()["steps"].tolist()
    assert (bouts["end"] - bouts["start"] == bouts["steps"] * pd.Timedelta("5min")).all()


def test_new_data_with_another_step_are_refused(frame, fit):
    with pytest.raises(DataError, match="Resample"):
        fit.decode(frame["y"].resample("10min").mean())


@pytest.mark.parametrize("states", [1, 10])
def test_one_state_and_ten(states):
    params = {
        "mean": 5.0 * np.arange(states),
        "sd": 1,
        "dwell_mean": 8,
        "switching": (1 - np.eye(states)) / max(states - 1, 1),
    }
    frame = hs.HSMM(states, dwell=dwell.Poisson()).simulate(1500, params, seed=1)
    fit = quick_fit(hs.HSMM(states, dwell=dwell.Poisson()), frame["y"], draws=100, warmup=60)
    assert (fit.decode(draws=20)["state"] == frame["state"]).mean() > 0.99
    assert fit.params["mean"] == pytest.approx(params["mean"], abs=0.4)
