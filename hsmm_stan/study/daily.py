"""A study's nights and days: what is kept of each recording's, and how their variation judges a subject's mean."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.models.hierarchical.account import as_plain, from_plain
from hsmm_stan.models.hierarchical.fit import HOURS, About
from hsmm_stan.models.hierarchical.pooling import about_direction
from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.report import sleep_wording
from hsmm_stan.wearables import clock
from hsmm_stan.wearables.activity_log import BY_CUT_POINTS

TIMES = ("onset", "offset", "midpoint")
# Each of these measures is the average of a column of nights or days that has another name.
_COLUMNS = {"sleep_per_day": "sleep_hours", "mesor": "worn_activity"} | {name: f"{name}_hour" for name in TIMES}
_COLUMNS |= {name: f"{name}_filled" for name in BY_CUT_POINTS}
# A day is centred on the usual sleep, so one of which the file spans more hours than this should have a night.
SPANS_ITS_NIGHT = 12
# The variance of two or three nights can be near zero by chance, so the study's counts as this many further nights.
BORROWED_NIGHTS = 2


class Daily(TypedDict):
    """What a study keeps of one recording besides its measures, in a form that JSON holds."""

    nights: dict[str, Any]
    days: dict[str, Any]
    profiles: dict[str, list[float]]
    doubts: list[str]


def _average_day(values: Array, steps: Recordings) -> list[float]:
    """Return the mean about each of the ``HOURS``, or nothing if the values do not go round the clock."""
    hours = clock.hours_of(clock.local_times(steps))
    means = pd.Series(values).groupby(np.round(2 * hours) / 2 % 24).mean().dropna()
    return np.interp(HOURS, means.index, means, period=24).tolist() if len(means) > 0.9 * len(HOURS) else []


def _without_bounds(table: pd.DataFrame) -> pd.DataFrame:
    return table[[name for name in table if not name.endswith(("_lower", "_upper"))]]


def of_recording(results: SleepResults) -> Daily:
    log, nights = results.log, _without_bounds(results.nights)
    days = _without_bounds(results.days).rename(columns={"why_invalid": "left_out"})
    activity = log.counted_activity()
    by_day = pd.Series(activity.values[:, 0]).groupby(log.day[log.scored.epoch]).mean()
    days["worn_activity"] = by_day.reindex(range(len(days))).to_numpy()

    spanned = days[["worn_hours", "off_wrist_hours", "missing_hours"]].sum(axis=1) > SPANS_ITS_NIGHT
    nights = nights.reindex(nights.index.union(days.index[spanned]).rename("night"))
    why_no_night = days["valid"].map({True: "no sleep was found", False: "its day is not valid"})
    nights["left_out"] = nights.pop("why_incomplete").fillna(why_no_night)
    nights[["complete", "disagrees", "long"]] = nights[["complete", "disagrees", "long"]].eq(True)
    nights["reliable"] = results.reliable
    for name in TIMES:
        nights[f"{name}_hour"] = (nights[name].dt.tz_localize(None) - nights.index) / pd.Timedelta(hours=1)

    asleep = np.where(log.counted, log.scored.asleep.mean(axis=0), np.nan)
    profiles = {"asleep": _average_day(asleep, log.epochs), "activity": _average_day(activity.values[:, 0], activity)}
    told = [caution["text"] for caution in results.summary()["cautions"]]
    return {
        "nights": as_plain(nights.reset_index()),
        "days": as_plain(days.reset_index()),
        "profiles": profiles,
        "doubts": [text for text in sleep_wording.cautions(results) if text not in told],
    }


def stacked(kept: Mapping[str, Sequence[Daily]], kind: str) -> pd.DataFrame:
    """Return the "nights" or the "days" of every recording, each with its "name" and with "left_out" last."""
    parts = [from_plain(one[kind]).assign(name=name) for name, each in kept.items() for one in each]  # type: ignore[literal-required]
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame()
    table = pd.concat(parts, ignore_index=True)
    for column in (f"{time}_hour" for time in TIMES if kind == "nights" and table[time].count()):
        usual = table.groupby("name")[column].transform("mean").to_numpy()
        together = about_direction(usual)
        together += 24 * (column == "onset_hour" and np.nanmean(together) < 12)  # An onset belongs to its evening.
        table[column] += 24 * np.round((together - usual) / 24)
    return table[["name", *table.columns.drop(["name", "left_out"]), "left_out"]]


def judge(about: Mapping[str, About], table: pd.DataFrame) -> None:
    """Add the variation between the nights or days of a ``table`` to the error of each measure that is their mean.

    A subject's own interval follows its own nights. In the regression every subject has the study's variance of
    nights, as in a mixed model: those who wake more also vary more, so their own would give them too little weight.
    """
    if table.empty:
        return
    used = table[table["left_out"] == ""].groupby("name")
    for measure in {name for one in about.values() for name in one["measures"]}:
        if (column := _COLUMNS.get(measure, measure)) not in table or table[column].dtype.kind not in "if":
            continue
        counts = used[column].count().loc[lambda counts: counts > 0]
        squares = (used[column].var()[counts.index] * (counts - 1)).fillna(0)
        if not (repeats := (counts - 1).sum()):
            continue
        pooled = squares.sum() / repeats
        personal = (squares + BORROWED_NIGHTS * pooled) / (counts - 1 + BORROWED_NIGHTS)
        for name, count, variance in zip(counts.index, counts, personal, strict=True):
            if (value := about[name]["measures"].get(measure)) and not value["drawn_in"]:
                value["personal_sd"] = float(np.sqrt(value["sd"] ** 2 + variance / count))
                value["sd"] = float(np.sqrt(value["sd"] ** 2 + pooled / count))
