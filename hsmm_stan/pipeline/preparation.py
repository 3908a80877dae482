"""From the frame that a reader returns to the series that a model sees."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from hsmm_stan import io
from hsmm_stan._checks import one_of, warn
from hsmm_stan.data.gather import PLACE
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.epochs import unit_of, without_life
from hsmm_stan.io.fixes import position_columns
from hsmm_stan.io.names import ACTIVITY_WORDS, choose, plain
from hsmm_stan.io.options import as_duration
from hsmm_stan.io.recording import counted, spell
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Origin

NONWEAR = "90min"
NONWEAR_OF_STEPS = "16h"  # nobody takes a step while asleep, so only a run longer than any night shows non-wear
EPOCH_SECONDS = (300, 240, 180, 120, 60, 30, 15, 10, 5)  # automatic epochs, the preferred first
FEWEST_EPOCHS = 144  # half a day of five-minute epochs; a shorter recording gets shorter ones
# In these formats a long run of zeros is an animal at rest or a person who sits.
NEVER_TAKEN_OFF = ("TriKinetics DAM", "ClockLab CSV", "activPAL events", "Movebank")

# Each with its name in a sentence, and the values that it cannot take.
_TRANSFORMS: dict[str, tuple[Callable[[Any], Any], str, Callable[[Any], Any]]] = {
    "sqrt": (np.sqrt, "square root", lambda y: y < 0),
    "log": (np.log, "logarithm", lambda y: y <= 0),
    "log1p": (np.log1p, "logarithm of one plus the value", lambda y: y <= -1),
}


class Source(TypedDict):
    """What a file held and what was done to it. Saved fits hold these keys, and any "format", "device" and the like."""

    rows: int
    step_seconds: float | None
    missing: int
    masked: int
    activity: bool  # This says whether the column is one of activity, which the defaults act on.
    notes: list[str]
    masked_by: NotRequired[str]
    doubts: NotRequired[list[str]]  # These are the notes on a diary or on markers that a study passes on as warnings.
    tracks: NotRequired[int]  # Only a file of fixes has this key and those below.
    max_speed: NotRequired[float | None]
    share_used: NotRequired[float]  # This is the share of the file's span of time in which a step was measured.
    offer: NotRequired[str]  # This says how to impute a track of which most was left out.


def described(frame: pd.DataFrame) -> Any:
    """Return the keys of a ``Source`` that a reader gave."""
    return {
        key: str(frame.attrs[key]) for key in ("file", "format", "device", "serial", "subject") if key in frame.attrs
    }


@dataclass(frozen=True)
class Preparation:
    """Mask non-wear, combine steps into epochs, and transform. Saved fits hold these fields, so none may be renamed.

    ``transform``, ``epoch`` and ``nonwear`` may be "none", or "auto", which acts on activity counts alone.
    """

    columns: tuple[str, ...] = ()
    transform: str = "none"
    epoch: str = "none"
    nonwear: str = "none"
    labels: str | None = None
    covariates: tuple[str, ...] = ()
    summed: bool = False  # for models of counts, which must stay whole numbers

    def __post_init__(self) -> None:
        one_of("transform", self.transform, ("none", "auto", *_TRANSFORMS))
        for name in ("epoch", "nonwear"):
            if getattr(self, name) not in ("none", "auto"):
                as_duration(getattr(self, name), name)

    def without_auto(self, *names: str) -> "Preparation":
        """Return the settings with "none" in place of "auto" in these fields."""
        return replace(self, **{name: "none" for name in names if getattr(self, name) == "auto"})  # type: ignore[arg-type]

    def apply(
        self, frame: pd.DataFrame, *, fewest_epochs: int = FEWEST_EPOCHS, off_wrist: pd.Series | None = None
    ) -> "Prepared":
        """``off_wrist`` marks the rows to mask, in place of the rule for non-wear, which stays for later data."""
        y, notes = _chosen_columns(frame, self.columns), list(frame.attrs.get("notes", []))
        first, file_step = y.iloc[:, 0], step_of(frame.index)
        unit = unit_of(frame, first.name)
        named = _names_activity(first.name) or unit == "steps" or is_copied(frame, first.name)
        activity = y.shape[1] == 1 and named and not (first < 0).any()
        timed = activity and file_step is not None
        automatic = {
            "transform": "sqrt" if activity and not self.summed else "none",
            "epoch": _suitable_epoch(first, fewest_epochs) if timed else "none",
            "nonwear": _suitable_nonwear(frame, first) if timed and file_step <= pd.Timedelta("15min") else "none",
        }
        settled = replace(
            self,
            columns=tuple(y.columns),
            labels=None if self.labels is None else choose(self.labels, frame.columns, "column"),
            **{name: value for name, value in automatic.items() if getattr(self, name) == "auto"},  # type: ignore[arg-type]
        )
        if file_step is None and (settled.epoch, settled.nonwear) != ("none", "none"):
            raise DataError(
                "The data have no times, so epochs and non-wear have no length. Give the length of a row with epoch=."
            )
        others = frame[[name for name in self.covariates if name in frame]]
        labels = None if settled.labels is None else frame[settled.labels].astype(object)

        if unit == "steps":
            notes.append("A count of steps cannot tell sleep from sitting, so rest here means time without walking.")

        y.attrs, masked = {}, 0
        if off_wrist is not None:
            y = y.mask(off_wrist, axis=0)
            masked = int(first.count() - y.iloc[:, 0].count())
            y.attrs = {"notes": [f"Masked {counted(masked, 'step')} that the sleep model found to be off the wrist."]}
        elif settled.nonwear != "none":
            signs = y.join(frame[[name for name in ("still", "heart_rate") if name in frame and name not in y]])
            signs.attrs = {"units": {first.name: unit}}
            y = io.mask_nonwear(signs, settled.nonwear, column=str(first.name))[y.columns]
            masked = int(first.count() - y.iloc[:, 0].count())
            if not masked:
                length = spell(as_duration(settled.nonwear, "nonwear"))
                what = without_life(signs, first)[1]
                y.attrs = {"notes": [f"No run of {what} lasts {length}, so nothing was masked as non-wear."]}
        if settled.epoch != "none":
            how, coverage = ("sum", 1.0) if self.summed else ("mean", 0.5)
            y = io.change_epoch(y, settled.epoch, how=how, min_coverage=coverage)
            others = io.change_epoch(others, settled.epoch, min_coverage=0) if others.shape[1] else others
            labels = None if labels is None else io.change_epoch(labels, settled.epoch)
        else:
            others = with_place(others, frame)
        notes += y.attrs.get("notes", [])
        if settled.transform != "none":
            y = _transformed(y, settled.transform)
            notes.append(f"The model sees the {_TRANSFORMS[settled.transform][1]}.")
        if masked and not y.iloc[:, 0].count():
            raise DataError(f"Nothing is left of {first.name!r} once non-wear is masked: the device was not worn.")

        seconds = None if file_step is None else file_step.total_seconds()
        counts = {"rows": len(frame), "step_seconds": seconds, "missing": int(first.isna().sum()), "masked": masked}
        source: Source = described(frame) | counts | {"activity": bool(activity), "notes": notes}
        if off_wrist is not None:
            source["masked_by"] = "the sleep model"
        return Prepared(y, others if others.shape[1] else None, labels, settled, source)


@dataclass(frozen=True, eq=False)
class Prepared:
    """Data ready for a model, with the ``settings`` that made them (nothing left "auto") and facts of their source."""

    y: pd.DataFrame
    covariates: pd.DataFrame | None
    labels: pd.Series | None
    settings: Preparation
    source: Source

    def rows(self, which: slice) -> "Prepared":
        parts = {name: getattr(self, name) for name in ("y", "covariates", "labels")}
        return replace(self, **{name: part.iloc[which] for name, part in parts.items() if part is not None})

    def origin(self, name: str) -> Origin:
        """Return what the fit of a model of this name keeps of them."""
        return Origin(name, asdict(self.settings), dict(self.source))


def prepared_like(fit: Fit, frame: pd.DataFrame, **changes: Any) -> Prepared:
    """New data, treated as the fitted data were unless ``changes`` say otherwise."""
    fitted, origin = fit._steps_(), fit._origin_
    if origin is not None:
        saved = origin.preparation
    else:
        unnamed = not all(plain(name) in map(plain, frame.columns) for name in fitted.channels)
        saved = {
            "columns": () if unnamed and len(fitted.channels) == 1 else fitted.channels,
            "covariates": () if fitted.covariates is None else fitted.covariates.columns,
            "summed": all(measure.counts for measure in fit._measures_()),
        }
        if "transform" not in changes:
            warn(
                "This fit was saved from Python, so it does not say how its data were prepared. The new values are "
                "taken as they are; if the fitted ones were transformed, give the same transform=.",
                DataWarning,
            )
    values = {**saved, "labels": None, **changes}
    values |= {name: tuple(values[name]) for name in ("columns", "covariates")}
    if fitted.step is not None and step_of(frame.index) != fitted.step:
        values["epoch"] = f"{fitted.step.total_seconds()}s"
    data = Preparation(**values).apply(frame)
    if data.y.shape[1] != len(fitted.channels):
        raise DataError(f"The fit needs one column for each of {list(fitted.channels)}, not {list(data.y.columns)}.")
    before, now = origin and origin.source.get("step_seconds"), data.source["step_seconds"]
    if (
        before
        and now
        and before != now
        and not data.settings.summed
        and unit_of(frame, data.y.columns[0]) not in ("g", "mg")
    ):
        warn(
            f"The fitted file had a row every {before:g} s and this one has one every {now:g} s. If the values are "
            "counts a row, they are on different scales and the states will be wrong: fit this file itself.",
            DataWarning,
        )
    return replace(data, y=data.y.set_axis(list(fitted.channels), axis=1))


def with_place(covariates: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """The covariates with any longitude and latitude of the same rows, marked so that a fit keeps them for a map."""
    if (axes := position_columns(frame)) is not None and (frame[list(axes)].abs().max() <= [360, 90]).all():
        covariates = covariates.assign(**{name: frame[name] for name in axes})
        covariates.attrs = {PLACE: dict(zip(("longitude", "latitude"), axes, strict=True))}
    return covariates


def step_of(index: pd.Index) -> pd.Timedelta | None:
    """Of an index of times, which readers make regular. The times of several tracks are its last level."""
    index = index.get_level_values(-1)
    return index[1] - index[0] if isinstance(index, pd.DatetimeIndex) and len(index) > 1 else None


def is_copied(frame: pd.DataFrame, name: object) -> bool:
    """Say whether the reader made its column "activity" of this one, as it does of ENMO."""
    return frame.attrs.get("copies", {}).get("activity") == name


def _names_activity(name: object) -> bool:
    return plain(name) in ("count", "counts", "enmo") or any(word in plain(name) for word in ACTIVITY_WORDS)


def _chosen_columns(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    likely = [name for name in frame.select_dtypes("number") if _names_activity(name)]
    columns = [io.pick_column(frame, name) for name in names or (likely if len(likely) == 1 else [None])]
    if len({column.name for column in columns}) < len(columns):
        raise DataError(f"A column is named twice in {list(names)}.")
    for column in columns:
        if (text := pd.to_numeric(column, errors="coerce").isna() & column.notna()).any():
            raise DataError(
                f"Column {column.name!r} holds {column[text].iloc[0]!r} at {column.index[text][0]}, which is not a "
                "number. Correct it, give it as missing= if it marks a missing value, or name another column."
            )
    return pd.DataFrame({str(column.name): column.astype(float) for column in columns})


def _suitable_nonwear(frame: pd.DataFrame, counts: pd.Series) -> str:
    """A heart rate that is recorded most of the time tells sleep from non-wear, which steps alone cannot."""
    if frame.attrs.get("format") in NEVER_TAKEN_OFF:
        return "none"
    pulse = "heart_rate" in frame and frame["heart_rate"][counts.notna()].count() > counts.count() / 2
    return NONWEAR_OF_STEPS if unit_of(frame, counts.name) == "steps" and not pulse else NONWEAR


def _suitable_epoch(counts: pd.Series, fewest: int) -> str:
    step = counts.index[1] - counts.index[0]
    for length in pd.to_timedelta(EPOCH_SECONDS, "s"):
        if length > step and not length % step and counts.count() * (step / length) >= fewest:
            return spell(length).replace(" ", "")
    return "none"


def _transformed(y: pd.DataFrame, name: str) -> pd.DataFrame:
    function, words, refused = _TRANSFORMS[name]
    if (wrong := refused(y).to_numpy()).any():
        row, column = np.argwhere(wrong)[0]
        value = y.iat[row, column]
        remedy = (
            "Use the transform sqrt or log1p." if value == 0 else "If it marks a missing value, give it as missing=."
        )
        raise DataError(f"Column {y.columns[column]!r} is {value:g} at {y.index[row]}, which has no {words}. {remedy}")
    return function(y)
