"""Who is in a cohort, and what each one's data are."""

import hashlib
import os
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan import io
from hsmm_stan.cohort.store import MARKER
from hsmm_stan.errors import DataError
from hsmm_stan.io import exports


@dataclass(frozen=True, eq=False)
class Content:
    """A subject's data as they travel to a worker, which need not see the same disk."""

    data: bytes | pd.DataFrame | Path  # a path for what is too large to carry, or is a folder
    file_name: str | None  # None for data that were given in memory
    known_digest: str | None = None  # of what was at the path

    def digest(self) -> str:
        if self.known_digest or isinstance(self.data, Path):
            return str(self.known_digest)
        if isinstance(self.data, bytes):
            return hashlib.sha256(self.data).hexdigest()
        layout = repr((list(self.data.columns), self.data.index.dtype, self.data.attrs.get("notes"))).encode()
        return hashlib.sha256(layout + pd.util.hash_pandas_object(self.data).to_numpy().tobytes()).hexdigest()

    def frame(self, reading: Mapping[str, Any]) -> pd.DataFrame:
        if isinstance(self.data, pd.DataFrame):
            frame = self.data.copy()
        elif isinstance(self.data, Path):
            frame = io.read(self.data, **reading)
        else:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, str(self.file_name))).write_bytes(self.data)
                frame = io.read(path, **reading)
        if self.file_name is not None:
            frame.attrs["file"] = self.file_name
        return frame

    def portable(self, reading: Mapping[str, Any]) -> "Content":
        """For a worker on another machine: what lies at a path is read here, and its epochs travel."""
        return replace(self, data=self.frame(reading)) if isinstance(self.data, Path) else self


def load(source: object) -> Content:
    if isinstance(source, Content):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if exports.is_streamed(path):
            return Content(path.absolute(), path.absolute().name, exports.digest(path))
        if path.stat().st_size > io.limits.MAX_BYTES or not path.is_file():
            raise DataError(f"{path.name} is not a plain file of at most {io.limits.MAX_BYTES:,} bytes.")
        return Content(path.read_bytes(), path.name)
    try:
        frame = (
            source if isinstance(source, pd.DataFrame) else (series := pd.Series(source)).to_frame(series.name or "y")
        )
    except (TypeError, ValueError):
        raise DataError("A subject's data must be a path, a Series, a DataFrame or a 1-D array.") from None
    return Content(frame, None)


def gather(subjects: Any, pattern: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    """What ``load`` takes, by subject, in order of name."""
    found: dict[str, Any]
    if isinstance(subjects, str | os.PathLike):
        path = Path(subjects).expanduser()
        if path.is_dir():
            found = _named(_files_in(path, pattern), path)
        else:
            found = {name: Content(frame, path.name) for name, frame in io.read_subjects(path, **reading).items()}
    elif isinstance(subjects, Mapping):
        found = {str(name): source for name, source in subjects.items()}
        if len(found) < len(subjects):
            raise DataError("Two subjects have the same name once written as text. Rename one.")
    elif pd.api.types.is_list_like(subjects) and _all_paths(paths := list(subjects)):
        found = _named([Path(path) for path in paths], None)
    else:
        raise DataError(
            "Give a folder, a table of subjects, a list of files, or a dict of each subject's data by name."
        )
    if not found:
        raise DataError("No subjects were given.")
    return dict(sorted(found.items()))


def _all_paths(items: Sequence[Any]) -> bool:
    return all(isinstance(item, str | os.PathLike) for item in items)


def _files_in(folder: Path, pattern: str) -> list[Path]:
    """Hidden files, those that a spreadsheet keeps while it is open, and a cohort's own output are passed over."""
    try:
        matches = [path.relative_to(folder) for path in exports.recordings_among(folder.glob(pattern))]
    except (ValueError, NotImplementedError, IndexError):
        raise DataError(f"pattern={pattern!r} must be relative to the folder, such as '*.awd' or '**/*.csv'.") from None
    paths = [
        folder / path
        for path in matches
        if not any(part.startswith((".", "~$")) for part in path.parts)
        and path.name.lower() not in ("desktop.ini", "thumbs.db")  # which Windows hides without a dot
        and not any((folder / parent / MARKER).exists() for parent in path.parents)
    ]
    if not paths:
        raise DataError(f"{folder} holds no recording that matches {pattern!r}. For subfolders, use pattern='**/*'.")
    return paths


def _named(paths: list[Path], root: Path | None) -> dict[str, Path]:
    """By the file's name without its suffix, or with it where two would be alike."""
    full = [path.absolute().name if root in (None, path) else path.relative_to(root or "").as_posix() for path in paths]
    if repeated := [name for name, count in Counter(full).items() if count > 1]:
        raise DataError(f"Two files are called {repeated[0]}. Give a dict of paths by subject.")
    short = [os.path.splitext(name.removesuffix(".gz"))[0] for name in full]
    uses = Counter([*short, *(name for name, stem in zip(full, short, strict=True) if name != stem)])
    return {stem if uses[stem] == 1 else name: path for stem, name, path in zip(short, full, paths, strict=True)}
