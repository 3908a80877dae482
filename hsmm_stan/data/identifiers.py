"""Find the column of a long table that tells its subjects apart.

The times decide where they can: one subject is never in two places at once, so labels whose rows repeat, restart or
interleave in time are subjects. Labels that follow one another could as well be days or treatments. There the breaks
in time, the look of the labels and the words in the column's name are weighed together.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import vocabulary

_NUMBER = re.compile(r"[-+\d.,]*")
_SWITCHES = ({"0", "1"}, {"true", "false"}, {"yes", "no"}, {"on", "off"})
_DAY = 86400.0


def find_identifier(frame: pd.DataFrame, times: pd.Index | None = None) -> Hashable | None:
    """Return the name of the column that tells two or more subjects apart, or None.

    Parameters
    ----------
    frame
        The rows in the order given. Cells may be numbers or text.
    times
        One time or running number a row, if there are any. They need be neither sorted nor distinct.
    """
    ticks = None if times is None else in_seconds(times)
    repeats = times is not None and times.duplicated().mean() > 0.1
    for name in frame:
        if vocabulary.names_subject(name):
            distinct = frame[name][frame[name] != ""].nunique()
            if distinct > 1 and (not frame[name].is_unique if repeats else frame[name].nunique() <= len(frame) / 2):
                return name
    columns = _label_columns(frame, ticks)
    for test in (_explains_repeats if repeats else None, _restarts, _overlap, _interleaves, _follow_in_turn):
        if passing := [column for column in columns if test and test(column)]:
            return max(passing, key=_Labels.merit).name
    return None


def find_possible_identifier(frame: pd.DataFrame, times: pd.Index | None = None) -> Hashable | None:
    """Where `find_identifier` finds none, return a column that could mark subjects or phases alike.

    It merits a warning.
    """
    for column in _label_columns(frame, None if times is None else in_seconds(times)):
        if column.is_circumstance or _is_switch(column) or _runs_down(column):
            continue
        numbered = set(column.labels) == {str(number + 1) for number in range(len(column.labels))}
        serial = all(re.fullmatch(r"\d{3}", label) for label in column.labels) and np.bincount(column.codes).min() >= 10
        names = (numbered or serial or not column.are_numbers) and column.breaks is not False
        if column.in_blocks and (column.are_codes or names or column.breaks):
            return column.name
        if column.ticks is None and column.is_hinted and column.are_codes:
            return column.name
        if column.in_rotation and (column.are_codes or numbered) and len(column.labels) <= 4:
            return column.name
    return None


def in_seconds(times: pd.Index) -> Array:
    """Return times as seconds since the earliest, and running numbers as they are."""
    if isinstance(times, pd.DatetimeIndex):
        times = times - times.min()
    return (times.total_seconds() if isinstance(times, pd.TimedeltaIndex) else times).to_numpy(dtype=float)


def steadiness(gaps: Array) -> tuple[float, float]:
    """Return the usual gap between times, and the share of the gaps that are about that long."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return np.nan, 0.0
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    return usual, float((np.abs(gaps - usual) <= 0.2 * usual).mean())


