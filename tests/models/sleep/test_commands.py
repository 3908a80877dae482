"""The sleep results of the report and of a cohort."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.pipeline.sleep import SleepSettings, prepare
from hsmm_stan.report import figures
from tests.cli.support import TINY, run
from tests.report.test_report import Page
from tests.simulators.raw_wrist import SLEEPERS, raw_wrist
from tests.simulators.sleep_cases import Wearer, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
SMALL = f"--states 2 --dwell geometric {TINY} --json"
AUTO = Preparation(transform="auto", epoch="auto", nonwear="auto")
USUAL = 1, 0.9, 144, False  # These are the seed, the level, the fewest epochs and whether to show progress.


@pytest.fixture(scope="module")
def folder(week, tmp_path_factory):
    folder, (frame, truth) = tmp_path_factory.mktemp("sleep"), week
    frame[["activity"]].rename_axis("time").to_csv(folder / "wrist.csv")
    truth.set_axis(["start", "end"], axis=1).to_csv(folder / "diary.csv", index=False)
    line = f"report {{}} -o {{}} --diary {{}} --stop '2024-03-10 12:00' {SMALL}"
    assert run(line, folder / "wrist.csv", folder / "out", folder / "diary.csv").json()["sleep_model"]
    return folder


def test_the_page_opens_with_the_actogram_the_nights_and_the_measures(folder):
    shown = Page((folder / "out" / "report.html").read_text("utf-8"))
    order = (
        "Actogram:",
        "Night of",
        "Thu 07 Mar (8.0 h worn)",
        "Social jet lag",
        "kRA",
        "Cole–Kripke",
        "Which model the data",
    )
    places = [shown.text.find(words) for words in order]
    assert places == sorted(places) and places[0] > 0


def test_the_tables_are_those_of_the_wearer(folder, week):
    frame, truth = week[0][:"2024-03-10 11:59"], week[1][:5]
    nights, steps, states = (pd.read_csv(folder / "out" / f"{name}.csv") for name in ("nights", "sleep", "states"))
    onsets = pd.to_datetime(nights.query("complete")["onset"]).to_numpy()
    assert np.abs(onsets - truth["onset"].to_numpy()).max() < pd.Timedelta("5min")
    assert (steps["state"] == frame["state"].to_numpy()).mean() > 0.97 and {"cole_kripke", "sadeh"} < set(steps)
    assert (~states["observed"]).sum() == pytest.approx(16 * 12, abs=2)
    measures = pd.read_csv(folder / "out" / "measures.csv", index_col="measure")
    assert list(measures)[:6] == ["mean", "sd", "lower", "upper", "unit", "reliable"]
    assert measures["mean"][["rest_per_day", "total_sleep_hours", "latency_minutes", "IS"]].notna().all()


def test_the_saved_fits_give_the_same_results_again(folder, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    assert run("report {} -o {}", folder / "out" / "fit.nc", folder / "again").status == 0
    for name in ("nights.csv", "measures.csv"):
        assert (folder / "again" / name).read_text() == (folder / "out" / name).read_text()
    decoded = run("decode {} {}", folder / "out" / "sleep.nc", folder / "wrist.csv").table()
    assert len(decoded) == 7 * 1440 and set(decoded["state"]) == {"sleep", "wake", "off_wrist"}


def test_without_the_sleep_model_nothing_of_it_is_left(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    shutil.copytree(folder / "out", tmp_path, dirs_exist_ok=True)
    result = run(f"report {{}} -o {{}} --no-sleep --force {SMALL}", folder / "wrist.csv", tmp_path).json()
    assert not result["sleep_model"] and len(result["measures"]) == 5 and not (tmp_path / "sleep.nc").exists()


def test_data_that_do_not_suit_it_keep_the_rest_of_the_activity_model(week):
    index = week[0].index
    even = pd.DataFrame({"activity": np.random.default_rng(1).gamma(2, 100, len(index)) * (index.hour >= 8)}, index)
    data, sleep = prepare(even, AUTO, SleepSettings(), *USUAL)
    assert sleep is None and "set aside" in data.source["notes"][-1]
    assert prepare(week[0][::5], AUTO, SleepSettings(), *USUAL)[1] is None
    with pytest.raises(DataError, match="longer than a minute"):
        prepare(week[0][::5], AUTO, SleepSettings(markers=True), *USUAL)


def test_a_cohort_takes_its_daily_measures_from_the_sleep_model(folder, week):
    model = hs.HSMM(2, dwell=hs.dwell.Geometric())
    with ThreadPoolExecutor(1) as executor:
        cohort = hs.fit_many([folder / "wrist.csv"], model, executor=executor, retries=0, chains=1, draws=60, warmup=50)
    found = cohort.table.set_index("quantity")["mean"]
    hours = np.mean([(week[0]["state"][start:end] == "sleep").sum() / 60 for start, end in week[1].to_numpy()])
    assert hours - 0.4 < found["total_sleep_hours"] < hours  # The model allows for wake that this wearer never has.
    assert cohort.messages["message"].str.contains("Days left out: 2024-03-03, 2024-03-07").any()


def test_a_cohort_cuts_each_subject_at_its_own_times(folder):
    files, model = dict.fromkeys([1, 2], folder / "wrist.csv"), hs.HSMM(2, dwell=hs.dwell.Geometric())
    options = {"retries": 0, "chains": 1, "draws": 60, "warmup": 50, "sleep": False}
    with pytest.raises(DataError, match=r"stop names subjects that have no recording: \['3'\]"):
        hs.fit_many(files, model, stop={3: "2024-03-06"}, **options)
    with ThreadPoolExecutor(1) as executor:
        stop = pd.Series(pd.to_datetime(["2024-03-06 12:00", None]), [1, 2])
        cohort = hs.fit_many(files, model, executor=executor, folder=folder / "cut", stop=stop, **options)
    assert [len(cohort.fit(name).decode()) for name in "12"] == [2 * 288, 7 * 288]
    assert "total_sleep_hours" not in set(cohort.table["quantity"])


def test_a_report_of_raw_data_shows_van_hees_rule_and_physical_activity(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    frame = raw_wrist(replace(SLEEPERS["adult"], days=2), seed=1)[0]
    frame = pd.DataFrame({"enmo": frame["ENMO"] / 1000, "anglez": frame["angle"]})
    report = hs.write_report(frame, tmp_path, states=2, dwell="geometric", chains=1, draws=40, warmup=40, seed=1)
    text, steps = Page(report.page.read_text("utf-8")).text, pd.read_csv(tmp_path / "sleep.csv")
    assert "Van Hees" in text and "Cole–Kripke" not in text and "40, 100 and 400 mg" in text
    assert steps["van_hees"].tolist() == hs.wearables.van_hees(frame).tolist() and report.measures["reliable"].all()


def test_what_the_page_calls_unusual_is_not_reliable_in_the_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "drawn", lambda *arguments: "data:,")
    frame = simulate(Wearer(nights=((19, 33),), days=3), seed=1)[0][["activity"]]
    options = {"chains": 1, "draws": 60, "warmup": 50, "seed": 1}
    report = hs.write_report(frame, tmp_path, states=2, dwell="geometric", **options)
    assert "which is unusual" in report.page.read_text("utf-8")
    assert not any(pd.read_csv(tmp_path / name)["reliable"].any() for name in ("measures.csv", "nights.csv"))
    with ThreadPoolExecutor(1) as executor:
        model = hs.HSMM(2, dwell=hs.dwell.Geometric())
        frame.rename_axis("time").to_csv(file := tmp_path / "wrist.csv")
        cohort = hs.fit_many([file], model, executor=executor, retries=0, **options)
    assert not cohort.table.set_index("quantity").loc["total_sleep_hours", "reliable"]
    assert cohort.messages["message"].str.contains("which is unusual").any()
