"""Writing a file whole or not at all."""

import errno
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows cannot replace a file that is open, and virus scanners and indexers open each new one for a moment.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write to, beside the target. It is renamed at the end, so a failure leaves any earlier file."""
    partial = _unused_name(target.parent)
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        _rename(partial, target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        reason = f"{error.strerror}. Nothing was written or replaced. Free some space, or write elsewhere"
        raise OSError(error.errno, reason, str(target)) from None
    finally:
        partial.unlink(missing_ok=True)


def try_folder(folder: Path) -> None:
    """Raise OSError if no file can be made there. On Windows, tempfile would try billions of other names instead."""
    probe = _unused_name(folder)
    probe.touch(exist_ok=False)
    probe.unlink()


def is_held(target: Path) -> bool:
    """Say whether Windows would refuse to replace a file, because it is read-only or a program like Excel has
    it open.
    """
    if sys.platform == "win32":
        try:
            target.open("r+b").close()
        except PermissionError:
            return True
    return False


def _unused_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:12]}.partial"


def _rename(partial: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(pause)
    try:
        partial.replace(target)
    except PermissionError as error:
        reason = "Cannot replace this file. Close any program that has it open, or write elsewhere"
        raise PermissionError(error.errno, reason, str(target)) from None
