"""Tracks and categories, from the table to the figure, and beside other programs."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM
from matplotlib.colors import to_hex

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, switching
from hsmm_stan.errors import DataError, ModelError
from tests.cli.support import TINY, run
from tests.report.test_report import Page
from tests.simulators import cases
from tests.support import quick_fit

TRACK = {"step": emissions.Gamma(zero_inflated=True), "angle": emissions.VonMises()}
SMALL = f"--states 2 --dwell geometric {TINY}"


@pytest.fixture(scope="module")
def tracks():
    return hs.movement.steps(hs.examples.fixes(2, 10), subject="ID", time="time")


@pytest.fixture(scope="module")
def fit(tracks):
    moves = switching.Logit("dist_water + harmonic(hour, 24)")
    return quick_fit(
        hs.HSMM(["encamped", "exploring"], emission=TRACK, dwell=dwell.Geometric(), switching=moves), tracks
    )


def test_the_elk_give_the_values_of_movehmm(shared_data):
    tracks = cases.elk_tracks(shared_data)
    np.testing.assert_allclose(tracks["elk-115"]["step"][:2], [5.5184434, 1.4165663], atol=1e-7)
    np.testing.assert_allclose(tracks["elk-115"]["angle"][1:3], [0.1262112, 2.3832412], atol=1e-7)
    model = hs.HSMM(
        2, emission=TRACK, dwell=dwell.Geometric(), switching=switching.Logit("dist_water"), start="estimated"
    )
    assert model.fit_ml(tracks, seed=1).log_likelihood == pytest.approx(-1884.7466, abs=1e-3)


def test_categories_agree_with_hmmlearn(shared_data):
    """Two channels that are independent given the state are one channel of their pairs."""
    table = pd.read_csv(shared_data / "studies" / "nonverbal.csv")[["id", "p_vocalizing", "t_looking"]].dropna()
    lengths, model = (
        table.groupby("id").size().to_numpy(),
        hs.HSMM(2, emission=emissions.Categorical(), dwell=dwell.Geometric(), start="estimated"),
    )
    peer = CategoricalHMM(2, n_iter=500, tol=1e-7, init_params="", implementation="scaling")
    peer.startprob_, peer.transmat_ = [0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]]
    peer.emissionprob_ = [[0.1, 0.8, 0.1], [0.8, 0.1, 0.1]]
    peer.fit(codes := table[["p_vocalizing"]].to_numpy(int) - 1, lengths)
    fit = model.fit_ml(table[["id", "p_vocalizing"]], subject="id", seed=1)
    assert fit.log_likelihood == pytest.approx(peer.score(codes, lengths), abs=1e-3)
    np.testing.assert_allclose(fit.params["probability"], peer.emissionprob_, atol=1e-3)
    np.testing.assert_allclose(fit.decode()[[0, 1]], peer.predict_proba(codes, lengths), atol=2e-3)

    both = model._replace(emission=dict.fromkeys(["p_vocalizing", "t_looking"], emissions.Categorical()))
    fit, pairs = both.fit_ml(table, subject="id", seed=1), CategoricalHMM(2, n_features=6)
    pairs.startprob_, pairs.transmat_ = fit.params["start"], fit.transitions()["mean"].to_numpy().reshape(2, 2)
    pairs.emissionprob_ = np.einsum(
        "ka,kb->kab", *(fit.params[f"{name}_probability"] for name in both.emission)
    ).reshape(2, 6)
    assert fit.log_likelihood == pytest.approx(pairs.score(2 * codes + table[["t_looking"]].to_numpy(int) - 1, lengths))


def test_categories_may_be_names(tmp_path):
    model = hs.HSMM(2, emission=emissions.Categorical(["lie", "graze", "walk"]), dwell=dwell.Geometric())
    params = {"probability": [[0.05, 0.6, 0.35], [0.9, 0.08, 0.02]], "dwell_mean": [10, 20]}
    y = model.simulate(600, params, seed=1)["y"].astype(object).mask(np.arange(600) == 5)
    fit = quick_fit(model._replace(emission=emissions.Categorical()), y)
    probabilities = fit.posterior["probability"].mean(["chain", "draw"]).sel(category=["lie", "graze", "walk"])
    np.testing.assert_allclose(probabilities[::-1], params["probability"], atol=0.08)
    fit.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").decode(["lie"] * 9)["state"].tolist() == [0] * 9
    with pytest.raises(DataError, match="'run', which is not one of its categories"):
        fit.decode(["lie", "run"])
    with pytest.raises(DataError, match="family for measurements"):
        hs.HSMM(2, emission=emissions.Categorical()).fit(np.linspace(0, 1, 30))


def test_the_other_columns_are_covariates_of_new_tracks_too(fit, tracks):
    decoded = fit.decode()
    assert (decoded["state"].to_numpy() == pd.concat(tracks)["state"].to_numpy()).mean() > 0.9
    np.testing.assert_allclose(fit.decode(tracks["A2"])["encamped"], decoded.loc["A2"]["encamped"])
    assert list(fit._data_.covariates) == ["dist_water"]


def test_a_saved_fit_draws_each_step_in_its_states_colour(fit, tracks, tmp_path):
    fit.save(tmp_path / "fit.nc")
    ax, track = hs.plots.track(hs.load(tmp_path / "fit.nc"), recording="A2"), tracks["A2"]
    lines, drawn = ax.collections[1], track["step"].notna().to_numpy()
    np.testing.assert_allclose([segment[0] for segment in lines.get_segments()], track[["x", "y"]][drawn])
    states = (
        fit.decode(draws=100)
        .loc["A2"]["state"][drawn]
        .map(dict(zip(fit.states, hs.plots.state_colours(2), strict=True)))
    )
    assert [to_hex(colour).upper() for colour in lines.get_colors()] == states.tolist()
    with pytest.raises(DataError, match="no coordinates"):
        hs.plots.track(fit, track[["step", "angle", "dist_water"]])
    plt.close("all")


def test_the_plots_of_curves_show_the_tables_and_what_was_held(fit):
    ax = hs.plots.occupancy(fit, "hour", at={"dist_water": 2})
    table = fit.occupancy({"hour": np.arange(24), "dist_water": 2})
    hours, shares = ax.lines[1].get_data()  # The curve also has points between the hours.
    np.testing.assert_allclose(np.interp(np.arange(24), hours, shares), table.query("state == 'exploring'")["mean"])
    assert ax.get_title("left") == "dist_water = 2" and 5 < hours[np.argmax(shares)] < 13
    assert hs.plots.occupancy(fit, "dist_water", at={"dist_water": [0, 2]}).get_title("left") == "averaged over hour"
    assert hs.plots.transitions(fit, "dist_water").lines[0].get_label() == "encamped → exploring"
    assert hs.plots.curve(fit, "dwell_mean", "hour").get_ylabel() == "mean stay (steps)"
    with pytest.raises(ModelError, match="not a covariate"):
        hs.plots.occupancy(fit, "x")
    plt.close("all")


def movebank():
    """Two animals on either side of the date line, one with two tags, an outlier, and rows of another sensor."""
    fixes = hs.examples.fixes(2, 6)
    table = pd.DataFrame(
        {
            "event-id": fixes.index + 1000,
            "visible": "true",
            "timestamp": fixes["time"].dt.strftime("%Y-%m-%d %H:%M:%S.000"),
            "location-long": (fixes["x"] / 111.3 + 360) % 360 - 180,
            "location-lat": fixes["y"] / 110.6,
            "eobs:activity": 3,
            "sensor-type": "gps",
            "tag-local-identifier": fixes.index // 100,
            "individual-local-identifier": fixes["ID"].replace("A1", "<b>Ann</b>"),
        }
    )
    table.loc[40, ["visible", "location-lat"]] = "false", 45.0
    other = table.assign(**{"location-long": np.nan, "location-lat": np.nan, "sensor-type": "acceleration"})
    return pd.concat([table, other, other]), fixes.drop(40)


def test_a_report_on_a_movebank_file(tmp_path):
    table, fixes = movebank()
    table.to_csv(tmp_path / "study.csv", index=False)
    result = run(f"report {{}} -o {{}} {SMALL}", tmp_path / "study.csv", tmp_path / "out")
    assert result.status == 0 and "1 row marked as not visible" in result.err
    page, states = (
        Page((tmp_path / "out" / "report.html").read_text("utf-8")),
        pd.read_csv(tmp_path / "out" / "states.csv"),
    )
    assert next(attributes["alt"] for tag, attributes in page.tags if tag == "img") == "The track coloured by state"
    assert "in 2 tracks" in page.text and "Sleep and daily rhythm" not in page.text
    seen = states.dropna(subset="longitude")
    assert list(seen["recording"].unique()) == ["<b>Ann</b>", "A2"] and states["value_step"].max() < 3
    assert ((seen["state"] == "fast").to_numpy() == (fixes["state"] == "exploring").to_numpy()).mean() > 0.9
    again = run("decode {} {} --subject A2", tmp_path / "out" / "fit.nc", tmp_path / "study.csv").table()
    np.testing.assert_allclose(again["p_fast"], states.query("recording == 'A2'")["p_fast"], atol=1e-4)
    assert run("report {} -o {}", tmp_path / "out" / "fit.nc", tmp_path / "again").status == 0


def test_a_gpx_track_with_uneven_times_is_thinned_and_a_heart_rate_keeps_its_map(tmp_path):
    rng, seconds = np.random.default_rng(1), np.arange(3000)
    fast = seconds // 300 % 2
    places = (
        np.cumsum((0.5 + 3 * fast) * rng.gamma(4, 0.25, 3000) * np.exp(1j * rng.normal(0, 0.1, 3000).cumsum())) / 1e5
    )
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(seconds, "s")
    points = [
        f'<trkpt lat="{50 + places[t].imag:.7f}" lon="{places[t].real:.7f}"><time>{times[t].isoformat()}Z</time>'
        f"<extensions><hr>{rng.normal(100 + 50 * fast[t], 5):.0f}</hr></extensions></trkpt>"
        for t in np.cumsum(rng.integers(1, 9, 600))
    ]
    (file := tmp_path / "run.gpx").write_text(f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>")
    assert run(f"report {{}} -o {{}} --json {SMALL}", file, tmp_path / "out").json()["source"]["step_seconds"] == 10
    states = pd.read_csv(tmp_path / "out" / "states.csv", parse_dates=["time"])
    truth = (states["time"].dt.tz_localize(None) - times[0]).dt.total_seconds() // 300 % 2
    assert ((states["state"] == "fast") == truth).mean() > 0.9
    assert run(f"fit {{}} -o {{}} --column heart_rate {SMALL}", file, tmp_path / "fit.nc").status == 0
    assert hs.load(tmp_path / "fit.nc")._data_.place["latitude"].count() == 600
