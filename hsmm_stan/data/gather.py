"""From arrays, Series and DataFrames, alone or in lists or dicts, to Recordings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS
from hsmm_stan._types import Array, Covariates, Data, Labels, State
from hsmm_stan.data.imputations import NOT_RECORDINGS, Imputations
from hsmm_stan.data.long_tables import by_subject, require_one_subject
from hsmm_stan.data.observation_times import checked_times, warn_of_times_left_in_columns
from hsmm_stan.data.recordings import STEP_TOLERANCE, Recordings
from hsmm_stan.data.time_axis import (
    Step,
    gridded_float_step,
    on_grid,
    require_one_kind_of_index,
    shown_step,
    typical_step,
)
from hsmm_stan.errors import DataError

PLACE = "place"  # in the attrs of a track: the column of each of its two axes
COPIES = "copies"  # In the attrs of a recording, this maps each column that a reader added to the one that it repeats.

_Axes = tuple[
    pd.Timedelta | None, tuple[pd.Index, ...], tuple[Array, ...]
]  # the step, each index, and the rows' places


def as_recordings(
    y: Data,
    *,
    covariates: Covariates = None,
    labels: Labels = None,
    like: Recordings | None = None,
    subject: str | None = None,
    beside: Collection[str] = (),
    categories: Sequence[Sequence[str] | None] = (),
    continuous: bool = False,
) -> Recordings:
    """Check and gather the data. ``like`` holds what a model was fitted to, whose channels and step must match.

    ``subject`` is the column that tells the subjects of a long table apart. New data are split by the fitted one's.
    Columns of ``y`` that are no channel, and are named in ``beside``, are covariates unless those have the name.
    ``categories`` says for each channel, or for all, which names it may hold: any if that is empty, and none if None.
    In ``continuous`` time the rows keep their own times, and otherwise they are put on a grid.
    """
    if isinstance(y, Recordings):
        return y
    if like is not None and any(
        like.subject in table.columns for table in (y, covariates) if isinstance(table, pd.DataFrame)
    ):
        subject = like.subject
    if continuous := continuous or (like is not None and like.continuous):
        warn_of_times_left_in_columns([y, covariates], [subject, *beside])
    if subject is None:
        require_one_subject(y, covariates, () if like is None else like.channels)
    else:
        y, covariates, labels = split_by_subject(y, subject, covariates, labels, continuous=continuous)
    names, parts = split_recordings(y)
    frames = [_frame(part, name) for part, name in zip(parts, names or [None], strict=True)]
    if like is None:
        frames = [_without_copies(frame, part) for frame, part in zip(frames, parts, strict=True)]
    channels = _channels(frames[0]) if like is None else like.channels
    whole, frames = frames, [_with_channels(frame, channels, exactly=like is None) for frame in frames]
    levels = {**_levels(frames, categories), **({} if like is None else like.levels)}
    frames = [
        pd.DataFrame({c: _as_numbers(frame[c], c, levels.get(c)) for c in channels}, frame.index) for frame in frames
    ]
    step, grids, positions = _own_times(frames, like) if continuous else _on_grids(frames, like)
    if (total := sum(map(len, grids))) > MOST_STEPS:
        raise DataError(f"The data have {total:,} steps, but the limit is {MOST_STEPS:,}. Use longer epochs.")

    firsts = np.cumsum([0, *map(len, grids)])
    rows = np.concatenate([first + position for first, position in zip(firsts, positions, strict=False)])
    values, given = np.full((total, len(channels)), np.nan), np.zeros(total, bool)
    values[rows], given[rows] = np.concatenate([frame.to_numpy(dtype=float) for frame in frames]), True
    data = Recordings(
        values, channels, grids, names, step, given, subject=subject, levels=levels, continuous=continuous
    )
    if (wild := np.abs(values) > 1e150).any():
        row, channel = np.argwhere(wild)[0]
        size = "infinite" if np.isinf(values[row, channel]) else f"too large to square ({values[row, channel]:g})"
        raise DataError(
            f"The value at {data.where(row, channel)} is {size}. Replace it by NaN if it is missing; "
            "if it is the log of zero, use log1p or the square root."
        )

    def on_rows(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, ignore_index=True).rename(columns=str).set_axis(rows).reindex(range(total))

    tables = [] if covariates is None else _companions("covariates", covariates, names, frames, parts)
    data = replace(data, covariates=on_rows(tables) if tables else None)
    known = {*channels, *(() if data.covariates is None else data.covariates)}
    if others := [name for name in sorted(beside) if name not in known and all(name in frame for frame in whole)]:
        data = replace(
            data, covariates=pd.concat([data.covariates, on_rows([frame[others] for frame in whole])], axis=1)
        )
    for source, holders in ((parts[0], whole), (covariates, tables)):
        axes = getattr(source, "attrs", {}).get(PLACE)
        if (
            isinstance(axes, Mapping)
            and holders
            and all(name in holder for name in axes.values() for holder in holders)
        ):
            place = on_rows([holder[list(axes.values())] for holder in holders])
            data = replace(data, place=place.astype(float).set_axis(list(axes), axis=1))
    if labels is not None:
        states = np.full(total, None)
        states[rows] = _label_values(_companions("labels", labels, names, frames, parts))
        data = replace(data, labels=states)
    return data.with_subjects() if like is not None and "subject" in getattr(like.covariates, "columns", ()) else data


def labels_of(data: Recordings, labels: Labels) -> Array:
    """Return a label or None for each step of some recordings, from labels for the rows that were given."""
    given = np.split(data.given, data.firsts[1:])
    frames = [pd.DataFrame(index=index[rows]) for index, rows in zip(data.indexes, given, strict=True)]
    states = np.full(len(data), None)
    states[data.given] = _label_values(_companions("labels", labels, data.names, frames, frames))
    return states


def split_by_subject(y: Any, subject: str, covariates: Any, labels: Any, *, continuous: bool = False) -> list[Any]:
    """Return the values, covariates and labels of a long table, each as a dict by subject."""
    if not isinstance(subject, str) or not isinstance(y, pd.Series | pd.DataFrame) or y.index.nlevels > 1:
        raise DataError("subject names a column of one long DataFrame. A list or dict of recordings needs none.")
    table = _frame(y, None)
    beside = [
        None if companion is None else _companions(what, companion, None, [table], [y])[0]
        for what, companion in (("covariates", covariates), ("labels", labels))
    ]
    return by_subject(table, subject, beside[0], beside[1], continuous=continuous)


def _plain_name(name: object) -> State:
    return int(name) if isinstance(name, int | np.integer) else str(name)


def split_recordings(y: Data) -> tuple[tuple[State, ...] | None, list[Any]]:
    if isinstance(y, Imputations):
        raise DataError(NOT_RECORDINGS)
    if isinstance(y, Mapping):
        if not y:
            raise DataError("No recordings were given.")
        return tuple(map(_plain_name, y)), list(y.values())
    if isinstance(y, list | tuple) and y and all(pd.api.types.is_list_like(part) for part in y):
        return tuple(range(len(y))), list(y)
    if isinstance(y, pd.Series | pd.DataFrame) and y.index.nlevels == 2 and len(y):
        return split_recordings({name: part.droplevel(0) for name, part in y.groupby(level=0, sort=False)})
    return None, [y]


def _frame(part: Data, recording: State | None) -> pd.DataFrame:
    within = "" if recording is None else f" in recording {recording!r}"
    try:
        if not pd.api.types.is_list_like(part):
            raise TypeError
        if isinstance(part, pd.Series) and not isinstance(part.name, str):
            part = part.rename(0)
        frame = pd.DataFrame(part)
    except (TypeError, ValueError):
        raise DataError(
            f"The data{within} must be an array of one or two dimensions, a Series or a DataFrame, or a list or dict "
            f"of them, not this {type(part).__name__}. Use hsmm_stan.read to read a file."
        ) from None
    if frame.empty:
        raise DataError(f"There are no values{within}.")
    if not frame.columns.is_unique:
        raise DataError(f"Column names repeat{within}: {list(frame.columns)}.")
    return frame


def _without_copies(frame: pd.DataFrame, part: Data) -> pd.DataFrame:
    """Drop the columns that a reader added as copies of others, which are no further channels."""
    copies = getattr(part, "attrs", {}).get(COPIES, {})
    return frame.drop(columns=[copy for copy, original in copies.items() if copy in frame and original in frame])


def _levels(frames: list[pd.DataFrame], categories: Sequence[Sequence[str] | None]) -> dict[str, Sequence[str]]:
    """Return the names that each channel's values stand for, if it may hold names and does."""
    levels: dict[str, Sequence[str]] = {}
    for name, given in zip(frames[0], list(categories) * len(frames[0].columns), strict=False):
        if given is not None:
            column = pd.concat([frame[name] for frame in frames]).dropna()
            if given or pd.to_numeric(column.astype(object), errors="coerce").isna().any():
                levels[name] = list(given or map(str, column.astype("category").cat.categories))
    return levels


