"""Time zones and clock changes. Afterwards, the difference between two times is the time that elapsed."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.times.dates import DAY, SECOND

HOUR = 3600 * SECOND

# Each of these zones stands for one widespread rule on when the clocks change.
_RULES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "America/Mexico_City",
    "America/Sao_Paulo",
    "America/Santiago",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)

_SHUFFLED_SHARE, _FEWEST_GAPS = 0.34, 10  # With three rows a day a third of the gaps go back, so more means disorder.
MOST_DAYS = 50_000  # More would run past the years that times can hold.
_LONGEST_STEP = 1.5 * HOUR  # With longer steps, a moved hour cannot be told from jitter.
_LONGEST_BY_HAND = HOUR / 4  # A repeated hour that no rule explains must be shown by at least four rows.


def count_midnights(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give times of day their day, by counting how often the clock starts again."""
    gaps = np.diff(times.asi8)
    restarts = gaps < -HOUR
    twelve_hour = restarts.any() and times.asi8.min() >= HOUR and 12 * HOUR <= times.asi8.max() < 13 * HOUR
    if twelve_hour or (len(gaps) > _FEWEST_GAPS and (gaps < 0).mean() > _SHUFFLED_SHARE) or restarts.sum() > MOST_DAYS:
        raise DataError(
            "The times have no dates and are out of order or lack AM and PM, so the days cannot be counted. "
            "Add the dates, or pass time='none' to take the rows as consecutive steps."
        )
    return pd.DatetimeIndex((times.asi8 + DAY * np.concatenate([[0], np.cumsum(restarts)])).view("M8[ns]"))


def settle_clock(times: pd.DatetimeIndex, copies: np.ndarray, zone: dt.tzinfo | None, notes: Notes) -> pd.DatetimeIndex:
    """Undo clock changes, and move to `zone` if given. `copies` marks rows that repeat an earlier row in full."""
    if times.tz is not None:
        return times if zone is None else times.tz_convert(zone)
    gaps = np.diff(np.unique(times.asi8))
    step = float(np.median(gaps)) if len(gaps) else float(HOUR)
    if zone is not None:
        return _in_zone(times, step, zone, notes)
    breaks = _breaks(times.asi8, step)
    if breaks == 0 or step > _LONGEST_STEP:
        return times
    days = times.normalize().unique()
    for rule in map(ZoneInfo, _RULES):
        if len({rule.utcoffset(day) for day in days.union(days + pd.Timedelta(days=1)).to_pydatetime()}) == 1:
            continue
        local = _follow_zone(times, rule)
        if not local.hasnans and _breaks(local.asi8, step) < (breaks if step < HOUR / 2 else 1):
            earliest = np.argmin(local.asi8)
            return _report(times, local.asi8 - local.asi8[earliest] + times.asi8[earliest], notes)

    moves = np.diff(times.asi8)  # A clock may also be set back by hand, or under a rule that is not listed.
    back = np.flatnonzero(moves < 0)
    if len(back) == 1 and step <= _LONGEST_BY_HAND and abs(moves[back[0]] - step + HOUR) < step / 2:
        later = np.arange(len(times)) > back[0]
        replayed = later & (times.asi8 <= times.asi8[back[0]])
        if not copies[replayed].all() and _breaks(times.asi8 + HOUR * later, step) < breaks:
            return _report(times, times.asi8 + HOUR * later, notes)
    return times


def _breaks(times: np.ndarray, step: float) -> int:
    """How many neighbouring times are not one step apart."""
    return int((np.abs(np.diff(np.sort(times)) - step) > step / 2).sum())


def _follow_zone(times: pd.DatetimeIndex, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """The instants that a wall clock in the zone means; NaT for a time that it never shows."""
    summer = np.ones(len(times), dtype=bool)
    early = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    twice = np.flatnonzero(early.asi8 != times.tz_localize(zone, ambiguous=~summer, nonexistent="NaT").asi8)
    for year in np.unique(times.year[twice]):
        rows = twice[times.year[twice] == year]
        back = np.flatnonzero(np.diff(times.asi8[rows]) < 0)
        summer[rows] = np.arange(len(rows)) <= back[0] if len(back) == 1 else ~times[rows].duplicated()
    return times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def _in_zone(times: pd.DatetimeIndex, step: float, zone: dt.tzinfo, notes: Notes) -> pd.DatetimeIndex:
    """Most devices keep the offset that they started with; phones and people follow the wall clock."""
    local = _follow_zone(times, zone)
    offset = zone.utcoffset(times.min().floor("s").to_pydatetime())
    steady = (times - offset).tz_localize("UTC").tz_convert(zone)
    if local.equals(steady):
        return local
    if local.hasnans or _breaks(steady.asi8, step) < _breaks(local.asi8, step):
        notes.add(f"The file's clock did not follow the clock change in {zone}; the times were converted so as to.")
        return steady
    notes.repair(f"The clocks changed in {zone} during the recording; steps are counted in elapsed time.")
    return local


def _report(times: pd.DatetimeIndex, elapsed: np.ndarray, notes: Notes) -> pd.DatetimeIndex:
    moved = np.flatnonzero(elapsed != times.asi8)
    first = moved[np.argmin(elapsed[moved])]
    direction = "back" if elapsed[first] > times.asi8[first] else "forward"
    notes.repair(
        f"The clock went {direction} at {times[first]}. Later times were kept on the earlier clock, so that durations "
        "are elapsed time. Pass timezone= for local times of day, or timezone='UTC' if the clock did not change."
    )
    return pd.DatetimeIndex(elapsed.view("M8[ns]"))
