"""The days and nights of a sleep model's recording, measured on each of many sampled paths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Length, Seed
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.errors import ModelError
from hsmm_stan.models.sleep.edges import joined
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Scored, ScoresSleep
from hsmm_stan.wearables import clock

LEAST_SEEN = 0.9  # If less of a night was recorded and worn, its totals cannot be compared with others.
SHORTEST_NIGHT, LONG_NIGHT = 1.5, 16.0  # hours
EVENING = 18  # Sleep that is centred from noon to this hour still follows the evening before.
MOST_SLEEP = 18.0  # hours in a day, beyond which the device was more likely carried than worn
FARTHEST_REPORT = 4.0  # hours between a reported time and the end of sleep that it belongs to
# A report disagrees if sleep runs this many hours beyond the time in bed, or falls this many short of it.
BEYOND_BED, SHORT_OF_BED = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class SleepLog:
    """One recording. Lengths are in its scoring epochs, and a day is centred on the wearer's usual time of sleep."""

    steps: Recordings
    scored: Scored
    unreported: Scored | None  # as decoded without the diary and the markers, if there are any
    least_worn: float
    shortest_bout: float
    longest_awakening: float

    @property
    def epochs(self) -> Recordings:
        return self.scored.epochs

    @cached_property
    def hours(self) -> float:
        """Return the hours in an epoch."""
        return clock.step_hours(self.epochs)

    @cached_property
    def edges(self) -> pd.DatetimeIndex:
        return self.epochs.times.append(self.epochs.times[-1:] + self.epochs.step)

    @cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.epochs.values[:, 0])

    @cached_property
    def off_wrist(self) -> Array:
        return self.seen & (self.scored.off_wrist.mean(axis=0) > 0.5)

    @cached_property
    def worn(self) -> Array:
        return self.seen & ~self.off_wrist

    @cached_property
    def day_begins(self) -> int:
        """Return the hour, counted from the midnight that begins the date after which a day is named."""
        turns = np.exp(1j * np.pi / 12 * clock.hours_of(clock.local_times(self.epochs)))
        resultant = (self.scored.asleep.mean(axis=0) * self.worn) @ turns
        return round(clock.day_begins(np.angle(resultant) * 12 / np.pi))

    @cached_property
    def _dated(self) -> tuple[Array, Array]:
        dates = (clock.local_times(self.epochs) - np.timedelta64(self.day_begins, "h")).astype("datetime64[D]")
        return np.unique(dates, return_inverse=True)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._dated[0])

    @property
    def day(self) -> Array:
        """Return the day of each epoch, by number."""
        return self._dated[1]

    @property
    def evenings(self) -> pd.DatetimeIndex:
        """Return the date of the last evening before each day's usual sleep."""
        return self.dates - pd.Timedelta(days=int(self.day_begins + 12 < EVENING))

    def hours_by_day(self, epochs: Array) -> Array:
        return np.bincount(self.day, epochs) * self.hours

    @cached_property
    def _sleep_hours(self) -> Array:
        return self.hours_by_day(self.scored.asleep.mean(axis=0) * self.seen)

    @cached_property
    def why_invalid(self) -> Array:
        faults = [np.bincount(self.day, self.worn) < self.least_worn - 1e-6, self._sleep_hours > MOST_SLEEP]
        return np.select(faults, ["too little wear", f"over {MOST_SLEEP:g} hours that look like sleep"], "")

    @property
    def valid(self) -> Array:
        return self.why_invalid == ""

    @cached_property
    def counted(self) -> Array:
        """Return the epochs that are worn and in a valid day."""
        return self.worn & self.valid[self.day]

    def counted_activity(self) -> Recordings:
        activity = np.where(self.counted[self.scored.epoch], self.steps.values[:, 0], np.nan)
        return replace(self.steps, values=activity[:, None], channels=self.steps.channels[:1])

    def _within_days(self, periods: list[tuple[int, int]], rows: Array) -> list[tuple[int, int]]:
        """Cut any long period where a new day begins, so that each day has its own night. ``rows`` are those asleep."""
        pieces = []
        for start, end in periods:
            if (end - start) * self.hours <= LONG_NIGHT:
                pieces.append((start, end))
                continue
            inside = rows[slice(*np.searchsorted(rows, [start, end]))]
            parts = np.split(inside, np.flatnonzero(np.diff(self.day[inside])) + 1)
            pieces += [(int(part[0]), int(part[-1]) + 1) for part in parts]
        return pieces

    def _measured(self, scored: Scored) -> dict[str, Array]:
        """Return arrays (paths, days) in epochs, NaN where a path has no sleep in a day."""
        names = ("onset", "offset", "sleep", "wake", "awakenings", "naps", "nap_sleep")
        table = np.full((len(names), len(scored.asleep), len(self.dates)), np.nan)
        for path, (asleep, period, off) in enumerate(zip(scored.asleep, scored.period, scored.off_wrist, strict=True)):
            rows = np.flatnonzero(asleep & self.seen)
            first, steps = recursion.stays(period)
            within = np.searchsorted(rows, np.column_stack([first, first + steps])[period[first]])
            periods = [(int(rows[low]), int(rows[high - 1]) + 1) for low, high in within if high > low]
            sleeps_by_day: dict[int, list[tuple[int, int, int]]] = {}
            for start, end in self._within_days(joined(periods, self.longest_awakening), rows):
                if (amount := int(np.diff(np.searchsorted(rows, [start, end]))[0])) >= self.shortest_bout:
                    sleeps_by_day.setdefault(self.day[(start + end) // 2], []).append((amount, start, end))
            for day, sleeps in sleeps_by_day.items():
                amount, start, end = max(sleeps)
                inside = asleep[start:end][(self.seen & ~off)[start:end]]
                naps = len(sleeps) - 1, sum(each[0] for each in sleeps) - amount
                table[:, path, day] = start, end, amount, (~inside).sum(), (inside[:-1] & ~inside[1:]).sum(), *naps
        return dict(zip(names, table, strict=True))

    @cached_property
    def _draws(self) -> dict[str, Array]:
        return self._measured(self.scored)

    @cached_property
    def has_night(self) -> Array:
        """Say whether each day has one on most paths. In a day that is not valid, a short sleep is only a nap."""
        sleep = np.nan_to_num(self._draws["sleep"]) * self.hours
        return (sleep > np.where(self.valid, 0, SHORTEST_NIGHT)).mean(axis=0) >= 0.5

    def _spans(self, draws: dict[str, Array]) -> Array:
        """Return the median onset and offset (2, days)."""
        return np.array(
            [pd.DataFrame(draws[name]).quantile(0.5, interpolation="lower") for name in ("onset", "offset")]
        )

    @cached_property
    def spans(self) -> dict[int, tuple[int, int]]:
        """Return the median onset and offset of each day that has a night."""
        spans = self._spans(self._draws)
        return {int(day): (int(spans[0, day]), int(spans[1, day])) for day in np.flatnonzero(self.has_night)}

    @cached_property
    def _reported(self) -> Array:
        """For each source, return the bed time and rising time nearest to each night, however far: (sources,
        2, days).
        """
        times = np.full((len(self.scored.reported), 2, len(self.dates)), np.nan)
        for source, edges in enumerate(self.scored.reported):
            for day, span in self.spans.items():
                for end, sign in enumerate((1, -1)):
                    rows = np.flatnonzero(edges == sign)
                    distance = np.abs(rows - span[end])
                    if (near := (distance * self.hours <= FARTHEST_REPORT) | (self.day[rows] == day)).any():
                        times[source, end, day] = rows[near][distance[near].argmin()]
        return times

    @cached_property
    def in_bed(self) -> Array:
        """Return the bed time and rising time (2, days) where they are known. A marker comes before the diary."""
        times, spans = np.full((2, len(self.dates)), np.nan), self._spans(self._draws)
        for reported in self._reported[::-1]:
            times = np.where(np.abs(reported - spans) * self.hours <= FARTHEST_REPORT, reported, times)
        return times

    @cached_property
    def disagrees(self) -> Array:
        """Say whether any report of each night is at odds with what the signals alone say."""
        if self.unreported is None:
            return np.zeros(len(self.dates), bool)
        short = (self._spans(self._measured(self.unreported)) - self._reported) * [[1], [-1]] * self.hours
        return ((short < -BEYOND_BED) | (short > SHORT_OF_BED)).any(axis=(0, 1))

    @cached_property
    def draws(self) -> dict[str, Array]:
        """Return each measure of a night, (paths, days). The three times are numbers of epochs."""
        return self._in_units(self._draws)

    @cached_property
    def listed(self) -> dict[str, Array]:
        """Return the one value that is given for each measure of a night, (1, days), which is its median.

        The doubts about each end and about the waking between all lean towards less sleep, so the median of the sleep
        would fall short of what their medians leave. It is raised to that, as far as its upper quartile.
        """

        def quantiles(draws: dict[str, Array], share: float) -> dict[str, Array]:
            frames = {name: pd.DataFrame(values) for name, values in draws.items()}
            return {
                name: each.quantile([share], interpolation="lower").to_numpy(float) for name, each in frames.items()
            }

        listed, draws = quantiles(self.draws, 0.5), self._draws
        if self.scored.placed_ends:
            middle = quantiles(
                draws | {"unseen": draws["offset"] - draws["onset"] - draws["sleep"] - draws["wake"]}, 0.5
            )
            left = middle["offset"] - middle["onset"] - middle["wake"] - middle["unseen"]
            sleep = np.clip(left, middle["sleep"], quantiles(draws, 0.75)["sleep"])
            together = self._in_units(middle | {"sleep": sleep})
            listed |= {name: together[name] for name in ("total_sleep_hours", "efficiency")}
        return listed

    def _in_units(self, measured: dict[str, Array]) -> dict[str, Array]:
        bed, rise = self.in_bed
        onset, offset, minutes = measured["onset"], measured["offset"], 60 * self.hours
        in_bed = np.where(np.isnan(bed + rise), 0, np.maximum(onset - bed, 0) + np.maximum(rise - offset, 0))
        already_asleep = (bed - self._spans(measured)[0]) * self.hours > BEYOND_BED
        return {
            "onset": onset,
            "offset": offset,
            "midpoint": (onset + offset) / 2,
            "total_sleep_hours": measured["sleep"] * self.hours,
            "waso_minutes": measured["wake"] * minutes,
            "awakenings": measured["awakenings"],
            "efficiency": 100 * measured["sleep"] / (measured["sleep"] + measured["wake"] + in_bed),
            "latency_minutes": np.where(already_asleep, np.nan, np.maximum(onset - bed, 0)) * minutes,
            "naps": measured["naps"],
            "nap_hours": measured["nap_sleep"] * self.hours,
        }

    def _fault(self, day: int) -> str:
        """Say why a night cannot be counted, or nothing."""
        (start, end), margin = self.spans[day], round(0.25 / self.hours)
        if min(self.seen[max(start - margin, 0) : start].sum(), self.seen[end : end + margin].sum()) < margin / 2:
            return "a gap or an end of the recording cuts it short"
        # Where it is a toss-up whether the device was worn, the likelier state would differ from seed to seed.
        if (self.seen[start:end] & ~self.scored.off_wrist[:, start:end]).mean() < LEAST_SEEN:
            return "over a tenth of it is missing or off the wrist"
        if not self.valid[day]:
            return "its day is not valid"
        unworn = ~self.worn[self.day == day]
        first, steps = recursion.stays(unworn)
        if max((steps * unworn[first]).max(), 24 / self.hours - len(unworn)) > max(end - start, 3 / self.hours):
            return "a longer sleep may have gone unrecorded"
        return ""

    @cached_property
    def faults(self) -> dict[int, str]:
        return {day: self._fault(day) for day in self.spans}

    @cached_property
    def complete(self) -> Array:
        return np.array([self.faults.get(day) == "" for day in range(len(self.dates))])

    @cached_property
    def long(self) -> Array:
        """Say whether each day's night lasts over `LONG_NIGHT`. It still counts."""
        return np.diff(self._spans(self._draws), axis=0)[0] * self.hours > LONG_NIGHT

    def time(self, epochs: Array) -> pd.DatetimeIndex:
        return self.edges[0] + pd.to_timedelta(np.round(epochs * self.hours * 3600, 3), unit="s")

    def nights(self, tails: tuple[float, float]) -> pd.DataFrame:
        """Return the table of ``wearables.nights``."""
        kept, table = self.has_night, {}
        draws, listed = (
            each | {"rest_hours": each["total_sleep_hours"], "awake_hours": each["waso_minutes"] / 60}
            for each in (self.draws, self.listed)
        )
        for name in dict.fromkeys(("onset", "offset", "rest_hours", "awakenings", "awake_hours", *self.draws)):
            frame, middle = pd.DataFrame(draws[name][:, kept]), listed[name][0, kept]
            lower = np.minimum(frame.quantile(tails[0], interpolation="lower").to_numpy(), middle)
            upper = np.maximum(frame.quantile(tails[1], interpolation="higher").to_numpy(), middle)
            for suffix, values in (("", middle), ("_lower", lower), ("_upper", upper)):
                table[name + suffix] = self.time(values) if name in ("onset", "offset", "midpoint") else values
            if name == "awake_hours":
                table["complete"] = self.complete[kept]
        table |= {"bed_time": self.time(self.in_bed[0, kept]), "rise_time": self.time(self.in_bed[1, kept])}
        table |= {
            "disagrees": self.disagrees[kept],
            "why_incomplete": list(self.faults.values()),
            "long": self.long[kept],
        }
        return pd.DataFrame(table, self.dates[kept].rename("night"))

    def days(self) -> pd.DataFrame:
        """Return the table of ``wearables.days``."""
        start = self.dates + pd.Timedelta(hours=self.day_begins)
        table = {
            "start": start.tz_localize(self.edges.tz, ambiguous=np.ones(len(start), bool), nonexistent="shift_forward"),
            "worn_hours": self.hours_by_day(self.worn),
            "off_wrist_hours": self.hours_by_day(self.off_wrist),
            "missing_hours": self.hours_by_day(~self.seen),
            "sleep_hours": self._sleep_hours,
            "valid": self.valid,
            "why_invalid": self.why_invalid,
        }
        return pd.DataFrame(table, self.dates.rename("day"))


def least_worn(valid_day: Length, step: pd.Timedelta | None) -> pd.Timedelta:
    step = step or pd.Timedelta(minutes=1)
    if not pd.Timedelta(hours=1) <= (length := in_steps("valid_day", valid_day, step) * step) <= pd.Timedelta(days=1):
        raise ModelError(f"valid_day is the time worn in a day, from '1h' to '24h', not {valid_day!r}.")
    return length


def logs(
    fit: Fit,
    data: Recordings,
    *,
    valid_day: Length = "16h",
    shortest_bout: Length = "15min",
    longest_awakening: Length = "60min",
    draws: int = 200,
    seed: Seed = None,
) -> list[SleepLog]:
    """Return one log for each recording. Lengths that are numbers count the steps of the data."""
    if not isinstance(fit, ScoresSleep):
        raise ModelError("This needs the fit of a SleepHSMM. The rest of other models is in wearables.rest_measures.")
    clock.local_times(data)
    assert data.step is not None
    given = {"shortest_bout": shortest_bout, "longest_awakening": longest_awakening}
    lengths = [least_worn(valid_day, data.step), *(in_steps(*pair, data.step) * data.step for pair in given.items())]
    sleep_logs, count = [], whole_number("draws", draws)
    for number in range(len(data.indexes)):
        steps = replace(data.take([number]), names=None)
        scored = fit._scored_(steps, count, seed)
        unreported = fit._scored_(steps, min(count, 50), seed, reported=False) if scored.reported else None
        sleep_logs.append(
            SleepLog(steps, scored, unreported, *(length / pd.Timedelta(scored.epochs.step) for length in lengths))
        )
    return sleep_logs


def stacked(tables: list[pd.DataFrame], data: Recordings) -> pd.DataFrame:
    """Return the tables of the recordings, under their names if there are several."""
    return tables[0] if data.names is None else pd.concat(tables, keys=data.names, names=["recording"])
