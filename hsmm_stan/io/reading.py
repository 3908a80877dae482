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
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Duration, Options, checked_options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.registry import read_recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.grid import regularise
from hsmm_stan.io.times.period import within_period

_SHOWN_REPAIRS = 8  # A longer warning would not be read, and the notes hold them all.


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
    """Read one recording from a device's export or a table, whose format is found from its content.

    The options are needed only where the file leaves doubt, and an error then names the one to give.

    Parameters
    ----------
    path : str or path
        A file, which may be compressed, or the folder of a Fitbit or Apple Health export.
    time : str, optional
        The column of times, or "none" to take the rows as consecutive steps.
    day_first : bool, optional
        Whether 03/04 is the third of April.
    timezone : str, optional
        Where the recording was made, such as "Europe/London". The index is then in that zone.
    epoch : str, float or timedelta, optional
        The length of a step, such as "30s" or a number of seconds. Rows within one step are averaged. The default is
        the file's own step, 5 seconds for raw acceleration, and a minute for Fitbit and Apple Health.
    combine : str, optional
        "sum" to add those rows up, as for counts of footsteps, or "mean". ENMO (the size of the acceleration beyond
        gravity) is always a mean, and the footsteps of Fitbit and Apple Health are always a sum.
    separator, decimal, encoding : str, optional
        The character between the cells of a text table, its decimal mark, and its text encoding.
    missing : str, optional
        A further cell that means "no value", such as "-999".
    sheet : str, optional
        The worksheet of a workbook.
    channel : str, optional
        The signal of an EDF file, the type of reading of a TriKinetics monitor, or "steps" for a renamed Fitbit file.
    subject : str, optional
        Whose rows to take from a table of several subjects.
    subject_column : str, optional
        The column that names the subjects, or "none" if the table is one recording.
    raw : bool, optional
        True for an accelerometer's samples, and False for epochs of ENMO. The default is epochs, except for ActiLife's
        CSV.
    dates : str, optional
        The days to keep, both included, such as "2024-03-01/2024-03-14", or a month such as "2024-03".

    Returns
    -------
    pandas.DataFrame
        The recording on a regular time index, or on a `RangeIndex` if the file has no times. Gaps and epochs that the
        device marks as off the wrist are NaN, and a device's counts are in "activity". `attrs` holds the "format",
        "notes" on what was done to the data, and what the device says about itself.

    Raises
    ------
    DataError
        If the file cannot be read, is too large, or leaves a doubt that no option settles.

    Warns
    -----
    DataWarning
        If the data were repaired. One warning lists the repairs.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> hs.examples.activity(days=1).to_csv("recording.csv")
    >>> data = hs.read("recording.csv")
    >>> data.shape, str(data.index[0])
    ((288, 2), '2024-03-04 12:00:00')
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
        recording = _load(path, options, notes)
        parts = _by_subject(recording, path)
        if subject is None and len(parts) > 1:
            column = f" in column {recording.subject_column!r}" if recording.subject_column else ""
            raise DataError(
                f"The table holds {len(parts)} subjects ({listed(parts)}){column}. Pass subject= to choose one, use "
                "read_subjects for all, or pass subject_column='none' if they are one recording."
            )
        name = next(iter(parts)) if subject is None else choose(str(subject), parts, "subject", "subject")
        frame = _finish(parts[name], options, notes)
    _warn(path, notes.repairs)
    return frame


def read_subjects(path: str | os.PathLike[str], **options: Any) -> dict[str, pd.DataFrame]:
    """Read a table that holds several subjects or series.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed.
    **options
        Any keywords of `read` except `subject`.

    Returns
    -------
    dict of pandas.DataFrame
        Each subject's recording as `read` gives it, by name and in order of first appearance. A file that names no
        subjects gives one entry, under its own name.

    Raises
    ------
    DataError
        If the file cannot be read, is too large, or leaves a doubt that no option settles.

    Warns
    -----
    DataWarning
        If the data were repaired.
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
    with Source(path, options, notes) as source:
        return read_recording(source)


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
    _report_mostly_missing(frame, notes)
    metadata = {key: value for key, value in recording.metadata.items() if value}
    frame.attrs = {"format": recording.format, "notes": list(notes.all), **metadata}
    return frame


def _report_mostly_missing(frame: pd.DataFrame, notes: Notes) -> None:
    columns = ["activity"] if "activity" in frame else frame.select_dtypes("number").columns
    observed = np.zeros(len(frame), bool)
    for name in columns if len(columns) else frame.columns:  # One column at a time spares the memory of raw samples.
        observed |= frame[name].notna().to_numpy()
    if (missing := int((~observed).sum())) > len(frame) / 2:
        notes.repair(
            f"Most steps are missing: {missing:,} of {len(frame):,}. If the device writes no row for a zero, or one "
            "row for a whole bout, these are not gaps. If it measures only now and then, pass a longer epoch=."
        )


def _warn(path: Path, repairs: list[str]) -> None:
    if repairs:
        more = (
            f" And {len(repairs) - _SHOWN_REPAIRS} more: see attrs['notes']." if len(repairs) > _SHOWN_REPAIRS else ""
        )
        warnings.warn(f"{path.name}: {' '.join(repairs[:_SHOWN_REPAIRS])}{more}", DataWarning, stacklevel=3)
