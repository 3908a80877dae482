"""Find the recordings in a folder, where one may be too large to load whole or may be many files."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices import STREAMED
from hsmm_stan.io.devices.consumer import apple, fitbit
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import file_stream, files_under

_OF_EXPORTS = (*fitbit.SUFFIXES, *apple.SUFFIXES, fitbit.PROFILE)  # A reader may want these files of a folder.


def is_streamed(path: Path) -> bool:
    with Source(path, Options(raw=False), Notes()) as source:
        return any(format.recognise(source) for format in STREAMED)


def recordings_among(paths: Iterable[Path]) -> list[Path]:
    """The files, and in place of all that it holds, each folder that is one person's export."""
    paths = set(paths)
    folders = {path for path in paths if path.is_dir()}
    exports = set(filter(is_streamed, folders))
    sites = {folder for folder, count in Counter(path.parent for path in exports).items() if count > 1}
    exports -= {folder for site in sites for folder in (site, *site.parents)}
    # A Fitbit account has a file for each day, so those that lie together are one recording.
    days = {path.parent for path in paths - folders if _is_of_a_day(path)}
    files = {path for path in paths - folders if not (path.parent in days and _belongs_to_an_export(path.name.lower()))}
    return sorted(path for path in files | exports | days if not exports.intersection(path.parents))


def _is_of_a_day(path: Path) -> bool:
    try:
        return bool(fitbit.DAY_FILE.fullmatch(path.name)) and fitbit.is_series(file_stream(path))
    except DataError:
        return True  # The reader of the export says that it is damaged.


def _belongs_to_an_export(name: str) -> bool:
    return name.endswith((*_OF_EXPORTS, "readme.txt")) or bool(re.search(f"{fitbit.DATED}$", name))


def digest(path: Path) -> str:
    """Of a file, or of the names and contents of an export's files."""
    total = hashlib.sha256()
    files = files_under(path, (*_OF_EXPORTS, *fitbit.CSV_SUFFIXES)) if path.is_dir() else {"": path}
    for name, file in files.items():
        if name and not (name.lower().endswith(_OF_EXPORTS) or _is_of_a_day(file)):
            continue
        limits.check_streamed_bytes(file.stat().st_size)
        with file.open("rb") as opened:
            total.update(name.encode(errors="surrogatepass") + hashlib.file_digest(opened, "sha256").digest())
    return total.hexdigest()
