"""From the series in Fitbit's files, of whichever kind, to one recording in which each step counts once."""

import csv
import datetime as dt
import io
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.consumer.tally import HEART_RATES, MINUTE, MOST_STEPS, stretches, tally
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options, as_zone
from hsmm_stan.io.recording import YEARS, Notes, Recording, counted, spell
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import SECOND

BOUNDS = {"steps": (0, MOST_STEPS), "heart": HEART_RATES}
CSV_COLUMNS = {"steps": "steps", "heart": "beatsperminute"}

_NO_TRACKER = re.compile(r"phone|mobile|health ?(connect|kit)|\bapp\b|google fit$|manual", re.IGNORECASE)
_MOST_ORIGINS = 500  # More devices and apps than this come from a damaged file.
_PHONE_REACH = 10 * MINUTE.value  # A phone gives only the start of what it counted, which can last about so long.


@dataclass(frozen=True)
class Series:
    kind: str  # This is "steps" or "heart".
    layout: str  # This is "CSV" or "JSON" for an account's files, which are in UTC, or else "API".
    times: pd.DatetimeIndex
    values: np.ndarray
    seconds: int = 60  # A count of steps covers so many seconds.
    origins: np.ndarray | None = None  # These name the device or app of each value.


@dataclass
class Readings:
    """Gathers the series one by one, so that only their numbers are kept."""

    # The keys are the kind and the layout.
    tables: dict[tuple[str, str], list[pd.DataFrame]] = field(default_factory=dict)
    origins: dict[str, int] = field(default_factory=dict)
    rows: int = 0
    unusable: int = 0

    def add(self, series: Series) -> None:
        low, high = BOUNDS[series.kind]
        sound = (series.values >= low) & (series.values <= high)
        sound &= (series.times.year >= YEARS.start) & (series.times.year < YEARS.stop)
        starts = series.times[sound].as_unit("ns").asi8
        table = pd.DataFrame({"start": starts, "end": starts + series.seconds * SECOND, "value": series.values[sound]})
        if series.kind == "steps" and series.layout == "CSV":
            codes, names = pd.factorize(np.full(len(table), "") if series.origins is None else series.origins[sound])
            numbers = np.array([self.origins.setdefault(str(name), len(self.origins)) for name in names], dtype=int)
            table["origin"] = numbers[codes]
        self.tables.setdefault((series.kind, series.layout), []).append(table)
        self.rows, self.unusable = self.rows + len(table), self.unusable + int((~sound).sum())
        if self.rows > limits.MAX_STEPS:
            raise DataError(f"The export is past the limit of {limits.MAX_STEPS:,} readings. Read part of it.")
        if len(self.origins) > _MOST_ORIGINS:
            raise DataError(
                f"The steps come from over {_MOST_ORIGINS} sources, so the export is damaged. Get it again."
            )

    def recording(self, profile: Stream | None, options: Options, notes: Notes) -> Recording:
        layouts = {layout for _, layout in self.tables}
        if "API" in layouts and len(layouts) > 1:
            raise DataError(
                "Files of a Fitbit account's export, in UTC, are mixed with the Web API's. Read them apart."
            )
        if self.unusable:
            notes.repair(f"Left out {counted(self.unusable, 'reading')} without a usable time or value.")
        merged = _once(self._table("steps", "JSON", "API"), notes)
        steps, pulses = (
            self._ranked(self._table("steps", "CSV").drop_duplicates(), merged, notes),
            self._table("heart", "CSV"),
        )
        pulses = pd.concat([pulses, _outside(self._table("heart", "JSON", "API"), pulses, notes)]).drop_duplicates()
        zone = options.timezone
        if "API" not in layouts:
            zone = zone or _zone_of_account(profile, notes)
        elif zone is None:
            notes.add(
                "Times are those of the wearer's clock, as the Web API gives them; timezone= follows its changes."
            )
        else:
            steps, pulses = _from_wall_clock(steps, zone, notes), _from_wall_clock(pulses, zone, notes)
        coarsest = pd.Timedelta(int((steps["end"] - steps["start"]).max())) if len(steps) else None
        epoch = options.epoch or max(MINUTE, coarsest or MINUTE)
        if coarsest and epoch.value % coarsest.value:
            raise DataError(f"The steps are counted over {spell(coarsest)}. Pass a whole multiple of that as epoch=.")
        # An account's export leaves out most minutes without movement, and so nearly all of every night.
        format, written = "Fitbit CSV" if "CSV" in layouts else "Fitbit JSON", "API" in layouts
        result = tally(format, steps, pulses, epoch, zone, notes, zeros_are_written=written, combine=options.combine)
        result.metadata["device"] = ", ".join(filter(None, self.origins))
        return result

    def _table(self, kind: str, *layouts: str) -> pd.DataFrame:
        empty = pd.DataFrame(columns=["start", "end", "value"], dtype=np.int64)
        return pd.concat(
            [table for layout in layouts for table in self.tables.get((kind, layout), [])] or [empty], ignore_index=True
        )

    def _ranked(self, by_origin: pd.DataFrame, merged: pd.DataFrame, notes: Notes) -> pd.DataFrame:
        """The CSV's trackers come first, then the JSON, in which Fitbit has merged its devices, and then the phones."""
        if by_origin.empty:
            return merged.assign(rank=0)
        names, sizes = list(self.origins), by_origin["origin"].value_counts()
        worn = [origin for origin in sizes.index if not _NO_TRACKER.search(names[origin])]
        order = [*worn, None, *sizes.index.drop(worn)]
        if len(sizes) > 1:
            trusted = listed(names[origin] for origin in order if origin is not None)
            notes.add(f"Where sources of steps overlap, the first of these is trusted: {trusted}.")
        steps = by_origin.assign(rank=by_origin["origin"].map({origin: rank for rank, origin in enumerate(order)}))
        tracked = steps[steps["origin"].isin(worn)]
        merged = _outside(merged, tracked, notes).assign(rank=len(worn))
        counted_at = np.sort(np.r_[tracked["start"], merged["start"]].astype(np.int64))
        near = np.searchsorted(counted_at, steps["start"] + _PHONE_REACH) > np.searchsorted(
            counted_at, steps["start"] - MINUTE.value
        )
        twice = near & (steps["rank"] > len(worn)) & (steps["start"] % MINUTE.value > 0)
        if twice.any():
            notes.add(
                f"Left out {counted(int(steps['value'][twice].sum()), 'step')} that a phone counted beside the tracker."
            )
        steps = steps[~twice].drop(columns="origin")
        on_minute = steps["start"] % MINUTE.value == 0
        once = [_once(part, notes) for _, part in steps[on_minute].groupby("rank")]
        steps = pd.concat([*once, steps[~on_minute], merged], ignore_index=True).astype({"start": np.int64})
        steps["start"] -= steps["start"] % MINUTE.value
        steps = steps.groupby(["rank", "start"], as_index=False)["value"].sum()
        return steps.assign(end=steps["start"] + MINUTE.value)


def _outside(older: pd.DataFrame, newer: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The readings of the JSON from times that the CSV does not cover, since an export has most of them in both."""
    if older.empty or newer.empty:
        return older
    opens, closes = stretches(newer["start"].to_numpy(), newer["start"].to_numpy())
    covered = np.searchsorted(opens, older["start"], "right") > np.searchsorted(closes, older["start"])
    notes.add("The export has both CSV and JSON files. The JSON was read only for times that the CSV does not cover.")
    return older[~covered]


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
