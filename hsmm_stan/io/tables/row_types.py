"""Tables whose rows are of several types, such as a glucose sensor's readings among finger-sticks and meals."""

import numpy as np
import pandas as pd

from hsmm_stan.data.identifiers import in_seconds, steadiness
from hsmm_stan.data.vocabulary import is_code, names_circumstance, names_identifier, names_row_type
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import listed, plain
from hsmm_stan.io.recording import Notes, counted
from hsmm_stan.io.tables.numbers import looks_numeric
from hsmm_stan.io.times.spellings import time_kind

_MOST_TYPES = 30  # A column with more labels is a reading or a remark.
_STEADY_SHARE = 0.7  # A sensor that drops readings still has this share of its gaps at the usual length.
_MOSTLY = 0.75  # This share of rows makes a rule, and leaves room for the odd ones of a real export.
_WITHIN_A_STEP = 0.75  # A row this many steps from another has no step of its own, even allowing for jitter.
_OFF_THE_GRID = 0.15  # Jitter moves a row by less than this part of a step.
_LEAST_SHARE = 0.2  # The main type has at least this share of the rows.
_DISTINCT_SHARE = 0.9  # It seldom repeats a time.
_FILLED_SHARE = 0.9  # It seldom leaves its own column empty.
_SAME_RATE = 1.2  # A rival whose step is under so many of the main type's is logged as often.
_FEWEST_FOR_A_RATE = 5  # Fewer rows may be evenly spaced by chance.
_MOST_CODES = 4  # A column with more distinct numbers is a count.
_SAMPLED_ROWS = 200  # A recording shows a number within so many rows.
_REGULAR_SHARE = 0.8  # People do not go to bed at the same minute on this share of days.


def keep_main_type(
    body: pd.DataFrame, times: pd.Index, subject_column: str | None, notes: Notes
) -> tuple[pd.DataFrame, pd.Index]:
    """The rows of the type that is logged at a steady rate, and their times.

    Rows of another type come on top of that series. A behaviour's rows would leave holes in it, and are kept.
    """
    ticks = in_seconds(times)
    if subject_column is not None:  # Laid end to end, the subjects are examined as one series.
        subjects = body[subject_column].mask(body[subject_column] == "").ffill()
        ticks = ticks + pd.factorize(subjects)[0] * 3 * np.ptp(ticks)
    gaps = np.diff(np.sort(ticks))
    if len(gaps) < 3:
        return body, times
    crowded = gaps.min() <= _WITHIN_A_STEP * np.median(gaps)
    names = [name for name in body if name != subject_column and not names_identifier(name)]
    names = [name for name in names if crowded or names_row_type(name)]
    for name in sorted(names, key=lambda name: not names_row_type(name)):
        if (main := _main_rows(body, name, ticks)) is not None:
            return _without_other_types(body, name, main, ticks, notes), times[main]
    return body, times


def refuse_diary(body: pd.DataFrame, times: pd.Index | None) -> None:
    """Naps and nights, each with a start and an end, come at about the same times each day but are not its steps."""
    cells = body.iloc[:_SAMPLED_ROWS].to_numpy().ravel()
    if not isinstance(times, pd.DatetimeIndex) or any(map(looks_numeric, cells)):
        return
    gaps = np.diff(times.asi8)
    if (
        len(gaps)
        and any(map(time_kind, cells))
        and np.unique(gaps, return_counts=True)[1].max() < _REGULAR_SHARE * len(gaps)
    ):
        raise DataError(
            "The table lists irregular periods, as a diary does, and holds no measurements. Read the recording that "
            "it describes, or pass time='none' for the rows as they stand."
        )


