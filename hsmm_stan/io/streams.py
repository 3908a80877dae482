"""Files that are read a piece at a time, wherever they lie: on disk, compressed, in an archive or in a folder."""

import copy
import os
import re
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.unpacking import (
    ARCHIVE_ERRORS,
    COMPRESSED,
    GZIP_START,
    TAR_START,
    ZIP_START,
    Repetition,
    check_expansion,
    check_members,
)

PIECE = 1 << 21  # So many bytes are a whole number of any device's blocks, and fit the processor's cache.
HEAD = 1 << 16  # So many bytes hold the header of any format.
_DEPTH = 4  # An export's files lie at most so many folders deep.
_MOST_ENTRIES = 200_000  # A folder with more entries is no export.
_MOST_REPEATED = 1 << 23  # Parsing more bytes of filling than this can take over a second.
_MOST_ASLEEP = 1 << 28  # Samples without times may repeat for so many bytes, which is a week at 100 Hz.


@dataclass(frozen=True)
class Stream:
    """Content that can be read from its start any number of times."""

    name: PurePosixPath  # This is its path within its folder or archive.
    size: int  # This is in bytes, and is a lower bound if the content is compressed.
    open: Callable[[], IO[bytes]]
    packed: int | None = None  # It takes so many bytes, if it is compressed.
    claimed: int = 0  # A gzip file ends with its size, which is arbitrary if the file was cut short.

    def pieces(self, length: int | None = None, *, untimed: bool = False) -> Iterator[bytes]:
        """`untimed` says that the content is samples without times, which may rightly repeat."""
        limits.check_streamed_bytes(self.size)
        if untimed and self.packed is not None:
            check_expansion(max(self.size, self.claimed), self.packed, _MOST_ASLEEP)
        total, repetition = 0, Repetition(_MOST_REPEATED, untimed=untimed)
        with _unpacking(), self.open() as opened:
            while piece := opened.read(length or PIECE):
                limits.check_streamed_bytes(total := total + len(piece))
                if self.packed is not None:
                    repetition.check(piece)
                yield piece

    def pieces_cut_before(self, mark: bytes, *, untimed: bool = False) -> Iterator[bytes]:
        """Pieces that split none of the items that begin with `mark`, unless it is longer than a piece."""
        held = b""
        for piece in self.pieces(untimed=untimed):
            if len(piece) == PIECE:  # A short end joins the piece before, so that its items have neighbours.
                cut = max(held.rfind(mark), 0) or (len(held) if len(held) > PIECE + HEAD else 0)
                if cut:
                    yield held[:cut]
                held = held[cut:]
            held += piece
        yield held

    def head(self) -> bytes:
        with _unpacking(), self.open() as opened:
            return opened.read(HEAD)

    def whole(self, limit: int) -> bytes:
        pieces, size = [], 0
        for piece in self.pieces() if self.size <= limit else ():
            pieces.append(piece)
            if (size := size + len(piece)) > limit:
                break
        if max(size, self.size) > limit:
            raise DataError(f"{self.name.name} is larger than the limit of {limit:,} bytes. Export the data again.")
        return b"".join(pieces)


def check_many(files: list[Stream]) -> None:
    """Refuse files that are too large together, or whose filling is spread too thinly for any one to show it."""
    limits.check_streamed_bytes(size := sum(file.size for file in files))
    check_expansion(size, sum(file.packed or file.size for file in files), _MOST_REPEATED)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (*ARCHIVE_ERRORS, struct.error, OverflowError) as error:
        raise DataError(f"The content is damaged or cannot be opened ({error}). Copy or export it again.") from None


def file_stream(path: Path, name: str | None = None) -> Stream:
    """The content of a file, decompressed."""
    with _unpacking(), path.open("rb") as opened:
        magic, size = opened.read(8), path.stat().st_size
        opened.seek(max(size - 4, 0))
        claimed = int.from_bytes(opened.read(4), "little") if magic.startswith(GZIP_START) else 0
    openers = [opener for start, opener in COMPRESSED.items() if magic.startswith(start)]
    opener = cast(Callable[[Path, str], IO[bytes]], openers[0] if openers else open)
    return Stream(
        PurePosixPath(name or path.name), size, partial(opener, path, "rb"), size if openers else None, claimed
    )


def files_under(folder: Path, suffixes: tuple[str, ...]) -> dict[str, Path]:
    """The visible files with one of the suffixes in a folder and its subfolders, by their names from there."""
    paths, entries = {}, 0
    for parent, folders, files in os.walk(folder):
        within = Path(parent).relative_to(folder)
        folders[:] = [name for name in folders if _visible(name) and len(within.parts) < _DEPTH]
        if (entries := entries + 1 + len(files)) > _MOST_ENTRIES:
            return {}
        for name in files:
            if _visible(name) and name.lower().endswith(suffixes) and (path := Path(parent, name)).is_file():
                paths[(within / name).as_posix()] = path
    return dict(sorted(paths.items()))


def is_archive(head: bytes) -> bool:
    return head.startswith(ZIP_START) or bool(re.match(TAR_START, head))


def archive_streams(stream: Stream, stack: ExitStack) -> list[Stream]:
    """The visible files of a zip or tar archive, which stay readable until `stack` closes."""
    with _unpacking():
        opened = stack.enter_context(stream.open())
        if not hasattr(opened, "raw"):  # An archive is read from its end, which is slow within another compression.
            opened = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            for piece in stream.pieces():
                limits.check_bytes(opened.tell() + len(piece))
                opened.write(piece)
        if not stream.head().startswith(ZIP_START):
            opened.seek(0)
            return _tar_streams(stack.enter_context(tarfile.TarFile(fileobj=opened)))
        archive = stack.enter_context(zipfile.ZipFile(opened))
    check_members(archive)
    return [
        Stream(name, member.file_size, partial(_open_member, archive, member), _packed(member))
        for member in archive.infolist()
        if not member.filename.endswith("/") and all(map(_visible, (name := PurePosixPath(member.filename)).parts))
    ]


def _tar_streams(archive: tarfile.TarFile) -> list[Stream]:
    """Links and sparse files are no part of an export, and stand for more bytes than the archive holds."""
    return [
        Stream(name, member.size, cast(Callable[[], IO[bytes]], partial(archive.extractfile, member)))
        for member in archive
        if member.isfile() and not member.issparse() and all(map(_visible, (name := PurePosixPath(member.name)).parts))
    ]


def _packed(member: zipfile.ZipInfo) -> int | None:
    return None if member.compress_type == zipfile.ZIP_STORED else member.compress_size


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.filename == "log.bin":
        # Each record of an ActiGraph log has a checksum of its own, so one bad byte need not cost the recording.
        member = copy.copy(member)
        del member.CRC
    return archive.open(member)


def _visible(name: str) -> bool:
    return not name.startswith((".", "__MACOSX"))
