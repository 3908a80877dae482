"""Physical activity and sleep beside GGIR's, on its example recordings.

It needs Rscript with the package zoo, and a checkout of GGIR in the folder that the variable GGIR names.
"""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan.data import as_recordings
from hsmm_stan.models.sleep import arm_angle
from hsmm_stan.models.sleep.edges import runs
from hsmm_stan.wearables.activity import _CalendarLog
from hsmm_stan.wearables.activity_log import BOUTS, PARTS
from hsmm_stan.wearables.bouts import in_bouts
from tests.references.sleep_records import MINUTE, matched, van_hees_nights
from tests.simulators.given_sleep import activity_log

BY_DAY = ["mean_acceleration", "intensity_gradient"]


@cache
def _from_ggir():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), os.environ["GGIR"], folder], check=True)
        tables = {path.stem: pd.read_csv(path, index_col=0) for path in Path(folder).iterdir()}
    for table in (table for name, table in tables.items() if "totals" not in name):
        table.index = pd.to_datetime(table.index, format="ISO8601")
    return tables


def _totals(days, ggir):
    """Sum the minutes. Fragmentation is averaged over the days by their inactive time."""
    totals = days[[*PARTS, *BOUTS]].sum()
    rated = days.dropna(subset="inactive_fragmentation")
    totals["inactive_fragmentation"] = (
        rated["inactive_fragmentation"] @ rated["inactive_minutes"] / rated["inactive_minutes"].sum()
    )
    whole = days[days["unworn_minutes"] == 0]
    return pd.concat([totals, whole[BY_DAY].mean()]), ggir.loc[whole.index].mean()


def same_sleep():
    """Given GGIR's own sleep: a week by the minute, and 26 hours of 5 s epochs that are all taken as waking."""
    columns = {}
    for name in ("week", "day"):
        epochs, totals, daily = (_from_ggir()[name + suffix] for suffix in ("", "-totals", "-days"))
        sleep = epochs[["sibdetection", "diur"]].resample("1min").first().to_numpy(bool).T
        log = activity_log(epochs["ACC"], sleep[:1], sleep[1:], kind=_CalendarLog)
        columns[name, "ours"], means = _totals(log.days((0.05, 0.95)), daily)
        columns[name, "GGIR"] = pd.concat([totals["x"], means])
    return pd.DataFrame(columns)


def saved_bouts():
    """The minutes in bouts in the week as GGIR saved it. Its settings are not given; they prove to allow no breaks."""
    epochs, rows = _from_ggir()["week"], {}
    for name, saved, meets, minutes in zip(
        BOUTS, (9, 10), (epochs["ACC"] >= 100, epochs["ACC"] < 40), (10, 30), strict=True
    ):
        ours, theirs = in_bouts((meets & (epochs["diur"] == 0)).to_numpy(), minutes, 1, 1), epochs["class_id"] == saved
        rows[name] = {"ours": ours.sum(), "GGIR": theirs.sum(), "epochs that differ": (ours != theirs).sum()}
    return rows


def own_sleep():
    """The week with the sleep that SleepHSMM finds in its ENMO alone, in minutes a day."""
    epochs, totals = _from_ggir()["week"], _from_ggir()["week-totals"]
    fit = hs.SleepHSMM().fit(epochs[["ACC"]].set_axis(["ENMO"], axis=1), seed=1)
    ours = hs.wearables.activity_days(fit, calendar_days=True)[[*PARTS, *BOUTS]].sum()
    ggir = pd.concat([pd.Series({"sleep_minutes": epochs["sibdetection"].sum()}), totals["x"]])
    return pd.DataFrame({"ours": ours, "GGIR": ggir[ours.index]}) * 1440 / len(epochs)


def rule():
    """The epochs of the 26 hours in which van Hees' rule finds sustained inactivity, and the window of the night."""
    arm = _from_ggir()["arm"]
    ours = {
        "inactive": hs.wearables.van_hees(arm) == "sleep",
        "in_window": arm_angle.nights(as_recordings(arm["angle"].to_frame())),
    }
    return {
        name: {"ours": marks.sum(), "GGIR": arm[name].sum(), "differ": (marks != arm[name]).sum()}
        for name, marks in ours.items()
    }


def nights():
    """The minutes by which our onset and offset follow GGIR's, which it finds from the angle of the arm."""
    week, day, arm = (_from_ggir()[name] for name in ("week", "day", "arm"))
    periods = pd.DataFrame([week.index[[start, stop - 1]] for start, stop in runs(week["diur"].to_numpy() == 1)])
    raw = pd.DataFrame({"ENMO": day["ACC"], "angle": arm["angle"]})
    cases = {
        "26 hours, ENMO and angle": (raw, van_hees_nights(raw)),
        "26 hours, ENMO": (raw[["ENMO"]], van_hees_nights(raw)),
        "week, ENMO by the minute": (week["ACC"].to_frame("ENMO"), periods.set_axis(["onset", "offset"], axis=1)),
    }
    errors = {
        name: (matched(hs.wearables.nights(hs.SleepHSMM().fit(frame, seed=1)), theirs)[list(theirs)] - theirs) / MINUTE
        for name, (frame, theirs) in cases.items()
    }
    return pd.concat(errors)


if __name__ == "__main__":
    study.run(__doc__, {part.__name__: (part, None) for part in (same_sleep, saved_bouts, own_sleep, rule, nights)})