@dataclass
class _Labels:
    """A column with few distinct values, and the times of its rows."""

    name: Hashable
    codes: Array
    labels: list[str]
    ticks: Array | None

    @cached_property
    def changes(self) -> Array:
        """Return the rows after which the label changes."""
        return np.flatnonzero(np.diff(self.codes))

    @cached_property
    def in_blocks(self) -> bool:
        """Say whether each label has one run of rows, and never comes back."""
        return len(self.changes) + 1 == len(self.labels) and (self.is_hinted or len(self.codes) >= 3 * len(self.labels))

    @cached_property
    def in_rotation(self) -> bool:
        """Say whether the labels take a row each, always in the same order."""
        count = len(self.labels)
        return len(self.codes) >= 3 * count and bool((self.codes[count:] == self.codes[:-count]).all())

    @cached_property
    def are_numbers(self) -> bool:
        return all(map(_NUMBER.fullmatch, self.labels))

    @cached_property
    def are_codes(self) -> bool:
        return all(map(vocabulary.is_code, self.labels))

    @cached_property
    def is_circumstance(self) -> bool:
        dates = all(re.search(r"\d+[-/.]\w+[-/.]\d+|\d:\d\d", label) for label in self.labels)
        fractions = self.are_numbers and not all(label.isdecimal() for label in self.labels)
        periods = not self.are_numbers and any(vocabulary.names_circumstance(label) for label in self.labels)
        return vocabulary.names_circumstance(self.name) or dates or fractions or (periods and not self.is_hinted)

    @cached_property
    def is_hinted(self) -> bool:
        return vocabulary.names_identifier(self.name)

    @cached_property
    def counts_days(self) -> bool:
        """Say whether the labels are numbers that go up by one for each day that passes."""
        if (
            self.ticks is None
            or len(self.labels) < 3
            or not all(re.fullmatch(r"\d{1,3}", label) for label in self.labels)
        ):
            return False
        starts = self.ticks[np.r_[0, self.changes + 1]]
        return bool((np.abs(np.diff(starts) / _DAY - np.diff([int(label) for label in self.labels])) < 0.75).all())

    @cached_property
    def own_gaps(self) -> Array:
        """Return the gap between each time and the next with the same label."""
        assert self.ticks is not None
        order = np.lexsort((self.ticks, self.codes))
        return np.diff(self.ticks[order])[np.diff(self.codes[order]) == 0]

    @cached_property
    def own_steadiness(self) -> float:
        """Return the share of those gaps that are usual for their label, since each subject may have its own rate."""
        codes = np.sort(self.codes)
        gaps = pd.Series(self.own_gaps)
        usual = gaps.groupby(codes[1:][np.diff(codes) == 0]).transform("quantile", 0.5, interpolation="lower")
        return float(((gaps - usual).abs() <= 0.2 * usual)[gaps > 0].mean())

    @cached_property
    def breaks(self) -> bool | None:
        """Say whether time jumps where the label changes, as it seldom does elsewhere. It is None without times."""
        if self.ticks is None:
            return None
        usual, _ = steadiness(self.own_gaps)
        jumps = np.diff(self.ticks)[self.changes]
        return bool(((jumps <= 0) | (jumps > max(1.5 * usual, np.quantile(self.own_gaps, 0.9)))).mean() >= 0.75)

    def merit(self) -> tuple[bool, bool, bool, int]:
        """Rank the column. Of those that fit alike, such as sex and animal, the finer never merges two subjects."""
        wearer = vocabulary.names_wearer(self.name)
        return wearer, self.is_hinted, not self.is_circumstance, 0 if self.is_hinted else len(self.labels)


def _label_columns(frame: pd.DataFrame, ticks: Array | None) -> list[_Labels]:
    columns = []
    for name, cells in frame.items() if frame.shape[1] > 1 else ():
        if vocabulary.names_identifier(name):  # A label may be typed only on a subject's first row.
            cells = cells.mask(cells == "").ffill()
        codes, distinct = pd.factorize(cells)
        if 1 < len(distinct) <= len(frame) / 2 and codes.min() >= 0 and cells.dtype.kind not in "bmM":
            labels = [str(label).removesuffix(".0") for label in distinct.tolist()]
            if "" not in labels:
                columns.append(_Labels(name, codes, labels, ticks))
    return columns


def _explains_repeats(column: _Labels) -> bool:
    """Say whether times that repeat in the table do not repeat under one label."""
    assert column.ticks is not None
    rows, count = len(column.codes), len(column.labels)
    most = np.unique(column.ticks, return_counts=True)[1].max()
    # A few numbers can label subjects, but in a short table they differ by chance.
    measured = column.are_numbers and not column.is_hinted and (count > most or rows < 10 * count)
    few = column.is_hinted or count <= min(2 * most, rows / 3)
    return few and not measured and (column.own_gaps == 0).sum() < 0.01 * rows


