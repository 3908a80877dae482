"""Recordings laid end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS, warn
from hsmm_stan._types import Array, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data.observation_times import HOUR, checked_times, elapsed, times_like
from hsmm_stan.data.time_axis import continued, is_timed, require_one_kind_of_index, steps_between
from hsmm_stan.errors import DataError, ModelError

MOST_SINGLE_STEPS = 0.5  # If more of the steps are recordings of their own, the data were most likely split by mistake.
STEP_TOLERANCE = 0.05  # Steps within this share of one another are the same step on clocks that drift.


@dataclass(frozen=True, eq=False)
class Recordings:
    """One or more recordings. Every array has a row for each step of each, in order.

    The steps are equal, unless the recordings are ``continuous``: a step is then a row at a time of its own.
    """

    values: Array  # (steps, channels), NaN where missing
    channels: tuple[str, ...]
    indexes: tuple[pd.Index, ...]  # one a recording
    names: tuple[State, ...] | None  # None if the user gave a single recording
    step: pd.Timedelta | None
    given: Array  # (steps,) False for rows that were put in to fill a gap
    covariates: pd.DataFrame | None = None
    labels: Array | None = None  # (steps,) of objects, None where unknown
    subject: str | None = None  # the column by which a long table was split
    format_1: bool = False  # whether they are of a fit saved in that format, which results/migrations.py describes
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of the channels whose values stand for names
    place: pd.DataFrame | None = None  # the two coordinates of each row of a track
    continuous: bool = False

    @classmethod
    def blank(cls, index: pd.Index, channels: tuple[str, ...], step: pd.Timedelta | None = None) -> "Recordings":
        """Return one recording with nothing observed."""
        return cls(
            np.full((len(index), len(channels)), np.nan), channels, (index,), None, step, np.ones(len(index), bool)
        )

    @classmethod
    def joined(cls, parts: Mapping[str, "Recordings"]) -> "Recordings":
        """Return the recordings of several subjects, which must have the same channels and step."""
        (first_name, first), each = next(iter(parts.items())), parts.values()
        for name, part in parts.items():
            if part.channels != first.channels:
                raise DataError(f"{name} has the columns {part.channels}, but {first_name} has {first.channels}.")
            if part.levels != first.levels:
                raise DataError(f"{name} has other categories than {first_name}. List them in emissions.Categorical.")
            if part.step != first.step and not (
                part.step and first.step and abs(part.step / first.step - 1) < STEP_TOLERANCE
            ):
                raise DataError(f"{name} has steps of {part.step}, but {first_name} of {first.step}. Resample one.")
        if first.continuous:
            require_one_kind_of_index(part.indexes[0] for part in each)
        tables = [pd.DataFrame(index=range(len(part))) if part.covariates is None else part.covariates for part in each]
        labels = [np.full(len(part), None) if part.labels is None else part.labels for part in each]
        return replace(
            first,
            values=np.vstack([part.values for part in each]),
            indexes=tuple(index for part in each for index in part.indexes),
            names=tuple(name for name, part in parts.items() for _ in part.indexes),
            given=np.concatenate([part.given for part in each]),
            covariates=None if first.covariates is None else pd.concat(tables, ignore_index=True),
            labels=None if all(part.labels is None for part in each) else np.concatenate(labels),
            place=None
            if any(part.place is None for part in each)
            else pd.concat([part.place for part in each], ignore_index=True),
        )

    def split(self, names: Mapping[str, Sequence[State] | None]) -> dict[str, "Recordings"]:
        """Return the reverse of ``joined``, given the names that each subject's recordings had."""
        ends = np.cumsum([len(recording_names or [None]) for recording_names in names.values()])
        return {
            subject: replace(
                self.take(range(end - len(recording_names or [None]), end)),
                names=tuple(recording_names) if recording_names else None,
            )
            for (subject, recording_names), end in zip(names.items(), ends.tolist(), strict=True)
        }

    def __len__(self) -> int:
        return len(self.values)

    @property
    def lengths(self) -> Array:
        return np.array([len(index) for index in self.indexes])

    @property
    def firsts(self) -> Array:
        """Return each recording's first row."""
        return np.cumsum(self.lengths) - self.lengths

    @property
    def observed(self) -> Array:
        """Say whether each row has a value in any channel."""
        return np.asarray(~np.isnan(self.values).all(axis=1))

    @property
    def informed(self) -> Array:
        """Say whether each row has a value or a label."""
        return self.observed if self.labels is None else self.observed | pd.notna(self.labels)

    @property
    def averaged(self) -> Array:
        """Return the rows over which covariates are centred and scaled.

        Rows with nothing in them must not move a prior.
        """
        informed = self.informed
        return informed if informed.any() and not self.format_1 else np.ones(len(self), bool)

    @property
    def longest(self) -> int:
        """Return the most steps that any recording has from its first value or label to its last."""
        spans = [np.flatnonzero(informed) for informed in np.split(self.informed, self.firsts[1:])]
        return int(max((rows[-1] - rows[0] + 1 for rows in spans if len(rows)), default=self.lengths.max()))

    @property
    def unit(self) -> pd.Timedelta | None:
        """Return the length of time in which stays are measured, if it is known."""
        return HOUR if self.continuous and is_timed(self.indexes[0]) else self.step

    @property
    def unit_name(self) -> str:
        return "steps" if not self.continuous else "units of time" if self.unit is None else "hours"

    @cached_property
    def gaps(self) -> Array:
        """Return the time from the row before in that unit, with 0 at each recording's first."""
        if not self.continuous:
            return (self.position > 0).astype(float)
        return np.concatenate([np.diff(elapsed(index, index[0]), prepend=0) for index in self.indexes])

    @cached_property
    def _informed_gaps(self) -> list[Array]:
        """Rows with nothing in them must not move a prior."""
        times, informed = (np.split(rows, self.firsts[1:]) for rows in (self.gaps, self.informed))
        each = [np.diff(np.cumsum(gaps)[kept]) for gaps, kept in zip(times, informed, strict=True)]
        return [gaps for gaps in each if len(gaps)] or [np.ones(1)]

    @cached_property
    def usual_gap(self) -> float:
        """Return the median time from one value or label to the next. On a grid it is one step."""
        return float(np.median(np.concatenate(self._informed_gaps))) if self.continuous else 1.0

    @property
    def longest_span(self) -> float:
        """Return the most time that any recording has from its first value or label to its last."""
        return float(max(map(np.sum, self._informed_gaps)))

    @property
    def grain(self) -> float:
        """Return the spacing of a table of the lengths of stays: a step, or a round part of the usual gap."""
        return float(10 ** np.floor(np.log10(self.usual_gap / 2))) if self.continuous else 1.0

    @property
    def recording_of(self) -> Array:
        """Return each row's recording, by number."""
        return np.repeat(np.arange(len(self.indexes)), self.lengths)

    @property
    def position(self) -> Array:
        """Return each row's step within its recording, from 0."""
        return np.arange(len(self)) - np.repeat(self.firsts, self.lengths)

    @property
    def times(self) -> pd.Index:
        """Return each row's label within its recording."""
        return self.indexes[0].append(list(self.indexes[1:])) if len(self.indexes) > 1 else self.indexes[0]

    @property
    def index(self) -> pd.Index:
        """Return the rows' labels, under the recording's name if there are several."""
        if self.names is None:
            return self.indexes[0]
        return pd.MultiIndex.from_arrays([pd.Index(self.names, name="recording")[self.recording_of], self.times])

    def frame(self, values: Any, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Return results with a row a step, on the index that the user gave."""
        frame = pd.DataFrame(values, columns=columns).set_axis(self.index)
        return frame if self.given.all() else frame[self.given]

    def where(self, row: int, channel: int | None = None) -> str:
        """Return a row as the user would find it, for messages."""
        recording = self.recording_of[row]
        first = self.firsts[recording]
        number, label = int(self.given[first:row].sum()), self.indexes[recording][row - first]
        place = f"row {number}" + ("" if str(label) == str(number) else f" ({label})")
        if channel is not None and len(self.channels) > 1:
            place += f" of column {self.channels[channel]!r}"
        return place if self.names is None else f"{place} of recording {self.names[recording]!r}"

    def number_of(self, recording: State | None) -> int:
        """Return the number of the named recording. None means the only one."""
        if recording is None and len(self.indexes) == 1:
            return 0
        if self.names is None or recording not in self.names:
            raise ModelError(f"Choose one recording with recording=, from {list(self.names or [None])}.")
        return self.names.index(recording)

    def rows_of(self, number: int) -> slice:
        return slice(self.firsts[number], self.firsts[number] + self.lengths[number])

    def take(self, numbers: Sequence[int] | Array) -> "Recordings":
        """Return some of the recordings, by number."""
        firsts, lengths = self.firsts, self.lengths
        rows = np.concatenate([firsts[number] + np.arange(lengths[number]) for number in numbers])
        return replace(
            self,
            values=self.values[rows],
            indexes=tuple(self.indexes[number] for number in numbers),
            names=None if self.names is None else tuple(self.names[number] for number in numbers),
            given=self.given[rows],
            covariates=None if self.covariates is None else self.covariates.iloc[rows].reset_index(drop=True),
            labels=None if self.labels is None else self.labels[rows],
            place=None if self.place is None else self.place.iloc[rows].reset_index(drop=True),
        )

    def points(self, covariates: pd.DataFrame) -> "Recordings":
        """Return a recording of one step for each row of some covariates, which so has no past for a formula to look
        at.
        """
        count = len(covariates)
        values, indexes = np.zeros((count, len(self.channels))), (pd.RangeIndex(1),) * count
        table = covariates.reset_index(drop=True)
        return Recordings(values, self.channels, indexes, tuple(range(count)), self.step, np.ones(count, bool), table)

    def with_subjects(self) -> "Recordings":
        """Return several recordings with their names as the covariate "subject", unless there is one."""
        table = pd.DataFrame(index=range(len(self))) if self.covariates is None else self.covariates
        if self.names is None or "subject" in table:
            return self
        return replace(self, covariates=table.assign(subject=pd.Index(self.names)[self.recording_of]))

    def single(self, recording: State | None) -> "Recordings":
        """Return the named recording on its own."""
        return replace(self.take([self.number_of(recording)]), names=None)

    def extended(self, ahead: int | pd.Index, covariates: pd.DataFrame | None = None) -> "Recordings":
        """Return a single recording with so many unobserved steps added, or in continuous time with these times.

        Covariates not given keep their last values.
        """
        (index,) = self.indexes
        if isinstance(ahead, pd.Index) and not elapsed(checked_times(ahead), index[-1])[0] > 0:
            raise DataError(f"The new times begin at {ahead[0]}, which is not after the recording's last, {index[-1]}.")
        later = ahead if isinstance(ahead, pd.Index) else continued(index, self.step, ahead)
        count = len(later)
        if self.covariates is not None:
            if covariates is None:
                covariates = self.covariates.iloc[[-1] * count]
            elif len(covariates) != count:
                raise DataError(f"covariates has {len(covariates)} rows, but {count} steps are to come.")
            covariates = pd.concat([self.covariates, covariates], ignore_index=True)
        return replace(
            self,
            values=np.vstack([self.values, np.full((count, len(self.channels)), np.nan)]),
            indexes=(index.append(later),),
            given=np.r_[self.given, np.ones(count, bool)],
            covariates=None if self.covariates is None else covariates,
            labels=None if self.labels is None else np.r_[self.labels, np.full(count, None)],
            place=None,
        )

    def followed_by(self, new: "Recordings") -> "Recordings":
        """Return a single recording continued by another. If both have times, any gap between them is missing steps."""
        if len(new.indexes) > 1:
            raise DataError("Only one recording can continue the fitted one. Use kind='separate' for new recordings.")
        gap = 0 if self.continuous else steps_between(self.indexes[0], new.indexes[0], self.step)
        if not 0 <= gap < MOST_STEPS:
            raise DataError(
                f"The new data begin at {new.indexes[0][0]}, which does not follow the end of the fitted data "
                f"({self.indexes[0][-1]}). Use kind='separate' for a recording of its own."
            )
        past = self.extended(gap) if gap else self
        joined = past.extended(
            times_like(self.indexes[0], new.indexes[0], "The new index") if self.continuous else len(new),
            pd.DataFrame(index=range(len(new))) if new.covariates is None else new.covariates,
        )
        return replace(joined, values=np.vstack([past.values, new.values]))

    def label_numbers(self, states: tuple[State, ...]) -> Array | None:
        """Return each row's known state by number, or -1."""
        if self.labels is None:
            return None
        numbers = pd.Index(states, dtype=object).get_indexer(pd.Index(self.labels, dtype=object))
        if (strange := (numbers < 0) & pd.notna(self.labels)).any():
            row = int(strange.argmax())
            raise DataError(
                f"The label {self.labels[row]!r} at {self.where(row)} is not one of the states {list(states)}."
            )
        return numbers

    def one_channel(self, user: str) -> "Recordings":
        """Return the same recordings, for a ``user`` that cannot take several columns."""
        if len(self.channels) > 1:
            raise DataError(f"{user} takes one column, but there are {list(self.channels)}. Choose one.")
        return self

    def cautions(self) -> list[Caution]:
        """List what every fit of these recordings warns of, whatever its model."""
        singles = int((self.lengths == 1).sum())
        if singles <= max(MOST_SINGLE_STEPS * len(self), 1):
            return []
        wording = (
            "{singles} of the {recordings} recordings are one step long. They show no moves between states, so the "
            "lengths of stays and the switching are not to be trusted. "
        )
        remedy = (
            "Pass one series as a Series or an array, and not as a list of its rows."
            if self.subject is None
            else "If {subject!r} only numbers the rows, drop that column and leave out subject=."
        )
        facts = {"singles": singles, "recordings": len(self.indexes), "subject": self.subject}
        return [Kind.SINGLE_STEPS.caution(wording + remedy, **facts)]

    def require_variation(self) -> None:
        """Refuse data that no model can be fitted to, and give their warnings before the time is spent."""
        for caution in self.cautions():
            warn(caution.text, caution.category)
        for name, column in zip(self.channels, self.values.T, strict=True):
            seen = column[~np.isnan(column)]
            subject = f"Column {name!r}" if len(self.channels) > 1 else "The series"
            if not seen.size:
                raise DataError(f"{subject} is missing in every row. Check the column and how it was read.")
            if seen.min() == seen.max():
                raise DataError(
                    f"{subject} is constant ({seen[0]:g} in every observed row), so it has no states to find. "
                    "Choose another column or a longer stretch."
                )
