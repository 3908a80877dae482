"""The sleep model on raw accelerometers, and under changes that should leave its answer alone.

The folder of test data holds the recordings, and the invented files of `awkward` lie beside it in faults/.
"""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from tests.references.sleep_records import MINUTE, in_spans, matched, van_hees_nights
from tests.simulators.cases import REAL_DATA
from tests.simulators.raw_wrist import SLEEPERS, raw_wrist


def _nights(frame, seed=1):
    return hs.wearables.nights(hs.SleepHSMM().fit(frame, seed=seed))


def raw(replicates):
    """Simulated raw samples from a sensor out of calibration: the errors of onset and offset together, in minutes."""
    errors = {}
    for name, wearer in SLEEPERS.items():
        for seed in range(100, 100 + replicates):
            frame, truth = raw_wrist(wearer, seed)
            for way, nights in {
                "ENMO and angle": _nights(frame[["ENMO", "angle"]]),
                "ENMO": _nights(frame[["ENMO"]]),
                "ENMO by the minute": _nights(frame[["ENMO"]].resample(MINUTE).mean()),
                "van Hees' rule": van_hees_nights(frame),
            }.items():
                errors.setdefault((name, way), []).extend(
                    np.ravel((matched(nights, truth)[list(truth)] - truth) / MINUTE)
                )
    sizes = pd.DataFrame(errors).abs()
    shares = {f"within {minutes}": (sizes <= minutes).mean() for minutes in (30, 60)}
    return {"ends": sizes.count(), "median": sizes.median(), "worst": sizes.max(), **shares}


def nhanes():
    """The nights of a participant in NHANES, from ENMO by the minute. No record says when they slept."""
    return _nights(hs.read(REAL_DATA / "sleep" / "nhanes_enmo.csv"))[
        ["onset", "offset", "total_sleep_hours", "complete"]
    ]


def _depresjon():
    """Each participant's counts by the minute (Garcia-Ceja et al., 2018), and the days that the study measured."""
    days = pd.read_csv(REAL_DATA / "studies" / "depresjon_subjects.csv", index_col="subject")["days"]
    for name, rows in pd.read_csv(REAL_DATA / "studies" / "depresjon.csv.gz").groupby("subject"):
        times = pd.date_range(rows["timestamp"].iloc[0], periods=len(rows), freq=MINUTE)
        yield name, rows[["activity"]].set_axis(times), days[name]


def daytime():
    """The mean wake after onset in minutes, when the counts outside the nights are halved or doubled."""
    frames = {name: hs.read(REAL_DATA / "devices" / name) for name in ("example_01.AWD", "test_sample_rpx_eng.csv")}
    frames |= {name: frame[: 1440 * min(days, 7)] for name, frame, days in list(_depresjon())[::3]}
    rows = {}
    for name, frame in frames.items():
        nights = _nights(frame[["activity"]])
        by_day, complete = ~in_spans(frame.index, nights), nights.loc[nights["complete"], ["onset", "offset"]]
        rows[name] = {"as recorded": nights.loc[complete.index, "waso_minutes"].mean()}
        for way, factor in (("halved", 0.5), ("doubled", 2)):
            changed = (frame["activity"] * np.where(by_day, factor, 1)).round().to_frame()
            rows[name][way] = matched(_nights(changed), complete)["waso_minutes"].mean()
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table.assign(ratio=table["halved"] / table["doubled"])


def seeds(replicates):
    """Each depressed patient's mean sleep in hours under several seeds, from the whole file."""
    rows = {}
    for name, frame, _ in (each for each in _depresjon() if each[0].startswith("condition")):
        means, listed, longest = [], [], []
        for seed in range(1, replicates + 1):
            fit = hs.SleepHSMM().fit(frame, seed=seed)
            nights = hs.wearables.nights(fit)
            means.append(hs.wearables.sleep_measures(fit).loc["total_sleep_hours", "mean"])
            listed.append(nights.loc[nights["complete"], "total_sleep_hours"].mean())
            longest.append(nights["total_sleep_hours_upper"].max())
        rows[name] = {
            "least": min(means),
            "most": max(means),
            "furthest from the nights' mean": np.abs(np.subtract(means, listed)).max(),
            "highest bound of a night": max(longest),
            "nights marked long": nights["long"].sum(),
        }
    return pd.DataFrame(rows).T


def awkward():
    """A social jet lag of two hours in an early and a late sleeper, and one night with 13 or 15 hours recorded."""
    rows, folder = {}, REAL_DATA.parent / "faults"
    for path in sorted((folder / "late-sleeper-weekend").iterdir()):
        measures = hs.wearables.sleep_measures(hs.SleepHSMM().fit(hs.read(path), seed=1))
        rows[path.stem] = {"social_jet_lag": measures.loc["social_jet_lag", "mean"]}
    for path in sorted((folder / "short-night-onset").iterdir()):
        rows[path.stem] = _nights(hs.read(path)).iloc[0][["onset", "offset", "waso_minutes"]]
    return rows


if __name__ == "__main__":
    parts = {"raw": (raw, 5), "nhanes": (nhanes, None), "daytime": (daytime, None), "seeds": (seeds, 4)}
    study.run(__doc__, parts | {"awkward": (awkward, None)})
