"""One subject from a file to the data that a model sees, and to its sleep. Reports, cohorts and studies share it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import diaries, sleep, sources, tracks
from hsmm_stan.pipeline.preparation import FEWEST_EPOCHS, Prepared, Source
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.runner import Runner, Task
from hsmm_stan.pipeline.store import Arrays, code_digest, digest, packed, unpacked
from hsmm_stan.pipeline.workers import describe
from hsmm_stan.results.interface import Model, Origin

Keep = Callable[[sleep.SleepResults], Any] | None


def prepare(
    content: sources.Content, protocol: Protocol, *, alone: bool, progress: bool | None = False
) -> tuple[Prepared, sleep.SleepResults | None]:
    """Read and prepare one recording, and find its sleep if it is from a wrist.

    A recording that is analysed ``alone`` may be a track, and gets shorter epochs if it is short. The subjects of a
    study must be measured alike, and those that are given in memory are their owner's to prepare.
    """
    preparation, sleeping = protocol.preparation, protocol.sleep
    path = content.data if alone and isinstance(content.data, Path) else None
    if path and (track := tracks.prepared(path, protocol.reading, preparation, protocol.max_speed)):
        return tracks.varying(track, chosen=bool(preparation.columns)), None
    if protocol.max_speed is not None:
        raise DataError("max_speed= is for the steps of a track, which are not what is modelled here. Leave it out.")
    if content.file_name is None and not alone:
        preparation = preparation.without_auto("transform", "epoch", "nonwear")
        sleeping = sleeping if sleeping.demanded else replace(sleeping, sleep=False)
    if (protocol.rest or preparation.labels) and not sleeping.demanded:
        sleeping = replace(sleeping, sleep=False)
    frame, fewest_epochs = content.frame(protocol.read_keywords), FEWEST_EPOCHS if alone else 0
    doubts: list[str] = []
    if isinstance(sleeping.diary, diaries.Share):
        share, doubts = sleeping.diary.placed(frame.index)
        sleeping = replace(sleeping, diary=share)
    if sleeping.markers and not alone and not ("marker" in frame and (frame["marker"] > 0).any()):
        doubts.append("The recording has no press of a marker, so no time in bed is known from one.")
        sleeping = replace(sleeping, markers=False, sleep=True)
    data, results = sleep.prepare(frame, preparation, sleeping, protocol.seed, protocol.level, fewest_epochs, progress)
    if protocol.continuous:
        data.source["step_seconds"] = None
    if doubts:
        data.source["doubts"] = doubts
        data.source["notes"] += doubts
    return data, results


@dataclass(frozen=True, eq=False)
class Subject:
    """What is kept from reading one subject of a study, which may have several recordings that share parameters."""

    key: str
    data: Recordings
    preparation: dict[str, Any]  # This and the source are those of the first recording.
    source: Source
    notes: list[str]
    sleep: list[sleep.SleepSummary]  # There is one for each recording in which the sleep model was used.
    daily: list[Any]  # This is what the caller of ``read_all`` made of the sleep of each.
    sleep_fit: Array | None  # It is packed, and kept only for a subject with one recording.

    def origin(self, name: str) -> Origin:
        return Origin(name, self.preparation, dict(self.source))


def seen_by(model: Model, data: Recordings) -> Recordings:
    """Return the data as a model takes them. One whose emissions are by column takes those, in its own order."""
    emission = getattr(model, "emission", None)
    if isinstance(emission, Mapping) and (names := tuple(map(str, emission))) != data.channels:
        if len(names) + len(data.channels) > 2 and not set(names) <= set(data.channels):
            raise DataError(f"The model needs the columns {list(names)}, but the data have {list(data.channels)}.")
        columns = [data.channels.index(name) if name in data.channels else 0 for name in names]
        data = replace(data, values=data.values[:, columns], channels=names)
    return model._recordings_(data)


def fingerprint(data: Recordings, like: Recordings | None = None) -> str:
    """Digest all that a model sees of some data, with only the covariates that the data it is ``like`` have."""
    times = data.times.as_unit("ns").asi8 if isinstance(data.times, pd.DatetimeIndex) else np.asarray(data.times)
    names = sorted(getattr((like or data).covariates, "columns", ()))
    covariates = [np.asarray(data.covariates.get(name)) for name in names if data.covariates is not None]
    zone, values = str(getattr(data.times, "tz", None)), np.where(np.isnan(data.values), np.nan, data.values)
    return digest(values, data.channels, data.lengths, times, zone, data.labels, names, covariates)


def _read(contents: Sequence[sources.Content], protocol: Protocol, keep: Keep) -> Arrays:
    each, nights = zip(*(prepare(content, protocol, alone=False) for content in contents), strict=True)
    parts = ([getattr(prepared, name) for prepared in each] for name in ("y", "covariates", "labels"))
    y, covariates, labels = (part[0] if len(part) == 1 or part[0] is None else part for part in parts)
    groups, description = to_datasets(
        as_recordings(y, covariates=covariates, labels=labels, continuous=protocol.continuous)
    )
    slept = [results for results in nights if results is not None]
    notes = [note for prepared in each for note in prepared.source["notes"]] + [results.left_out() for results in slept]
    fields = asdict(each[0].settings), each[0].source, list(dict.fromkeys(notes)), [one.summary() for one in slept]
    arrays = {str(name): values.to_numpy() for group in groups.values() for name, values in group.items()}
    if keep and len(contents) == len(slept) == 1:
        arrays["sleep_fit"] = sources.packed_fit(slept[0].fit)
    return arrays | {
        "description": packed(description),
        "fields": packed([*fields, [*map(keep, slept)] if keep else []]),
    }


def recordings_in(arrays: Arrays, description: dict[str, Any]) -> Recordings:
    flat = xr.Dataset({name: (f"{name}_row", np.ravel(values)) for name, values in arrays.items() if values.ndim})
    return from_datasets({"observed_data": flat, "constant_data": flat}, description)


def read_all(
    given: Mapping[str, Sequence[object]], protocol: Protocol, runner: Runner, keep: Keep = None
) -> tuple[dict[str, Subject], dict[str, str]]:
    """Return each subject that could be read, and why each other one could not. ``given`` lists their sources.

    With ``keep``, a subject also has its fit of the sleep model, and what that function makes of it for JSON to hold.
    """
    slot = "reading with nights" if keep else "reading"
    unreadable: dict[str, str] = {}

    def tasks() -> Iterator[Task]:
        for name, listed in given.items():
            personal = replace(protocol.of_subject(name), sampling={})
            try:
                contents = [sources.load(source) for source in listed]
                key = digest(code_digest(), [content.identity() for content in contents], personal)
                if runner.workers.remote and not runner.holds(name, slot, key):
                    contents = [content.portable(protocol.read_keywords) for content in contents]
            except (OSError, DataError, TypeError) as error:
                unreadable[name] = describe(error)
            else:
                yield Task(name, slot, key, partial(_read, contents, personal, keep))

    def subject(task: Task, arrays: Arrays) -> Subject:
        data = recordings_in(arrays, unpacked(arrays["description"]))
        return Subject(task.key, data, *unpacked(arrays["fields"]), arrays.get("sleep_fit"))  # type: ignore[call-arg]

    subjects, failures = runner.run("Reading", len(given), tasks(), subject)
    return subjects, unreadable | failures