def _restarts(column: _Labels) -> bool:
    """Say whether time goes back where the label changes, and only there."""
    ticks, changes = column.ticks, column.changes
    if ticks is None or len(changes) + 1 != len(column.labels) or len(changes) >= len(ticks) / 3:
        return False
    back = np.flatnonzero(np.diff(ticks) < 0)
    if not len(back) or not np.isin(back, changes).all():
        return False
    if column.is_circumstance and np.sort(np.bincount(column.codes))[-2] < 3:
        return False  # A stray row at the end is no subject.
    to_the_start = ticks[back[0] + 1] - ticks[0] <= (ticks[back[0]] - ticks[0]) / 2 and len(changes) < len(ticks) / 10
    firsts, lasts = ticks[np.r_[0, changes + 1]], ticks[np.r_[changes, -1]]
    order = np.argsort(firsts)
    overlap = (firsts[order][1:] < lasts[order][:-1]).any()
    return bool(to_the_start or (overlap and not column.is_circumstance))


def _overlap(column: _Labels) -> bool:
    """Say whether two labels share a few times while each keeps an unbroken clock, as in a table sorted by time."""
    if column.ticks is None or column.is_circumstance or np.bincount(column.codes).min() < 10:
        return False
    shared = len(column.ticks) - len(np.unique(column.ticks))
    # Phases may share the one time at which each hands over to the next.
    return shared >= len(column.labels) and bool(column.own_gaps.all()) and column.own_steadiness == 1


def _interleaves(column: _Labels) -> bool:
    """Say whether the labels take turns, each with a clock of its own. A behaviour shares the table's one clock."""
    if column.ticks is None or np.median(np.bincount(column.codes)) < 3:
        return False
    kinds = vocabulary.names_row_type(column.name) and not column.are_numbers
    if column.is_circumstance and not kinds:
        return False
    order = np.argsort(column.ticks, kind="stable")
    gaps, turns = np.diff(column.ticks[order]), np.diff(column.codes[order]) != 0
    strays = np.bincount(column.codes).max() > 0.9 * len(order) and not column.is_hinted
    if strays or turns.sum() < 2 * len(column.labels):
        return False
    _, steady = steadiness(gaps)
    own_step, own_steady = steadiness(column.own_gaps)[0], column.own_steadiness
    own_clocks = own_steady >= 0.7 and bool(
        gaps[turns].mean() < 0.75 * own_step or np.median(gaps[turns]) < 0.6 * own_step
    )
    if column.is_hinted or kinds:
        return own_clocks or steady < 0.7
    if column.are_numbers and not column.are_codes:  # A counter or the hour of the day also takes even turns.
        return own_clocks and steady < 0.7 and len(column.labels) <= min(8, len(order) / 5) and "0" not in column.labels
    if not column.are_codes:  # So do the names of weekdays, and of the parts of a day.
        return own_clocks and not np.isclose(own_step, [_DAY, 7 * _DAY]).any()
    return own_clocks or (steady < 0.7 and not column.are_numbers and len(column.changes) > len(order) / 4)


def _follow_in_turn(column: _Labels) -> bool:
    """Say whether one subject's rows end where the next one's begin."""
    if column.is_circumstance:
        return False
    if not column.in_blocks:
        return column.is_hinted and (column.in_rotation if column.ticks is None else _are_deployments(column))
    equipment = vocabulary.names_equipment(column.name)
    if column.ticks is None:
        return column.is_hinted or (column.are_codes and not equipment and not _runs_down(column))
    pause = np.median(np.abs(np.diff(column.ticks)[column.changes]))
    if equipment and pause < 0.1 * column.own_gaps.sum() / len(column.labels):
        return False  # One wearer's sensor is replaced within a short while.
    if column.is_hinted:  # Many subjects do not hand one clock on without a break.
        return bool(column.breaks) or len(column.labels) <= 8 or vocabulary.names_wearer(column.name)
    by_chance = column.are_numbers and len(column.codes) < 5 * len(column.labels)
    return bool(column.breaks) and not (by_chance or column.counts_days or _is_switch(column))


def _are_deployments(column: _Labels) -> bool:
    """Say whether labels come back, but only ever after a break."""
    return len(column.changes) < len(column.codes) / 3 and bool(column.breaks)


def _runs_down(column: _Labels) -> bool:
    """Say whether numbers only fall, as a battery's voltage does."""
    return all(map(str.isdecimal, column.labels)) and bool((np.diff([float(x) for x in column.labels]) < 0).all())


def _is_switch(column: _Labels) -> bool:
    return {label.casefold() for label in column.labels} in _SWITCHES
