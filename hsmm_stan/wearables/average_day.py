"""Totals by day, and what they would have been had the device been worn throughout."""

from functools import cached_property

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.wearables import circadian, clock
from hsmm_stan.wearables.sleep_log import SleepLog

SLOT = pd.Timedelta(minutes=15)  # Every change of the clocks is a whole number of these.
SLOTS = pd.Timedelta(days=1) // SLOT
NEARBY = pd.Timedelta(hours=2) // SLOT  # This reaches past the middle of the longest time that may go unseen.


def _slots(local: Array) -> Array:
    return (local - local.astype("datetime64[D]")) // SLOT.to_timedelta64()


class AverageDay:
    """A quantity's rate at each time of day, over the valid days on which the device was then worn.

    It stands in for the time that a valid day lacks, as in GGIR. Scaling a day up to 24 hours would not do, since a
    device is taken off at some hours more than others. A "table" holds totals by day and slot of the clock.
    """

    def __init__(self, log: SleepLog, epochs: Recordings, day: Array, worn: Array) -> None:
        self._log, self._minutes = log, 60 * clock.step_hours(epochs)
        self._cell = day * SLOTS + _slots(clock.local_times(epochs))
        self.worn = self.table(worn)

    def table(self, epochs: Array, values: Array | None = None) -> Array:
        """Return the minutes in some epochs, given as a mask or by number, or their ``values`` times the minutes."""
        totals = np.bincount(
            self._cell[epochs], None if values is None else values[epochs], len(self._log.dates) * SLOTS
        )
        return self._minutes * totals.reshape(-1, SLOTS)

    @cached_property
    def lengths(self) -> Array:
        """Return the minutes that pass in each slot of each day. A change of the clocks skips or repeats some."""
        log, margin = self._log, pd.Timedelta(days=2)
        first, last = log.edges[[0, -1]].tz_convert("UTC") if log.edges.tz else log.edges[[0, -1]]
        times = pd.date_range((first - margin).floor(SLOT), last + margin, freq=SLOT)
        local = (times.tz_convert(log.edges.tz).tz_localize(None) if log.edges.tz else times).as_unit("us")
        day = log.dates.get_indexer((local - pd.Timedelta(hours=log.day_begins)).normalize())
        cells = (day * SLOTS + _slots(local.to_numpy()))[day >= 0]
        return np.bincount(cells, minlength=self.worn.size).reshape(-1, SLOTS) * (SLOT / pd.Timedelta(minutes=1))

    @cached_property
    def _pooling(self) -> Array:
        """Return what turns totals by slot into rates, (slots, slots). A slot never worn takes those near it.

        It is all NaN if too long a stretch of the clock was never worn.
        """
        worn, slots = self.worn[self._log.valid].sum(axis=0), np.arange(SLOTS)
        seen = np.flatnonzero(worn > 0)
        if not len(seen) or (np.diff(seen, append=seen[0] + SLOTS).max() - 1) * 24 / SLOTS > circadian.LONGEST_UNSEEN:
            return np.full((SLOTS, SLOTS), np.nan)
        apart = np.abs((slots[:, None] - slots + SLOTS // 2) % SLOTS - SLOTS // 2)
        pooled = apart <= np.where(worn > 0, 0, NEARBY)[:, None]
        return pooled / (pooled @ worn)[:, None]

    def _rates(self, table: Array) -> Array:
        return self._pooling @ table[self._log.valid].sum(axis=0)

    def total(self, table: Array) -> float:
        """Return the total over the 24 hours of the average day."""
        return float(self._rates(table).sum() * 1440 / SLOTS)

    def filled(self, table: Array) -> Array:
        """Return each day's total with its unworn time at the average day's rates, or NaN for an invalid day."""
        added = (self.lengths - self.worn) @ self._rates(table)
        whole = np.isclose(self.worn.sum(axis=1), self.lengths.sum(axis=1))
        return np.where(self._log.valid, table.sum(axis=1) + np.where(whole, 0, added), np.nan)
