"""From bytes to text or XML."""

import codecs
import re
from xml.etree.ElementTree import Element, ParseError

from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import Notes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "cp950"]
_HEAD = 4096  # Binary content shows control characters within so many, more often than a stray one in a hundred.
_SAMPLED_LINES, _SAMPLED_BYTES = 200, 2000  # An encoding is judged by so many lines, each cut to this length.


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Text with plain line feeds, in the given encoding or the one that the bytes show."""
    encoding = encoding or marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise DataError(f"The text is not valid {encoding}. Pass the right encoding=, such as 'cp1252'.") from None
        encoding = _guess_encoding(content)
        text = content.decode(encoding, errors="replace")
        notes.repair(f"The text is not clean UTF-8 and was read as {encoding}; if names look wrong, pass encoding=.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:_HEAD])) > 2 + len(text[:_HEAD]) // 100:
        raise DataError("The content is neither text nor a known binary format. Export the recording as CSV.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text).replace("\0", "\ufffd")


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLED_BYTES]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _guess_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join([line[:_SAMPLED_BYTES] for line in content.splitlines() if not line.isascii()][:_SAMPLED_LINES])
    as_utf8 = sample.decode("utf-8", errors="replace")
    if sum(not letter.isascii() for letter in as_utf8) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # It has only a stray byte.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"  # Lone accents are too little for statistics, and are nearly always Western.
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