def _main_rows(body: pd.DataFrame, name: str, ticks: np.ndarray) -> np.ndarray | None:
    codes, labels = pd.factorize(body[name].to_numpy())
    named = names_row_type(name)
    if not 1 < len(labels) <= _MOST_TYPES or ("" in labels and not named):
        return None
    codes = pd.factorize(np.array([plain(label) for label in labels]))[0][codes]  # "EGV" and "egv." are one type.
    for code in np.argsort(-np.bincount(codes), kind="stable")[:3]:
        main = codes == code
        series = np.unique(ticks[main])
        step, steady = steadiness(np.diff(series))
        if steady < _STEADY_SHARE or len(series) < max(3, _DISTINCT_SHARE * main.sum()) or main.mean() < _LEAST_SHARE:
            continue
        if not _come_on_top(ticks[~main], series, step, named):
            continue
        rivals = [np.diff(np.sort(ticks[codes == other])) for other in np.unique(codes[~main])]
        rates = [gap for gap, share in (steadiness(gaps) for gaps in rivals if len(gaps) > 1) if share >= _STEADY_SHARE]
        if main.mean() < _MOSTLY and any(gap < _SAME_RATE * step for gap in rates):
            continue  # Another series at the same rate is a subject or a variable, for the user to choose.
        words = not names_circumstance(name) and not any(looks_numeric(label) or is_code(label) for label in labels)
        occasional = main.mean() >= _MOSTLY and (not rates or (~main).sum() < _FEWEST_FOR_A_RATE)
        # A value that only ever comes on top of the series is a code, whatever it looks like.
        code_only = (
            len(labels) <= _MOST_CODES and (~main).sum() > 1 and body.shape[1] > 1 and not names_circumstance(name)
        )
        code_only = code_only and all(map(str.isdecimal, labels)) and np.isin(ticks[~main], series).all()
        if named or ((words or code_only) and occasional) or _fill_other_columns(body, main):
            return main
    return None


def _come_on_top(others: np.ndarray, series: np.ndarray, step: float, named: bool) -> bool:
    """Whether most of the other times lie between the steps of a series, or on steps that it has filled itself."""
    after = np.clip(np.searchsorted(series, others), 1, len(series) - 1)
    distance = np.minimum(np.abs(series[after] - others), np.abs(others - series[after - 1])) / step
    near = (others > series[0] - step) & (others < series[-1] + step)
    extra = (distance < _WITHIN_A_STEP) | (named & (np.abs(distance - np.round(distance)) > _OFF_THE_GRID))
    return bool(near.any() and extra[near].mean() >= _MOSTLY and (named or near.mean() >= 0.5))


def _fill_other_columns(body: pd.DataFrame, main: np.ndarray) -> bool:
    """Whether the other rows leave empty a column that the main rows fill, and fill one of their own."""
    filled = (body != "").to_numpy()
    ours, theirs = filled[main].mean(axis=0), filled[~main].mean(axis=0)
    return bool(((ours > _FILLED_SHARE) & (theirs == 0)).any() and ((ours == 0) & (theirs > 0)).any())


def _without_other_types(
    body: pd.DataFrame, name: str, main: np.ndarray, ticks: np.ndarray, notes: Notes
) -> pd.DataFrame:
    """What the other rows hold in columns of their own, such as doses, moves to the nearest main row."""
    kept, others = body[main].copy(), body[~main]
    series, first = np.unique(ticks[main], return_index=True)
    nearest = pd.Index(series).get_indexer(ticks[~main], method="nearest", tolerance=steadiness(np.diff(series))[0])
    moved = [column for column in body if column != name and (kept[column] == "").all() and others[column].any()]
    for column in moved:
        rows = np.flatnonzero((others[column] != "").to_numpy() & (nearest >= 0))
        targets, earliest = np.unique(nearest[rows], return_index=True)
        kept.iloc[first[targets], kept.columns.get_loc(column)] = others[column].to_numpy()[rows[earliest]]
    notes.repair(
        f"Read the rows where {name!r} is {kept[name].iloc[0]!r}, and left out {counted(len(others), 'row')} of other "
        f"types ({listed(others[name].unique())}). To read those, pass subject_column={name!r} and subject=."
        + (f" In {listed(moved)}, each step shows the first of their values that is nearest to it." if moved else "")
    )
    return kept
