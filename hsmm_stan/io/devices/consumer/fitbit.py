"""A Fitbit account's export, as JSON, CSV or both and in UTC; and the Web API's intraday series, in local time."""

import io
import json
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.consumer.fitbit_readings import BOUNDS, CSV_COLUMNS, Readings, Series
from hsmm_stan.io.devices.unread import note_unread, note_unread_files
from hsmm_stan.io.names import listed, plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream, check_many
from hsmm_stan.io.times.dates import DAY, SECOND

SUFFIXES = (".json", ".json.gz")
PROFILE = "profile.csv"
CSV_SUFFIXES = (".csv", ".csv.gz")
DATED = r"[-_]\d{4}-\d\d-\d\d(?: ?\(\d+\))?\.(?:json|csv)(?:\.gz)?"  # A second download of a file gets a number.
DAY_FILE = re.compile(rf"(?:steps|heart_rate)(?!_.*\.json){DATED}", re.IGNORECASE)
_CSV_START = re.compile(
    rb'(?:\xef\xbb\xbf)?(?:"?timestamp"?([,;\t])"?(?:steps|beats per minute)\b[^\n]*+'
    rb'\s*+(?:$|"?[-\d]{10}[T ][\d:.]+(?:Z|\+00))|no data)',  # A series without readings has a heading, or these words.
    re.IGNORECASE,
)
_OPENING = rb"(?:\xef\xbb\xbf)?\s*+[\[{].*?"
RESPONSE = re.compile(_OPENING + rb'"activities-(?:steps|heart)(?:-intraday)?"', re.DOTALL)
START = re.compile(_OPENING + rb'(?:"activities-(?:steps|heart)|"dateTime"\s*+:\s*+"\d\d\\?/\d\d\\?/\d\d )', re.DOTALL)

_LARGEST_FILE = 2**27  # A month of steps or a day of heart rate takes a fiftieth of these bytes.
_SECONDS = {"second": 1, "minute": 60}


def recognise(source: Source) -> bool:
    return bool(_series_files(source))


def is_series(file: Stream) -> bool:
    """Whether a file of a folder or an archive is one of an account's, by its name and for CSV by its heading too."""
    return bool(DAY_FILE.fullmatch(file.name.name)) and (not _is_csv(file) or bool(_CSV_START.match(file.head())))


def _is_csv(file: Stream) -> bool:
    return file.name.name.lower().endswith(CSV_SUFFIXES)


def _series_files(source: Source) -> list[Stream]:
    if START.match(source.head):
        return [source.stream]
    files = source.files(SUFFIXES)
    responses = [file for file in files if not DAY_FILE.fullmatch(file.name.name) and RESPONSE.match(file.head())]
    return [file for file in files + source.files(CSV_SUFFIXES) if is_series(file)] + responses


def read(source: Source, options: Options, notes: Notes) -> Recording:
    files = _series_files(source)
    profiles = [file for file in source.files((PROFILE,)) if file.name.name.lower() == PROFILE]
    profile = profiles[0] if len(profiles) == 1 else None
    check_many(files)
    readings, broken = Readings(), []
    owners: dict[tuple[str, str], set[str]] = {}
    for file in files:
        try:
            parsed = list(_parse(file, options, notes))
        except DataError:
            if len(files) == 1:
                raise
            broken.append(file.name.name)
            continue
        for series in parsed:
            readings.add(series)
            undated = re.sub(r"\d{4}-?\d\d-?\d\d| ?\(\d+\)|\.gz$", "", str(file.name))
            undated = undated.replace("Google Health/", "Fitbit/")  # One export may have both names of the product.
            owners.setdefault((series.kind, series.layout), set()).add(undated)
    if mixed := next((names for names in owners.values() if len(names) > 1), None):
        raise DataError(
            f"The Fitbit files differ in more than their dates ({listed(sorted(mixed))}), so they may be of several "
            "people. Give a folder with those of one."
        )
    if broken:
        notes.repair(f"Left out {counted(len(broken), 'damaged file')}: {listed(broken)}.")
    altered = [
        file for file in source.files(CSV_SUFFIXES) if DAY_FILE.fullmatch(file.name.name) and not is_series(file)
    ]
    if altered:
        notes.repair(
            f"Left out {listed(file.name.name for file in altered)}, whose names or times are no longer as Fitbit "
            "writes them. Use the files as they were exported."
        )
    note_unread_files(source, [*files, profile] if profile else files, notes)
    return readings.recording(profile, options, notes)


