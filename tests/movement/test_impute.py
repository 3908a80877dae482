"""`movement.impute`, from a table to its tracks."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.movement import walk_sampler
from tests.simulators.track_cases import lines_at, observed, true_track

TRUTH = true_track(120, 1)
GLOBE = Geod(ellps="WGS84")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    """Most of these tests are of what is done around the sampler, which so need not run for long."""
    monkeypatch.setattr(walk_sampler, "WARMUP", 15)


def impute(table, **options):
    return hs.movement.impute(table, **{"time": "time", "interval": "1h", "imputations": 2, "seed": 1} | options)


def misses(tracks, truth=TRUTH):
    """The distance of each drawn place from the true one, (imputations, rows)."""
    true = truth.set_index("time")
    return np.array(
        [np.hypot(*(each["track"][["x", "y"]] - true[["x", "y"]]).dropna().to_numpy().T) for each in tracks]
    )


def on_globe(table, longitude=179.99, latitude=70.0):
    count, (x, y) = len(table), table[["x", "y"]].to_numpy().T
    x, y, _ = GLOBE.fwd([longitude] * count, [latitude] * count, np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    return table.assign(x=x, y=y)


@pytest.mark.parametrize("lonlat", [False, True])
def test_exact_fixes_on_the_grid_give_the_tracks_of_steps(lonlat):
    table = on_globe(TRUTH) if lonlat else TRUTH
    plain = hs.movement.steps(table, time="time", lonlat=lonlat)["track"]
    for tracks in impute(table, error=0, interval=None, lonlat=lonlat):
        pd.testing.assert_frame_equal(tracks["track"], plain)
        assert tracks["track"].attrs["place"] == plain.attrs["place"]


def test_fixes_that_are_a_little_late_stay_their_rows():
    table = hs.examples.fixes(1, 4)
    drawn, plain = impute(table)[0]["track"], hs.movement.steps(table, time="time")["track"]
    assert drawn.index.equals(plain.index) and (drawn["step"] - plain["step"]).abs().max() < 0.02


def test_an_error_that_swamps_the_short_steps_is_warned_of():
    with pytest.warns(DataWarning, match="exceeds 25% of the steps"):
        impute(observed(TRUTH, 1, 300, 1), error=300)


def test_a_seed_repeats_and_the_imputations_differ():
    table = observed(TRUTH, 1, 40, 1)
    one, again, other = (impute(table, error=40, seed=seed) for seed in (1, 1, 2))
    assert one[1]["track"].equals(again[1]["track"]) and one[0]["track"].index.equals(pd.DatetimeIndex(TRUTH["time"]))
    assert not one[0]["track"].equals(one[1]["track"]) and not one[0]["track"].equals(other[0]["track"])


@pytest.mark.slow
def test_the_truth_lies_among_the_drawn_places_as_one_of_them_would(monkeypatch):
    monkeypatch.undo()
    truth = true_track(400, 2)
    tracks = impute(observed(truth, 1.5, 60, 2), error=60, imputations=9)
    places = np.array([truth[["x", "y"]], *(each["track"][["x", "y"]] for each in tracks)])
    outermost = (places[0] == places.max(axis=0)) | (places[0] == places.min(axis=0))
    assert 0.14 < outermost.mean() < 0.28  # Two of ten are outermost.


def test_the_globe_gives_what_the_plane_gives_across_the_date_line():
    table = observed(TRUTH, 1, 40, 1)
    round_trip = impute(on_globe(table), lonlat=True, error="40 m")[0]["track"]
    assert round_trip["x"].min() < -179 and round_trip["x"].max() > 179
    true = on_globe(TRUTH)
    apart = GLOBE.inv(*(column.to_numpy() for frame in (round_trip, true) for column in (frame["x"], frame["y"])))[2]
    assert np.median(apart) == pytest.approx(np.median(misses(impute(table, error=40))), rel=0.3)
    assert round_trip["step"].sum() == pytest.approx(np.hypot(*np.diff(TRUTH[["x", "y"]].T)).sum() / 1000, rel=0.1)


def test_long_gaps_stay_gaps_and_short_ones_are_filled():
    table = TRUTH.drop([*range(20, 25), *range(50, 70), *range(71, 90)]).assign(ID="elk")
    with pytest.warns(DataWarning, match="split at gaps of over 10 steps. Left out 1 fix between long gaps"):
        tracks = impute(table, subject="ID", error=10)[0]
    assert {name: len(track) for name, track in tracks.items()} == {"elk (1)": 50, "elk (2)": 30}
    assert tracks["elk (1)"]["step"].count() == 49 and set(tracks["elk (2)"]["subject"]) == {"elk"}
    assert len(impute(table, error=10, max_gap="1d")[0]["track"]) == len(TRUTH)


def test_measurements_are_interpolated_and_codes_are_the_nearest_fixs():
    table = observed(TRUTH, 2, 10, 1).reset_index(drop=True)
    hours = (table["time"] - table["time"][0]) / pd.Timedelta("1h")
    table = table.assign(t=hours, depth=hours / 7, cover=(table.index % 3) * 10.0, zone=np.where(hours < 60, "a", "b"))
    track = impute(table.drop(columns="time"), time="t", interval=1, error=10)[0]["track"]
    np.testing.assert_allclose(track["t"], range(120), atol=1e-9)
    np.testing.assert_allclose(track["depth"], np.arange(120) / 7, atol=1e-6)
    nearest = np.abs(hours.to_numpy() - np.arange(120)[:, None]).argmin(axis=1)
    assert track[["cover", "zone"]].equals(table.loc[nearest, ["cover", "zone"]].reset_index(drop=True))


def test_a_clock_is_not_interpolated_the_long_way_round():
    table = observed(TRUTH, 2, 10, 1).reset_index(drop=True)
    table["hour"] = table["time"].dt.hour + table["time"].dt.minute / 60
    track = impute(table, error=10)[0]["track"]
    assert np.abs((track["hour"] - track.index.hour + 12) % 24 - 12).max() < 1.5


def test_each_fix_is_trusted_by_its_own_error_and_the_best_of_a_time_is_kept():
    rough = TRUTH.assign(x=TRUTH["x"] + np.random.default_rng(0).normal(0, 300, len(TRUTH)), sd=300.0)
    with pytest.warns(DataWarning, match="20 fixes with a duplicate time"):
        tracks = impute(pd.concat([rough, TRUTH[::6].assign(sd=1.0)]), error="sd")
    assert (
        misses(tracks)[:, ::6].max() < 6 and np.median(misses(tracks)[:, 1::2]) > 30 and "sd" not in tracks[0]["track"]
    )


@pytest.mark.parametrize(
    "names", [("argos:semi-major", "argos:semi-minor", "argos:orientation"), ("smaj", "smin", "eor")]
)
@pytest.mark.filterwarnings("ignore:The error of a place")
def test_an_ellipse_leaves_the_doubt_along_its_bearing(names):
    rng, bearing = np.random.default_rng(0), np.radians(60)
    along = np.array([np.sin(bearing), np.cos(bearing)])
    table = TRUTH.assign(x=3 * TRUTH["x"], y=3 * TRUTH["y"], **dict(zip(names, (1400, 40, 60), strict=True)))
    table[["x", "y"]] += rng.normal(0, 1000, (len(table), 1)) * along
    one, other = (on_globe(each["track"], 0, 0) for each in impute(table))
    assert not set(names) & set(one)
    for first, second in ((one, other), (each["track"] for each in impute(on_globe(table, 0, 0), lonlat=True))):
        apart = (first[["x", "y"]] - second[["x", "y"]]).to_numpy()
        assert np.median(np.abs(apart @ along)) > 4 * np.median(np.abs(apart @ [along[1], -along[0]]))


def test_argos_classes_pass_over_wild_fixes_and_mix_with_gps():
    truth, rng = TRUTH.assign(x=10 * TRUTH["x"], y=10 * TRUTH["y"]), np.random.default_rng(0)
    table = lines_at(truth, np.sort(rng.uniform(0, 119, 240)))
    table = table.assign(**{"argos:lc": rng.choice(["3", "1", "B"], 240), "sensor-type": "argos-doppler-shift"})
    table[["x", "y"]] += table["argos:lc"].map({"3": 300, "1": 700, "B": 6000}).to_numpy()[:, None] * rng.normal(
        size=(240, 2)
    )
    table.loc[[50, 120, 121], "x"] += 5e5
    table.loc[[50, 120, 121, 200], "argos:lc"] = "3", "1", "B", "Z"
    gps = truth[::10].drop(columns="state").assign(**{"sensor-type": "gps"})
    with pytest.warns(DataWarning, match="^Left out 1 fix of class Z, which Argos marks as invalid.$"):
        found = misses(impute(pd.concat([table, gps]), error="argos"), truth)
    assert found.max() < 25_000 and np.median(found) < 1500 and np.median(found[:, ::10]) < 100


def test_a_spike_is_reported_and_max_speed_leaves_it_out():
    table = TRUTH.assign(x=TRUTH["x"] + 1e5 * (TRUTH.index == 30))
    with pytest.warns(DataWarning, match="1 fix, the first in row 30. They were kept"):
        impute(table, error=10)
    with pytest.warns(DataWarning, match="1 fix, the first in row 30"):
        assert misses(impute(table, error=10, max_speed=5000)).max() < 2000


def test_short_sparse_and_still_tracks():
    with pytest.warns(DataWarning, match="only 2 fixes"):
        assert impute(TRUTH[:3:2], error=5)[0]["track"]["step"].count() == 2
    with pytest.warns(DataWarning, match="Only 2.% of the rows have a fix"):
        impute(TRUTH[::4], error=5)
    with pytest.warns(DataWarning, match=r"subjects \['b'\] have no two fixes"):
        assert list(impute(TRUTH.assign(ID=["b"] + ["a"] * 119), subject="ID")[0]) == ["a"]
    asleep = TRUTH.assign(**{axis: TRUTH[axis].mask(TRUTH.index > 60).ffill() for axis in "xy"})
    assert impute(observed(asleep, 3, 0, 1))[0]["track"]["step"].iloc[65:].max() < 20


@pytest.mark.parametrize(
    ("table", "options", "kind", "words"),
    [
        (TRUTH, {"error": -1}, ModelError, "error must be a distance"),
        (TRUTH, {"error": "hdop"}, ModelError, "The columns are"),
        (TRUTH, {"error": "argos"}, DataError, "holds Argos classes or ellipses"),
        (TRUTH, {"imputations": 1}, ModelError, "imputations"),
        (TRUTH, {"interval": "1min"}, DataError, "No run of fixes spans an interval"),
        (TRUTH.assign(sd=np.nan), {"error": "sd"}, DataError, "Row 0 of 'sd' is nan"),
        (TRUTH.assign(lc="Q"), {}, DataError, "'Q', which is no Argos class"),
        (TRUTH.assign(x=0, y=0), {"error": 5}, DataError, "never move"),
        (on_globe(TRUTH), {"error": 40, "lonlat": True}, DataError, "With lonlat=True it is in km"),
        (TRUTH.assign(x=TRUTH["x"] / 1000, y=TRUTH["y"] / 1000, lc="3"), {}, DataError, "must be metres"),
        (observed(TRUTH, 1.2, 5, 1), {"interval": None}, DataError, "such as interval='1h'"),
    ],
)
def test_bad_input_is_refused(table, options, kind, words):
    with pytest.raises(kind, match=words):
        impute(table, **options)


def test_steps_points_here_when_fixes_are_irregular():
    table = observed(TRUTH, 1, 5, 1)
    with pytest.raises(DataError, match=r"movement\.impute"):
        hs.movement.steps(table, time="time")
    with pytest.warns(DataWarning, match=r"movement\.impute"):
        hs.movement.steps(table, time="time", interval="1h")
