"""The sleep results as a reader would have them written."""

import numpy as np
import pandas as pd

from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.report.wording import DAILY_MEASURES, MUCH_MISSING, Titles, clock, duration, habit_cautions, number
from hsmm_stan.wearables.sleep_log import LONG_NIGHT


def _whole_minutes(minutes: float) -> str:
    return duration(round(minutes))


OF_NIGHTS: Titles = {
    "total_sleep_hours": ("Total sleep", lambda hours: duration(60 * hours), "Time asleep from onset to offset."),
    "onset": ("Onset", clock, "The first sleep of the night."),
    "offset": ("Offset", clock, "The end of its last sleep."),
    "midpoint": ("Midpoint", clock, "Halfway from onset to offset."),
    "waso_minutes": ("Wake after onset", duration, "Time awake from onset to offset."),
    "awakenings": ("Awakenings", "{:.1f}".format, "Runs of wake from onset to offset."),
    "efficiency": (
        "Efficiency",
        "{:.1f}%".format,
        "The share of the time in bed spent asleep; where that time is not reported, of the time from onset to offset.",
    ),
    "latency_minutes": ("Latency", duration, "From the reported bed time to onset."),
    "naps": ("Naps", "{:.1f}".format, "Other periods of at least 15 minutes of sleep in a day."),
}
OF_HABITS: Titles = {
    "chronotype": ("Chronotype", clock, "The midpoint on free nights, less half of the sleep that they repay (MSFsc)."),
    "onset_sd": ("Variability of onset", _whole_minutes, "Its standard deviation from night to night."),
    "offset_sd": ("Variability of offset", _whole_minutes, ""),
    "midpoint_sd": ("Variability of the midpoint", _whole_minutes, ""),
    "total_sleep_sd": ("Variability of total sleep", _whole_minutes, ""),
}
OF_DAYS: Titles = {
    "sleep_per_day": ("Sleep per day", lambda hours: duration(60 * hours), "Time asleep in 24 hours, naps included."),
    "sleep_regularity_index": (
        "Sleep regularity index",
        "{:.0f}".format,
        "100 if asleep and awake at the same times each day; 0 if by chance.",
    ),
    "social_jet_lag": (
        "Social jet lag",
        lambda hours: "−" * int(hours < -1 / 120) + duration(round(60 * abs(hours))),
        "How much later the midpoint is on free nights than on the others.",
    ),
    **DAILY_MEASURES,
}
OF_ACTIVITY: Titles = {
    "IS": ("IS", "{:.3f}".format, "Interdaily stability: 1 if every day repeats the last, hour by hour."),
    "IV": ("IV", "{:.3f}".format, "Intradaily variability: near 0 for a smooth wave, and near 2 for noise."),
    "RA": ("RA", "{:.3f}".format, "Relative amplitude: (M10 − L5) / (M10 + L5)."),
    "L5": ("L5", number, "Mean activity in the 5 least active hours of the average day."),
    "L5_start": ("L5 start", clock, ""),
    "M10": ("M10", number, "Mean activity in its 10 most active hours."),
    "M10_start": ("M10 start", clock, ""),
    "mesor": ("Mesor", number, "The mean of a 24-hour cosine fitted to the activity."),
    "amplitude": ("Amplitude", number, "The height of its peak above that."),
    "acrophase": ("Acrophase", clock, "The time of its peak."),
    "kRA": ("kRA", "{:.4f}".format, "The chance that sustained stillness ends in a step."),
    "kAR": ("kAR", "{:.4f}".format, "The chance that sustained movement ends in a step."),
}
RULES = {"cole_kripke": "Cole–Kripke", "sadeh": "Sadeh", "van_hees": "Van Hees"}


def beside_rules(results: SleepResults, steps: pd.DataFrame) -> list[dict[str, str]]:
    """For the model and each rule: the sleep in a complete night and over valid days, and agreement with the model."""
    log = results.log
    epoch = log.scored.epoch[results.fit._data_.given]
    night = np.zeros(len(log.epochs), bool)
    for day, (start, end) in log.spans.items():
        night[start:end] = log.complete[day]
    night, counted = (night & log.worn)[epoch], log.counted[epoch]
    if not night.any() or results.rules.empty:
        return []
    minutes, model = results.fit._data_.step / pd.Timedelta(minutes=1), (steps["state"] == "sleep").to_numpy()
    rows = []
    for name, title in {
        "state": "This model's likeliest state",
        **{name: RULES[name] for name in results.rules},
    }.items():
        asleep = (steps[name] == "sleep").to_numpy()
        nightly, agreement = asleep[night].sum() * minutes / log.complete.sum(), np.mean((asleep == model)[counted])
        shares = {"share": f"{asleep[counted].mean():.0%}", "agreement": f"{agreement:.0%}"}
        rows.append({"title": title, "night": duration(nightly), **shares})
    return rows


def cautions(results: SleepResults) -> list[str]:
    """What a reader must know before using any figure of sleep."""
    log, nights = results.log, results.nights
    texts = [*results.fit.warnings, *habit_cautions(results.measures, nights)]
    if (share := 1 - log.worn.mean()) > MUCH_MISSING:
        texts.append(f"{share:.0%} of the recording is missing or off the wrist.")
    if count := int(nights["disagrees"].sum()):
        texts.append(f"The reported times disagree with the model on {count} of {len(nights)} nights, marked † below.")
    if count := int(nights["long"].sum()):
        texts.append(
            f"{count} of {len(nights)} nights last over {LONG_NIGHT:g} hours. They count if they are complete, so "
            "check in the actogram that the device was worn."
        )
    hour = round(1 / log.hours)
    if count := sum(log.off_wrist[max(start - 2 * hour, 0) : start].sum() > hour for start, _ in log.spans.values()):
        texts.append(
            f"On {count} of {len(nights)} nights, the device seems to have been off for over an hour shortly before "
            "onset. If that was sleep without any movement, those nights began earlier."
        )
    doubt = np.maximum(*(nights[f"{end}_upper"] - nights[f"{end}_lower"] for end in ("onset", "offset")))
    if count := int((nights["complete"] & (doubt > pd.Timedelta(hours=1))).sum()):
        texts.append(
            f"Onset or offset is uncertain by over an hour on {count} of {nights['complete'].sum()} complete nights. "
            "Check those in the actogram."
        )
    return texts
