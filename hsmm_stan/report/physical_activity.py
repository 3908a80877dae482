"""Physical activity as a reader would have it written and drawn."""

from functools import partial

import pandas as pd

from hsmm_stan.io.recording import spell
from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.plots import activity
from hsmm_stan.report import figures
from hsmm_stan.report.wording import Titles, duration, number, written
from hsmm_stan.wearables.intensity import ENMO_EPOCH, NO_CUT_POINTS, OF_ENMO, Intensity

MOST_INCHES = 30


def _minutes(minutes: float) -> str:
    """Seconds of a day's activity would claim a precision that cut points do not have."""
    return duration(round(minutes)) if minutes >= 3 else f"{round(minutes, 1):g} min"


TITLES: Titles = {
    "inactive_minutes": ("Inactive", _minutes, "Awake and below the first cut point, awakenings at night included."),
    "light_minutes": ("Light activity", _minutes, "From the first cut point to the second."),
    "moderate_minutes": ("Moderate activity", _minutes, "From the second to the third."),
    "vigorous_minutes": ("Vigorous activity", _minutes, "From the third upwards."),
    "mvpa_minutes": ("Moderate or vigorous", _minutes, "The last two together (MVPA)."),
    "minutes_in_mvpa_bouts": ("MVPA in bouts", _minutes, "In bouts of 10 minutes or more, of which 80% is MVPA."),
    "minutes_in_inactive_bouts": (
        "Inactive in bouts",
        _minutes,
        "In bouts of 30 minutes or more outside periods of sleep, of which 90% is inactive.",
    ),
    "inactive_fragmentation": (
        "Breaking of inactivity",
        "{:.3f}".format,
        "The chance that an inactive minute is followed by an active one. Higher means more broken.",
    ),
    "mean_acceleration": ("Mean acceleration", lambda mg: f"{number(mg)} mg", "ENMO over all 24 hours."),
    "mean_activity": ("Mean activity", number, "Over all 24 hours."),
    "intensity_gradient": (
        "Intensity gradient",
        lambda slope: f"{slope:.2f}".replace("-", "−"),
        "How fast time falls off as acceleration rises. Nearer zero means more time at high intensities.",
    ),
}


def rows(results: SleepResults) -> list[dict[str, str]]:
    """Without cut points, the measures that need them are left out."""
    physical = results.physical
    names = physical.units if physical.intensity.cut_points else ["mean_activity"]
    return list(written(results.measures, {name: TITLES[name] for name in names}).values())


def how_measured(intensity: Intensity) -> str:
    if intensity.cut_points is None:
        return f"{NO_CUT_POINTS} The mean below is {'' if intensity.unit == 'as recorded' else 'in '}{intensity.unit}."
    points = "{:g}, {:g} and {:g}".format(*intensity.cut_points)
    epoch = pd.Timedelta(intensity.epochs.step)
    text = f"The activity in each epoch of {spell(epoch)} is set against the cut points {points} {intensity.unit}."
    if intensity.unit == "mg" and intensity.cut_points == OF_ENMO:
        text += " These are GGIR's for an adult's wrist; a child or an older person needs others, given as cut_points=."
    if intensity.unit == "mg" and epoch > ENMO_EPOCH:
        text += f" Longer epochs average away brief efforts, so these times differ from those in {spell(ENMO_EPOCH)}."
    return text


def picture(days: pd.DataFrame) -> str:
    return figures.drawn([partial(activity.days, days)], min(0.9 + 0.3 * len(days), MOST_INCHES))
