"""The build cache: one folder a stage, named by a hash of its inputs, written under a lock and renamed into place."""

import hashlib
import json
import os
import re
import shutil
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import platformdirs

from hsmm_stan.errors import ToolchainError

_MANIFEST = "checksums.json"
_OURS = re.compile(r"(?P<stage>\w+-(?:entry|kernel|model|library|sampler)-[0-9a-f]{20})(?:\.lock|\.partial-\w{8})?")


@dataclass(frozen=True)
class Stage:
    """This is one cached step of a build."""

    label: str  # such as "hsmm-model"
    key: str  # the digest of all that can change its product
    product: str  # the file that it makes
    make: Callable[[Path, threading.Event], None]  # fills an empty folder; gives up when the event is set
    seconds: int  # roughly, on one core
    needs: tuple["Stage", ...] = ()

    @property
    def folder(self) -> Path:
        return cache_folder() / f"{self.label}-{self.key}"

    @property
    def path(self) -> Path:
        return self.folder / self.product


def cache_folder() -> Path:
    chosen = os.environ.get("HSMM_STAN_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("hsmm-stan", False)


def digest(*inputs: object) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:20]


def is_built(stage: Stage) -> bool:
    """Return whether every file of the stage is there as it was written."""
    folder = stage.folder
    try:
        recorded = json.loads((folder / _MANIFEST).read_bytes())
        return stage.product in recorded and all(_checksum(folder / name) == recorded[name] for name in recorded)
    except (OSError, ValueError, TypeError):
        return False


def prepare_cache() -> None:
    """Create the cache folder, or say why nothing can be built there."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(error.strerror) from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise _unwritable("it is read-only")


def make_stage(stage: Stage, stop: threading.Event, *, force: bool = False) -> None:
    """Build a stage whose needs are built, unless another process does so first."""
    folder = stage.folder
    try:
        with _locked(folder, stop) as held:
            if not held or (not force and is_built(stage)):
                return
            for leftover in folder.parent.glob(f"{folder.name}.partial-*"):
                shutil.rmtree(leftover, ignore_errors=True)
            partial = folder.with_name(f"{folder.name}.partial-{uuid.uuid4().hex[:8]}")
            partial.mkdir()
            try:
                stage.make(partial, stop)
                checksums = {path.name: _checksum(path) for path in partial.iterdir() if path.is_file()}
                (partial / _MANIFEST).write_text(json.dumps(checksums))
                shutil.rmtree(folder, ignore_errors=True)
                partial.rename(folder)
            finally:
                shutil.rmtree(partial, ignore_errors=True)
    except OSError as error:
        raise _unwritable(str(error)) from None


def cached_paths() -> list[Path]:
    """Return what this package has put in the cache folder, which may hold other things too."""
    folder = cache_folder()
    return sorted(path for path in folder.iterdir() if _OURS.fullmatch(path.name)) if folder.is_dir() else []


def cached_bytes() -> int:
    walks = (os.walk(path) for path in cached_paths() if ".partial-" not in path.name)
    return sum(os.path.getsize(Path(parent, name)) for walk in walks for parent, _, names in walk for name in names)


def clean() -> None:
    """Remove every cached stage, waiting for any that is being built."""
    paths = cached_paths()
    try:
        for stage in sorted({path.name.partition(".")[0] for path in paths}):
            folder = cache_folder() / stage
            with _locked(folder, threading.Event()):
                for path in [folder, *folder.parent.glob(f"{stage}.partial-*")]:
                    if path.is_dir():
                        shutil.rmtree(path)
            folder.with_name(f"{stage}.lock").unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(str(error)) from None


@contextmanager
def _locked(folder: Path, stop: threading.Event) -> Iterator[bool]:
    """Hold a stage's lock; yields False if `stop` was set while waiting for it."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder.with_name(f"{folder.name}.lock"))
    while not (stop.is_set() or lock.is_locked):
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            continue
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _checksum(path: Path) -> int:
    status = path.stat()
    return _read_checksum(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=256)
def _read_checksum(path: Path, state: tuple[int, ...]) -> int:
    return zlib.crc32(path.read_bytes())


def _unwritable(reason: str | None) -> ToolchainError:
    return ToolchainError(
        f"Cannot write to the build cache {cache_folder()} ({reason}). "
        "Set the environment variable HSMM_STAN_CACHE to a folder that you can write to."
    )
