"""The fit that pools imputed tracks, and the report that offers them."""

import h5netcdf
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.data.imputations import Imputations
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.pipeline import tracks as track_files
from hsmm_stan.pipeline.preparation import Preparation
from tests.cli.support import run
from tests.movement.test_fits import SMALL
from tests.report.test_report import Page
from tests.simulators.track_cases import MODEL, TRUTH, interpolated, observed, true_track

TRACK = true_track(240, 3)
PLAIN = hs.movement.steps(TRACK, time="time")["track"]
DOUBTFUL = PLAIN.index[100:112]
STEPS = hs.HSMM(MODEL.states, emission={"step": hs.emissions.Gamma()}, dwell=hs.dwell.Geometric())


def version(scale, doubtful_step):
    """The track with all steps scaled, and with a stretch on which the versions disagree."""
    frame = PLAIN.assign(step=PLAIN["step"] * scale, x=PLAIN["x"] + doubtful_step)
    frame.loc[DOUBTFUL, "step"] = doubtful_step * np.linspace(0.8, 1.2, len(DOUBTFUL))
    return {"track": frame}


@pytest.fixture(scope="module")
def versions():
    return Imputations([version(0.87, 40), version(1.0, 900), version(1.13, 900)])


@pytest.fixture(scope="module")
def fit(versions):
    return STEPS.fit(versions, seed=1, draws=600)


def test_the_draws_are_those_of_separate_fits_under_one_prior(fit, versions):
    assert fit.posterior.sizes["chain"] == 3 and fit.posterior.sizes["draw"] == 800
    for number in (0, 2):
        alone = fit.model.fit(versions[number], seed=2, draws=300).posterior["step_mean"]
        pooled, sds = fit.posterior["step_mean"][number], alone.std(["chain", "draw"])
        assert (abs(pooled.mean("draw") - alone.mean(["chain", "draw"])) < 0.25 * sds).all()
        np.testing.assert_allclose(pooled.std("draw"), sds, rtol=0.15)


def test_convergence_is_judged_within_the_imputations(fit):
    table = fit.summary()
    assert table.loc["step_mean[encamped]", "imputed_share"] > 0.6 and table["r_hat"].max() < 1.02
    assert not fit.warnings and fit.multivariate_psrf() < 1.05 and "3 imputations of 800 draws" in repr(fit)


def test_each_draw_goes_with_its_own_track(fit, versions):
    rows = [("track", time) for time in DOUBTFUL[2:-2]]
    for table in (fit.decode(draws=30), fit.decode(versions, draws=30), fit.decode(method="filtered", draws=30)):
        np.testing.assert_allclose(table.loc[rows, "exploring"], 2 / 3, atol=0.03)
    assert (fit.sample_paths(count=30).loc[rows] == "exploring").mean(axis=None) == pytest.approx(2 / 3, abs=0.03)
    assert (fit.decode(method="viterbi", draws=6).loc[rows, "state"] == "exploring").all()
    assert fit.decode(versions[0], draws=30).loc[rows, "exploring"].max() < 0.03
    assert fit.residuals(draws=6)["step"].std() == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_a_forecast_starts_from_the_end_of_every_version(fit, versions):
    cut = [{"track": each["track"].iloc[:110]} for each in versions]
    slow, fast, pooled = (fit.forecast(1, y, draws=30)["exploring"].item() for y in (*cut[:2], Imputations(cut)))
    assert fast - slow > 0.6 and pooled == pytest.approx((slow + 2 * fast) / 3, abs=0.03)


@pytest.mark.slow
def test_states_keep_their_meaning_without_an_order_and_covariates_may_differ(versions):
    model = STEPS._replace(ordered=False, switching=hs.switching.Logit("x"))
    fit = model.fit(versions, seed=1, draws=400)
    assert len(set(fit.posterior["step_mean"].mean("draw").argmax("state").to_numpy())) == 1
    assert fit.coefficients()["log_bayes_factor"].isna().all()


def test_imputations_that_disagree_on_the_states_are_warned_of():
    steps = PLAIN["step"].to_numpy()
    turned = [{"track": PLAIN.assign(step=each)} for each in (steps, 5e4 / steps)]
    with pytest.warns(hs.errors.HSMMWarning) as caught:
        STEPS.fit(Imputations(turned), seed=1, draws=200)
    assert any("do not fall on the same parts of the track" in str(each.message) for each in caught)


