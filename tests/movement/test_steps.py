"""From fixes to steps and turns."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.movement import steps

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
    assert {name: len(own) for name, own in tracks.items()} == {"elk (1)": 20, "elk (2)": 25}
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
    table = walk().assign(x=lambda own: 10 + own["x"] / 100, y=lambda own: 50 + own["y"] / 100)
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
    assert [len(own) for own in tracks.values()] == pytest.approx([120, 120], abs=2)
