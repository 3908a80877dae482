"""From a path to bytes, and from bytes to text or XML."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element, ParseError

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.recording import Notes

_COMPRESSED = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_KEPT_ON_TRUST = 1 << 25  # bytes that are unpacked before the whole is known to be within the limit
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "cp950"]
_ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def load_bytes(path: Path) -> bytes:
    """The content of a file, decompressed."""
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            content = _read_within_limit(stream, _KEPT_ON_TRUST if stream.seekable() else limits.MAX_BYTES)
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Give the path of one readable file.") from None
    try:
        for magic, opener in _COMPRESSED.items():
            if content.startswith(magic):
                content = _read_within_limit(opener(io.BytesIO(content)), _KEPT_ON_TRUST)  # type: ignore[operator]
        if content.startswith(b"PK\x03\x04"):
            content = _unzip(content)
    except DataError:
        raise
    except _ARCHIVE_ERRORS as error:
        raise DataError(f"The compressed content is damaged ({error}). Copy or export the file again.") from None
    if not content:
        raise DataError("The file is empty. Copy or export it again.")
    return content


def _read_within_limit(stream: IO[bytes], trusted: int) -> bytes:
    """Past `trusted` bytes the stream is only measured, and is read again if it proves to be within the limits."""
    chunks, size, rows, width = [], 0, 0, 0
    while chunk := stream.read(1 << 20):
        width = width if size else _least_width(chunk)
        limits.check_bytes(size := size + len(chunk))
        if width:
            limits.check_table(rows := rows + (chunk.count(b"\n") or chunk.count(b"\r")), width)
        if size <= trusted:
            chunks.append(chunk)
    if size <= trusted:
        return b"".join(chunks)
    stream.seek(0)
    return stream.read(size)


def _least_width(head: bytes) -> int:
    """How many columns a text table that begins like this has at least; 0 for any other content."""
    head = head if _marked_encoding(head) is None else head.replace(b"\0", b"")
    # An EDF file has a header of text, with no line in it.
    if re.search(rb"[\x00-\x08]", head[:4096]) or re.match(rb"\W{,4}<|0 {7}", head):
        return 0
    line = re.sub(rb'"[^"]*"', b"", b"".join(head.splitlines()[-2:-1]))
    return 1 + next(filter(None, map(line.count, b"\t;|,")), 0)


def _unzip(content: bytes) -> bytes:
    """The only file of an archive; a workbook, which is also an archive, is left as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            return content
        if len(names) != 1:
            raise DataError(f"This archive holds {len(names)} files. Unpack it and read one of them.")
        with archive.open(names[0]) as member:  # read in pieces, since the stated size may be wrong
            return _read_within_limit(member, _KEPT_ON_TRUST)


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Text with plain line feeds, in the given encoding or the one that the bytes show."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise DataError(f"The text is not valid {encoding}. Pass the right encoding=, such as 'cp1252'.") from None
        encoding = _guess_encoding(content)
        text = content.decode(encoding, errors="replace")
        notes.repair(f"The text is not clean UTF-8 and was read as {encoding}; if names look wrong, pass encoding=.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:4096])) > 2 + len(text[:4096]) // 100:
        raise DataError("The content is neither text nor a known binary format. Export the recording as CSV.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text).replace("\0", "\ufffd")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _guess_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join([line[:2000] for line in content.splitlines() if not line.isascii()][:200])
    as_utf8 = sample.decode("utf-8", errors="replace")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"  # lone accents are too little for statistics, and are nearly always Western
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def parse_xml(text: str) -> Element:
    """The root element, with namespaces removed from tags. Entities are refused, never expanded."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise DataError("The XML defines entities, which no device export does. Export the file again.") from None
    except (ParseError, ValueError) as error:
        raise DataError(f"The XML is damaged ({error}). Copy or export the file again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
