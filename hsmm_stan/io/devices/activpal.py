"""activPAL's events: a row for each bout of a posture and for each stride, with its start and its duration."""

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import names_subject
from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.declared import column_named, find_names, measurements, table_from_names, without_blanks
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import YEARS, Notes, Recording, epoch_start, spell
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.numbers import is_missing, looks_numeric
from hsmm_stan.io.times.dates import DAY, SECOND, parse_stamps
from hsmm_stan.io.times.grid import regular_index

_EVENTS = ("time", "intervals?", r"activitycode\w*")
_EXTENDED = ("time", "durations", "eventtype", "cumulativestepcount")
_AMOUNTS = {"cumulativestepcount": "strides", "activityscoremeth": "met_hours"}
_POSTURES = {0: "sitting", 1: "standing", 2: "stepping", 2.1: "cycling", 3.1: "primary_lying"}
_POSTURES |= {3.2: "secondary_lying", 5: "travelling"}
_ALWAYS_GIVEN = (0, 1, 2)  # Every version of the maker's program tells these postures.
_NOT_WORN = 4
_EPOCH = pd.Timedelta(minutes=1)
_STEPS_A_STRIDE = 2  # The device is on one thigh, and its count is of that leg alone.
_SERIAL_ZERO = pd.Timestamp("1899-12-30")  # Times that are numbers count days from here, as a spreadsheet's do.
_SLACK = 1.5  # Starts are often rounded to the second, so an event may seem to end so many seconds from the next.


