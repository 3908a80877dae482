"""A file or folder, seen in each of the ways that a format may need. A view is made when it is first asked for."""

import re
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

from hsmm_stan.errors import DataError
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.streams import Stream, archive_streams, file_stream, files_under, is_archive
from hsmm_stan.io.tables.cells import Cells
from hsmm_stan.io.tables.containers import binary_reader
from hsmm_stan.io.tables.delimited import split_cells
from hsmm_stan.io.tables.layout import Table, find_table
from hsmm_stan.io.text import decode, parse_xml
from hsmm_stan.io.unpacking import load_bytes

_NESTED_ARCHIVES = 2  # A .gt3x is an archive, and may itself have been zipped.
_XML = re.compile(r"\s*<(\?xml|!|(\w+:)?(motionfile|gpx|TrainingCenterDatabase|html)\b)")
_JSON = re.compile(r'\s*(\[\s*[{\[]|\{\s*")')


class Source(ExitStack):
    """Use it in a `with` block, which keeps an archive open.

    `head` and `files` are cheap at any size, and are empty where they do not apply. Each of `content`, `text`, `xml`,
    `cells` and `table` builds on those before it, and raises a `DataError` that says why if it cannot be had.
    """

    def __init__(self, path: Path, options: Options, notes: Notes, content: bytes | None = None) -> None:
        super().__init__()
        self.path, self.options, self.notes = path, options, notes
        if content is not None:
            self.content = content

    @cached_property
    def _unwrapped(self) -> tuple[Stream | None, bytes, list[Stream]]:
        """The innermost single file, its head, and the members of the innermost archive."""
        members: list[Stream] = []
        with suppress(DataError, OSError):  # `content` meets the same fault, and names it.
            if self.path.is_file():
                stream = file_stream(self.path)
                for _ in range(_NESTED_ARCHIVES):
                    if not is_archive(stream.head()):
                        break
                    members = archive_streams(stream, self)
                    if len(members) != 1:
                        break
                    stream = members[0]
                is_workbook = any(str(member.name) == "[Content_Types].xml" for member in members)
                return stream, stream.head(), [] if is_workbook else members
        return None, b"", []

    @property
    def head(self) -> bytes:
        """The first bytes of the file, decompressed."""
        return self._unwrapped[1]

    @property
    def stream(self) -> Stream:
        """The file, decompressed, to be read a piece at a time. There is one wherever `head` is not empty."""
        return self._unwrapped[0] or file_stream(self.path)

    def files(self, suffixes: tuple[str, ...] = ("",)) -> list[Stream]:
        """The files of an archive or a folder whose names, in lower case, end in one of the suffixes."""
        with suppress(DataError, OSError):
            if self.path.is_dir():
                return [file_stream(file, name) for name, file in files_under(self.path, suffixes).items()]
        return [member for member in self._unwrapped[2] if member.name.name.lower().endswith(suffixes)]

    @cached_property
    def content(self) -> bytes:
        """The whole file, decompressed."""
        return load_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """The decoded content, which is empty for a workbook or another binary table."""
        return "" if binary_reader(self.content) else decode(self.content, self.options.encoding, self.notes)

    @cached_property
    def xml(self) -> Element | None:
        """The root element, if the text is XML."""
        return parse_xml(self.text) if _XML.match(self.text) else None

    @cached_property
    def cells(self) -> Cells:
        """Every cell as text, whether the file is delimited text, a workbook or another binary table."""
        if reader := binary_reader(self.content):
            return reader(self.content, self.options, self.notes)
        if self.xml is not None:
            raise DataError(f"XML with the root <{self.xml.tag}> is not MTN, TCX or GPX. Export the recording as CSV.")
        if _JSON.match(self.text):
            raise DataError("This JSON is not Fitbit's steps or heart rate. Save the recording as a CSV table.")
        return Cells(*split_cells(self.text, self.options))

    @cached_property
    def table(self) -> Table:
        """The cells under their column names, without the titles above them and the totals below."""
        cells = self.cells
        if cells.typed:
            return Table(cells.below_first_row(), [], decimal=".", zone=cells.zone)
        return find_table(cells.grid, self.notes, cells.separator, self.options.missing)
