"""Physical activity, from the files of wearers to a report and to a study's contrasts."""

import pandas as pd
import pytest

import hsmm_stan as hs
from tests.cli.support import TINY, run
from tests.report.test_report import Page
from tests.simulators.sleep_cases import Wearer, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
SMALL = f"--states 2 --dwell geometric {TINY}"


def test_a_report_of_counts_asks_for_cut_points_and_then_uses_them(tmp_path):
    frame = simulate(Wearer(days=2, step=30), seed=1)[0]
    frame[["activity"]].rename_axis("time").to_csv(file := tmp_path / "wrist.csv")
    assert run(f"report {{}} -o {{}} {SMALL}", file, tmp_path / "without").status == 0
    text = Page((tmp_path / "without" / "report.html").read_text("utf-8")).text
    assert "Pass --cut-points with three published values" in text and "Moderate activity" not in text

    assert run(f"report {{}} -o {{}} --cut-points 100,500,1500 {SMALL}", file, tmp_path / "with").status == 0
    text = Page((tmp_path / "with" / "report.html").read_text("utf-8")).text
    assert "100, 500 and 1500 counts a minute" in text and "MVPA in bouts" in text
    days, minutes = pd.read_csv(tmp_path / "with" / "days.csv"), frame["activity"].resample("1min").sum()
    assert days["vigorous_minutes"].sum() == pytest.approx((minutes >= 1500).sum(), abs=1)
    assert days.loc[:, "sleep_minutes":"unworn_minutes"].sum(axis=1).tolist() == pytest.approx([1440] * len(days))
    assert run("report {} --cut-points 100,50", file).status != 0


def test_a_study_finds_the_more_active_group_though_it_wears_the_device_less(tmp_path):
    groups = pd.DataFrame({"group": ["calm", "lively"] * 3}, list("abcdef"))
    true = {}
    for seed, (name, group) in enumerate(groups["group"].items()):
        frame = simulate(Wearer(days=5, enmo=True), seed)[0]
        enmo = frame["activity"] * (frame["state"].eq("wake") * (group == "lively") * 0.8 + 1)
        true[name] = 1440 * (enmo >= 100).mean()
        enmo = enmo.mask((group == "lively") & enmo.index.day.isin([5, 6]) & enmo.index.hour.isin(range(9, 14)))
        enmo.rename("ENMO").rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    study = hs.Hierarchical(hs.SleepHSMM(), formula="group").fit(tmp_path, groups, workers=1, seed=1)
    contrast, means = study.contrast("group"), pd.Series(true).groupby(groups["group"]).mean()
    assert contrast.loc["mvpa_minutes", "mean"] == pytest.approx(means["lively"] - means["calm"], rel=0.2)
    assert contrast.loc[["mvpa_minutes", "mean_acceleration", "intensity_gradient"], "lower"].gt(0).all()
    assert contrast.loc["inactive_minutes", "upper"] < 0
    assert {"chronotype", "midpoint_sd"} < set(contrast.index)
    days = study.day_table()
    assert days.groupby("name")["mvpa_minutes_filled"].mean().to_dict() == pytest.approx(true, rel=0.15)
    study.write_report(tmp_path / "out", pages=False)
    text = Page((tmp_path / "out" / "study.html").read_text("utf-8")).text
    assert "Moderate or vigorous activity (MVPA) a day" in text and "began at 40, 100 and 400 mg" in text
    assert "Variability of the midpoint" in text and "Chronotype (MSFsc)" in text
