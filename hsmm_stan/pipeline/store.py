"""The folder of a cohort or a study: the work from which a run resumes, and the files that were written for users.

Each piece of work belongs to one subject and fills one slot, as subjects/SUBJECT/SLOT.npz. It is used again only if it
holds the key that is asked for, which is a digest of all that the work depends on. The folder's marker lists the tables
and pages that were written, so that the store can remove its own files and never touches another's.
"""

import dataclasses
import hashlib
import io
import json
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.pipeline import outputs

Arrays = dict[str, Array]
MARKER, LOCK = ".hsmm-stan-cohort", ".hsmm-stan-lock"
# Draws are costly, so they outlive an upgrade. Raise this when a model's density or a study's rounds change.
DRAWS_REVISION = 1
_HASHED = "*-" + "[0-9a-f]" * 10  # This matches what `file_name` returns.
COHORT_FILES = [f"{name}.csv" for name in ("table", "population", "evidence", "failures", "messages")]
STUDY_FILES = ["study.html", "study.nc", "contrasts.csv", "contrasts_by_model.csv", "subjects.csv", *COHORT_FILES]
# Later versions added these to a study's files.
FOR_A_PAPER = ["groups.csv", "nights.csv", "days.csv", "exclusions.csv", "flow.csv", "methods.txt"]


def digest(*parts: object) -> str:
    """Digest settings, arrays and files. A field at its default is left out, so that a new option changes no key."""

    def plain(part: Any) -> object:
        if dataclasses.is_dataclass(part):
            texts = {field: text(getattr(part, field.name)) for field in dataclasses.fields(part) if field.init}
            return [type(part).__name__, {f.name: value for f, value in texts.items() if value != text(f.default)}]
        if isinstance(part, Mapping):
            return list(part.items())
        if isinstance(part, pd.DataFrame):
            return part.to_csv()
        if isinstance(part, np.ndarray):
            return hashlib.sha256(part.tobytes()).hexdigest() if part.dtype != object else part.tolist()
        return hashlib.sha256(part.read_bytes()).hexdigest() if isinstance(part, Path) else str(part)

    def text(part: object) -> str:
        pairs = isinstance(part, dict) and list(part.items())  # JSON has no keys that are pairs of states.
        return json.dumps(pairs or part, default=plain)

    return hashlib.sha256(text(parts).encode()).hexdigest()


@cache
def code_digest() -> str:
    """Digest the package's source. Work that is cheap beside sampling is redone after any upgrade."""
    package = Path(__file__).parents[1]
    return digest(sorted(path for kind in ("py", "html", "css", "json") for path in package.rglob(f"*.{kind}")))


def packed(value: object) -> Array:
    """Return what JSON holds as an array, since the store holds nothing else."""
    return np.array(json.dumps(value).encode())


def unpacked(array: Array) -> Any:
    return json.loads(array.item())


def read_arrays(path: Path) -> Arrays | None:
    """Return None if there is no such file, or it is damaged."""
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))
    return None


