"""Who is in a cohort, and where each one's data lie."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan import io
from hsmm_stan.data.imputations import NOT_RECORDINGS, Imputations
from hsmm_stan.errors import DataError
from hsmm_stan.io import exports
from hsmm_stan.pipeline.sources import Content
from hsmm_stan.pipeline.store import MARKER

Given = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Mapping[Any, object]


def gather(
    subjects: Any, pattern: str, reading: Mapping[str, Any], output: Any = None, tables: Iterable[Any] = ()
) -> dict[str, Any]:
    """Return each subject's source, in order of name. ``output`` is the folder that the results will go to.

    Those of the ``tables`` that are files, such as a diary, may lie among the recordings and are passed over.
    """
    if "subject" in reading:
        raise DataError("A cohort takes every subject. Leave out subject=.")
    if isinstance(subjects, Imputations):
        raise DataError(NOT_RECORDINGS)
    sources: dict[str, Any]
    if isinstance(subjects, str | os.PathLike):
        path = Path(subjects).expanduser()
        if output and path.resolve() == Path(output).expanduser().resolve():
            raise DataError(f"The results cannot go among the recordings in {path}. Give them a folder of their own.")
        if path.is_dir():
            sources = _named(_files_in(path, pattern), path)
        else:
            sources = {name: Content(frame, path.name) for name, frame in io.read_subjects(path, **reading).items()}
    elif isinstance(subjects, Mapping):
        sources = {str(name): source for name, source in subjects.items()}
        if len(sources) < len(subjects):
            raise DataError("Two subjects have the same name once written as text. Rename one.")
    else:
        paths: list[Any] = list(subjects) if pd.api.types.is_list_like(subjects) else [None]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise DataError(
                "Give a folder, a table of subjects, a list of files, or a dict of each one's data by name."
            )
        sources = _named(list(map(Path, paths)), None)
    files = {Path(table).expanduser().resolve() for table in tables if isinstance(table, str | os.PathLike)}
    sources = {name: one for name, one in sources.items() if not (isinstance(one, Path) and one.resolve() in files)}
    if not sources:
        raise DataError("No subjects were given.")
    return dict(sorted(sources.items()))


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
