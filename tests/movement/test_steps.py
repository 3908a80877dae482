"""From fixes to steps and turns."""

import numpy as np
import pandas as pd
import pytest
from geographiclib.geodesic import Geodesic

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.movement import geometry, steps

pytestmark = pytest.mark.filterwarnings("error::hsmm_stan.errors.DataWarning")
NAN = np.nan


def walk(count=60, seed=0, every="2h"):
    moves = np.random.default_rng(seed).normal(size=(count, 2))
    table = pd.DataFrame(moves.cumsum(axis=0), columns=["x", "y"])
    return table.assign(time=pd.date_range("2024-03-01 01:00", periods=count, freq=every), z=np.arange(count))


def only(table, **options):
    (track,) = steps(table, **options).values()
    return track


def test_a_step_leads_on_from_its_row_and_a_turn_is_made_at_it():
    table = pd.DataFrame(
        {"x": [0, 3, 3, 3, 3, 3, NAN, 0, 1, 1], "y": [0, 0, 4, 4, 5, 4, NAN, 0, 0, -2], "z": range(10)}
    )
    track = only(table)
    np.testing.assert_allclose(track["step"], [3, 4, 0, 1, 1, NAN, NAN, 1, 2, NAN])
    np.testing.assert_allclose(track["angle"] / np.pi, [NAN, 0.5, NAN, NAN, 1, NAN, NAN, NAN, -0.5, NAN])
    assert list(track) == ["step", "angle", "x", "y", "z"] and track["z"][9] == 9


def test_degrees_are_on_the_ellipsoid_and_cross_the_date_line():
    table = pd.DataFrame({"lon": [178.5, 179.5, -179.5, -179.5], "lat": [0, 0, 0, 1]})
    track = only(table, x="lon", y="lat", lonlat=True)
    np.testing.assert_allclose(track["step"][:3], [111.319491, 111.319491, 110.574389], atol=1e-6)
    np.testing.assert_allclose(track["angle"][1:3], [0, np.pi / 2], atol=1e-12)
    over_the_pole = only(pd.DataFrame({"x": [10, 10, -170, -170], "y": [88, 89.5, 89.5, 88]}), lonlat=True)
    np.testing.assert_allclose(over_the_pole["angle"][1:3], 0, atol=1e-9)


def test_subjects_may_be_mixed_and_out_of_order():
    parts = {name: walk(seed=name).assign(ID=name) for name in (7, 3)}
    tracks = steps(pd.concat(parts.values()).sample(frac=1, random_state=1), subject="ID", time="time")
    for name, part in parts.items():
        pd.testing.assert_frame_equal(tracks[name], only(part, time="time"))
    with pytest.raises(DataError, match="subject="):
        steps(pd.concat(parts.values()), time="time")


@pytest.mark.parametrize("written", [lambda t: t, lambda t: t.astype(str), lambda t: t.dt.tz_localize("Asia/Tokyo")])
@pytest.mark.parametrize("minutes", [1, 20])
def test_jitter_and_failed_fixes_leave_the_schedule(written, minutes):
    table, expected = walk(), only(walk(), time="time")
    late = table["time"] + pd.to_timedelta(np.random.default_rng(1).integers(-60, 60, 60) * minutes, "s")
    track = only(table.assign(time=written(late)).drop([10, 30, 31]), time="time")
    assert (track.index.tz_localize(None) == expected.index).all() and track["fix_time"].count() == 57
    np.testing.assert_allclose(track["step"], expected["step"].mask(expected["z"].isin([9, 10, 29, 30, 31])))
    assert track["angle"].count() == 58 - 3 - 4


def test_a_schedule_that_drifts_loses_no_fix():
    table = walk(400, every="61min")
    assert only(table, time="time")["step"].count() == 399


def test_a_long_gap_splits_a_track():
    table = walk().drop(range(20, 35)).assign(ID="elk")
    with pytest.warns(DataWarning, match=r"\['elk'\] were split at gaps of over 10 steps"):
        tracks = steps(table, subject="ID", time="time")
    assert {name: len(track) for name, track in tracks.items()} == {"elk (1)": 20, "elk (2)": 25}
    assert set(tracks["elk (2)"]["subject"]) == {"elk"}
    assert len(only(table, time="time", max_gap="2d")) == 60


def test_duplicates_and_extra_fixes_are_reported():
    table = walk()
    extra = table[[True] * 3 + [False] * 57].assign(x=[table["x"][0], 50, 50])
    extra.loc[2, "time"] += pd.Timedelta("10min")
    with pytest.warns(
        DataWarning, match="2 fixes with a duplicate time, 1 of them at another.*1 fix between the steps"
    ):
        track = only(pd.concat([table, extra]), time="time")
    pd.testing.assert_frame_equal(track, only(table, time="time"))


def test_an_impossible_speed_is_reported_and_left_out_on_request():
    table = walk().assign(x=lambda track: 10 + track["x"] / 100, y=lambda track: 50 + track["y"] / 100)
    table.loc[20, ["x", "y"]] = 0
    with pytest.warns(DataWarning, match="impossible speed.* 1 fix, the first in row 20. They were kept"):
        assert only(table, time="time", lonlat=True)["step"].max() > 5000
    with pytest.warns(DataWarning, match="no step to or from them"):
        track = only(table, time="time", lonlat=True, max_speed=10)
    pd.testing.assert_frame_equal(
        track[["step", "angle"]], only(table.drop(20), time="time", lonlat=True)[["step", "angle"]]
    )


