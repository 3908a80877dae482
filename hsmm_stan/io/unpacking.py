"""From a path to its bytes, decompressed and within the limits."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import Path
from typing import IO

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import listed
from hsmm_stan.io.text import marked_encoding

ZIP_START = b"PK\x03\x04"
TAR_START = rb"(?s).{257}ustar[\0 ]"
GZIP_START = b"\x1f\x8b"
COMPRESSED = {GZIP_START: gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_KEPT_ON_TRUST = 1 << 25  # So many bytes are kept before the whole is known to be within the limit.
ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_PROBE = 4096  # So many bytes never recur in measurements that carry their times, nor in the noise of a sensor.
_MOST_REPEATED = 1 << 26  # A file that is loaded whole may have so many bytes of flat signal or of equal rows.
_UNPACK = "Copy or export it again; if it is sound, unpack it first."
_MOST_EXPANSION = 100  # Measurements, even as JSON or XML, shrink to a fortieth at most.


def check_expansion(size: int, packed: int, allowed: int, remedy: str = _UNPACK) -> None:
    """Refuse what has shrunk as no measurements do, unless it is within the `allowed` bytes."""
    if size > allowed + _MOST_EXPANSION * packed:
        raise DataError(
            f"The content unpacks to {size:,} bytes, past the limit of {_MOST_EXPANSION} times its size, as no "
            f"recording does. {remedy}"
        )


def check_members(archive: zipfile.ZipFile) -> None:
    """Python unpacks bzip2 and LZMA in an archive all at once, before a piece of them can be looked at."""
    whole = [member for member in archive.infolist() if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)]
    check_expansion(sum(m.file_size for m in whole), sum(m.compress_size for m in whole), _MOST_REPEATED)


class Repetition:
    """Refuses compressed content that mostly repeats itself, which is how a small file takes minutes to unpack.

    How far the content was compressed would not tell, since a device that lies still for days compresses as well.
    Samples that are `untimed` repeat whenever it sleeps, so among those only a filling of one or two bytes counts.
    """

    def __init__(self, most: int, *, untimed: bool = False) -> None:
        self.most, self.untimed, self.repeated = most, untimed, 0

    def check(self, piece: bytes) -> None:
        middle = len(piece) // 2
        probe = piece[middle : middle + _PROBE]
        if len(probe) == _PROBE and (probe[2:] == probe[:-2] if self.untimed else piece.find(probe) < middle):
            self.repeated += len(piece)
        if self.repeated > self.most:
            raise DataError(
                f"The compressed content repeats itself past the limit of {self.most:,} bytes, as no recording does. "
                + _UNPACK
            )


def load_bytes(path: Path) -> bytes:
    """The content of a file, decompressed."""
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            content = _read_within_limit(stream, _KEPT_ON_TRUST if stream.seekable() else limits.MAX_BYTES)
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Give the path of one readable file.") from None
    try:
        for magic, opener in COMPRESSED.items():
            if content.startswith(magic):
                unpacked = opener(io.BytesIO(content))  # type: ignore[operator]
                content = _read_within_limit(unpacked, _KEPT_ON_TRUST, packed=True)
        if content.startswith(ZIP_START):
            content = _unzip(content)
    except DataError:
        raise
    except ARCHIVE_ERRORS as error:
        raise DataError(f"The compressed content is damaged ({error}). Copy or export the file again.") from None
    if not content:
        raise DataError("The file is empty. Copy or export it again.")
    return content


def _read_within_limit(stream: IO[bytes], trusted: int, *, packed: bool = False) -> bytes:
    """Past `trusted` bytes the stream is only measured, and is read again if it proves to be within the limits."""
    chunks, size, rows, width = [], 0, 0, 0
    repetition = Repetition(_MOST_REPEATED)
    while chunk := stream.read(1 << 20):
        width = width if size else _least_width(chunk)
        limits.check_bytes(size := size + len(chunk))
        if width:
            limits.check_table(rows := rows + (chunk.count(b"\n") or chunk.count(b"\r")), width)
        if packed:
            repetition.check(chunk)
        if size <= trusted:
            chunks.append(chunk)
    if size <= trusted:
        return b"".join(chunks)
    stream.seek(0)
    return stream.read(size)


def _least_width(head: bytes) -> int:
    """How many columns a text table that begins like this has at least; 0 for any other content."""
    head = head if marked_encoding(head) is None else head.replace(b"\0", b"")
    # An EDF file has a header of text, with no line in it.
    if re.search(rb"[\x00-\x08]", head[:4096]) or re.match(rb"\W{,4}<|0 {7}", head):
        return 0
    line = re.sub(rb'"[^"]*"', b"", b"".join(head.splitlines()[-2:-1]))
    return 1 + next(filter(None, map(line.count, b"\t;|,")), 0)


def _unzip(content: bytes) -> bytes:
    """The only file of an archive; a workbook, which is also an archive, is left as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        check_members(archive)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            return content
        if len(names) != 1:
            raise DataError(f"This archive holds {len(names)} files ({listed(names)}). Unpack it and read one of them.")
        with archive.open(names[0]) as member:  # It is read in pieces, since the stated size may be wrong.
            return _read_within_limit(member, _KEPT_ON_TRUST, packed=True)
