"""What the wearer reported, by diary or by pressing the device's button, as soft evidence about the day.

The weights are in nats for an epoch of the day. They are small because a wrong report is wrong for many epochs in a
row: a report settles what movement leaves in doubt, and does not overrule it.
"""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.vocabulary import names_subject
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.diaries.entries import entries_for
from hsmm_stan.io.names import listed
from hsmm_stan.io.recording import counted
from hsmm_stan.models.sleep import day
from hsmm_stan.models.sleep.signals import check_keys, column, for_recording, with_columns

IN_BED = 0.15
WORN = 10.0  # against the device being off, for a whole time in bed: a night without any movement outweighs it
REMOVED = 1.0
UP_BY_DIARY, UP_BY_MARKER = 0.4, 1.0  # against sleep in the hour before bed and the hour after rising
PULSE = 1.0  # of a heart rate for the device being worn, and half as much of its absence against
HOUR = pd.Timedelta(hours=1)
MARKED_HOURS = 1.5  # A shorter sleep is taken for a nap, whose ends the wearer would not mark.
USUAL_PULSE = 0.8  # A missing pulse says something only if the device finds one in this share of moving epochs.


def _wearer(y: Any, name: Hashable, index: pd.Index, subject: str | None) -> tuple[list[Hashable], pd.Index]:
    """Return the names by which a diary may know a wearer, and the times before `start` and `stop` cut them."""
    if isinstance(y, list | tuple):  # A place in a list is no id, although a diary's ids may be 1, 2 and 3.
        part, name = y[cast(int, name)], None
    else:
        part = y[name] if isinstance(y, Mapping) else y
    if not isinstance(part, pd.Series | pd.DataFrame):
        return [name], index
    if subject is not None:
        return [name], part.index[part[subject] == name].sort_values() if subject in part else index
    labels = [cells.dropna() for label, cells in pd.DataFrame(part).items() if names_subject(label)]
    constants = [cells.iloc[0] for cells in labels if cells.nunique() == 1]
    return [name, *constants, part.attrs.get("subject")], part.index.sort_values()


def with_diary(data: Recordings, diary: Any, y: Any) -> Recordings:
    """Add the channels "diary", which is 1 at a bed time and -1 at a rising time, and the weights of the entries.

    `y` is what the user gave for `data`.
    """
    check_keys(diary, data.names, "diary")
    edges, sleep, off = np.zeros((3, len(data)))
    alone = len(data.indexes) == 1 or isinstance(diary, Mapping | list | tuple)
    for number, (name, index) in enumerate(zip(data.names or [None], data.indexes, strict=True)):
        if (table := for_recording(diary, name, "diary")) is None:
            continue
        names, uncut = _wearer(y, name, index, data.subject)
        if (entries := entries_for(table, uncut, names, alone=alone)) is None:
            continue
        spans, rows = entries[["start", "end"]].to_numpy(object), data.rows_of(number)
        inside = np.array([start <= index[-1] and end > index[0] for start, end in spans], bool)
        if not inside.any():
            raise DataError(f"No entry of the diary falls within the recording, from {index[0]} to {index[-1]}.")
        if not inside.all():
            warn(f"Left out {counted((~inside).sum(), 'diary row')} outside the recording.", DataWarning)
        for start, end in spans:
            sleep[rows][(index >= start - HOUR) & (index < end + HOUR)] = -UP_BY_DIARY
        for (start, end), kind in zip(spans, entries["type"], strict=True):
            within = (index >= start) & (index < end)
            in_bed = IN_BED, IN_BED - WORN * (day.EPOCH / max(end - start, HOUR / 2))
            sleep[rows][within], off[rows][within] = (0, REMOVED) if kind == "off_wrist" else in_bed
            for time, sign in ((start, 1), (end, -1)) if kind == "night" else ():
                if index[0] <= time <= index[-1]:
                    edges[rows][index.searchsorted(time)] = sign
    if not alone and not sleep.any() and not off.any():
        raise DataError(f"The diary's ids name none of the recordings, which are {listed(data.names or ())}.")
    return with_columns(data, diary=edges, diary_sleep=sleep, diary_off=off)


def with_presses(data: Recordings, asleep: Array) -> Recordings:
    """Add the channel "pressed", which is 1 or -1 where a marker is taken for a bed time or a rising time.

    A press says nothing of which it is. So each is the one nearest to an end of a long stretch that is ``asleep``, from
    two hours outside it to one within.
    """
    hour, edges = round(HOUR / data.step), np.zeros(len(data))
    presses = np.flatnonzero(column(data, "marker") > 0)
    first, steps = recursion.stays(asleep, data.lengths)
    for start, length in zip(first[asleep[first]], steps[asleep[first]], strict=True):
        pressed = presses[data.recording_of[presses] == data.recording_of[start]]
        for edge, sign in ((start, 1), (start + length, -1)) if length >= MARKED_HOURS * hour else ():
            inward = sign * (pressed - edge)
            near = pressed[(inward >= -2 * hour) & (inward <= min(hour, length / 2))]
            if len(near):
                edges[near[np.abs(near - edge).argmin()]] = sign
    return with_columns(data, pressed=edges)


def _of_presses(data: Recordings) -> Array:
    hour, edges, weights = round(HOUR / data.step), np.nan_to_num(column(data, "pressed")), np.zeros(len(data))
    for row in np.flatnonzero(edges):
        rows, sign = data.rows_of(data.recording_of[row]), int(edges[row])
        for reach, weight in ((-sign * hour, -UP_BY_MARKER), (sign * hour, IN_BED)):
            weights[slice(*np.clip(sorted([row, row + reach]), rows.start, rows.stop))] += weight
    return weights


def weights(data: Recordings, epoch: Array, *, reported: bool) -> Array:
    """Return what to add to the day's log densities, (epochs, states). A pulse counts even if not ``reported``."""

    def by_epoch(values: Array) -> Array:
        return np.bincount(epoch, np.nan_to_num(values)) / np.bincount(epoch)

    table = np.zeros((epoch[-1] + 1, len(day.STATES)))
    pulse, recording = by_epoch(column(data, "heart_rate") > 0) > 0, by_epoch(data.recording_of).round()
    moving = pd.Series(pulse, dtype=float).where(by_epoch(column(data, "movement")) > day.MOVING)
    usual = (moving.groupby(recording).transform("mean") > USUAL_PULSE).to_numpy()
    table[:, day.OFF_WRIST] = np.where(pulse, -PULSE, usual * by_epoch(~np.isnan(data.values[:, 0])) * PULSE / 2)
    if reported:
        table[:, day.IN_PERIOD] += by_epoch(np.nan_to_num(column(data, "diary_sleep")) + _of_presses(data))[:, None]
        table[:, day.OFF_WRIST] += by_epoch(column(data, "diary_off"))
    if reported and data.labels is not None:
        table[by_epoch(pd.notna(data.labels)) > 0, day.OFF_WRIST] = -np.inf
    return table
