"""The sleep of one recording, as a report or a cohort finds it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from hsmm_stan import wearables
from hsmm_stan._checks import interval_tails
from hsmm_stan.cautions import Kind
from hsmm_stan.data.time_axis import between
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.diaries.entries import entries_for
from hsmm_stan.io.epochs import unit_of
from hsmm_stan.io.recording import NO_DATE, spell
from hsmm_stan.models.sleep.model import SleepHSMM
from hsmm_stan.models.sleep.signals import enmo_unit
from hsmm_stan.pipeline import diaries, fitting, measures, outputs
from hsmm_stan.pipeline.decoding import state_table
from hsmm_stan.pipeline.keywords import split_at_commas
from hsmm_stan.pipeline.preparation import NEVER_TAKEN_OFF, Preparation, Prepared, is_copied, step_of
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Origin
from hsmm_stan.wearables import rhythm, sleep_log, sleep_summary
from hsmm_stan.wearables.activity_log import ActivityLog
from hsmm_stan.wearables.counts import activity_of
from hsmm_stan.wearables.intensity import MG_IN, CutPoints, Intensity, checked_cut_points

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class SleepSettings:
    """``sleep`` is whether to use the sleep model. None means where the data suit it and no state is named as rest.

    ``start`` and ``stop`` cut the recording for every model. Each is a time, or a dict of them by subject.
    """

    sleep: bool | None = None
    diary: Any = None  # It is a path, or in a study a ``Share`` or a dict of those by recording.
    markers: bool = False
    start: Any = None
    stop: Any = None
    valid_day: str = "16h"
    free_nights: tuple[str, ...] = sleep_summary.FREE_NIGHTS
    cut_points: CutPoints = None

    def __post_init__(self) -> None:
        for name in ("start", "stop"):
            if isinstance(times := getattr(self, name), Mapping | pd.Series):
                object.__setattr__(self, name, {str(whose): time for whose, time in times.items() if pd.notna(time)})
        object.__setattr__(self, "free_nights", tuple(map(str.capitalize, split_at_commas(self.free_nights))))
        if isinstance(self.diary, str | Path):
            object.__setattr__(self, "diary", Path(self.diary).expanduser())
        object.__setattr__(self, "cut_points", checked_cut_points(self.cut_points))
        sleep_log.least_worn(self.valid_day, None)
        sleep_summary.weekdays(self.free_nights)
        if self.sleep is False and self.demanded:
            raise ModelError(
                "A diary, markers and cut points are for the sleep model, which is turned off. Leave one out."
            )

    @property
    def demanded(self) -> bool:
        return bool(self.sleep or self.diary or self.markers or self.cut_points)

    def check_subjects(self, subjects: Collection[str]) -> None:
        for name, times in (("start", self.start), ("stop", self.stop)):
            if isinstance(times, Mapping) and (unknown := [whose for whose in times if whose not in subjects]):
                raise DataError(f"{name} names subjects that have no recording: {unknown}.")

    def with_diaries(self, given: Any, ids: Mapping[str, Sequence[str]]) -> tuple["SleepSettings", list[str]]:
        """Add the diaries of many recordings, and say which do not match. Those without one are analysed alike."""
        if given is None:
            return self, []
        shares, unmatched = diaries.shares(given, ids)
        return replace(self, diary=shares, sleep=self.sleep is not False), unmatched

    def of_subject(self, subject: str) -> "SleepSettings":
        given = self.start, self.stop, self.diary
        start, stop, diary = (each.get(subject) if isinstance(each, Mapping) else each for each in given)
        return replace(self, start=start, stop=stop, diary=diary)


class SleepSummary(TypedDict):
    """What a cohort or a study keeps of a recording's sleep."""

    measures: dict[str, measures.Estimate]
    converged: bool
    reliable: bool
    cautions: list[dict[str, Any]]  # Each holds the fields of a ``Caution``.


