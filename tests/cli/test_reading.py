"""The reader's repairs, refusals and options, as the command line shows them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.support import TINY, run
from tests.io import raw_files, samples


@pytest.fixture(scope="module")
def hourly_fit(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("hourly"), np.random.default_rng(0)
    steps = rng.normal(np.tile(np.repeat([100, 600], 6), 6), 30).round()
    pd.Series(steps, pd.date_range("2022-06-01", periods=72, freq="h", name="time"), name="steps").to_csv(folder / "a")
    run(f"fit {{}} -o {{}} --states 2 --dwell geometric {TINY} --json", folder / "a", folder / "fit.nc").json()
    return folder / "fit.nc"


def test_events_are_refused_with_flags_that_then_work(hourly_fit):
    rows = ["10:02:10,100", "10:08:20,250", "10:47:50,300", "11:20:05,40", "11:26:40,2"]
    Path("events.csv").write_text("\n".join(["time_utc,steps", *(f"2022-06-01 {row}" for row in rows)]))
    refusal = run("decode {} events.csv", hourly_fit)
    assert refusal.status == 1 and "--file-epoch" in refusal.err and "--combine 'sum'" in refusal.err
    table = run("decode {} events.csv --file-epoch 1h --combine sum --timezone Asia/Tokyo", hourly_fit).table()
    assert list(table["value_steps"]) == [650, 42]
    assert pd.Timestamp(table["time"][0]).isoformat() == "2022-06-01T19:00:00+09:00"


def test_animals_are_not_merged(hourly_fit):
    rows = (f"{'ab'[n // 4]},2022-06-0{1 + n // 4} 0{n % 4}:00,{100 + n}\n" for n in range(8))
    Path("herd.csv").write_text("ear,time,steps\n" + "".join(rows))
    assert "2 subjects ('a', 'b') in column 'ear'. Pass --subject" in run("decode {} herd.csv", hourly_fit).err
    assert list(run("decode {} herd.csv --subject b", hourly_fit).table()["value_steps"]) == [104, 105, 106, 107]


def test_a_long_heading_can_be_named_as_it_is_offered():
    Path("series.csv").write_text(samples.biobank())
    heading = samples.biobank().partition(",")[0]
    assert repr(heading) in run("fit series.csv -o fit.nc --column other").err
    assert run(f"fit series.csv -o fit.nc --column {{}} --states 2 --dwell geometric {TINY}", heading).status == 0


def test_actilife_samples_are_fitted_as_enmo_unless_a_column_is_named():
    raw_files.actilife_csv(Path("wrist.csv"), raw_files.wrist(20, 5), 5)
    fit = f"fit wrist.csv -o fit.nc --force --states 2 --dwell geometric {TINY}"
    assert "'activity': 240 steps of 5 s" in run(f"{fit} --epoch none").err
    assert len(run("decode fit.nc wrist.csv").table()) == 240
    assert "'Accelerometer X': 120 steps" in run(f"{fit} --column 'Accelerometer X' --epoch 10s").err
