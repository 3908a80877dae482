"""The name of each row of a study's tables in words, and its values in units that a reader can picture."""

import re
from dataclasses import dataclass

import numpy as np

from hsmm_stan.models.hierarchical.fit import BY_STATES
from hsmm_stan.report import physical_activity, sleep_wording, wording

# A study's page opens with those of these that it has. They are fixed beforehand, so its verdict picks no winners.
MAIN = (
    "total_sleep_hours",
    "midpoint",
    "waso_minutes",
    "sleep_regularity_index",
    "mvpa_minutes",
    "mesor",
    "IS",
    "IV",
    "RA",
)
_LISTED = sleep_wording.OF_NIGHTS | sleep_wording.OF_HABITS | sleep_wording.OF_DAYS | sleep_wording.OF_ACTIVITY
_LISTED |= physical_activity.TITLES
# These stand alone here, without the heading or the meaning that a recording's page gives them.
_TITLES = {name: title for name, (title, _, _) in _LISTED.items()} | {
    "total_sleep_hours": "Sleep a night",
    "onset": "Sleep onset",
    "offset": "Sleep offset",
    "midpoint": "Midpoint of sleep",
    "waso_minutes": "Wake after sleep onset",
    "awakenings": "Awakenings a night",
    "efficiency": "Sleep efficiency",
    "latency_minutes": "Sleep latency",
    "naps": "Naps a day",
    "nap_hours": "Time in naps a day",
    "chronotype": "Chronotype (MSFsc)",
    "inactive_minutes": "Inactive time a day",
    "light_minutes": "Light activity a day",
    "moderate_minutes": "Moderate activity a day",
    "vigorous_minutes": "Vigorous activity a day",
    "mvpa_minutes": "Moderate or vigorous activity (MVPA) a day",
    "minutes_in_mvpa_bouts": "MVPA in bouts a day",
    "minutes_in_inactive_bouts": "Inactive time in bouts a day",
    "inactive_fragmentation": "Chance that inactivity ends in a minute",
    "stay_at_rest": "Chance of staying at rest",
    "mesor": "Mean activity (mesor)",
    "amplitude": "Amplitude of the daily rhythm",
    "acrophase": "Peak of the daily rhythm",
    "IS": "Interdaily stability (IS)",
    "IV": "Intradaily variability (IV)",
    "RA": "Relative amplitude (RA)",
    "L5": "Activity in the quietest 5 hours (L5)",
    "L5_start": "Start of the quietest 5 hours",
    "M10": "Activity in the busiest 10 hours (M10)",
    "M10_start": "Start of the busiest 10 hours",
    "kRA": "Chance that stillness ends (kRA)",
    "kAR": "Chance that movement ends (kAR)",
}
_PARAMETERS = {
    "mean": "Level of the signal in “{}”",
    "sd": "Spread of the signal in “{}”",
    "zero_probability": "Share of exact zeros in “{}”",
    "dwell_mean": "Mean stay in “{}”",
    "dwell_shape": "Regularity of stays in “{}”",
    "switching": "Chance that “{}” is followed by “{}”",
}


@dataclass(frozen=True)
class Quantity:
    """A time is shown in minutes, of which one of its own units holds ``minutes``. Anything else keeps its ``unit``."""

    title: str
    unit: str = ""
    minutes: float | None = None
    on_clock: bool = False

    @classmethod
    def of(cls, name: str, unit: str, step_minutes: float | None, activity: str, steps: str = "steps") -> "Quantity":
        """``activity`` is the unit of the recordings' own values, and ``steps`` that of stays of unknown length."""
        plain = name.removesuffix(BY_STATES)
        title = _TITLES.get(plain, plain.replace("_", " ").capitalize()) + ", by the states" * (plain != name)
        if not unit:
            parts = re.fullmatch(r"(\w+)\[(.+)\]", name)
            form, states = (_PARAMETERS.get(parts[1], ""), parts[2].split(", ")) if parts else ("", [""])
            title = form.format(*states) if form.count("{}") == len(states) else name
            stays = name.startswith("dwell_mean[")
            return cls(title, steps * (stays and not step_minutes), step_minutes if stays else None)
        if unit.startswith(("hour", "minute")):
            return cls(title, "", 60 if unit.startswith("hour") else 1, unit == "hour of day")
        is_bare = " to " in unit or unit.startswith(("a ", "probability", "slope", "as recorded"))
        return cls(title, "" if is_bare else {"percent": "%", "activity a step": activity}.get(unit, unit))

    def value(self, mean: float, sd: float) -> str:
        """Write a group's mean, and its sd if it has one."""
        if self.minutes is None:
            places = _places(sd if sd > 0 else mean)
            shown, spread = _fixed(mean, places), _fixed(sd, places)
        else:
            length = "−" * bool(mean < 0) + wording.duration(abs(mean) * self.minutes)
            shown, spread = (
                wording.clock(mean) if self.on_clock else length,
                wording.duration(np.nan_to_num(sd) * self.minutes),
            )
        return shown if np.isnan(sd) else f"{shown} ({spread})"

    def difference(self, mean: float, lower: float, upper: float) -> tuple[str, str]:
        """Write a difference with its unit, and its interval. The width of the interval sets the precision."""
        scale = self.minutes or 1
        places, unit = _places(scale * (upper - lower) / 2), " min" if self.minutes else " points" * (self.unit == "%")
        middle, low, high = (_fixed(scale * value, places, "+") for value in (mean, lower, upper))
        return middle + unit, f"{low} to {high}"

    def direction(self, difference: float) -> str:
        words = (
            ("earlier", "later") if self.on_clock else ("shorter", "longer") if self.minutes else ("lower", "higher")
        )
        return words[int(difference > 0)]


def _places(size: float) -> int:
    """Return the decimal places that show two figures of a spread."""
    return int(np.clip(1 - np.floor(np.log10(abs(size))), 0, 8)) if np.isfinite(size) and size else 0


def _fixed(value: float, places: int, sign: str = "") -> str:
    return f"{value:{sign}z,.{places}f}".replace("-", "−")
