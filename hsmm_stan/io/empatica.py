"""Empatica E4 CSV: each column has its start in UTC in the first row, its rate in the second, and then its samples."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.dates import parse_start, time_kind
from hsmm_stan.io.numbers import parse_columns
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced

_FORMAT = "Empatica E4"
_UNIX_TIME = re.compile(r"[1-3]\d{9}([.,]\d*)?", re.ASCII)
_RATE = re.compile(r"[1-9]\d{0,2}([.,]0*)?", re.ASCII)
_SIGNALS = {(3, 32): ["x", "y", "z"], (1, 64): ["bvp"], (1, 1): ["heart_rate"]}  # by columns and rate
_STEPS_PER_G = 64


def read_empatica(cells: pd.DataFrame, separator: str | None, options: Options, notes: Notes) -> Recording | None:
    """None if the cells are not laid out as the E4's are."""
    first = next((row for row in range(min(len(cells), 5)) if any(cells.iloc[row])), None)
    if first is None or not _is_start(cells.iat[first, 0]):
        return None
    cells = cells.iloc[first:, : max(position for position, cell in enumerate(cells.iloc[first]) if cell) + 1]
    starts, rates = list(cells.iloc[0]), list(cells.iloc[1:2].to_numpy().ravel())
    if starts[1:] == ["IBI"]:
        return _read_beats(cells, separator, options, notes)
    if len(starts) == 1 and options.time is None and all(_UNIX_TIME.fullmatch(cell) for cell in cells.iloc[:, 0]):
        raise DataError(
            "The file holds only times, like the button presses in an Empatica tags.csv, and nothing to model. Read a "
            "file of measurements, or pass time='none' to take these numbers as values."
        )
    if not (rates and all(map(_is_start, starts)) and all(map(_RATE.fullmatch, rates))):
        return None
    if len(set(starts)) > 1 or len(set(rates)) > 1:
        raise DataError("The columns have different starts or rates in their first two rows. Save each on its own.")
    rate = int(re.split("[.,]", rates[0])[0])
    unnamed = ["value"] if len(starts) == 1 else [f"value_{number + 1}" for number in range(len(starts))]
    values = _numbers(cells.iloc[2:], _SIGNALS.get((len(starts), rate), unnamed), separator, options, notes)
    step = pd.Timedelta(round(1e9 / rate), "ns")
    recording = Recording(_FORMAT, values, evenly_spaced(_start(starts[0], options, notes), step, len(values)), step)
    notes.add(f"The first two rows gave the start, in UTC, and the rate of {rate} Hz.")
    if "x" in values:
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


def _is_start(cell: str) -> bool:
    """Some archives have spelled the Unix time out."""
    return bool(_UNIX_TIME.fullmatch(cell)) or time_kind(cell) == "stamp"


def _start(cell: str, options: Options, notes: Notes) -> pd.Timestamp:
    if _UNIX_TIME.fullmatch(cell):
        return pd.Timestamp(round(float(cell.replace(",", ".")) * 1000), unit="ms", tz="UTC")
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
