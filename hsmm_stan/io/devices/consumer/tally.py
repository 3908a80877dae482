"""From records of steps and heart rate to epochs: steps are summed, each once, and heart rate is averaged."""

import datetime as dt

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.recording import Notes, Recording, counted, epoch_start, spell
from hsmm_stan.io.times.dates import DAY, SECOND
from hsmm_stan.io.times.grid import regular_index

MINUTE = pd.Timedelta(minutes=1)
MOST_STEPS = 1e6  # Nobody takes more steps in the time of one record.
HEART_RATES = (1, 400)  # These are beats a minute. A device writes zero where it found no pulse.
_LONG = 60  # A fit of more days is slow, and pools times of life that may differ.
_STRAY = 366 * DAY  # A few records so far from the others come from a clock that was wrong.


def tally(
    format: str,
    steps: pd.DataFrame,
    pulses: pd.DataFrame,
    epoch: pd.Timedelta,
    zone: dt.tzinfo | None,
    notes: Notes,
    *,
    zeros_are_written: bool,
    combine: str | None,
) -> Recording:
    """`steps` has "start", "end", "value" and "rank", where the lowest rank is trusted most; `pulses` has "start" and
    "value". Times are nanoseconds, in UTC if there is a `zone`."""
    if steps.empty and pulses.empty:
        raise DataError(" ".join([f"The {format} export holds no steps or heart rate.", *notes.repairs[:3]]))
    if combine not in (None, "sum" if len(steps) else "mean"):
        raise DataError(f"Here steps are added up, and heart rate is averaged. Leave out combine={combine!r}.")
    steps, pulses = _without_strays(steps, pulses, notes)
    starts = np.r_[steps["start"], pulses["start"]].astype(np.int64)
    ends = np.r_[steps["end"], pulses["start"] + 1].astype(np.int64)
    first = pd.Timestamp(starts.min(), tz="UTC").tz_convert(zone)
    origin = epoch_start(first, epoch).value
    count = -((origin - int(ends.max())) // epoch.value)
    if not limits.grid_fits(count, 3) or count > max(100_000, limits.MAX_STEPS_PER_ROW * len(starts)):
        raise DataError(
            f"The {len(starts):,} records from {first.date()} on span {count:,} epochs of {spell(epoch)}, which is "
            "past the limit. Pass a longer epoch=."
        )
    times = regular_index(pd.Timestamp(origin, tz="UTC").tz_convert(zone), epoch, count)
    edges = origin + epoch.value * np.arange(count + 1)
    if (days := count * epoch.value // DAY) > _LONG:
        notes.add(f"The export spans {days:,} days, from {times[0].date()} to {times[-1].date()}; dates= keeps a part.")
    columns, units = {}, {}
    if len(steps):
        if zeros_are_written:
            observed = _touched(edges, steps["start"].to_numpy(), steps["end"].to_numpy())
        else:
            # A pulse shows that the device was on, but far from any steps it only shows that their files are absent.
            opens, closes = stretches(starts[: len(steps)], ends[: len(steps)])
            near = np.searchsorted(opens - DAY // 2, starts, "right") > np.searchsorted(closes + DAY // 2, starts)
            observed = _touched(edges, *stretches(starts[near], ends[near]))
            notes.add("Time without a record of steps counts as no steps, unless it lasts a day or more.")
        columns["activity"] = columns["steps"] = np.where(observed, _sum_steps(steps, edges, notes), np.nan)
        units = {"activity": "steps", "steps": "steps"}
        notes.add(f"Activity is the number of steps in {spell(epoch)}.")
        if absent := int((~observed).sum()):
            notes.add(f"Steps are missing for {counted(absent, 'epoch')}, in which none were recorded.")
    if len(pulses):
        means = pulses["value"].groupby((pulses["start"] - origin) // epoch.value).mean()
        columns["heart_rate"], units["heart_rate"] = means.reindex(pd.RangeIndex(count)).to_numpy(float), "beats/min"
        notes.add(f"Heart rate is the mean of the readings in {spell(epoch)}.")
    return Recording(format, pd.DataFrame(columns, times), metadata={"units": units}, placed=True)


def _without_strays(steps: pd.DataFrame, pulses: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, pd.DataFrame]:
    times = np.sort(np.r_[steps["start"], pulses["start"]].astype(np.int64))
    groups = np.split(times, np.flatnonzero(np.diff(times) > _STRAY) + 1)
    large = [group for group in groups if len(group) > min(len(times) / 100, 100)] or groups
    low, high = large[0][0], large[-1][-1]
    if strays := int(((times < low) | (times > high)).sum()):
        notes.repair(f"Left out {counted(strays, 'stray record')} dated more than a year from all the others.")
    return steps[steps["start"].between(low, high)], pulses[pulses["start"].between(low, high)]


def stretches(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the periods in which no whole day passes without a record."""
    order = np.argsort(starts)
    starts, reached = starts[order], np.maximum.accumulate(ends[order])
    breaks = starts[1:] - reached[:-1] >= DAY
    return starts[np.r_[True, breaks]], reached[np.r_[breaks, True]]


def _during(first: np.ndarray, last: np.ndarray, count: int, weights: np.ndarray | None = None) -> np.ndarray:
    """For each of `count` places, the number or summed weight of the ranges [first, last) that hold it."""
    return np.cumsum(np.bincount(first, weights, count + 1) - np.bincount(last, weights, count + 1))[:count]


def _touched(edges: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return _during(np.searchsorted(edges, starts, "right") - 1, np.searchsorted(edges, ends), len(edges) - 1) > 0


def _sum_steps(steps: pd.DataFrame, edges: np.ndarray, notes: Notes) -> np.ndarray:
    """Whole steps between the edges, each record's being spread evenly over its time.

    A record adds steps only in the part of its time that no more trusted one covers, and never more than it has
    beyond what those counted during it: a phone's ten minutes may hold just the one that the watch recorded.
    """
    steps = steps[steps["value"] > 0]
    cuts = np.unique(np.r_[edges[[0, -1]], steps["start"], steps["end"]].astype(np.int64))
    lengths = np.diff(cuts) / SECOND
    taken, free = np.zeros(len(lengths)), np.ones(len(lengths), dtype=bool)
    for _, records in steps.groupby("rank"):
        first, last = (np.searchsorted(cuts, records[name]) for name in ("start", "end"))
        values = records["value"].to_numpy()
        open_time, known = (np.r_[0, np.cumsum(part)] for part in (lengths * free, taken))
        pace = values * SECOND / (cuts[last] - cuts[first])
        beyond = np.maximum(values - (known[last] - known[first]), 0)
        pace = np.minimum(pace, beyond / np.maximum(open_time[last] - open_time[first], 1e-9))
        covered = _during(first, last, len(lengths)) > 0
        taken += np.maximum(_during(first, last, len(lengths), pace), 0) * lengths * (covered & free)
        free &= ~covered
    if (twice := round(steps["value"].sum() - taken.sum())) > 0:
        notes.add(f"Left out {counted(twice, 'step')} that a second device or app counted at the same time.")
    # Rounding the running total keeps every step, and leaves whole numbers for a model of counts.
    running = np.interp((edges - edges[0]) / SECOND, (cuts - edges[0]) / SECOND, np.r_[0, np.cumsum(taken)])
    return np.diff(np.round(running))
