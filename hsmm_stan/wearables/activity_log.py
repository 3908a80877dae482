"""The physical activity of a sleep model's recording, measured on each of its sampled paths."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution
from hsmm_stan.wearables import circadian
from hsmm_stan.wearables.average_day import AverageDay
from hsmm_stan.wearables.bouts import in_bouts
from hsmm_stan.wearables.intensity import GRADIENT_EDGES, LEVELS, MINUTE, Intensity, epochs_and_firsts, gradient
from hsmm_stan.wearables.sleep_log import SleepLog

# GGIR's longest bouts have these lengths, and these shares of a bout must be at its intensity.
MVPA_BOUT, INACTIVE_BOUT = "10min", "30min"
MVPA_SHARE, INACTIVE_SHARE = 0.8, 0.9
PARTS = ("sleep_minutes", *(f"{level}_minutes" for level in LEVELS))
BOUTS = ("minutes_in_mvpa_bouts", "minutes_in_inactive_bouts")
FRAGMENTATION = "inactive_fragmentation"
# The time asleep is among the measures of sleep.
BY_CUT_POINTS = dict.fromkeys((*PARTS[1:], "mvpa_minutes", *BOUTS), "minutes a day") | {
    FRAGMENTATION: "probability a minute"
}


def _from_first_to_last_sleep(asleep: Array, period: Array) -> Array:
    """Return the periods of sleep without the waking at their two ends."""
    first, steps = recursion.stays(period)
    slept = np.cumsum(asleep)
    before, by_the_end = (np.repeat(each, steps) for each in ((slept - asleep)[first], slept[first + steps - 1]))
    return asleep | (period & (slept > before) & (slept < by_the_end))


@dataclass(frozen=True, eq=False)
class ActivityLog:
    """One recording, on the days and the wear of its sleep log. Only which epochs are asleep differs between paths."""

    log: SleepLog
    intensity: Intensity
    mvpa_bout: pd.Timedelta = pd.Timedelta(MVPA_BOUT)
    inactive_bout: pd.Timedelta = pd.Timedelta(INACTIVE_BOUT)

    @cached_property
    def _scoring_epoch(self) -> Array:
        return self.log.scored.epoch[self.intensity.first_step]

    @cached_property
    def _worn(self) -> Array:
        return self.log.worn[self._scoring_epoch] & ~np.isnan(self.intensity.values)

    @cached_property
    def _average(self) -> AverageDay:
        return AverageDay(self.log, self.intensity.epochs, self.log.day[self._scoring_epoch], self._worn)

    @property
    def cautions(self) -> list[Caution]:
        return self.intensity.cautions(self._worn)

    def _paths(self) -> Iterator[tuple[Array, Array]]:
        """Yield which epochs are asleep, and which are worn and outside the periods of sleep.

        Where a path has the device off although it more likely was worn, the verdict of the other paths stands.
        """
        scored, epoch = self.log.scored, self._scoring_epoch
        worn_on = (~scored.off_wrist).sum(axis=0)
        usually_asleep, usually_in_period = (2 * each.sum(axis=0) > worn_on for each in (scored.asleep, scored.period))
        for asleep, period, off in zip(scored.asleep, scored.period, scored.off_wrist, strict=True):
            asleep, period = np.where(off, usually_asleep, asleep), np.where(off, usually_in_period, period)
            yield self._worn & asleep[epoch], self._worn & ~_from_first_to_last_sleep(asleep, period)[epoch]

    def _in_bouts(self, meets: Array, shortest: pd.Timedelta, share: float) -> Array:
        step = self.intensity.epochs.step
        return in_bouts(meets, max(round(shortest / step), 1), share, max(round(MINUTE / step), 1))

    def _tables(self) -> Iterator[dict[str, Array]]:
        """Yield each path's minutes by day and time of day."""
        intensity, table = self.intensity, self._average.table
        level = intensity.levels_of(intensity.values)
        at_level = {name: np.flatnonzero(self._worn & (level == k)) for k, name in enumerate(PARTS[1:])}
        minutes, minute_begins = epochs_and_firsts(intensity.epochs, MINUTE)
        still = intensity.levels_of(minutes.values[:, 0].round(9)) == 0
        for asleep, up in self._paths():
            active = self._in_bouts(up & (level >= LEVELS.index("moderate")), self.mvpa_bout, MVPA_SHARE)
            inactive = self._in_bouts(up & ~active & (level == 0), self.inactive_bout, INACTIVE_SHARE)
            followed = still[:-1] & up[minute_begins[:-1]] & up[minute_begins[1:]]
            yield {
                "sleep_minutes": table(asleep),
                **{name: table(epochs[~asleep[epochs]]) for name, epochs in at_level.items()},
                **dict(zip(BOUTS, (table(active & up), table(inactive & up)), strict=True)),
                "could_end": table(minute_begins[:-1][followed]),
                "ended": table(minute_begins[:-1][followed & ~still[1:]]),
            }

    @cached_property
    def _totals(self) -> dict[str, dict[str, Array]]:
        """Return each measure "seen" and "filled" as (paths, days), and in the "average" day as (paths,)."""
        average = self._average
        ways = {"seen": lambda table: table.sum(axis=1), "filled": average.filled, "average": average.total}
        drawn: dict[str, dict[str, list[Array]]] = {way: defaultdict(list) for way in ways}
        for tables in self._tables():
            for way, total in ways.items():
                for name, table in tables.items():
                    drawn[way][name].append(total(table))
        totals = {way: {name: np.array(draws) for name, draws in each.items()} for way, each in drawn.items()}
        for each in totals.values():
            each["mvpa_minutes"] = each["moderate_minutes"] + each["vigorous_minutes"]
            could_end = each.pop("could_end")
            each[FRAGMENTATION] = each.pop("ended") / np.where(could_end > 0, could_end, np.nan)
        return totals

    @cached_property
    def _volume(self) -> Array:
        return self._average.table(self._worn, self.intensity.values)

    @cached_property
    def _gradients(self) -> Array:
        """Only the bins that a day reached are filled, since a sliver of time from another day would tilt its line."""
        average, bins = self._average, np.digitize(self.intensity.values, GRADIENT_EDGES) - 1
        minutes = np.zeros((len(self.log.dates), len(GRADIENT_EDGES) - 1))
        for number in np.unique(bins[self._worn & (bins < minutes.shape[1])]):
            table = average.table(self._worn & (bins == number))
            minutes[:, number] = average.filled(table) * table.any(axis=1)
        return np.array([gradient(row) for row in minutes])

    @property
    def _mean_name(self) -> str:
        """The two have different names so that no study pools mg with counts."""
        return "mean_acceleration" if self.intensity.unit == "mg" else "mean_activity"

    @property
    def units(self) -> dict[str, str]:
        of_enmo = {"intensity_gradient": "slope"} if self.intensity.unit == "mg" else {}
        return BY_CUT_POINTS | {self._mean_name: self.intensity.unit} | of_enmo

    def days(self, tails: tuple[float, float]) -> pd.DataFrame:
        """Return the table of ``wearables.activity_days``. Without cut points it lacks the columns that need them."""
        average, lengths = self._average, self._average.lengths.sum(axis=1)
        totals = {"seen": {}, "filled": {}} if self.intensity.cut_points is None else self._totals
        draws = {name: values for name, values in totals["seen"].items() if name != "mvpa_minutes"}
        columns = {name: pd.DataFrame(values).mean().to_numpy() for name, values in draws.items()}
        table = {name: columns.pop(name) for name in PARTS if name in columns}
        table |= {"unworn_minutes": np.maximum(lengths - average.worn.sum(axis=1), 0).round(9), **columns}
        table[self._mean_name] = average.filled(self._volume) / lengths
        if self.intensity.unit == "mg":
            table["intensity_gradient"] = self._gradients
        for name, values in draws.items():
            table[f"{name}_lower"], table[f"{name}_upper"] = pd.DataFrame(values).quantile(list(tails)).to_numpy()
        table |= {f"{name}_filled": pd.DataFrame(each).mean().to_numpy() for name, each in totals["filled"].items()}
        days = self.log.days()
        return days[["valid"]].assign(**table).join(days[["start", "why_invalid"]])

    def measures(self, tails: tuple[float, float]) -> pd.DataFrame:
        """Return the table of ``wearables.activity_measures``."""
        draws = pd.DataFrame(index=range(len(self.log.scored.asleep)))
        if self.intensity.cut_points is not None:
            draws = pd.DataFrame(self._totals["average"])
        mean = self._average.total(self._volume) / 1440
        draws[self._mean_name] = mean
        if self.intensity.unit == "mg":
            draws["intensity_gradient"] = np.nan if np.isnan(mean) else pd.Series(self._gradients).mean()
        table = circadian.summary_of(draws.reindex(columns=list(self.units)), self.units, tails)
        # A measure on which all paths agree has no error, and rounding must not give it one.
        table["sd"] = table["sd"].round(9)
        if np.isnan(mean):
            reason = (
                f"It needs valid days that leave at most {circadian.LONGEST_UNSEEN:g} hours of the clock never worn."
            )
        else:
            reason = "It needs cut points." if self.intensity.cut_points is None else "The activity is too uniform."
        return table.assign(reason=np.where(table["mean"].isna(), reason, ""))