def recognise(source: Source) -> bool:
    return source.options.time is None and any(find_names(source, names) is not None for names in (_EVENTS, _EXTENDED))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    if options.combine == "mean":
        raise DataError("The seconds of each posture are added up over an epoch. Leave out combine='mean'.")
    events, stamps = _events(source, options, notes)
    starts, ends = _spans(stamps, events["seconds"])
    epoch = options.epoch or _EPOCH
    origin = epoch_start(stamps[0], epoch)
    count = max(-((origin.value - int(ends[-1])) // epoch.value), 1)
    if not limits.grid_fits(count, len(_POSTURES)) or count * epoch.value > limits.MAX_RAW_DAYS * DAY + 2 * epoch.value:
        raise DataError(
            f"The events from {stamps[0]} span {count:,} epochs of {spell(epoch)}, which is past the limit. Correct a "
            "mistyped time or duration, or pass a longer epoch=."
        )
    bounds = (np.column_stack([starts, ends]).ravel() - origin.value) / SECOND
    values, unknown = _in_epochs(events, bounds, np.arange(count + 1) * epoch.total_seconds())
    activity = "steps" if "steps" in values else "stepping"
    values.insert(0, "activity", values[activity])
    meaning = "the seconds of stepping" if activity == "stepping" else "the steps, which are twice the file's strides"
    notes.add(
        f"Each posture's column holds its seconds in {spell(epoch)}, and 'posture' names the longest. Activity is "
        f"{meaning}."
    )
    if unknown.any():
        values = values.mask(unknown, axis=0)
        report = notes.repair if unknown.mean() > 0.5 else notes.add
        report(f"Epochs that were mostly not worn or not recorded are missing: {int(unknown.sum()):,} of {count:,}.")
    if options.timezone is not None:
        offset = Clock().offset(origin, options.timezone, notes)
        origin = origin.tz_localize(offset).tz_convert(options.timezone)
    units = {name: "s" for name in _POSTURES.values() if name in values} | (
        {"steps": "steps"} if "steps" in values else {}
    )
    metadata = {"device": "activPAL", "units": units | {"activity": units[activity]}}
    return Recording(
        "activPAL events", values.set_axis(regular_index(origin, epoch, count)), metadata=metadata, placed=True
    )


def _events(source: Source, options: Options, notes: Notes) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """The "seconds" and "code" of each event, with any running count of "strides" and "met_hours"; and their starts."""
    layout = _EXTENDED if find_names(source, _EVENTS) is None else _EVENTS
    table, (time, length, code, *_) = table_from_names(source, layout)
    if whose := next((name for name in table.body if names_subject(name) and table.body[name].nunique() > 1), None):
        raise DataError(f"Column {whose!r} names several subjects. Save the events of each in a file of their own.")
    amounts = {name: amount for pattern, amount in _AMOUNTS.items() if (name := column_named(table.body, pattern))}
    amounts = {name: amount for name, amount in amounts.items() if not table.body[name].map(is_missing).all()}
    note_unread(notes, "columns", set(table.body) - {time, length, code, *amounts})
    body = without_blanks(table.body[[time, length, code, *amounts]], [time], notes)
    serial = looks_numeric(body[time].iloc[0])
    table.body = body if serial else body.drop(columns=time)
    events = measurements(table, options, notes, required=[length, code, *[time] * serial], numeric=list(amounts))
    if serial:
        stamps = _from_serial_days(events[time])
    else:
        stamps = parse_stamps(body[time][events.index].str.strip("#"), options.day_first, notes).tz_localize(None)
    if (strange := ~events[code].isin([*_POSTURES, _NOT_WORN])).any():
        codes = ", ".join(f"{number:g}" for number in events[code][strange].unique()[:5])
        notes.repair(f"Events with unknown codes ({codes}) are missing, the first being row {strange.idxmax()}.")
    return events.rename(columns={length: "seconds", code: "code", **amounts}), stamps


def _in_epochs(events: pd.DataFrame, bounds: np.ndarray, edges: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """The values between the edges, and where most of the time has no posture. `bounds` are each start and end."""

    def accrued(amounts: pd.Series) -> np.ndarray:
        """The total up to each edge, if each event's amount comes evenly over its time."""
        running = np.r_[0, amounts.fillna(0).cumsum()]
        return np.interp(edges, bounds, np.column_stack([running[:-1], running[1:]]).ravel())

    codes = events["code"]
    present = [code for code in _POSTURES if code in _ALWAYS_GIVEN or (codes == code).any()]
    values = pd.DataFrame(
        {_POSTURES[code]: np.diff(accrued(events["seconds"] * (codes == code))) for code in present}
    ).round(3)
    known, recorded = values.sum(axis=1), np.diff(np.clip(edges, bounds[0], bounds[-1]))
    values["posture"] = values.idxmax(axis=1).astype(object)
    if "met_hours" in events:
        scored = codes.isin(present) & events["met_hours"].notna()
        hours, seconds = (np.diff(accrued(events[name].where(scored))) for name in ("met_hours", "seconds"))
        values["met"] = 3600 * hours / np.where(seconds.round(3) > 0, seconds, np.nan)
    if "strides" in events:
        taken = events["strides"].ffill().diff().clip(lower=0) * _STEPS_A_STRIDE
        values["steps"] = np.diff(np.round(accrued(taken)))
    return values, known < recorded / 2


def _from_serial_days(days: pd.Series) -> pd.DatetimeIndex:
    if (wrong := ~days.between(2, 365 * (len(YEARS) - 1))).any():
        raise DataError(f"Row {wrong.idxmax()} holds the time {days[wrong.idxmax()]:g}, which is no date. Correct it.")
    tenths = np.rint(days.to_numpy() * 864_000).astype(np.int64)  # The device times its events to a tenth of a second.
    return pd.DatetimeIndex((_SERIAL_ZERO.value + tenths * (SECOND // 10)).view("M8[ns]"))


def _spans(stamps: pd.DatetimeIndex, seconds: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of each event in nanoseconds. Where one follows on another, the durations time them exactly."""
    if (wrong := (seconds < 0) | (seconds.cumsum() > limits.MAX_RAW_DAYS * 86400)).any():
        raise DataError(f"Row {wrong.idxmax()} has an impossible duration. Correct the row.")
    written, lengths = stamps.as_unit("ns").asi8, np.rint(seconds.to_numpy() * SECOND).astype(np.int64)
    # A spreadsheet that saves the file again may drop the seconds from its times.
    slack = (_SLACK if (written % (60 * SECOND)).any() else 60 + _SLACK) * SECOND
    starts, reached = np.empty_like(written), int(written[0])
    for row, (stamp, length) in enumerate(zip(written.tolist(), lengths.tolist(), strict=True)):
        if stamp < reached - slack:
            raise DataError(
                f"The event in row {seconds.index[row]} starts before the one above it ends. Sort the rows by time, "
                "remove any that repeat, and keep one recording in a file."
            )
        starts[row] = reached = stamp if stamp > reached + slack else reached
        reached += length
    return starts, starts + lengths