def test_a_saved_fit_keeps_every_version_and_older_releases_refuse_it(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = hs.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and loaded.decode(draws=6).equals(fit.decode(draws=6))
    with h5netcdf.File(tmp_path / "fit.nc") as file:
        assert file.attrs["hsmm_stan_format"] == 3
    ax = hs.plots.track(loaded)
    drawn = sorted(line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == len(PLAIN))
    assert drawn == pytest.approx(PLAIN["x"].iloc[0] + np.array([40, 900, 900]))
    plt.close(ax.figure)


def test_there_is_no_evidence_and_it_says_why(fit):
    for ask in (
        fit.evidence,
        fit.sensitivity,
        lambda: hs.compare([fit, fit]),
        lambda: hs.compare([fit], by="prediction"),
    ):
        with pytest.raises(ModelError, match="no density of the fixes"):
            ask()


@pytest.mark.parametrize(
    "use",
    [
        STEPS.fit_ml,
        hs.SplineHMM(2).fit,
        hs.HDPHMM().fit,
        hs.SleepHSMM().fit,
        lambda tracks: hs.cross_validate(STEPS, tracks, None),
        lambda tracks: STEPS.log_likelihood(tracks, TRUTH),
    ],
)
def test_nothing_else_takes_imputations_for_recordings(use, versions):
    with pytest.raises(DataError, match="versions of the same recordings"):
        use(versions)


def test_imputations_are_no_subjects_of_a_study(versions):
    for use in (hs.Hierarchical(STEPS).fit, lambda tracks: hs.fit_many(tracks, STEPS)):
        with pytest.raises(DataError):
            use(versions)


def test_an_estimate_that_rests_on_the_imputations_is_warned_of():
    with pytest.warns(hs.errors.ModelWarning, match="of the variance of step_mean.* comes from the doubt"):
        STEPS.fit(Imputations([version(0.5, 900), version(1, 900)]), seed=1, draws=400)


@pytest.mark.slow
def test_imputing_mends_the_bias_of_straight_lines():
    truth = true_track(700, 5)
    table = observed(truth, 1, 40, 5)
    imputed = hs.movement.impute(table, time="time", interval="1h", error=40, imputations=6, seed=1)
    true, lines, pooled = (
        MODEL.fit(tracks, seed=1, draws=300).params
        for tracks in (hs.movement.steps(truth, time="time"), interpolated(table), imputed)
    )
    for name in ("step_mean", "angle_concentration"):
        assert abs(pooled[name][1] - true[name][1]) < 0.6 * abs(lines[name][1] - true[name][1])


def movebank(table, sensor="argos-doppler-shift"):
    names = {"time": "timestamp", "x": "location-long", "y": "location-lat"}
    table = table.assign(x=table["x"] / 111_300, y=table["y"] / 110_600)[list(names)].rename(columns=names)
    return table.assign(**{"sensor-type": sensor, "argos:lc": "G", "individual-local-identifier": "Ann"})


@pytest.mark.slow
def test_a_report_offers_a_call_that_works(tmp_path):
    movebank(observed(TRACK, 1.5, 20, 1)).to_csv(tmp_path / "tag.csv", index=False)
    result = run(f"report {{}} -o {{}} {SMALL}", tmp_path / "tag.csv", tmp_path / "out")
    text = Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    assert result.status == 0 and "Most of the track is left out" in text and "hs.movement.impute(" in result.err
    call = text[text.index("hs.movement.impute(") : text.index(")`, with the error")] + ", imputations=2)"
    tracks = eval(call, {"hs": hs, "table": pd.read_csv(tmp_path / "tag.csv")})
    assert len(tracks[0]["Ann"]) == len(TRACK)


@pytest.mark.filterwarnings("ignore", category=DataWarning)
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (movebank(TRACK.drop(range(50, 200))), None),
        (pd.concat([movebank(TRACK, "gps"), movebank(TRACK[:9])]), None),
        (pd.concat([movebank(TRACK[:9], "gps"), movebank(TRACK)]), "of another sensor"),
        (movebank(observed(TRACK, 0.55, 0, 1, scheduled=True)), "where 239 of 1h would fit"),
    ],
)
def test_the_offer_is_made_only_where_imputing_would_help(table, words, tmp_path):
    table.to_csv(tmp_path / "tag.csv", index=False)
    offer = track_files.prepared(tmp_path / "tag.csv", {}, Preparation()).source.get("offer")
    assert offer is None if words is None else words in offer