def file_name(name: str) -> str:
    """The result is readable, safe on every file system, and differs for names that differ only in case."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "x"
    return f"{slug}-{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:10]}"


class Store:
    def __init__(self, folder: Any) -> None:
        self.folder = Path(folder).expanduser().absolute()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes and threads out. The system frees the lock of a process that is killed."""
        outputs.claim([self.folder / MARKER], force=True)
        is_new = not self.folder.exists()
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.folder.resolve() / LOCK, is_singleton=True).acquire(blocking=False)
        except Timeout:
            raise DataError(f"Another run is using {self.folder}. Wait for it, or write elsewhere.") from None
        try:
            with held:
                yield
        finally:
            if not (self.folder / MARKER).exists():  # A run that was refused leaves nothing behind.
                with suppress(OSError):
                    (self.folder / LOCK).unlink()
                    if is_new:
                        self.folder.rmdir()

    def fit_path(self, subject: str, model: str) -> Path:
        """Return where a cohort puts a copy of a fit for its user."""
        return self.folder / "subjects" / file_name(subject) / f"{file_name(model)}.nc"

    def get(self, subject: str, slot: str) -> Arrays | None:
        """Return what fills a slot, with its "key"."""
        return read_arrays(self.fit_path(subject, slot).with_suffix(".npz"))

    def put(self, subject: str, slot: str, key: str, arrays: Arrays) -> None:
        if not (self.folder / MARKER).exists():
            outputs.write(self.folder / MARKER, "{}")
        np.savez_compressed(buffer := io.BytesIO(), **arrays | {"key": np.array(key)})  # type: ignore[arg-type]
        outputs.write(self.fit_path(subject, slot).with_suffix(".npz"), buffer.getvalue())

    def _published(self) -> dict[Path, bool]:
        """Return each table and page that an earlier run wrote, and whether it is still as it was written."""
        if not (marker := self.folder / MARKER).exists():
            return {}
        pages = list(self.folder.glob(f"reports/{_HASHED}.html"))
        present = {path.relative_to(self.folder).as_posix(): path for path in [*self.folder.glob("*"), *pages]}
        try:
            listed = json.loads(marker.read_bytes())
        except ValueError:  # The first releases kept no list, so their files are known by being a whole set.
            names = next((names for names in (STUDY_FILES, COHORT_FILES) if set(names) <= set(present)), [])
            return dict.fromkeys([*(present[name] for name in names), *pages], True)
        return {path: digest(path) == listed[name] for name, path in present.items() if name in listed}

    def claim(self, names: Collection[str], *, force: bool, inputs: Iterable[Path | None] = ()) -> None:
        """Raise unless files of these names can take the place of the earlier run's without loss."""
        ours, inputs = self._published(), list(inputs)
        if not force and self.folder / "study.nc" in ours and "study.nc" not in names:
            raise DataError(f"{self.folder} holds a study. Pass force=True to replace it, or write elsewhere.")
        for path in (self.folder / name for name in names):
            outputs.claim([path], force=force or path in ours, inputs=inputs)

    def publish(self, files: Iterable[tuple[str, str | bytes]]) -> None:
        """Write these files, each given by its name and content, and remove the rest of the earlier run's."""
        earlier = self._published()
        listed = {path.relative_to(self.folder).as_posix(): digest(path) for path, kept in earlier.items() if kept}
        written = {}
        try:
            for name, content in files:
                outputs.write(self.folder / name, content)
                written[name] = digest(self.folder / name)
            _remove([self.folder / name for name in listed if name not in written], self.folder / "reports")
            listed = {}
        finally:  # After an interruption the list holds the files of both runs, so the next one clears them.
            outputs.write(self.folder / MARKER, json.dumps(listed | written, indent=0))
        if edited := [str(path) for path in set(earlier) - {self.folder / name for name in written} if path.exists()]:
            warn(f"These files are out of date, and stay because they were edited: {', '.join(edited)}.", DataWarning)

    def keep_only(self, subjects: Iterable[str]) -> None:
        """Remove the work on every other subject, and the tables and pages that hold them."""
        worked = [path.parent for path in self.folder.glob(f"subjects/{_HASHED}/{_HASHED}.n[pc]*")]
        known = {path.stem for path in [*worked, *self._published()]}
        if gone := sorted(name for name in known - set(map(file_name, subjects)) if Path(name).match(_HASHED)):
            self.publish([])
            self.remove_released_rounds()
            for folder in (self.folder / "subjects" / name for name in gone):
                kinds = (f"{_HASHED}.npz", f"{_HASHED}.nc", f"{_HASHED}.json", ".*.partial")
                _remove([path for kind in kinds for path in folder.glob(kind)], folder)
            names = ", ".join(name.rpartition("-")[0] for name in gone[:10]) + " and more" * (len(gone) > 10)
            warn(f"What {self.folder} held of subjects who are no longer given was removed: {names}.", DataWarning)

    def released_rounds(self) -> list[Path]:
        """Return the files in which releases up to 0.2.0 kept a study's work, without saying whose it was."""
        return sorted(self.folder.glob(f"rounds/{'[0-9a-f]' * 64}.npz"))

    def remove_released_rounds(self) -> None:
        _remove(self.released_rounds(), self.folder / "rounds")


def _remove(paths: Iterable[Path], folder: Path) -> None:
    """Remove some files, and then a folder if that leaves it empty."""
    for path in paths:
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
