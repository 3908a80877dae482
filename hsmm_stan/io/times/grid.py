"""Put one subject's rows on a regular index, and say what that took."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import names_circumstance, words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes, Recording, counted, epoch_start, evenly_spaced, spell
from hsmm_stan.io.times.clock import settle_clock
from hsmm_stan.io.times.dates import DAY, SECOND
from hsmm_stan.io.times.day_numbers import with_days
from hsmm_stan.io.times.months import in_months
from hsmm_stan.io.times.resets import check_resets, undo_travel
from hsmm_stan.io.times.spacing import find_phase, find_step, keeps_step, spread_coarse_stamps

_STRETCH = 30  # So many equal gaps in a row are another epoch length, and not lost rows.
_OF_EVENTS = re.compile(r"end\w*|stop|steps|calories|kcal")  # Rows with such columns may be meant to add up.
_KEEPING_TIMES = (
    "To keep the times as they are, read the file with pandas, make them its index, and fit a model in continuous "
    "time: HSMM(..., dwell=dwell.Exponential())."
)
_REVERSED_SHARE = 0.9  # Rows run from last to first if this share of them go back; a clock change may break the rest.
_COARSE_SHARE = 0.3  # Stamps coarser than the rows repeat in at least half of them, less those at the ends.
_ROUND_STEPS_FROM = 10 * SECOND  # Devices are set to whole seconds from here on, so a fraction is drift.
_POOLED_FROM = 1.5  # An epoch of so many steps pools rows. A shorter one is the step itself, give or take a drift.
_MOST_LABELS = 30  # A column with more is free text, and names no variables or subjects.
# A time moved by more of a step than the first is noted, and than the second is warned of.
_ROUNDING, _JITTER = 0.001, 0.05
_SHARED_SHARE = 0.2  # Jitter and drift put fewer rows than this on another's step.
_ALWAYS_AFFORDABLE = 100_000  # An index of so many steps is made however empty it is.
_LONG_GAP = 100  # A gap of more steps, if it is also most of the index, may come from a mistyped time.


def regularise(recording: Recording, options: Options, notes: Notes) -> pd.DataFrame:
    """The values on a DatetimeIndex with a frequency, or on a RangeIndex if the file has no times."""
    values, times = recording.values, recording.times
    if values.empty:
        raise DataError("The file holds no data. Copy or export it again.")
    if isinstance(times, pd.DatetimeIndex):
        times = with_days(times, values, notes) if recording.clock_only else times.as_unit("ns")
        if recording.clock is None:
            return _on_times(values, times, recording.step, options, notes)
        times = settle_clock(times, _copies(values, times.asi8), recording.clock, notes)
        frame = _on_times(values, times, recording.step, options, notes)
        # Times on a fixed offset are shown as they were written, with no zone.
        if options.timezone is None and recording.clock.utcoffset(None) is not None:
            frame.index = pd.DatetimeIndex(frame.index.tz_localize(None), freq=frame.index.freq)
        return frame
    frame = values.reset_index(drop=True) if times is None else _on_numbers(values, times, notes)
    if options.epoch is not None:
        notes.add(f"The file has no dates, so its epochs are counted from {NO_DATE.date()}; times of day are not real.")
        frame.index = evenly_spaced(NO_DATE, options.epoch, len(frame)).rename("time")
    return frame


def _on_numbers(values: pd.DataFrame, numbers: pd.Index, notes: Notes) -> pd.DataFrame:
    """Rows placed by a running number, such as an epoch or a year."""
    whole = numbers.dtype.kind == "i"
    ticks = numbers.to_numpy() if whole else np.round(numbers.to_numpy() * SECOND).astype(np.int64)
    values, ticks = _sort(values, ticks, _copies(values, ticks), notes)
    distinct = np.unique(ticks)
    step = find_step(distinct) if len(distinct) > 1 else 1
    if whole and (np.diff(distinct) == 1).any():
        step = 1
    if not keeps_step(distinct, step):
        raise DataError(
            f"The times in column {numbers.name!r} are irregular. Put their unit in its name, as in 'time (s)', and "
            f"pass epoch=; or pass time='none' to take the rows as consecutive steps. {_KEEPING_TIMES}"
        )
    frame, origin = _snap(values, ticks, step, notes)
    if whole:
        frame.index = pd.RangeIndex(origin, origin + step * len(frame), step, name=numbers.name)
    notes.add(f"Rows were placed by column {numbers.name!r}, which has no unit; pass epoch= to give a step's length.")
    return frame


def _on_times(
    values: pd.DataFrame, times: pd.DatetimeIndex, stated: pd.Timedelta | None, options: Options, notes: Notes
) -> pd.DataFrame:
    if times.freq is not None and options.timezone is None and options.epoch in (None, stated):
        return values.set_axis(times.rename("time"))
    if len(times) > 2 and (np.diff(times.asi8) < 0).mean() > _REVERSED_SHARE:
        notes.repair("The rows ran from last to first and were reversed.")
        values, times = values.iloc[::-1], times[::-1]
    step = None if stated is None else stated.value
    copies = _copies(values, times.asi8)
    repeats = times.duplicated()
    if repeats.mean() > _COARSE_SHARE and (repeats & ~copies).any() and (spread := _spread(times)):
        times, step = spread
        copies = np.zeros(len(times), dtype=bool)
        notes.repair(f"Several rows share each time; they were taken in order, {spell(pd.Timedelta(step))} apart.")
    settled = settle_clock(undo_travel(times, copies, values.index, notes), copies, options.timezone, notes)
    if settled is not times:
        times, copies = settled, _copies(values, settled.asi8)
    check_resets(times[~copies], values.index[~copies], notes)
    values, ticks = _sort(values, times.asi8, copies, notes)

    if step is None and options.epoch is None and (monthly := in_months(_in_zone_of(times, ticks))):
        notes.add("The rows are whole months apart, so the steps differ in length.")
        return _fill(values, monthly[0], notes, "mean").set_axis(monthly[1])
    distinct = np.unique(ticks)
    regular = True
    if step is None and len(distinct) > 1:
        step = find_step(distinct)
        regular = keeps_step(distinct, step)
        if regular and options.epoch is None and step > _ROUND_STEPS_FROM and step % SECOND:
            notes.add(f"The rows are {spell(pd.Timedelta(step))} apart on average; epoch= puts them on a round step.")
    if options.epoch is None and not regular:
        low, high = (spell(pd.Timedelta(gap)) for gap in np.quantile(np.diff(distinct), [0.1, 0.9], method="nearest"))
        raise DataError(
            f"The times are irregular: most rows are between {low} and {high} apart, with no common step. Pass epoch= "
            "to average the rows in each epoch, with combine='sum' to add up counts; subject_column= if there are "
            f"several subjects; or time='none' to take the rows as consecutive steps. {_KEEPING_TIMES}"
        )
    how = options.combine or "mean"
    if options.epoch is not None and (options.epoch.value > _POOLED_FROM * (step or 0) or not regular):
        step, origin = options.epoch.value, epoch_start(times.min(), options.epoch).value
        if len(distinct) > len(np.unique((distinct - origin) // step)):
            notes.add(f"Rows were {'added up' if how == 'sum' else 'averaged'} over epochs of {spell(options.epoch)}.")
            if not regular or np.diff(ticks).min() <= np.median(np.diff(ticks)) / 2:
                _report_mixed_labels(values, (ticks - origin) // step, notes)
            events = not regular and any(_OF_EVENTS.fullmatch(word) for name in values for word in words_of(name))
            if events and options.combine is None:
                notes.repair("The rows look like events, and were averaged. For each epoch's total pass combine='sum'.")
        elif not regular:
            notes.add(f"Each row was put in the epoch of {spell(options.epoch)} in which it falls.")
        frame = _fill(values, (ticks - origin) // step, notes, how)
    else:
        step = options.epoch.value if options.epoch is not None else step or SECOND
        frame, origin = _snap(values, ticks, step, notes, how)
    index = evenly_spaced(pd.Timestamp(origin, tz="UTC"), pd.Timedelta(step), len(frame)).tz_convert(times.tz)
    return frame.set_axis(regular_index(index[0], pd.Timedelta(step), len(index)))


def regular_index(first: pd.Timestamp, step: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    return pd.date_range(first, periods=count, freq=_frequency(step.value), unit="ns", name="time")


def _frequency(step: int) -> pd.offsets.Tick:
    """A fixed length of time. Whole days are given in hours, since a calendar day may have 23 or 25."""
    if step % DAY == 0:
        return pd.offsets.Hour(step // (3600 * SECOND))
    return pd.tseries.frequencies.to_offset(pd.Timedelta(step))


def _spread(times: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, int] | None:
    """Spread rows over their shared stamps, one stretch at a time if the clock was set back."""
    stretches = np.split(times.asi8, np.flatnonzero(np.diff(times.asi8) < 0)[:3] + 1)
    parts = [part for part in map(spread_coarse_stamps, stretches) if part is not None]
    if len(parts) < len(stretches) or len({step for _, step in parts}) > 1:
        return None
    return _in_zone_of(times, np.concatenate([ticks for ticks, _ in parts])), parts[0][1]


def _in_zone_of(times: pd.DatetimeIndex, ticks: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(ticks.view("M8[ns]")).tz_localize("UTC").tz_convert(times.tz)


def _report_mixed_labels(values: pd.DataFrame, positions: np.ndarray, notes: Notes) -> None:
    """Rows with different labels may be of different variables or subjects, which must not be pooled unseen."""
    for name in values.select_dtypes(exclude=float) if len(values.select_dtypes(float).columns) else ():
        labels = values[name].dropna().unique()
        few = 1 < len(labels) <= min(_MOST_LABELS, len(values) / 3)
        if few and not names_circumstance(name) and values[name].groupby(positions).nunique().max() > 1:
            notes.repair(
                f"Rows that differ in {name!r} ({listed(labels)}) were pooled. If these are different variables or "
                f"subjects, pass subject_column={name!r} and subject=."
            )


def _copies(values: pd.DataFrame, ticks: np.ndarray) -> np.ndarray:
    """Which rows repeat an earlier row, time and values alike."""
    if pd.Index(ticks).is_unique:
        return np.zeros(len(ticks), dtype=bool)
    rows = pd.util.hash_pandas_object(values, index=False).to_numpy()
    return pd.DataFrame({"time": ticks, "row": rows}).duplicated().to_numpy()


def _sort(values: pd.DataFrame, ticks: np.ndarray, copies: np.ndarray, notes: Notes) -> tuple[pd.DataFrame, np.ndarray]:
    if copies.any():
        first = values.index[np.argmax(copies)]
        notes.repair(f"Dropped {counted(int(copies.sum()), 'row')} repeating an earlier one, first at row {first}.")
        values, ticks = values[~copies], ticks[~copies]
    if (np.diff(ticks) < 0).any():
        notes.repair("The rows were not in time order and were sorted.")
        order = np.argsort(ticks, kind="stable")
        values, ticks = values.iloc[order], ticks[order]
    return values, ticks


def _snap(
    values: pd.DataFrame, ticks: np.ndarray, step: int, notes: Notes, how: str = "mean"
) -> tuple[pd.DataFrame, int]:
    """Each row at its nearest step, and the time of the first step."""
    start = int(ticks[0]) // step * step if DAY % step == 0 else int(ticks[0])
    phase = find_phase(ticks - start, step)
    positions = (ticks - start - phase + step // 2) // step
    positions = _into_free_steps(positions, ticks - start - phase - positions * step, step)
    origin = start + phase + int(positions[0]) * step
    positions -= positions[0]
    shifts = np.abs(ticks - origin - positions * step) / step
    if moved := int((shifts > _ROUNDING).sum()):
        report = notes.repair if shifts.max() > _JITTER else notes.add
        report(f"Moved {counted(moved, 'time')} to the nearest step, by at most {shifts.max():.1%} of a step.")
    shared = np.flatnonzero(np.diff(positions) == 0)
    if how == "mean" and len(shared) > max(2, _SHARED_SHARE * len(positions)):
        raise DataError(
            f"{len(shared):,} of {len(positions):,} rows fall on the same step as another, first row "
            f"{values.index[shared[0] + 1]}. For several subjects pass subject_column=; to average uneven times pass "
            "a longer epoch=; to take the rows as consecutive steps pass time='none'. A 12-hour clock needs AM and PM."
        )
    if how == "mean" and len(shared):
        notes.repair(
            f"Averaged {counted(len(shared), 'row')} with another of the same step but different values, "
            f"first at row {values.index[shared[0] + 1]}."
        )
        _report_mixed_labels(values, positions, notes)
    return _fill(values, positions, notes, how), origin


def _into_free_steps(positions: np.ndarray, offsets: np.ndarray, step: int) -> np.ndarray:
    """A row stamped well off its time belongs in the empty step on that side, not in one with its neighbour."""
    jumps = np.diff(positions)
    early = (jumps[:-1] == 2) & (jumps[1:] == 0) & (offsets[1:-1] < 0) & (offsets[2:] - offsets[1:-1] > step / 100)
    late = (jumps[:-1] == 0) & (jumps[1:] == 2) & (offsets[1:-1] > 0) & (offsets[1:-1] - offsets[:-2] > step / 100)
    positions[1:-1] += late.astype(int) - early
    return np.maximum.accumulate(positions)


def _fill(values: pd.DataFrame, positions: np.ndarray, notes: Notes, how: str) -> pd.DataFrame:
    """One row a step: the mean or sum (for text, the first) of the rows there, or NaN."""
    steps, jumps = int(positions[-1]) + 1, np.diff(positions)
    widest = int(np.argmax(jumps)) if len(jumps) else 0
    between = " and ".join(str(row) for row in values.index[widest : widest + 2])
    if not limits.grid_fits(steps, values.shape[1]) or steps > max(
        _ALWAYS_AFFORDABLE, limits.MAX_STEPS_PER_ROW * len(values)
    ):
        raise DataError(
            f"The times of {len(values):,} rows imply {steps:,} steps, which is past the limit. The longest gap is "
            f"between rows {between}: correct a mistyped time there, split the file, or pass a longer epoch=."
        )
    frame = values.set_axis(positions)
    if (jumps == 0).any():
        groups = frame.groupby(level=0)
        frame = groups.agg({name: how if frame[name].dtype == float else "first" for name in frame})
        frame = frame.where(groups.count() > 0)  # The sum of nothing but missing values is not zero.
    if len(jumps) >= _STRETCH:
        stretches = np.lib.stride_tricks.sliding_window_view(jumps, _STRETCH)[:: _STRETCH // 2]
        sparser = (stretches[:, 0] > 1) & (np.ptp(stretches, axis=1) == 0)
        if sparser.any():
            row = values.index[np.argmax(sparser) * (_STRETCH // 2)]
            notes.repair(
                f"Around row {row} the rows are several steps apart. If the epoch changed, counts differ in scale."
            )
    if absent := steps - len(frame):
        report = notes.repair if jumps[widest] > max(_LONG_GAP, steps / 2) else notes.add
        report(
            f"No row was found for {counted(absent, 'step')}, now missing; "
            f"the longest gap ({jumps[widest] - 1:,}) is between rows {between}."
        )
    return frame.reindex(pd.RangeIndex(steps))
