"""Empatica E4 CSV: each column has its start in UTC in the first row, its rate in the second, and then its samples."""

import re
import unicodedata

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.numbers import parse_columns
from hsmm_stan.io.tables.table import without_spacing
from hsmm_stan.io.times.dates import parse_start, time_kind

_FORMAT = "Empatica E4"
_RATES = (1, 4, 32, 64)
_SEARCHED_ROWS = 12
# The number of columns and the rate tell the signal.
_SIGNALS = {(3, 32): ["x", "y", "z"], (1, 64): ["bvp"], (1, 1): ["heart_rate"]}
_ACCELERATION_RATE, _STEPS_PER_G = 32, 64


def recognise(source: Source) -> bool:
    grid = source.cells.grid
    return not source.cells.typed and (_row_of_starts(grid) is not None or _holds_bare_times(grid, source.options))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    cells, separator = source.cells.grid, source.cells.separator
    if (first := _row_of_starts(cells)) is None:
        raise DataError(
            "The file holds only times, like the button presses in an Empatica tags.csv, and nothing to model. Read a "
            "file of measurements, or pass time='none' to take these numbers as values."
        )
    used = np.flatnonzero((cells.iloc[:_SEARCHED_ROWS] != "").any(axis=1))
    cells = cells.iloc[first:, (cells.iloc[first:] != "").any().to_numpy()]
    starts = list(cells.iloc[0])
    if starts[1:] == ["IBI"]:
        return _read_beats(cells[(cells != "").any(axis=1)], separator, options, notes)
    cells = cells.iloc[used[used > first][0] - first :]
    cells = without_spacing(cells, (cells == "").all(axis=1).to_numpy(), notes)
    rates = {_number(cell) for cell in cells.iloc[0]}
    if len({_number(cell) or cell for cell in starts}) > 1 or len(rates) > 1:
        raise DataError(
            f"Row {cells.index[0]} and the one above give the columns different starts or rates. Correct them, "
            "or save each signal in a file of its own."
        )
    rate = int(rates.pop())
    unnamed = ["value"] if len(starts) == 1 else [f"value_{number + 1}" for number in range(len(starts))]
    values = _numbers(cells.iloc[1:], _SIGNALS.get((len(starts), rate), unnamed), separator, options, notes)
    step = pd.Timedelta(round(1e9 / rate), "ns")
    recording = Recording(_FORMAT, values, evenly_spaced(_start(starts[0], options, notes), step, len(values)), step)
    notes.add(f"The first two rows gave the start, in UTC, and the rate of {rate} Hz.")
    if rate == _ACCELERATION_RATE:
        recording.values, recording.metadata = values / _STEPS_PER_G, {"units": dict.fromkeys(values, "g")}
        notes.add(f"Accelerations were converted from steps of 1/{_STEPS_PER_G} g to g.")
    return recording


def _read_beats(cells: pd.DataFrame, separator: str | None, options: Options, notes: Notes) -> Recording:
    """Each row has a beat's seconds since the start, and its seconds since the beat before."""
    if options.epoch is None and options.time is None:
        raise DataError(
            "An Empatica IBI file has a row for each heartbeat, at irregular times. Pass epoch=, such as '10s', for "
            "the mean interval in each epoch, or time='none' for the beats in order."
        )
    values = _numbers(cells.iloc[1:], ["elapsed", "ibi"], separator, options, notes)
    if options.time is not None and options.time.casefold() == "none":
        return Recording(_FORMAT, values, metadata={"units": dict.fromkeys(values, "s")})
    elapsed = values.pop("elapsed")
    if not (sound := elapsed.between(0, 1e8)).all():
        raise DataError(f"Row {sound.idxmin()} has no plausible time for its beat. Correct the row.")
    times = pd.DatetimeIndex(_start(cells.iat[0, 0], options, notes) + pd.to_timedelta(elapsed.to_numpy(), unit="s"))
    return Recording(_FORMAT, values, times, metadata={"units": {"ibi": "s"}})


def _opens_the_data(rows: np.ndarray) -> bool:
    """Whether the first of two rows is the row of starts. Some archives have spelled the Unix time out."""
    starts = [cell for cell in rows[0] if cell]
    unix = any(map(_is_unix_time, starts))
    if not (unix or (starts and all(time_kind(cell) == "stamp" for cell in starts if cell != "IBI"))):
        return False
    if starts[1:] == ["IBI"]:
        return True
    rates = [cell for row in rows[1:] for cell in row if cell]
    # Below a spelled date, a whole number is as likely to be the first count of some other device.
    plausible = [_number(cell) in _RATES and (unix or not cell.isdecimal()) for cell in rates]
    return len(rates) >= len(starts) and all(plausible)


def _row_of_starts(cells: pd.DataFrame) -> int | None:
    top = cells.iloc[:_SEARCHED_ROWS].to_numpy()
    used = np.flatnonzero((top != "").any(axis=1))
    return next((int(row) for at, row in enumerate(used) if _opens_the_data(top[used[at : at + 2]])), None)


def _holds_bare_times(cells: pd.DataFrame, options: Options) -> bool:
    return options.time is None and cells.size > 0 and all(_is_unix_time(" ".join(row)) for row in cells.to_numpy())


def _number(cell: str) -> float:
    """A start or a rate, however a spreadsheet has grouped its digits; 0 if it is no number."""
    text = "".join(unicodedata.normalize("NFKC", cell).split())
    if grouped := re.fullmatch(r"(\d(?:[.,']\d{3}){3})([.,]\d*)?", text):
        text = re.sub(r"\D", "", grouped[1]) + (grouped[2] or "")
    plain = re.fullmatch(r"\d{1,10}([.,]\d*)?([eE]\+?\d\d?)?", text, re.ASCII)
    return float(text.replace(",", ".")) if plain else 0


def _is_unix_time(cell: str) -> bool:
    return 1e9 < _number(cell) < 4e9


def _start(cell: str, options: Options, notes: Notes) -> pd.Timestamp:
    if _is_unix_time(cell):
        if re.fullmatch(r"\d[.,]\d{,8}[eE].*", cell):
            notes.repair(f"The start has been rounded to {cell}, so the dates and times of day may be wrong.")
        return pd.Timestamp(round(_number(cell) * 1000), unit="ms", tz="UTC")
    start = parse_start(cell, options.day_first, notes)
    return start if start.tz is not None else start.tz_localize("UTC")


def _numbers(
    cells: pd.DataFrame, names: list[str], separator: str | None, options: Options, notes: Notes
) -> pd.DataFrame:
    if cells.empty:
        raise DataError("The Empatica file has a start but no samples. Read another of the session's files.")
    values = parse_columns(cells.set_axis(names, axis=1), options, notes, separator=separator)
    for name in values.select_dtypes(exclude=float):
        words = values[name].dropna()
        row = pd.to_numeric(words, errors="coerce").isna().idxmax()
        raise DataError(f"Row {row} holds {words[row][:40]!r}, which is not a number. Correct the row.")
    return values
