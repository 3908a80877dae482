"""A subject's data as they were given, and saved fits, in forms that can travel to a worker."""

import hashlib
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import io, loading
from hsmm_stan._types import Array
from hsmm_stan.errors import DataError
from hsmm_stan.io import exports
from hsmm_stan.results.fit import Fit


@dataclass(frozen=True, eq=False)
class Content:
    """One recording. A worker need not see the same disk, so a file travels as its bytes unless it is too large."""

    data: bytes | pd.DataFrame | Path
    file_name: str | None  # It is None for data that were given in memory.
    known_digest: str | None = None  # This is the digest of what lay at a path.

    def digest(self) -> str:
        if self.known_digest or isinstance(self.data, Path):
            return str(self.known_digest)
        if isinstance(self.data, bytes):
            return hashlib.sha256(self.data).hexdigest()
        layout = repr((list(self.data.columns), self.data.index.dtype, self.data.attrs.get("notes"))).encode()
        return hashlib.sha256(layout + pd.util.hash_pandas_object(self.data).to_numpy().tobytes()).hexdigest()

    def identity(self) -> list[object]:
        """Return all that tells it from other data. A frame's units and device change how it is prepared."""
        return [self.digest(), self.file_name, str(self.data.attrs) if isinstance(self.data, pd.DataFrame) else None]

    def frame(self, reading: Mapping[str, Any]) -> pd.DataFrame:
        if isinstance(self.data, bytes):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, str(self.file_name))).write_bytes(self.data)
                return replace(self, data=path).frame(reading)
        frame = io.read(self.data, **reading) if isinstance(self.data, Path) else self.data.copy()
        if self.file_name is not None:
            frame.attrs["file"] = self.file_name
        return frame

    def portable(self, reading: Mapping[str, Any]) -> "Content":
        """Read here what lies at a path, so that its epochs can travel to a worker on another machine."""
        return replace(self, data=self.frame(reading)) if isinstance(self.data, Path) else self


def load(source: object) -> Content:
    """An error stands for a recording that is known to be of no use, and is raised."""
    if isinstance(source, DataError):
        raise source
    if isinstance(source, Content):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if exports.is_streamed(path):
            return Content(path.absolute(), path.absolute().name, exports.digest(path))
        if path.stat().st_size > io.limits.MAX_BYTES or not path.is_file():
            raise DataError(f"{path.name} is not a plain file of at most {io.limits.MAX_BYTES:,} bytes.")
        return Content(path.read_bytes(), path.name)
    if isinstance(source, pd.DataFrame):
        return Content(source, None)
    try:
        return Content((series := pd.Series(source)).to_frame(series.name or "y"), None)
    except (TypeError, ValueError):
        raise DataError("A subject's data must be a path, a Series, a DataFrame or a 1-D array.") from None


def packed_fit(fit: Fit) -> Array:
    """Return the bytes of the file that ``save`` writes."""
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        return np.fromfile(path, np.uint8)


def unpacked_fit(packed: Array) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        packed.tofile(path := Path(folder, "fit.nc"))
        return loading.load(path)
