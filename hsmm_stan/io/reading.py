"""The two ways in: `read` for one recording, `read_subjects` for a table of many."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.formats import read_any
from hsmm_stan.io.grid import regularise
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Duration, Options, checked_options
from hsmm_stan.io.period import within_period
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import load_bytes
from hsmm_stan.io.streamed import read_streamed


def read(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    epoch: Duration | None = None,
    combine: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | None = None,
    sheet: str | None = None,
    channel: str | None = None,
    subject: str | None = None,
    subject_column: str | None = None,
    raw: bool | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """Read a device export or a table, whose format is found from its content.

    `path` is a file, which may be compressed, or the folder of a Fitbit or Apple Health export.

    The frame has a regular time index (a RangeIndex if the file has no times), NaN for gaps and off-wrist epochs,
    and a device's counts in "activity". `attrs` holds the "format", "notes" on what was done to the data, and what
    the device says about itself. Repairs also raise one DataWarning; what cannot be settled raises DataError.

    Options, needed only where the file leaves doubt:
        time: the column of times, or "none" to take the rows as consecutive steps.
        day_first: whether 03/04 is the third of April.
        timezone: where the recording was made, such as "Europe/London"; the index is then in that zone.
        epoch: the step, such as "30s" or a number of seconds. Rows within one step are averaged. The default is the
            file's own step, 5 s for raw acceleration, and 1 min for Fitbit and Apple Health.
        combine: "sum" to add those rows up, as for counts of steps, or "mean". ENMO is always a mean, and the steps
            of Fitbit and Apple Health a sum.
        separator, decimal, encoding: how a text table is written.
        missing: a further cell that means "no value", such as "-999".
        sheet: the worksheet of a workbook.
        channel: the signal of an EDF file, the type of reading of a TriKinetics monitor, or "steps" for a renamed
            Fitbit file.
        subject: whose rows to take from a table of several subjects.
        subject_column: the column that names the subjects, or "none".
        raw: True for an accelerometer's samples, and False for epochs of ENMO. The default is epochs, except for
            ActiLife's CSV.
        dates: the days to keep, both included, such as "2024-03-01/2024-03-14", or a month such as "2024-03".
    """
    options = checked_options(
        time=time,
        day_first=day_first,
        timezone=timezone,
        epoch=epoch,
        combine=combine,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
        sheet=sheet,
        channel=channel,
        subject_column=subject_column,
        raw=raw,
        dates=dates,
    )
    path, notes = Path(path).expanduser(), Notes()
    with _naming(path.name):
        parts = _by_subject(_load(path, options, notes), path)
        if subject is None and len(parts) > 1:
            raise DataError(
                f"The table holds {len(parts)} subjects ({listed(parts)}). Pass subject= to choose one, use "
                "read_subjects for all, or pass subject_column='none' if they are one recording."
            )
        name = next(iter(parts)) if subject is None else choose(str(subject), parts, "subject", "subject")
        frame = _finish(parts[name], options, notes)
    _warn(path, notes.repairs)
    return frame


def read_subjects(path: str | os.PathLike[str], **options: Any) -> dict[str, pd.DataFrame]:
    """Read a table of several subjects or series: one frame each, as `read` gives, in order of first appearance.

    Takes the options of `read` except `subject`. A file that names no subjects gives one entry, under its own name.
    """
    settings = checked_options(**options)
    path, shared = Path(path).expanduser(), Notes()
    frames, repairs = {}, []
    with _naming(path.name):
        for name, part in _by_subject(_load(path, settings, shared), path).items():
            notes = shared.copy()
            with _naming(f"Subject {name!r}") if "subject" in part.metadata else nullcontext():
                frames[name] = _finish(part, settings, notes)
            repairs += [f"{name}: {repair}" for repair in notes.repairs[len(shared.repairs) :]]
    _warn(path, shared.repairs + repairs)
    return frames


@contextmanager
def _naming(what: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{what}: {error}") from None


def _load(path: Path, options: Options, notes: Notes) -> Recording:
    return read_streamed(path, options, notes) or read_any(load_bytes(path), options, notes)


def _by_subject(recording: Recording, path: Path) -> dict[str, Recording]:
    if recording.subjects is None:
        return {Path(path.name.removesuffix(".gz")).stem: recording}
    codes, names = pd.factorize(recording.subjects)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    parts = {name: recording.take(rows) for name, rows in zip(names, groups, strict=True)}
    for name, part in parts.items():
        part.metadata = {**part.metadata, "subject": name}
    return parts


def _finish(recording: Recording, options: Options, notes: Notes) -> pd.DataFrame:
    frame = recording.values if recording.placed else regularise(recording, options, notes)
    if options.dates is not None:
        frame = within_period(frame, options.dates, notes)
    metadata = {key: value for key, value in recording.metadata.items() if value}
    frame.attrs = {"format": recording.format, "notes": list(notes.all), **metadata}
    return frame


def _warn(path: Path, repairs: list[str]) -> None:
    if repairs:
        more = f" And {len(repairs) - 8} more: see attrs['notes']." if len(repairs) > 8 else ""
        warnings.warn(f"{path.name}: {' '.join(repairs[:8])}{more}", DataWarning, stacklevel=3)
