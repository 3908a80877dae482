"""Tell the formats that are too large to load whole, or that come as many files, and hand over to their readers."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.consumer import apple, fitbit
from hsmm_stan.io.options import Options
from hsmm_stan.io.raw import actilife_csv, cwa, geneactiv, geneactiv_csv, gt3x
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.streams import Stream, archive_streams, file_stream, files_under

Reader = Callable[[Options, Notes], Recording]

_OF_EXPORTS = (".json", ".json.gz", ".xml", ".xml.gz", fitbit.PROFILE)  # the files of a folder that a reader may want
_ONE_FILE = (  # how each format begins, and its reader
    (cwa.START, cwa.read_cwa),
    (geneactiv.START, geneactiv.read_bin),
    (geneactiv_csv.START, geneactiv_csv.read_csv),
    (actilife_csv.START, actilife_csv.read_csv),
    (apple.START, lambda stream, *others: apple.read_apple([stream], *others)),
    (fitbit.START, lambda stream, *others: fitbit.read_fitbit([stream], None, *others)),
)


def read_streamed(path: Path, options: Options, notes: Notes) -> Recording | None:
    """The recording, or None if the path holds none of these formats."""
    with ExitStack() as stack:
        reader = _find_reader(path, stack)
        if options.raw is not False and isinstance(reader, partial) and reader.func is actilife_csv.read_csv:
            return None  # Unless epochs are asked for, this format is read as the table that it is.
        return None if reader is None else reader(options, notes)


def is_streamed(path: Path) -> bool:
    with ExitStack() as stack:
        return _find_reader(path, stack) is not None


def recordings_among(paths: Iterable[Path]) -> list[Path]:
    """The files, and in place of all that it holds, each folder that is one person's export."""
    paths = set(paths)
    folders = {path for path in paths if path.is_dir()}
    exports = set(filter(is_streamed, folders))
    sites = {folder for folder, count in Counter(path.parent for path in exports).items() if count > 1}
    exports -= {folder for site in sites for folder in (site, *site.parents)}
    # A Fitbit account has a file for each day, so those that lie together are one recording.
    days = {path.parent for path in paths if fitbit.DAY_FILE.fullmatch(path.name)}
    files = {path for path in paths - folders if not (path.parent in days and path.name.lower().endswith(_OF_EXPORTS))}
    return sorted(path for path in files | exports | days if not exports.intersection(path.parents))


def digest(path: Path) -> str:
    """Of a file, or of the names and contents of an export's files."""
    total = hashlib.sha256()
    for name, file in (files_under(path, _OF_EXPORTS) if path.is_dir() else {"": path}).items():
        limits.check_streamed_bytes(file.stat().st_size)
        with file.open("rb") as opened:
            total.update(name.encode(errors="surrogatepass") + hashlib.file_digest(opened, "sha256").digest())
    return total.hexdigest()


def _find_reader(path: Path, stack: ExitStack) -> Reader | None:
    try:
        if path.is_dir():
            return _of_export([file_stream(file, name) for name, file in files_under(path, _OF_EXPORTS).items()])
        return _of_file(file_stream(path), stack) if path.is_file() else None
    except (DataError, OSError):
        return None  # the reader of ordinary files meets the same fault, and names it


def _of_file(stream: Stream, stack: ExitStack, depth: int = 0) -> Reader | None:
    head = stream.head()
    if not head.startswith(b"PK\x03\x04") or depth > 1:
        return next((partial(reader, stream) for start, reader in _ONE_FILE if start.match(head)), None)
    members = archive_streams(stream, stack)
    by_name = {str(member.name): member for member in members}
    if len(members) == 1 and (reader := _of_file(members[0], stack, depth + 1)):
        return reader
    if "log.bin" in by_name or "activity.bin" in by_name:
        return partial(gt3x.read_gt3x, by_name)
    return None if "[Content_Types].xml" in by_name else _of_export(members)


def _of_export(files: list[Stream]) -> Reader | None:
    """The reader of a folder or archive from a phone or a watch. Apple names its file in the owner's language."""
    if health := [file for file in files if ".xml" in file.name.name.lower() and apple.START.match(file.head())]:
        return partial(apple.read_apple, health)
    days = [file for file in files if fitbit.DAY_FILE.fullmatch(file.name.name)]
    days += [
        file
        for file in files
        if ".json" in file.name.name.lower() and not fitbit.DAY_FILE.fullmatch(file.name.name)
        if fitbit.RESPONSE.match(file.head())
    ]
    profiles = [file for file in files if file.name.name.lower() == fitbit.PROFILE]
    return partial(fitbit.read_fitbit, days, profiles[0] if len(profiles) == 1 else None) if days else None
