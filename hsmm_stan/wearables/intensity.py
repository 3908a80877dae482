"""A recording's activity in the unit and the epochs for which cut points are published, and its intensity gradient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import one_of
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.errors import ModelError
from hsmm_stan.io.recording import spell

CutPoints = Sequence[float] | str | None
LEVELS = ("inactive", "light", "moderate", "vigorous")
OF_ENMO = (40.0, 100.0, 400.0)  # These are GGIR's defaults, in mg, for an adult's wrist.
MG_IN = {"mg": 1.0, "g": 1000.0}
LARGEST_IN_G = 1.0  # No moderate activity begins at 1 mg, and none as high as 1 g.
MINUTE, ENMO_EPOCH = pd.Timedelta(minutes=1), pd.Timedelta(seconds=5)
GRADIENT_EDGES = np.r_[np.arange(0, 4001, 25), 8000]  # These are the bins of Rowlands et al. (2018), in mg.
NO_CUT_POINTS = (
    "The activity is not known to be ENMO, and cut points for counts depend on the device, on where it was worn and on "
    "who wore it. Pass cut_points= with three published values, in counts a minute, at which light, moderate and "
    "vigorous activity begin."
)


def checked_cut_points(given: CutPoints) -> tuple[float, ...] | None:
    """They may be text with commas, as the command has them."""
    if given is None:
        return None
    values: Any = given.split(",") if isinstance(given, str) else given
    try:
        points = np.array(values, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape != (3,) or not 0 < points[0] < points[1] < points[2]:
        raise ModelError(
            "cut_points= takes the three increasing values at which light, moderate and vigorous activity begin, such "
            f"as 40, 100 and 400, not {given!r}. The last may be inf."
        )
    return tuple(points.tolist())


def in_mg(points: Sequence[float] | None) -> tuple[float, ...]:
    """Return cut points for ENMO, which may have been given in g, or not at all."""
    points = points or OF_ENMO
    return tuple(point * (MG_IN["g"] if points[1] < LARGEST_IN_G else 1) for point in points)


def epochs_and_firsts(steps: Recordings, length: pd.Timedelta) -> tuple[Recordings, Array]:
    """Return the means over epochs of about this length, or the steps if they are longer, and each one's first step."""
    epochs, epoch = epochs_of(steps, length)
    return epochs, np.flatnonzero(np.diff(epoch, prepend=-1))


@dataclass(frozen=True, eq=False)
class Intensity:
    """``unit`` is "mg", "counts a minute", or "as recorded" for values that are neither known as ENMO nor whole."""

    epochs: Recordings  # Their one channel is in the unit.
    first_step: Array  # (epochs,)
    unit: str
    cut_points: tuple[float, ...] | None

    @classmethod
    def of(cls, steps: Recordings, unit: str | None, cut_points: CutPoints) -> "Intensity":
        """Counts are taken by the minute, so that a device's setting of the epoch does not change the result."""
        values, points = steps.values[:, :1], checked_cut_points(cut_points)
        if unit is not None:
            one_of("unit", unit, (*MG_IN, "counts"))
        if unit in MG_IN:
            unit, values, length, points = "mg", values * MG_IN[unit], ENMO_EPOCH, in_mg(points)
        elif unit == "counts" or not np.nan_to_num(values % 1).any():
            unit, values, length = "counts a minute", values * (MINUTE / steps.step), MINUTE
        else:
            unit, length = "as recorded", steps.step
        activity = replace(steps, values=values, channels=steps.channels[:1])
        return cls(*epochs_and_firsts(activity, length), unit, points)

    @cached_property
    def values(self) -> Array:
        """Rounding keeps a value that lies on a cut point there, whichever unit it came in."""
        return self.epochs.values[:, 0].round(9)

    def levels_of(self, values: Array) -> Array:
        """Return the number in ``LEVELS`` of each value. One that equals a cut point is above it."""
        assert self.cut_points is not None
        return np.searchsorted(self.cut_points, values, side="right")

    def cautions(self, worn: Array) -> list[Caution]:
        """Doubt cut points that seem to be on another scale than the worn epochs are."""
        if self.cut_points is None or not worn.any():
            return []
        levels, texts = self.levels_of(self.values[worn]), []
        check = "Check that the cut points are for this device, and in the unit of the activity ({unit})."
        if not levels.any():
            texts.append(f"The activity never reaches the first cut point, {{points[0]:g}}. {check}")
        if np.median(levels) >= LEVELS.index("moderate"):
            texts.append(f"Over half of the time worn is of moderate activity or more. {check}")
        if self.unit == "as recorded" and self.epochs.step != MINUTE:
            texts.append(
                "The activity is neither named as ENMO nor whole counts, so each step of {step} is compared with the "
                "cut points as it is. If they are in counts a minute, scale them to that step."
            )
        facts = {"points": self.cut_points, "unit": self.unit, "step": spell(self.epochs.step)}
        return [Kind.UNSUITED_CUT_POINTS.caution(text, **facts) for text in texts]


def gradient(minutes: Array) -> float:
    """Return the slope of the log of the time in each bin on the log of its middle, over the bins that have any."""
    middles, used = (GRADIENT_EDGES[1:] + GRADIENT_EDGES[:-1]) / 2, minutes > 0
    return float(np.polyfit(np.log(middles[used]), np.log(minutes[used]), 1)[0]) if used.sum() > 1 else np.nan
