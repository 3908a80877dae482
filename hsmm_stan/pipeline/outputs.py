"""Files that results go to: checked before the work begins, written whole or not at all, and safe to open."""

import datetime
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hsmm_stan._files import is_held, replacing, try_folder
from hsmm_stan.errors import DataError


def claim(
    paths: Iterable[Path],
    *,
    force: bool,
    inputs: Iterable[Path | None] = (),
    remedy: str = "Pass force=True to replace it, or write elsewhere.",
) -> None:
    """Raise unless each path can be written without loss. Nothing is created."""
    sources = [source for source in inputs if source is not None and source.exists()]
    seen: set[Path] = set()
    for path in paths:
        target = path.resolve()
        if target in seen:
            raise DataError(f"{path} is named for two outputs. Give each its own file.")
        seen.add(target)
        if target.exists():
            if any(target.samefile(source) for source in sources):
                raise DataError(f"{path} is an input of this run. Write to another file.")
            if not target.is_file():
                raise DataError(f"{path} is not a plain file, so it cannot be written. Give the name of a file.")
            if not force:
                raise DataError(f"{path} exists. {remedy}")
            if is_held(target):
                raise DataError(f"{path} is open in another program, or is read-only. Close it, or write elsewhere.")
        folder = next(parent for parent in target.parents if parent.exists())
        try:
            try_folder(folder)
        except OSError as error:
            raise DataError(f"Cannot write {path}: {folder}: {error.strerror}. Write elsewhere.") from None


def write(path: Path, content: str | bytes) -> None:
    """A file that already has this content is left alone, so that its date says when its result last changed."""
    target, encoded = path.resolve(), content.encode(errors="replace") if isinstance(content, str) else content
    if target.is_file() and target.stat().st_size == len(encoded) and target.read_bytes() == encoded:
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as partial:
        partial.write_bytes(encoded)


def stem(file: Path) -> str:
    """Return a file's name without its kind, for naming outputs."""
    return Path(file.stem if file.suffix.lower() in (".gz", ".bz2", ".xz") else file.name).stem or "recording"


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return cell


def with_level_column(table: pd.DataFrame, level: float | None = None) -> pd.DataFrame:
    """Add the level of a table's intervals as its last column, since a file has nowhere else to say it."""
    return pd.DataFrame(table).assign(level=level or table.attrs["level"])


def as_csv(table: pd.DataFrame) -> str:
    """The columns, without the index. Durations are in seconds."""
    columns = [
        column.dt.total_seconds() if kind == "m" else column.astype(object).map(_inert) if kind == "O" else column
        for (_, column), kind in zip(table.items(), (dtype.kind for dtype in table.dtypes), strict=True)
    ]
    names = [_inert(f"{name}_seconds" if column.dtype.kind == "m" else name) for name, column in table.items()]
    safe = pd.concat(columns, axis=1).set_axis(names, axis=1) if columns else table
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.10g")


def as_json(value: object) -> str:
    """Strict JSON: a table is a list of its rows, and a number that is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, Path) else value