def test_irregular_fixes_are_thinned_only_on_request():
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 9, 500))
    table = pd.DataFrame({"x": 2.0 * seconds, "y": 0.0}, pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s"))
    with pytest.raises(DataError, match="interval='10s'"):
        steps(table)
    with pytest.warns(DataWarning, match="between the steps of 30 s"):
        track = only(table, interval="30s")
    assert track["step"].count() == len(track) - 1 and track["step"].mean() == pytest.approx(60, rel=0.01)
    assert (track["fix_time"] - track.index).abs().max() <= pd.Timedelta("4s")


def test_times_may_be_numbers():
    track = only(walk().assign(time=0.25 * np.arange(60)).drop(5), time="time")
    assert len(track) == 60 and track["step"].count() == 57 and track["time"][6] == 1.5


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"x": "east"}, "no column 'east'"),
        ({"x": "far"}, {}, "Row 0 of 'x' is 'far'"),
        ({"y": 4992847.0}, {"lonlat": True}, "not on the globe"),
        ({"x": NAN}, {}, "no step"),
        ({"ID": None}, {"subject": "ID"}, "has no 'ID'"),
        ({}, {"time": "time", "interval": 2}, "must be a duration"),
        ({}, {"time": "time", "interval": "10min"}, "longer interval"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises((DataError, ModelError), match=words):
        steps(walk().assign(**change), **options)


def test_degrees_taken_for_distances_get_a_warning():
    with pytest.warns(DataWarning, match="lonlat=True"):
        steps(walk().rename(columns={"x": "location-long"}), x="location-long")


def test_the_example_needs_no_repair():
    tracks = steps(hs.examples.fixes(2, 5), subject="ID", time="time")
    assert [len(track) for track in tracks.values()] == pytest.approx([120, 120], abs=2)


def herd(**schedules):
    return pd.concat(walk(every=every).assign(ID=name) for name, every in schedules.items())


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("2h", "4h", r"every 2 h for 'a', 'c'; every 4 h for 'b'.*interval='4h'"),
        ("2h", "3h", r"every 2 h for 'a', 'c'; every 3 h for 'b'.*interval='6h'"),
        ("1h", "65min", r"every 1 h for 'a', 'c'; every 65 min for 'b'.*interval='65min'"),
    ],
)
def test_subjects_on_different_schedules_are_named(first, second, words):
    with pytest.raises(DataError, match=words):
        steps(herd(a=first, b=second, c=first), subject="ID", time="time")


def test_the_suggested_interval_keeps_every_subject_and_a_shorter_one_says_whom_it_loses():
    with pytest.warns(DataWarning, match="different schedules"):
        tracks = steps(herd(a="2h", b="4h"), subject="ID", time="time", interval="4h")
    assert [track["step"].count() for track in tracks.values()] == [29, 59]
    with pytest.warns(DataWarning, match=r"every 4 h for 'b'.*\['b'\] have no two fixes 2 h apart") as caught:
        steps(herd(a="2h", b="4h"), subject="ID", time="time", interval="2h")
    assert "long gaps" not in str(caught[0].message)


def test_jitter_does_not_pass_for_different_schedules():
    table = pd.concat(walk(12, seed).assign(ID=seed) for seed in range(60))
    table["time"] += pd.to_timedelta(np.random.default_rng(0).integers(-900, 900, len(table)), "s")
    tracks = steps(table, subject="ID", time="time")
    assert [track["step"].count() for track in tracks.values()] == [11] * 60


def test_an_interval_that_does_not_suit_the_schedule_is_reported():
    with pytest.warns(DataWarning, match=r"usually last 26 h, not 1 d.*index is up to 1 d from .*'fix_time'"):
        steps(walk(every="13h"), time="time", interval="24h")


def test_a_schedule_that_slows_down_is_reported():
    with pytest.warns(DataWarning, match="Over a quarter of the fixes are not 2 h from another"):
        steps(walk(100).drop(range(51, 100, 2)), time="time")


@pytest.mark.parametrize(("day_first", "last"), [(True, "2023-05-10"), (False, "2023-10-05")])
def test_dates_in_doubt_take_the_option_that_the_error_names(day_first, last):
    table = walk(10).assign(time=[f"{day:02}/05/2023" for day in range(1, 11)])
    with pytest.raises(DataError, match="day_first="):
        steps(table, time="time")
    track = only(table, time="time", day_first=day_first)
    assert track.get("fix_time", track.index.to_series()).iloc[-1] == pd.Timestamp(last)


def test_legs_are_those_of_geographiclib_at_poles_and_antipodes_too():
    rng = np.random.default_rng(0)
    origins = rng.uniform([-180, -90], [360, 90], (600, 2))
    origins[:90, 1] = np.tile([90, -90, 0], 30)
    ends = rng.permutation(origins)
    ends[::2] = origins[::2] * [1, -1] + [180, 0]
    ends[::4, 0] += rng.normal(size=150) * 10.0 ** rng.integers(-9, 0, 150)
    ends[1::4] = np.clip(origins[1::4] + rng.normal(size=(150, 2)) / 1000, [-360, -90], [360, 90])
    lines = pd.DataFrame(Geodesic.WGS84.Inverse(*a[::-1], *b[::-1]) for a, b in zip(origins, ends, strict=True))
    distance, leaving, arriving = geometry.legs(origins, ends, lonlat=True)
    np.testing.assert_allclose(distance, lines["s12"] / 1000, rtol=0, atol=1e-10)
    moved = distance > 0
    for heading, name in ((leaving, "azi1"), (arriving, "azi2")):
        np.testing.assert_allclose(np.exp(1j * heading[moved]), np.exp(-1j * np.radians(lines[name][moved])), atol=1e-9)
