"""Outside records of sleep, and measures of agreement with them."""

import csv

import numpy as np
import pandas as pd

import hsmm_stan as hs

MINUTE = pd.Timedelta(minutes=1)


def threshold_rule(activity):
    """Stretches of over two hours in which the median of half an hour is under a twentieth of the mean."""
    minutes = activity.resample(MINUTE).sum()
    quiet = (minutes.rolling(31, center=True).median() < minutes.mean() / 20).to_numpy()
    spans = [span for span in hs.wearables.circadian.rest_periods(quiet, 30, 30) if span[1] - span[0] > 120]
    return pd.DataFrame([minutes.index[[start, end - 1]] for start, end in spans], columns=["onset", "offset"])


def van_hees_nights(frame):
    """The first sleep and the end of the last that van Hees' rule finds from each noon to the next."""
    times = frame.index[hs.wearables.van_hees(frame, nights_only=True) == "sleep"].to_series()
    return times.groupby((times - 720 * MINUTE).dt.date).agg(onset="min", offset="max")


def in_spans(times, nights):
    return np.any([(times >= start) & (times < end) for start, end in nights[["onset", "offset"]].to_numpy()], axis=0)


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


def diary_weeks(folder):
    """Each ActTrust week of Guidolin et al. (2025), with the "onset", "offset" and "awake_minutes" of its diary."""
    weeks = pd.read_csv(folder / "sleep" / "acttrust_weeks.csv.gz", index_col="time", parse_dates=True)
    diary = pd.read_csv(folder / "sleep" / "acttrust_diaries.csv", parse_dates=["lights_out", "final_waking"])
    diary = diary.assign(onset=diary["lights_out"] + diary["latency_minutes"] * MINUTE, offset=diary["final_waking"])
    return [
        (week.drop(columns="subject"), diary.loc[diary["subject"] == subject, ["onset", "offset", "awake_minutes"]])
        for subject, week in weeks.groupby("subject")
    ]
