"""The recordings with an outside record of sleep, as the model sees them, and all the estimates that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from benchmarks.accuracy.sleep_learning import of_day, of_night
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.models.sleep import awakenings, day
from hsmm_stan.models.sleep.movement import with_movement
from hsmm_stan.models.sleep.signals import wrist_recordings
from tests.references.sleep_records import diary_weeks, in_spans, walch_nights


@dataclass(frozen=True, eq=False)
class Person:
    frame: pd.DataFrame
    nights: pd.DataFrame  # It has the reported or measured "onset" and "offset" of each.

    @cached_property
    def steps(self):
        signals = self.frame.filter(["activity", "light", "temperature"])
        return with_movement(wrist_recordings([signals]), {"enmo": False, "scale": None})

    @cached_property
    def epochs(self):
        """The day's channels, and whether each epoch is in a "night"."""
        epochs = day.epochs_for(self.steps, ("movement", "after_stillness", "lit", "temperature"))[0]
        table = pd.DataFrame(epochs.values, epochs.times, epochs.channels)
        if "label" in self.frame:
            table["asleep"] = (self.frame["label"] == "sleep").resample(day.EPOCH).mean() > 0.5
        return table.assign(night=in_spans(table.index + day.EPOCH / 2, self.nights))

    @cached_property
    def minutes(self):
        """The terms of the model of awakenings."""
        minutes = epochs_of(self.steps, awakenings.USUAL_EPOCH)[0]
        near_sleep = in_spans(minutes.times, self.nights) | ("label" in self.frame)
        terms = awakenings.terms(minutes, None, near_sleep, blur=True)
        return terms[list(awakenings.USUAL)].set_axis(minutes.times)


def diarists(folder):
    return [Person(frame, diary) for frame, diary in diary_weeks(folder)]


def sleepers(folder):
    """The nights in the laboratory, each of which has a "label" for every step."""
    people = []
    for night in walch_nights(folder):
        night = night.set_axis(pd.Timestamp("2019-01-01 23:00") + night.index)
        asleep = night.index[night["label"] == "sleep"]
        people.append(Person(night, pd.DataFrame({"onset": asleep[:1], "offset": asleep[-1:]})))
    return people


def _rounded(value):
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    return [_rounded(each) for each in value] if np.ndim(value) else float(f"{value:.3g}")


def estimated(with_diaries, in_laboratory):
    """Return the content of learned.json."""
    of_the_day = of_day.estimated(
        [person.epochs for person in with_diaries], [person.epochs for person in in_laboratory]
    )
    shares = [of_day.shares(of_the_day, person.epochs) for person in with_diaries]
    waking = of_night.waking(in_laboratory, with_diaries)
    ends = of_night.ends(with_diaries, shares, in_laboratory, waking)
    return _rounded({"day": of_the_day, "ends": ends, "awakenings": waking})
