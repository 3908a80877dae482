"""Exports that are told by the names of their columns, and columns whose names say what they measure."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import devices, read_subjects

from . import exports, samples

NAN = np.nan
same = np.testing.assert_allclose


def test_the_manual_has_one_row_for_each_format():
    page = (Path(__file__).parents[2] / "docs/reference/formats.md").read_text(encoding="utf-8")
    rows = [row for row in page.partition("## Tables")[0].splitlines() if row.startswith("| ")][1:]
    named = [re.search(r"`(\w+)` \|$", row)[1] for row in rows]
    assert sorted(named) == sorted(format.__name__.rpartition(".")[2] for format in devices.FORMATS)
    folder = Path(devices.__file__).parent
    modules = [path.stem for path in folder.rglob("*.py") if "\ndef recognise(" in path.read_text(encoding="utf-8")]
    assert sorted(modules) == sorted(named)


@pytest.mark.parametrize("date", ["04-Mar-2021", "2021-03-04", "4-Mar-21"])
def test_clocklab(load, date):
    frame = load(exports.clocklab(date))
    assert frame.index.equals(pd.date_range("2021-03-04 23:55", periods=12, freq="min", unit="ns"))
    same(frame["activity"], [*samples.COUNTS[:6], NAN, NAN, *samples.COUNTS[8:]])
    assert frame.attrs["subject"] == "cage 7"


def test_clocklab_without_a_date_or_with_a_slip(load):
    assert load(exports.clocklab("?"), "No date stands above").index[0] == pd.Timestamp("1970-01-01 23:55")
    with pytest.raises(DataError, match="Row 6 has an impossible day, hour or minute"):
        load(exports.clocklab().replace("5,23,56", "5,23,560"))


def test_clocklabs_binary_is_refused_by_name(load):
    hours = [b"\0\0\0\xb4" + b"cage 7".ljust(20) + b"03/04/2021" + bytes([hour]) + bytes(145) for hour in range(24)]
    with pytest.raises(DataError, match=r"ClockLab's binary.*as CSV"):
        load(b"".join(hours))


def as_transport(table):
    with tempfile.TemporaryDirectory() as folder:
        pytest.importorskip("pyreadstat").write_xport(table, path := Path(folder, "paxraw.xpt"), file_format_version=5)
        return path.read_bytes()


@pytest.mark.parametrize(
    "save",
    [
        lambda table: table.to_csv(index=False),
        lambda table: table.astype(float).drop(columns="PAXN").rename(columns=str.lower).to_csv(sep=";"),
        as_transport,
    ],
)
def test_paxraw(write, save):
    with pytest.warns(DataWarning, match="counts of '21006' as from a monitor that was out of calibration"):
        frames = read_subjects(write(save(exports.paxraw())))
    assert list(frames) == ["21005", "21006"]
    same(frames["21005"]["activity"], [1, 2, 3, 4, 5, 6])
    same(frames["21006"]["activity"], [2, 4, 6, NAN, 10, 12])
    assert frames["21006"].index[2] == pd.Timestamp("1970-01-02")


def test_ggir_is_in_mg_however_small_and_its_invalid_epochs_are_missing(load):
    frame = load(exports.ggir(), timezone="Europe/Berlin")
    assert frame.index.equals(pd.date_range("2021-03-05 00:57", periods=12, freq="5s", tz="Europe/Berlin", unit="ns"))
    expected = pd.Series(samples.COUNTS).mask(lambda counts: counts.index.isin([3, 4])) / 1000
    same(frame["activity"], expected)
    same(frame["ACC"], expected)
    assert "2 epochs that GGIR marked invalid" in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("date", ["04-03-2021", "2021-03-04", "04.03.2021"])
def test_polar(load, date):
    frame = load(exports.polar(date))
    assert frame.index.equals(pd.date_range("2021-03-04 23:59:55", periods=12, freq="s", unit="ns"))
    same(frame["heart_rate"][:4], [120, 121, NAN, 123])
    assert "HR (bpm)" in frame and "'Calories'" in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    "layout",
    [{}, {"extended": True}, {"stamp": "%Y-%m-%d %X"}, {"stamp": "#%Y-%m-%d %X#"}, {"stamp": "%d/%m/%Y %H:%M"}],
)
def test_activpal_shares_each_event_among_its_epochs(load, layout):
    frame = load(exports.activpal(**layout))
    assert frame.index.equals(pd.date_range("2021-03-14 08:00", periods=8, freq="min", unit="ns"))
    same(frame["sitting"], [60, 60, 30, 0, NAN, NAN, 0, 0])
    same(frame["standing"], [0, 0, 28.5, 58.5, NAN, NAN, 0, 0])
    same(frame["stepping"], [0, 0, 1.5, 1.5, NAN, NAN, 0, 0])
    same(frame["primary_lying"], [0, 0, 0, 0, NAN, NAN, 60, 30])
    same(frame["activity"], [0, 0, 2, 2, NAN, NAN, 0, 0])
    same(frame["met"].dropna(), 1.25)
    assert frame["posture"].dropna().tolist() == ["sitting"] * 3 + ["standing"] + ["primary_lying"] * 2


def test_activpal_gives_no_met_where_it_has_no_score(load):
    names, *rows = exports.activpal().splitlines()
    unscored = [row.rpartition(",")[0] + "," for row in rows]
    assert "met" not in load(exports.lines(names, *unscored))
    same(load(exports.lines(names, unscored[0], *rows[1:]))["met"][:4], [NAN, NAN, 1.25, 1.25])


@pytest.mark.parametrize("flag", ["invalid", "invalidepoch", "non_wear"])
def test_rows_that_another_table_marks_as_invalid_are_kept_with_a_warning(load, flag):
    text = exports.ggir().replace("timenum,ACC", "time,ENMO").replace("invalidepoch", flag)
    same(load(text, warns=f"2 rows that column '{flag}' marks were kept")["ENMO"] * 1000, samples.COUNTS)


def test_a_declared_format_names_its_column_of_subjects(load):
    with pytest.raises(DataError, match="in column 'SEQN'"):
        load(exports.paxraw().to_csv(index=False))


def test_activpal_keeps_every_second_of_many_events_and_shows_a_lost_one(load):
    rng = np.random.default_rng(0)
    events = pd.DataFrame({"seconds": rng.lognormal(2, 2, 400).round(1), "code": rng.integers(3, size=400)})
    text = exports.activpal(stamp="%Y-%m-%d %X", events=events.to_numpy())
    totals = load(text, epoch="15s", timezone="Europe/Rome")[["sitting", "standing", "stepping"]].sum()
    same(totals, events.groupby("code")["seconds"].sum())
    rows = text.splitlines()
    del rows[1 + events["seconds"].idxmax()]
    assert load("\n".join(rows))["sitting"].isna().sum() == pytest.approx(events["seconds"].max() / 60, abs=1)
    with pytest.raises(DataError, match="starts before the one above it ends"):
        load("\n".join(rows + rows[1:]))


@pytest.mark.parametrize("epoch", [None, "1min"])
def test_the_bouts_of_an_unknown_device_are_refused_by_their_durations(load, epoch):
    minutes = np.array([200, 1, 2, 1, 45, 3, 1, 90])
    starts = pd.Timestamp("2021-03-14") + pd.to_timedelta(minutes.cumsum() - minutes, "min")
    text = pd.DataFrame({"start": starts, "Duration (min)": minutes, "code": [0, 1] * 4}).to_csv(index=False)
    with pytest.raises(DataError, match=r"as long as column 'Duration \(min\)' says"):
        load(text, epoch=epoch)
    assert len(load(text, time="none")) == 8


@pytest.mark.parametrize("prefix", ["com.samsung.health.step_count.", ""])
def test_samsung_has_zeros_where_it_has_no_rows(load, prefix):
    frame = load(exports.samsung(prefix))
    assert frame["steps"].tolist() == [30, 90, 0, 0, 12, 60, 0, 0, 0, 0, 7]
    assert str(frame.index[0]) == "2021-03-14 11:00:00+02:00" and "'speed'" in " ".join(frame.attrs["notes"])
    assert load(exports.samsung(prefix), epoch="1h")["steps"].tolist() == [199]


def test_steps_of_an_unknown_app_draw_a_warning_if_they_lack_zeros(load):
    table = pd.DataFrame({"time": pd.date_range("2021-03-14", periods=12, freq="min"), "Step count": samples.COUNTS})
    load(table.drop([0, 5, 6, 9]).to_csv(index=False), "may be zeros")
    assert load(table.drop([3, 4, 8]).to_csv(index=False))["Step count"].count() == 9


def test_movebank_gives_one_sensor_without_its_outliers(load):
    text = exports.movebank().to_csv(index=False)
    frame = load(text, "'gps' was kept.*4 rows of .*'argos-doppler-shift'.*1 row marked as not visible")
    same(frame["location-lat"], [0] * 8 + [NAN] + [0] * 3)
    same(load(text, channel="argos-doppler-shift")["location-lat"], [0.04] * 2)
    same(load(text, channel="acceleration")["activity"], [5, 10])


def test_movebank_with_serial_days_or_a_misspelled_animal(write):
    table = exports.movebank().query("`sensor-type` == 'gps' and visible")
    table["timestamp"] = (table["timestamp"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    table.loc[6:, "individual-local-identifier"] = "Gull"
    with pytest.warns(DataWarning, match="spelled nearly alike"):
        assert str(read_subjects(write(table.to_csv(index=False)))["Gull"].index[0]) == "2021-03-14 06:00:00"


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.rename(columns=lambda name: name.replace("-", ".")).astype({"visible": str}),
        lambda table: table.assign(**{"manually-marked-outlier": (~table["visible"]).where(~table["visible"])}).drop(
            columns="visible"
        ),
        lambda table: table.assign(sensor_type_id=table["sensor-type"].map({"gps": 653}).fillna(82798)).drop(
            columns="sensor-type"
        ),
    ],
)
def test_steps_treat_a_movebank_table_from_pandas_alike(change):
    table = change(exports.movebank())
    with pytest.warns(DataWarning, match="was kept.*not visible"):
        (track,) = hs.movement.steps(table, *table.columns[1:3], time="timestamp", lonlat=True).values()
    same(track["step"], [0.111319] * 7 + [NAN] * 2 + [0.111319] * 2 + [NAN], atol=1e-6)


def acceleration(name, values, **others):
    times = pd.date_range("2021-03-14", periods=len(values), freq="min")
    return pd.DataFrame({"time": times, name: values, **others}).to_csv(index=False, float_format="%.5f")


MG = np.array(samples.COUNTS) / 10


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [("ENMO", MG / 1000, MG), ("acc", MG, MG), ("ACC", MG / 1000, MG), ("enmo (mg)", MG / 1000, MG / 1000)],
)
def test_enmo_is_activity_in_mg(load, name, values, expected):
    frame = load(acceleration(name, values))
    same(frame["activity"], expected)
    same(frame[name], values)
    assert frame.attrs["units"]["activity"] == "mg"
    assert as_recordings(np.sqrt(frame)).channels == (name,)


@pytest.mark.parametrize(
    ("values", "others"), [(MG - 5, {}), (1 + MG / 1000, {}), (9.81 + MG / 100, {}), (MG, {"lat": 50, "lon": 4})]
)
def test_other_things_called_acc_are_not(load, values, others):
    assert "activity" not in load(acceleration("acc", values, **others))