@dataclass(frozen=True, eq=False)
class SleepResults:
    """Everything that follows from the fit of one recording, on one set of sampled paths."""

    fit: Fit
    level: float

    @cached_property
    def settings(self) -> dict[str, Any]:
        return measures.origin_of(self.fit).preparation

    @cached_property
    def log(self) -> sleep_log.SleepLog:
        return sleep_log.logs(self.fit, self.fit._data_, valid_day=self.settings["valid_day"])[0]

    @cached_property
    def off_wrist(self) -> pd.Series:
        """For each step of the data, whether it is more likely off the wrist than not."""
        return self.fit._data_.frame(self.log.off_wrist[self.log.scored.epoch])[0].rename("off_wrist")

    @cached_property
    def nights(self) -> pd.DataFrame:
        return self.log.nights(interval_tails(self.level))

    @cached_property
    def physical(self) -> ActivityLog:
        """The physical activity on the same days. A fit that an earlier release saved has no cut points."""
        unit = self.settings["unit"] if self.settings["unit"] in MG_IN else None
        return ActivityLog(self.log, Intensity.of(self.log.steps, unit, self.settings.get("cut_points")))

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each day's wear, and then its physical activity."""
        wear, physical = self.log.days(), self.physical.days(interval_tails(self.level))
        return wear.join(physical.drop(columns=wear.columns, errors="ignore"))

    @cached_property
    def measures(self) -> pd.DataFrame:
        """Those of sleep, the measures of rhythm, which have no interval, and physical activity."""
        summary = sleep_summary.summarised(self.log, self.settings["free_nights"], interval_tails(self.level))
        try:
            plain = rhythm.of_log(self.log).rename(columns={"value": "mean"}).assign(reason="")
            plain.loc[plain["mean"].isna(), "reason"] = "The valid days are too few or too uniform."
        except DataError as error:
            plain = pd.DataFrame({"unit": rhythm.UNITS, "reason": str(error)})
        return pd.concat([summary, plain, self.physical.measures(interval_tails(self.level))]).rename_axis("measure")

    @property
    def reliable(self) -> bool:
        """Say whether the chains agree, and nothing about the sleep that they found is unusual."""
        doubted = any(each.kind in (Kind.UNUSUAL_SLEEP, Kind.RULE_DISAGREES) for each in self.fit._cautions_)
        return self.fit._chains_agree_() and not doubted and not measures.unusual_rest(self.measures)

    def summary(self) -> SleepSummary:
        unusual = measures.unusual_rest(self.measures)
        cautions = [asdict(caution) for caution in (*self.fit._cautions_, *unusual, *self.physical.cautions)]
        return {
            "measures": measures.estimates(self.measures),
            "converged": self.fit._chains_agree_(),
            "reliable": self.reliable,
            "cautions": cautions,
        }

    def left_out(self) -> str:
        """Which days and nights the measures do not use, in a sentence."""
        days, nights = self.log.dates[~self.log.valid], self.nights.index[~self.nights["complete"]]
        named = [", ".join(dates.strftime("%Y-%m-%d")) or "none" for dates in (days, nights)]
        return f"The measures of sleep are the sleep model's. Days left out: {named[0]}. Nights left out: {named[1]}."

    @cached_property
    def _activity(self) -> pd.Series:
        return self.fit._data_.frame(self.fit._data_.values[:, 0])[0]

    @cached_property
    def unmasked_rhythm(self) -> pd.Series:
        """Over the whole recording, as programs that leave nothing out would give it."""
        try:
            return rhythm.of_activity(activity_of(self._activity))["value"]
        except DataError:
            return pd.Series(float("nan"), list(rhythm.UNITS))

    @cached_property
    def rules(self) -> pd.DataFrame:
        """Each step's score by those of the published rules that suit the data. Two need counts, and one the angle."""
        data, scores = self.fit._data_, []
        if self.settings["unit"] not in MG_IN and not pd.Timedelta(minutes=1) % data.step:
            scores += [wearables.cole_kripke(self._activity), wearables.sadeh(self._activity)]
        signals = data.frame(data.values, data.channels)
        if "angle" in signals and 0 < signals["angle"].abs().max() <= 180:
            scores.append(wearables.van_hees(signals))
        return pd.concat(scores, axis=1) if scores else pd.DataFrame(index=self._activity.index)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The state of each step by the sleep model, and beside it by the published rules."""
        table = state_table(self.fit, self.fit.decode())
        return table.assign(**{name: scores.to_numpy() for name, scores in self.rules.items()})


def _why_no_sleep(frame: pd.DataFrame, data: Prepared) -> str | None:
    step, name = step_of(frame.index), data.settings.columns[0]
    elsewhere = frame.attrs.get("format") in (*NEVER_TAKEN_OFF, "NHANES PAXRAW")
    if not data.source["activity"] or unit_of(frame, name) == "steps" or elsewhere:
        return f"{name!r} is not the movement of a wrist"
    if step is None or frame.index[0].date() == NO_DATE.date():
        return "the file has no dates and times"
    return f"steps of {spell(step)} are longer than a minute" if step > pd.Timedelta(minutes=1) else None


def _fitted(frame: pd.DataFrame, data: Prepared, settings: SleepSettings, options: Mapping[str, Any]) -> Fit:
    name = "activity" if is_copied(frame, data.settings.columns[0]) else data.settings.columns[0]
    signals = frame.drop(columns=[name, "activity"], errors="ignore")
    signals.insert(0, "activity", frame[name])
    unit = unit_of(frame, name) or enmo_unit(frame[name])
    signals.attrs = {**frame.attrs, "units": {"activity": unit}}
    kept = {
        "valid_day": str(settings.valid_day),
        "free_nights": list(settings.free_nights),
        "markers": settings.markers,
        "cut_points": checked_cut_points(settings.cut_points),
    }
    kept |= {"diary": settings.diary and settings.diary.name, "unit": unit, "transform": "none"}
    return fitting.fit_one(SleepHSMM(), signals, Origin("sleep", kept, dict(data.source)), options)


def prepare(
    frame: pd.DataFrame,
    preparation: Preparation,
    settings: SleepSettings,
    seed: int,
    level: float,
    fewest_epochs: int,
    progress: bool | None,
) -> tuple[Prepared, SleepResults | None]:
    """A recording made ready for the models of activity, and its sleep if it is from a wrist.

    Unless the preparation has its own rule for non-wear, those models are not shown what the sleep model finds to be
    off the wrist. Where the sleep model is tried and has nothing to say, the notes of the data tell why.
    """
    names = [outputs.stem(Path(frame.attrs.get("file", ""))), frame.attrs.get("subject")]
    if isinstance(settings.diary, Path):
        diary = entries_for(settings.diary, frame.index, names)  # It needs the dates that are cut too.
    else:
        diary = settings.diary and settings.diary.entries
    options = {"diary": diary, "markers": settings.markers, "seed": seed, "progress": progress}
    if settings.start is not None or settings.stop is not None:
        kept = frame[between(frame.index, settings.start, settings.stop)]
        note = f"Start and stop keep {len(kept):,} of {len(frame):,} steps, from {kept.index[0]} to {kept.index[-1]}."
        frame, kept.attrs = kept, {**frame.attrs, "notes": [*frame.attrs.get("notes", []), note]}
    data = preparation.apply(frame, fewest_epochs=fewest_epochs)
    reason = _why_no_sleep(frame, data)
    if settings.demanded and reason:
        raise DataError(f"The sleep model cannot be used, since {reason}.")
    if not settings.demanded and (reason or settings.sleep is False or len(frame) * step_of(frame.index) < DAY):  # type: ignore[operator]
        return data, None
    try:
        results = SleepResults(_fitted(frame, data, settings, options), level)
        if not settings.demanded and not results.log.has_night.any():
            raise DataError("It found no night.")
    except DataError as error:
        if settings.demanded:
            raise
        data.source["notes"].append(f"The sleep model was tried and set aside. {error}")
        return data, None
    if preparation.nonwear == "auto":
        data = preparation.apply(frame, fewest_epochs=fewest_epochs, off_wrist=results.off_wrist)
    results.fit._origin_ = replace(measures.origin_of(results.fit), source=dict(data.source))
    return data, results
