"""The sleep model against markers, Actiware, polysomnography and simulations, beside the simplest rivals.

    python -m benchmarks.accuracy.sleep_agreement [markers] [psg] [simulated] --data ../shared/data

The data folder holds devices/example_01.AWD and devices/test_sample_rpx_eng.csv, from pyActigraphy, and the nights of
Walch et al. (2019) as sleep/walch_30s_psg.csv: subject, epoch (of 30 s), count_smoothed, hr_feature and psg, which
is 0 for wake.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm_stan as hs
from tests.references.sleep_records import (
    actiware_nights,
    agreement,
    errors,
    marked_nights,
    threshold_rule,
    walch_nights,
)
from tests.simulators import sleep_cases


def markers(folder):
    first, second = (folder / "devices" / name for name in ("example_01.AWD", "test_sample_rpx_eng.csv"))
    rows = {}
    for path, truth in ((first, marked_nights(hs.read(first))), (second, actiware_nights(second))):
        frame = hs.read(path)
        rows[path.name, "SleepHSMM"] = errors(hs.wearables.nights(hs.SleepHSMM().fit(frame, seed=1)), truth)
        rows[path.name, "threshold rule"] = errors(threshold_rule(frame["activity"]), truth)
    return pd.DataFrame(rows).T


def windows(night, columns):
    """Each signal over the 21 epochs around each, and with a heart rate the time of night too."""
    whole = night[columns].resample("30s").mean()
    table = pd.concat([whole.shift(lag) for lag in range(-10, 11)], axis=1).loc[night.index].to_numpy()
    return np.column_stack([table, night["epoch"]]) if "heart_rate" in columns else table


def psg(folder, folds):
    from sklearn.ensemble import HistGradientBoostingClassifier

    nights, found = walch_nights(folder), {}
    for number, night in enumerate(nights):
        alone = hs.SleepHSMM().fit(night[["activity"]], seed=1).decode()
        found.setdefault("SleepHSMM, no labels, counts", {})[number] = 1 - alone["sleep"]
    for fold in range(folds):
        held = range(fold, len(nights), folds)
        others = [night for number, night in enumerate(nights) if number not in held]
        labels = [night["label"] for night in others]
        for name, columns in (("counts", ["activity"]), ("counts and heart rate", ["activity", "heart_rate"])):
            fit = hs.SleepHSMM().fit([night[columns] for night in others], labels=labels, seed=1)
            boosted = HistGradientBoostingClassifier(early_stopping=False, random_state=0)
            boosted.fit(np.vstack([windows(night, columns) for night in others]), np.concatenate(labels) == "wake")
            for number in held:
                night = nights[number]
                found.setdefault(f"SleepHSMM, {name}", {})[number] = 1 - fit.decode(night[columns])["sleep"]
                found.setdefault(f"gradient boosting, {name}", {})[number] = boosted.predict_proba(
                    windows(night, columns)
                )[:, 1]
        # These counts are on no device's scale, so the rule's divisor is learned too.
        truth = np.concatenate(labels) == "wake"
        scores = {
            d: [hs.wearables.cole_kripke(night, divisor=d) == "wake" for night in nights] for d in (2, 4, 7, 10, 15, 25)
        }
        kept = [number for number in range(len(nights)) if number not in held]
        best = max(scores.values(), key=lambda own: agreement(np.concatenate([own[n] for n in kept]), truth)["kappa"])
        found.setdefault("Cole-Kripke, best divisor", {}).update({number: best[number] for number in held})
    truth = np.concatenate([night["label"] == "wake" for night in nights])
    print(
        f"{len(truth):,} epochs of {len(nights)} nights, {truth.mean():.1%} of them wake, in {folds} folds by subject"
    )
    rows = {name: agreement(np.concatenate([own[n] for n in sorted(own)]), truth) for name, own in found.items()}
    return pd.DataFrame(rows).T


def simulated():
    rows = {}
    for name, wearer in sleep_cases.CASES.items():
        frame, truth = sleep_cases.simulate(wearer, seed=1)
        fit = hs.SleepHSMM().fit(frame[["activity"]], seed=1)
        state, nights = fit.decode()["state"], hs.wearables.nights(fit)
        rows[name] = errors(nights, truth) | {
            "right": np.mean(state == frame["state"]),
            "sleep h": f"{(state == 'sleep').mean() * 24:.2f} / {(frame['state'] == 'sleep').mean() * 24:.2f}",
            "off h": f"{(state == 'off_wrist').mean() * 24:.2f} / {(frame['state'] == 'off_wrist').mean() * 24:.2f}",
            "naps": nights["naps"].mean(),
            "rule's onset worst": errors(threshold_rule(frame["activity"]), truth)["onset worst"]
            if not wearer.enmo
            else np.nan,
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["markers", "psg", "simulated"])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--folds", type=int, default=16)
    options = parser.parse_args()
    parts = {
        "markers": lambda: markers(options.data),
        "psg": lambda: psg(options.data, options.folds),
        "simulated": simulated,
    }
    for name in options.parts:
        print(parts[name]().infer_objects().round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