def _as_numbers(column: pd.Series, name: str, levels: Sequence[str] | None) -> Array:
    if levels is not None:
        numbers = pd.Index(levels).get_indexer(column.astype(object).map(str))
        if (strange := (numbers < 0) & column.notna().to_numpy()).any():
            value = column.iloc[int(strange.argmax())]
            raise DataError(f"Column {name!r} holds {value!r}, which is not one of its categories {list(levels)}.")
        return np.where(numbers < 0, np.nan, numbers)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mMc":
        raise DataError(f"Column {name!r} holds {column.dtype} values, not real numbers. Times belong in the index.")
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (text := np.isnan(numbers) & column.notna().to_numpy()).any():
        row = int(text.argmax())
        raise DataError(
            f"The value at row {row} of column {name!r} is the text {column.iloc[row]!r}, not a number. "
            "Replace it by NaN if it is missing, or leave the column out. For categories, use emissions.Categorical."
        )
    return numbers


def _channels(frame: pd.DataFrame) -> tuple[str, ...]:
    return ("y",) if list(frame.columns) == [0] else tuple(map(str, frame.columns))


def _with_channels(frame: pd.DataFrame, channels: tuple[str, ...], exactly: bool) -> pd.DataFrame:
    present = _channels(frame)
    unnamed = list(frame.columns) == list(range(len(present))) or len(present) == 1
    if set(channels) <= set(present) and (len(present) == len(channels) or not exactly):
        frame = frame.iloc[:, [present.index(name) for name in channels]]
    elif not unnamed or len(present) != len(channels):
        raise DataError(f"These data have the columns {list(present)}, where {list(channels)} are needed.")
    return frame.set_axis(list(channels), axis=1)


