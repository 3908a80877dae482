"""Fitbit's JSON: an account's export, which is in UTC, and the Web API's intraday series, in local time."""

import csv
import datetime as dt
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.consumer.tally import HEART_RATES, MINUTE, MOST_STEPS, tally
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options, as_zone
from hsmm_stan.io.recording import YEARS, Notes, Recording, counted, spell
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import DAY, SECOND

SUFFIXES = (".json", ".json.gz")
PROFILE = "profile.csv"
_DATED = r"-\d{4}-\d\d-\d\d(?: ?\(\d+\))?\.json(?:\.gz)?"  # a second download of a file gets a number
DAY_FILE = re.compile(rf"(?:steps|heart_rate){_DATED}", re.IGNORECASE)
_OPENING = rb"(?:\xef\xbb\xbf)?\s*+[\[{].*?"
RESPONSE = re.compile(_OPENING + rb'"activities-(?:steps|heart)(?:-intraday)?"', re.DOTALL)
START = re.compile(_OPENING + rb'(?:"activities-(?:steps|heart)|"dateTime"\s*+:\s*+"\d\d\\?/\d\d\\?/\d\d )', re.DOTALL)

_LARGEST_FILE = 2**27  # bytes; a month of steps or a day of heart rate takes a fiftieth of it
_SECONDS = {"second": 1, "minute": 60}
_BOUNDS = {"steps": (0, MOST_STEPS), "heart": HEART_RATES}


@dataclass(frozen=True)
class _Series:
    kind: str  # "steps" or "heart"
    in_utc: bool
    times: pd.DatetimeIndex
    values: list[object]
    seconds: int = 60  # that a count of steps covers


def recognise(source: Source) -> bool:
    return bool(_series_files(source))


def _series_files(source: Source) -> list[Stream]:
    if START.match(source.head):
        return [source.stream]
    files = source.files(SUFFIXES)
    days = [file for file in files if DAY_FILE.fullmatch(file.name.name)]
    return days + [file for file in files if not DAY_FILE.fullmatch(file.name.name) and RESPONSE.match(file.head())]


def read(source: Source, options: Options, notes: Notes) -> Recording:
    files = _series_files(source)
    profiles = [file for file in source.files((PROFILE,)) if file.name.name.lower() == PROFILE]
    profile = profiles[0] if len(profiles) == 1 else None
    limits.check_streamed_bytes(sum(file.size for file in files))
    tables: dict[str, list[pd.DataFrame]] = {"steps": [], "heart": []}
    owners: dict[str, set[str]] = {"steps": set(), "heart": set()}
    clocks, broken, unusable, rows = set(), [], 0, 0
    for file in files:
        try:
            found = list(_parse(file, options))
        except DataError:
            if len(files) == 1:
                raise
            broken.append(file.name.name)
            continue
        for series in found:
            tables[series.kind].append(table := _as_table(series))
            unusable += len(series.values) - len(table)
            if (rows := rows + len(table)) > limits.MAX_STEPS:
                raise DataError(f"The export is past the limit of {limits.MAX_STEPS:,} readings. Read part of it.")
            owners[series.kind].add(re.sub(r"\d{4}-?\d\d-?\d\d| ?\(\d+\)|\.gz$", "", str(file.name)))
            clocks.add(series.in_utc)
    if mixed := next((names for names in owners.values() if len(names) > 1), None):
        raise DataError(
            f"The Fitbit files differ in more than their dates ({listed(sorted(mixed))}), so they may be of several "
            "people. Give a folder with those of one."
        )
    if len(clocks) > 1:
        raise DataError("Files of a Fitbit account's export, in UTC, are mixed with the Web API's. Read them apart.")
    if broken:
        notes.repair(f"Left out {counted(len(broken), 'damaged file')}: {listed(broken)}.")
    if unusable:
        notes.repair(f"Left out {counted(unusable, 'reading')} without a usable time or value.")

    empty = pd.DataFrame(columns=["start", "end", "value"], dtype=np.int64)
    steps, pulses = (pd.concat(tables[kind] or [empty], ignore_index=True) for kind in ("steps", "heart"))
    steps, pulses, zone = _once(steps, notes), pulses.drop_duplicates(), options.timezone
    if clocks == {True}:
        zone = zone or _zone_of_account(profile, notes)
    elif zone is None:
        notes.add("Times are those of the wearer's clock, as the Web API gives them; timezone= follows its changes.")
    else:
        steps, pulses = _from_wall_clock(steps, zone, notes), _from_wall_clock(pulses, zone, notes)
    coarsest = pd.Timedelta(int((steps["end"] - steps["start"]).max())) if len(steps) else None
    epoch = options.epoch or max(MINUTE, coarsest or MINUTE)
    if coarsest and epoch.value % coarsest.value:
        raise DataError(f"The steps are counted over {spell(coarsest)}. Pass a whole multiple of that as epoch=.")
    # An account's export leaves out most minutes without movement, and so nearly all of every night.
    steps, written = steps.assign(rank=0), clocks == {False}
    return tally("Fitbit JSON", steps, pulses, epoch, zone, notes, zeros_are_written=written, combine=options.combine)


