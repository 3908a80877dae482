"""The sleep model against diaries and polysomnography, with its numbers learned from other people than those scored.

The recordings are those of `accuracy.sleep_learning`. A replicate is a fold: the people are dealt into so many groups,
and each group is scored after learning from the rest.
"""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.accuracy.sleep_learning.people import diarists, estimated, sleepers
from hsmm_stan.models.sleep import learned
from tests.references.sleep_records import MINUTE, agreement, matched, threshold_rule
from tests.simulators.cases import REAL_DATA

NEAR = 15 * MINUTE


@cache
def _folds(count):
    """For each fold, the numbers that the others give, and its own diarists and sleepers."""
    groups = diarists(REAL_DATA), sleepers(REAL_DATA)
    return [
        (
            estimated(*([one for number, one in enumerate(group) if number % count != fold] for group in groups)),
            *(group[fold::count] for group in groups),
        )
        for fold in range(count)
    ]


def _fit(frame, numbers):
    with mock.patch.object(learned, "numbers", return_value=numbers):
        return hs.SleepHSMM().fit(frame, seed=1)


def beside_diary(nights, diary):
    """The errors of each night in minutes, and how its bounds on onset stand to the diary."""
    found = matched(nights, diary[["onset", "offset"]])
    table = pd.DataFrame({end: (found[end] - diary[end]).abs() / MINUTE for end in ("onset", "offset")})
    if "onset_lower" in found:
        table["near"] = diary["onset"].between(found["onset_lower"] - NEAR, found["onset_upper"] + NEAR)
        table["width"] = (found["onset_upper"] - found["onset_lower"]) / MINUTE
    return table.assign(missed=(found["onset"] > diary["offset"]) | (found["offset"] < diary["onset"]))


def summary_of(tables):
    table = pd.concat(tables).reindex(columns=["onset", "offset", "near", "width", "missed"])
    return {
        "nights": len(table),
        "median error of onset": table["onset"].median(),
        "median error of offset": table["offset"].median(),
        "onsets over an hour out": (table["onset"] > 60).sum(),
        "of which no night was found": table["missed"].sum(),
        "bounds on onset within 15 minutes": table["near"].mean(),
        "their median width": table["width"].median(),
    }


def diaries(count):
    """Onset and offset against the wearers' diaries, in minutes."""
    errors = {"all signals": [], "counts alone": [], "threshold rule": []}
    for numbers, people, _ in _folds(count):
        for person in people:
            for name, frame in (("all signals", person.frame), ("counts alone", person.frame[["activity"]])):
                errors[name].append(beside_diary(hs.wearables.nights(_fit(frame, numbers)), person.nights))
            errors["threshold rule"].append(beside_diary(threshold_rule(person.frame["activity"]), person.nights))
    return {name: summary_of(tables) for name, tables in errors.items()}


def laboratory(count):
    """Total sleep in minutes, and the wake of each epoch, against polysomnography. The model has the counts alone."""
    rows, wake, truth = [], [], []
    for numbers, _, people in _folds(count):
        for person in people:
            fit, asleep = _fit(person.frame[["activity"]], numbers), person.frame["label"] == "sleep"
            night = hs.wearables.nights(fit).iloc[0]
            rows.append([asleep.sum() / 2, *(60 * night[f"total_sleep_hours{s}"] for s in ("", "_lower", "_upper"))])
            wake.append(1 - fit.decode()["sleep"].to_numpy())
            truth.append(~asleep.to_numpy())
    true, found, lower, upper = np.transpose(rows)
    totals = {
        "nights": len(rows),
        "90% intervals that hold it": np.sum((lower <= true) & (true <= upper)),
        "their mean width": np.mean(upper - lower),
        "mean error": np.mean(found - true),
        "root mean square error": np.sqrt(np.mean((found - true) ** 2)),
    }
    return {"without labels": totals | agreement(np.concatenate(wake), np.concatenate(truth))}


if __name__ == "__main__":
    study.run(__doc__, {"diaries": (diaries, 7), "laboratory": (laboratory, 7)})
