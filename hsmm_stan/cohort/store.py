"""Finished fits on disk, from which a run resumes."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsmm_stan.analysis import outputs

MARKER = ".hsmm-stan-cohort"
# Raise this when a record of the same fit would come out differently, and see whether `saved.still_good` holds.
REVISION = 3
Record = dict[str, Any]  # what is known of one model for one subject, in types that JSON holds


def file_name(name: str) -> str:
    """Readable, safe on every file system, and different for names that differ only in case or punctuation."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "x"
    return f"{slug}-{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:10]}"


@dataclass(frozen=True)
class Saved:
    """A fit from an earlier run. Its ``record`` is None if that is of another revision."""

    record: Record | None
    fit: bytes


@dataclass(frozen=True)
class Store:
    """subjects/SUBJECT/MODEL.json holds a record with the key of what produced it, and MODEL.nc the fit."""

    folder: Path

    def open(self) -> None:
        outputs.claim([self.folder / MARKER], force=True)
        outputs.write(self.folder / MARKER, "A later run of the same cohort resumes from this folder.\n")

    @property
    def rounds(self) -> Path:
        """Where a hierarchical fit keeps its work on each subject."""
        return self.folder / "rounds"

    def fit_path(self, subject: str, model: str) -> Path:
        return self.folder / "subjects" / file_name(subject) / f"{file_name(model)}.nc"

    def _entry(self, subject: str, model: str, key: str) -> dict[str, Any] | None:
        path = self.fit_path(subject, model)
        try:
            entry = json.loads(path.with_suffix(".json").read_bytes())
            return entry if (entry["key"], entry["size"]) == (key, path.stat().st_size) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def get(self, subject: str, model: str, key: str) -> Record | None:
        """None if there is none, or it is out of date or damaged."""
        entry = self._entry(subject, model, key)
        return entry.get("record") if entry and entry.get("revision") == REVISION else None

    def saved(self, subject: str, model: str, key: str) -> Saved | None:
        """What a worker can go on from, if the fit is of the same data, model and settings."""
        if self._entry(subject, model, key) is None:
            return None
        try:
            return Saved(self.get(subject, model, key), self.fit_path(subject, model).read_bytes())
        except OSError:
            return None

    def put(self, subject: str, model: str, key: str, record: Record, fit: bytes) -> None:
        """The record goes first and comes last, so one that exists always describes the fit beside it."""
        path = self.fit_path(subject, model)
        path.with_suffix(".json").unlink(missing_ok=True)
        outputs.write(path, fit)
        entry = {"key": key, "revision": REVISION, "size": len(fit), "record": record}
        outputs.write(path.with_suffix(".json"), json.dumps(entry))