def _parse(file: Stream, options: Options) -> Iterator[_Series]:
    content = file.whole(_LARGEST_FILE)
    try:
        document = json.loads(content)
        items = document if isinstance(document, list) else [document]
        if items and "dateTime" in items[0]:
            yield _of_account(items, file.name.name, options)
        else:
            yield from (series for response in items for series in _of_response(response))
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(f"The Fitbit file is damaged ({type(error).__name__}: {error}). Export it again.") from None


def _of_account(items: list[dict], name: str, options: Options) -> _Series:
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
    return _Series(kind, True, pd.to_datetime(stamps, format="%m/%d/%y %H:%M:%S", errors="coerce"), values)


def _of_response(response: dict) -> Iterator[_Series]:
    kinds = [kind for kind in _BOUNDS if f"activities-{kind}-intraday" in response]
    if not kinds:
        raise DataError("The Fitbit file holds no intraday steps or heart rate. Request them with a detail level.")
    for kind in kinds:
        intraday = response[f"activities-{kind}-intraday"]
        date = str((response.get(f"activities-{kind}") or [{}])[0].get("dateTime"))
        if not re.fullmatch(r"20\d\d-\d\d-\d\d", date):
            raise DataError(f"The Fitbit file gives its day as {date[:20]!r}. Request it by its date.")
        stamps = [f"{date} {item.get('time')}" for item in intraday["dataset"]]
        times = pd.to_datetime(stamps, format="%Y-%m-%d %H:%M:%S", errors="coerce").as_unit("ns")
        known = times.asi8[~times.isna()]
        gaps = np.diff(known)
        if len(back := np.flatnonzero(gaps < -DAY // 2)) == 1 and known[-1] < known[0]:  # a request across midnight
            times = times.where(times.asi8 >= known[0], times + pd.Timedelta(days=len(back)))
        usual = int(np.min(gaps[gaps > 0])) // SECOND if (gaps > 0).any() else 60
        seconds = int(intraday.get("datasetInterval", 0)) * _SECONDS.get(intraday.get("datasetType"), 0) or usual
        if not 0 < seconds <= 86400:
            raise ValueError("the interval is impossible")
        yield _Series(kind, False, times, [item.get("value") for item in intraday["dataset"]], seconds)


def _as_table(series: _Series) -> pd.DataFrame:
    values = pd.to_numeric(pd.Series(list(map(str, series.values)), dtype=object), errors="coerce").to_numpy(float)
    low, high = _BOUNDS[series.kind]
    sound = (values >= low) & (values <= high) & (series.times.year >= YEARS.start) & (series.times.year < YEARS.stop)
    starts = series.times[sound].as_unit("ns").asi8
    return pd.DataFrame({"start": starts, "end": starts + series.seconds * SECOND, "value": values[sound]})


def _once(steps: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Files may overlap. A count that was still growing when one was fetched is complete in the other."""
    steps = steps.drop_duplicates().sort_values(["start", "value"])
    if (earlier := steps.duplicated("start", keep="last")).any():
        notes.repair(f"The files give different steps for {counted(int(earlier.sum()), 'time')}; the larger were kept.")
    steps = steps[~earlier]
    if (steps["start"].to_numpy()[1:] < steps["end"].to_numpy()[:-1]).any():
        raise DataError("The Fitbit steps are counted over periods that overlap. Keep the files of one detail level.")
    return steps


def _zone_of_account(profile: Stream | None, notes: Notes) -> dt.tzinfo:
    try:
        text = "" if profile is None else profile.head().decode("utf-8-sig", errors="replace")
        zone = as_zone(next(csv.DictReader(io.StringIO(text, newline="")))["timezone"])
    except (StopIteration, KeyError, csv.Error, DataError):
        notes.repair("Fitbit exports its times in UTC, and so they stay. For local times of day, pass timezone=.")
        return dt.UTC
    notes.add(f"Times were converted from UTC to {zone}, the zone in the account's profile; timezone= gives another.")
    return zone


def _from_wall_clock(table: pd.DataFrame, zone: dt.tzinfo, notes: Notes) -> pd.DataFrame:
    """The API gives every day 24 hours: an hour that the clock skipped is padding, and a repeated one appears once."""
    wall = pd.DatetimeIndex(table["start"].to_numpy(np.int64).view("M8[ns]"))
    local = wall.tz_localize(zone, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="NaT")
    if local.hasnans:
        notes.repair(f"Left out the readings in an hour that the clocks skipped in {zone}.")
    shift = (local.asi8 - wall.asi8)[~local.isna()]
    table = table[~local.isna()]
    return table.assign(start=table["start"] + shift, end=table["end"] + shift)
