"""The sleep model against markers, Actiware, polysomnography and simulations, beside the simplest rivals.

    python -m benchmarks.sleep_agreement [markers] [psg] [simulated] --data ../shared/data

The data folder holds devices/example_01.AWD and devices/test_sample_rpx_eng.csv, from pyActigraphy, and the nights of
Walch et al. (2019) as sleep/walch_30s_psg.csv: subject, epoch (of 30 s), count_smoothed, hr_feature and psg, which
is 0 for wake.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import sleep_cases

MINUTE = pd.Timedelta(minutes=1)


def threshold_rule(activity):
    """Stretches of over two hours in which the median of half an hour is under a twentieth of the mean."""
    minutes = activity.resample(MINUTE).sum()
    quiet = (minutes.rolling(31, center=True).median() < minutes.mean() / 20).to_numpy()
    spans = [span for span in hs.wearables.circadian.rest_periods(quiet, 30, 30) if span[1] - span[0] > 120]
    return pd.DataFrame([minutes.index[[start, end - 1]] for start, end in spans], columns=["onset", "offset"])


def matched(nights, truth):
    """For each true night, the found one that overlaps it most."""
    overlaps = [
        (nights["offset"].clip(upper=end) - nights["onset"].clip(lower=start)) for start, end in truth.to_numpy()
    ]
    return nights.iloc[[overlap.argmax() for overlap in overlaps]].set_axis(truth.index)


def errors(nights, truth):
    """The median and the worst error of each end in minutes, and the nights whose bounds on onset come within 15."""
    found = matched(nights, truth)
    gaps = {end: (found[end] - truth[end]).abs() / MINUTE for end in ("onset", "offset")}
    row = {
        f"{end} {name}": gap.agg(how)
        for end, gap in gaps.items()
        for name, how in (("median", "median"), ("worst", "max"))
    }
    if "onset_lower" in found:
        near = truth["onset"].between(found["onset_lower"] - 15 * MINUTE, found["onset_upper"] + 15 * MINUTE)
        row["bounds within 15"] = f"{near.sum()} of {len(near)}"
    return row


def marked_nights(frame):
    """The file's presses between 22:00 and 01:00 are bed times, and those between 07:00 and 09:00 rising times."""
    presses = frame[frame["marker"] > 0]
    ends = {"onset": presses.between_time("22:00", "01:00"), "offset": presses.between_time("07:00", "09:00")}
    return pd.DataFrame({name: own.index for name, own in ends.items()})


def actiware_nights(path):
    rows = [
        row for row in csv.reader(path.read_text("utf-8-sig").splitlines()) if row[:1] == ["SLEEP"] and ":" in row[3]
    ]
    times = [pd.to_datetime([f"{row[2]} {row[3]}", f"{row[4]} {row[5]}"], dayfirst=True) for row in rows]
    return pd.DataFrame(times, columns=["onset", "offset"])


def markers(folder):
    first, second = (folder / "devices" / name for name in ("example_01.AWD", "test_sample_rpx_eng.csv"))
    rows = {}
    for path, truth in ((first, marked_nights(hs.read(first))), (second, actiware_nights(second))):
        frame = hs.read(path)
        rows[path.name, "SleepHSMM"] = errors(hs.wearables.nights(hs.SleepHSMM().fit(frame, seed=1)), truth)
        rows[path.name, "threshold rule"] = errors(threshold_rule(frame["activity"]), truth)
    return pd.DataFrame(rows).T


def agreement(wake, truth):
    """Of probabilities of wake with the true wake."""
    awake = wake > 0.5
    accuracy, chance = np.mean(awake == truth), awake.mean() * truth.mean() + (1 - awake.mean()) * (1 - truth.mean())
    sure = truth[wake > 0.99] if wake.dtype != bool else []
    return {
        "kappa": (accuracy - chance) / (1 - chance),
        "accuracy": accuracy,
        "sleep found": np.mean(~awake[~truth]),
        "wake found": np.mean(awake[truth]),
        "over 99%": len(sure),
        "of which wake": np.mean(sure) if len(sure) else np.nan,
    }


def walch_nights(folder):
    table = pd.read_csv(folder / "sleep" / "walch_30s_psg.csv")
    table = table.rename(columns={"count_smoothed": "activity", "hr_feature": "heart_rate"})
    table = table.assign(label=np.where(table["psg"] == 0, "wake", "sleep")).sort_values(["subject", "epoch"])
    return [night.set_index(pd.to_timedelta(30 * night["epoch"], unit="s")) for _, night in table.groupby("subject")]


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
