"""Say what a file holds beyond what was read, so that nobody takes it to be absent."""

import re
from collections import Counter
from collections.abc import Iterable

from hsmm_stan.io.names import listed
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream

_SERIAL = re.compile(r"\d[\d_ :.-]{4,}\d")  # A date or a long number tells apart the files of one series.
_MOST_NAMES = 150  # An export has about a hundred kinds of record or file. More come from a damaged one.
_LONGEST_NAME = 60


def note_unread(notes: Notes, what: str, names: Iterable[object], remedy: str = "") -> None:
    """`what` is a plural, such as "channels". Nothing is noted if there are no names."""
    distinct = sorted({str(name)[:_LONGEST_NAME] for name in names})
    if distinct:
        shown = ", ".join(listed([name]) for name in distinct[:_MOST_NAMES])
        more = f" and {len(distinct) - _MOST_NAMES:,} more" if len(distinct) > _MOST_NAMES else ""
        notes.add(f"Passed over these {what}: {shown}{more}. {remedy}".strip())


def note_unread_files(source: Source, used: Iterable[Stream], notes: Notes) -> None:
    """Name the other files of the archive or folder. Those that differ only in a date are named once, with a star."""
    taken = {file.name for file in used}
    names = [file.name.name for file in source.files() if file.name not in taken]
    series = Counter(_SERIAL.sub("*", name) for name in names)
    note_unread(notes, "files", (starred if series[starred := _SERIAL.sub("*", name)] > 1 else name for name in names))