def _on_grids(frames: list[pd.DataFrame], like: Recordings | None) -> _Axes:
    common, fitted = _common_step(frames, like), None if like is None else like.step
    grids, positions = zip(*(on_grid(frame.index, common) for frame in frames), strict=True)
    return common if isinstance(common, pd.Timedelta) else fitted, grids, positions


def _own_times(frames: list[pd.DataFrame], like: Recordings | None) -> _Axes:
    indexes = tuple(checked_times(frame.index) for frame in frames)
    require_one_kind_of_index(indexes + (like.indexes if like is not None and like.continuous else ()))
    return None, indexes, tuple(np.arange(len(index)) for index in indexes)


def _common_step(frames: list[pd.DataFrame], like: Recordings | None) -> Step | None:
    require_one_kind_of_index([frame.index for frame in frames])
    steps = [(len(frame), step) for frame in frames if (step := typical_step(frame.index)) is not None]
    fitted: Step | None = None if like is None else like.step
    if not steps:
        return fitted
    if isinstance(steps[0][1], float):
        fitted = None if like is None else gridded_float_step(max(like.indexes, key=len))
    common: Any = fitted or max(steps)[1]
    for length, step in steps:
        ratio = step / common
        # In a very short recording, a longer step may just be a gap.
        if abs(ratio - 1) > STEP_TOLERANCE and (length > 3 or ratio < 1):
            other = "the fitted data have" if fitted else "another has"
            raise DataError(
                f"A recording has steps of {shown_step(step)}, but {other} steps of {shown_step(common)}. "
                "Resample it to match, or use a model in continuous time: HSMM(..., dwell=dwell.Exponential())."
            )
    return common


def _companions(
    what: str, given: Any, names: tuple[State, ...] | None, frames: list[pd.DataFrame], originals: list[Any]
) -> list[pd.DataFrame]:
    """Return labels or covariates as one frame a recording, with a row for each of its rows."""
    if names is None:
        parts = [given]
    else:
        keys, parts = split_recordings(given)
        if keys is not None and set(keys) == set(names):
            parts = [parts[keys.index(name)] for name in names]
        elif not isinstance(given, list | tuple) or len(given) != len(names):
            raise DataError(f"{what} must be a list or dict with one entry for each recording: {list(names)}.")
        else:
            parts = list(given)
    tables = []
    for part, frame, original, name in zip(parts, frames, originals, names or [None], strict=True):
        within = "" if name is None else f" of recording {name!r}"
        try:
            table = pd.DataFrame({0: [None] * len(frame)} if part is None else part)
        except (TypeError, ValueError):
            raise DataError(f"The {what}{within} must have a row for each row of the data.") from None
        if all(isinstance(item, pd.Series | pd.DataFrame) for item in (part, original)):
            table = _aligned(table, frame.index, f"The {what}{within}")
        if len(table) != len(frame):
            raise DataError(f"The {what}{within} have {len(table)} rows, but the data have {len(frame)}.")
        tables.append(table)
    return tables


def _aligned(table: pd.DataFrame, index: pd.Index, subject: str) -> pd.DataFrame:
    """Rows are matched by label, as pandas does, except that a table with the default index is taken in order."""
    if table.index.equals(index) or (len(table) == len(index) and table.index.equals(pd.RangeIndex(len(table)))):
        return table
    if table.index.is_unique and index.isin(table.index).all():
        return table.loc[index]
    if len(table) == len(index) and not index.equals(pd.RangeIndex(len(index))):
        raise DataError(f"{subject} have a different index from the data. Align them, or reset their index.")
    return table


def _label_values(tables: list[pd.DataFrame]) -> list[State | None]:
    if any(table.shape[1] != 1 for table in tables):
        raise DataError("labels must be a single column.")
    values: list[State | None] = []
    for label in (label for table in tables for label in table.iloc[:, 0].tolist()):
        if pd.isna(label) or label == "":
            values.append(None)
        elif isinstance(label, str):
            values.append(str(label))
        elif isinstance(label, int | float | np.number) and float(label).is_integer():
            values.append(int(label))
        else:
            raise DataError(f"Labels must be text or whole numbers, with None or NaN where unknown, not {label!r}.")
    return values