def _parse(file: Stream, options: Options, notes: Notes) -> Iterator[Series]:
    content = file.whole(_LARGEST_FILE)
    try:
        if _is_csv(file) and not START.match(content):
            yield from _of_csv(content, notes)
            return
        document = json.loads(content)
        items = document if isinstance(document, list) else [document]
        if items and "dateTime" in items[0]:
            yield _of_account(items, file.name.name, options)
        else:
            yield from (series for response in items for series in _of_response(response, notes))
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(f"The Fitbit file is damaged ({type(error).__name__}: {error}). Export it again.") from None


def _of_csv(content: bytes, notes: Notes) -> Iterator[Series]:
    if not (start := _CSV_START.match(content)) or not start[1]:
        return
    table = pd.read_csv(io.BytesIO(content), sep=start[1].decode(), dtype=object, na_filter=False).rename(columns=plain)
    kind = "steps" if "steps" in table else "heart"
    note_unread(notes, "columns", set(table) - {"timestamp", CSV_COLUMNS[kind], "datasource"})
    times = pd.DatetimeIndex(pd.to_datetime(table["timestamp"], format="ISO8601", utc=True, errors="coerce"))
    values = pd.to_numeric(table[CSV_COLUMNS[kind]], errors="coerce").to_numpy(float)
    yield Series(kind, "CSV", times, values, origins=table["datasource"].to_numpy() if "datasource" in table else None)


def _of_account(items: list[dict], name: str, options: Options) -> Series:
    values = [item.get("value") for item in items]
    if any(isinstance(value, dict) and "bpm" in value for value in values):
        kind, values = "heart", [value.get("bpm") if isinstance(value, dict) else None for value in values]
    elif "steps" in name.lower() or options.channel == "steps":
        kind = "steps"
    else:
        raise DataError(
            "Fitbit writes steps, calories and distance alike, and this file is not named as steps. Read "
            "steps-*.json or heart_rate-*.json, or pass channel='steps' if it does hold steps."
        )
    stamps = [str(item.get("dateTime")) for item in items]
    return Series(kind, "JSON", pd.to_datetime(stamps, format="%m/%d/%y %H:%M:%S", errors="coerce"), _numbers(values))


def _of_response(response: dict, notes: Notes) -> Iterator[Series]:
    kinds = [kind for kind in BOUNDS if f"activities-{kind}-intraday" in response]
    if not kinds:
        raise DataError("The Fitbit file holds no intraday steps or heart rate. Request them with a detail level.")
    unread = {key.removesuffix("-intraday") for key in response} - {f"activities-{kind}" for kind in kinds}
    note_unread(notes, "series", unread)
    for kind in kinds:
        intraday = response[f"activities-{kind}-intraday"]
        date = str((response.get(f"activities-{kind}") or [{}])[0].get("dateTime"))
        if not re.fullmatch(r"20\d\d-\d\d-\d\d", date):
            raise DataError(f"The Fitbit file gives its day as {date[:20]!r}. Request it by its date.")
        stamps = [f"{date} {item.get('time')}" for item in intraday["dataset"]]
        times = pd.to_datetime(stamps, format="%Y-%m-%d %H:%M:%S", errors="coerce").as_unit("ns")
        known = times.asi8[~times.isna()]
        gaps = np.diff(known)
        # The request ran across midnight.
        if len(back := np.flatnonzero(gaps < -DAY // 2)) == 1 and known[-1] < known[0]:
            times = times.where(times.asi8 >= known[0], times + pd.Timedelta(days=len(back)))
        usual = int(np.min(gaps[gaps > 0])) // SECOND if (gaps > 0).any() else 60
        seconds = int(intraday.get("datasetInterval", 0)) * _SECONDS.get(intraday.get("datasetType"), 0) or usual
        if not 0 < seconds <= 86400:
            raise ValueError("the interval is impossible")
        yield Series(kind, "API", times, _numbers([item.get("value") for item in intraday["dataset"]]), seconds)


def _numbers(values: list[object]) -> np.ndarray:
    return pd.to_numeric(pd.Series(list(map(str, values)), dtype=object), errors="coerce").to_numpy(float)
