"""Find the table among a file's cells: below titles and settings, above totals."""

import re
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import ACTIVITY_WORDS, TIME_WORDS, distinct, plain
from hsmm_stan.io.recording import Notes, counted
from hsmm_stan.io.tables.numbers import is_missing, looks_numeric
from hsmm_stan.io.times.spellings import DOTTED_CLOCK, time_kind

_EMPTY, _TEXT, _NUMBER, _TIME = range(4)
_SEARCHED_ROWS = 5000  # Values that start later than this are found by the sample of late rows.
_MOST_HEADER_ROWS = 12  # Names stand within so many rows of the data, above any units and rules.
_MOST_SETTINGS = 100  # A logger may list so many settings between its row of names and its data.
_KNOWN_NAMES = ACTIVITY_WORDS | TIME_WORDS
_NAMES_LABEL = re.compile(r"((channel|column|signal|sensor|variable)(name|title|label)?|name|label|title)s?")
_UNIT = re.compile(
    r"(?!\[[\d., ]+\])[(\[].*[)\]]|"
    r"[%°].?|-|[mµ]?[sgmv]|sec|min|h|hz|bpm|lux|lx|counts?|cpm|units?|deg ?[cf]?|\w{1,5}/\w{1,3}|"
    r"utc|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"\[-?\d[-\d., ]*\]")
SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
DECORATION = re.compile(r"[-=_*+]{3,}$|```|#(?![A-Z/0]+[!?]|N/A|NV\b)")
_SAMPLED_ROWS = 200  # So many rows from the later half, where no title stands, show which columns hold values.
_FEWEST_STEPS = 24  # A wide table has at least the hours of a day in its header.
_LAST_STEPS = 20  # So many of its last names must be steps, and fewer than so many may come before the steps.


@dataclass
class Table:
    """Text cells under their column names, indexed by row number, and the rows that stood above them."""

    body: pd.DataFrame
    preamble: list[list[str]]
    named: bool = True  # The file gave the names.
    separator: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # They come from a row between the names and the data.
    decimal: str | None = None  # The file's kind may settle the decimal mark.
    zone: tzinfo | None = None  # The file may say which zone its times belong in.


def find_table(
    cells: pd.DataFrame,
    notes: Notes,
    separator: str | None = None,
    missing: str | None = None,
    *,
    expect_titles: bool = False,
) -> Table:
    """Tell the header and the body from the rest, by which columns hold numbers or times in most rows."""
    filled = (cells != "").to_numpy()
    if not filled.any():
        raise DataError("The file holds no data. Copy or export it again.")
    cells = cells.loc[:, filled.any(axis=0)]
    grid, rows = cells.to_numpy(), np.flatnonzero(filled.any(axis=1))

    late = rows[len(rows) // 2 :]
    sample = _kinds(grid[late[:: max(1, len(late) // _SAMPLED_ROWS)]], missing)
    measured = (sample >= _NUMBER).sum(axis=0) >= np.maximum(1, (sample == _TEXT).sum(axis=0))
    if not measured.any():  # The values may all lie early.
        sample = _kinds(grid[rows[:_SEARCHED_ROWS]], missing)
        measured = (sample >= _NUMBER).sum(axis=0) >= np.maximum(1, (sample == _TEXT).sum(axis=0) - 1)
    if not measured.any():
        raise DataError("No rows of numbers or times were found. If the file does hold some, pass separator=.")

    def kinds(row: int | np.integer) -> np.ndarray:
        return _kinds(grid[[row]][:, measured], missing)[0]

    usual = np.median((sample[:, measured] >= _NUMBER).sum(axis=1))
    complete = (
        position
        for position, row in enumerate(rows)
        if _is_data(cell_kinds := kinds(row)) and (cell_kinds >= _NUMBER).sum() >= max(1, usual)
    )
    first = next(complete, None)
    if first is None:
        raise DataError("No complete row of data was found. If the file is a table, pass separator=.")
    while first > 0 and _is_data(kinds(rows[first - 1])) and not is_unit_row(grid[rows[first - 1]]):
        first -= 1
    if first == 0 and (_is_default_header(grid[rows[0]]) or _names_the_steps(grid[rows[0]], sample[0])):
        first = min(1, len(rows) - 1)
    last = len(rows) - 1
    while last > first and (not _is_data(kinds(rows[last])) or SUMMARY.match(grid[rows[last], 0])):
        last -= 1

    labelled = _labelled_names(grid, rows[max(0, first - _MOST_SETTINGS) : first], measured)
    above = rows[max(0, first - _MOST_HEADER_ROWS) : first]
    header = _find_header(grid, above, measured) if labelled is None else labelled
    while (
        header is not None
        and labelled is None
        and rows[first - 1] != header
        and _mentions_number(grid[rows[first - 1]])
    ):
        first -= 1  # A dirty first row of data must be reported, and not skipped.
    start = header + 1 if header is not None and rows[first - 1] == header else rows[first]
    stop = rows[last] + 1 if last + 1 < len(rows) else len(grid)
    if last + 1 < len(rows):
        ignored = counted(len(rows) - 1 - last, "row")
        notes.repair(f"Left out {ignored} below the table, from row {cells.index[rows[last + 1]]} on.")
    top = rows[first] if header is None else header
    if (skipped := first - (header is not None)) and not expect_titles:
        notes.add(f"Skipped {counted(skipped, 'row')} of titles, settings or units above the data.")

    body = cells.iloc[start:stop]
    opening = np.array([bool(DECORATION.match(cell)) for cell in grid[start:stop, 0]])
    unwanted = np.zeros(len(body), dtype=bool)
    for row in np.flatnonzero(opening):
        unwanted[row] = (kinds(start + row) < _NUMBER).all()
    if header is not None:
        unwanted |= (grid[start:stop] == grid[header]).all(axis=1)
    if unwanted.any():
        notes.add(f"Skipped {counted(int(unwanted.sum()), 'row')} of remarks, rules or repeated headings.")
    names = [""] * grid.shape[1] if header is None else list(grid[header])
    if labelled is not None:
        names[0], top = "", rows[first]
    elif header is not None and not expect_titles:
        names = _with_other_levels(names, grid[above[above < rows[first]]], notes)
    preamble = [list(grid[row]) for row in rows[rows < top]]
    units = {} if header is None or rows[first - 1] == header else dict(zip(names, grid[rows[first - 1]], strict=True))
    return Table(_name_columns(body[~unwanted], names), preamble, header is not None, separator, units)


def _kinds(block: np.ndarray, missing: str | None) -> np.ndarray:
    def kind(cell: str) -> int:
        if is_missing(cell) or cell == missing:
            return _EMPTY
        if time_kind(cell) or DOTTED_CLOCK.fullmatch(cell):
            return _TIME
        return _NUMBER if looks_numeric(cell) or _BRACKETED.fullmatch(cell) else _TEXT

    return np.array([[kind(cell) for cell in row] for row in block])


def _is_data(kinds: np.ndarray) -> bool:
    """Whether a row's cells in the measured columns are values, give or take a dirty one."""
    return kinds[0] != _TEXT and (_TIME in kinds or (kinds == _TEXT).sum() <= (kinds == _NUMBER).sum())


def is_unit_row(row: np.ndarray) -> bool:
    cells = [cell for cell in row if cell == "-" or not is_missing(cell)]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _is_default_header(row: np.ndarray) -> bool:
    """Whether a row is the ",0,1" that pandas writes above unnamed columns."""
    return len(row) > 1 and list(row) == ["", *map(str, range(len(row) - 1))]


def _names_the_steps(row: np.ndarray, below: np.ndarray) -> bool:
    """Whether a row heads a wide table: a label, then times of day above numbers, or the numbers 0, 1, 2 and so on."""
    if len(row) < _FEWEST_STEPS:
        return False
    if all(time_kind(cell) == "clock" for cell in row[-_LAST_STEPS:]):
        return _TIME not in below[-_LAST_STEPS:]
    counting = row[-1].isdecimal() and list(row[-_LAST_STEPS:]) == [
        str(int(row[-1]) - back) for back in range(_LAST_STEPS)[::-1]
    ]
    return (
        counting
        and not looks_numeric(row[0])
        and not time_kind(row[0])
        and len(row) - int(row[-1]) in range(1, _LAST_STEPS)
    )


def _mentions_number(row: np.ndarray) -> bool:
    return any(re.search(r"(^|[\s<>~])[+-]?\d", cell) for cell in row) and not is_unit_row(row)


def _find_header(grid: np.ndarray, above: np.ndarray, measured: np.ndarray) -> int | None:
    """Of the rows just above the data, the one that names the most columns; on a tie the nearest that is not units."""

    def merit(row: int) -> tuple[bool, int, bool, bool, bool, int]:
        known = any(plain(cell) in _KNOWN_NAMES for cell in grid[row])
        width = int((grid[row, measured] != "").sum())
        return (
            known and width >= measured.sum() - 1,
            width,
            not is_unit_row(grid[row]),
            not _mentions_number(grid[row]),
            not any(map(looks_numeric, grid[row])),
            row,
        )

    def is_setting(row: int) -> bool:
        cells = [cell for cell in grid[row] if cell]
        return cells[0].endswith(":") or (len(cells) == 1 and bool(DECORATION.match(cells[0])))

    candidates: list[int] = []
    for row in above[::-1]:
        if is_setting(row) and (candidates or grid[row, 0].endswith(":")):
            break
        if not is_setting(row):
            candidates.append(row)
    best = max(candidates, key=merit, default=None)
    if best is None or ((grid[best] != "").sum() == 1 and measured.sum() > 1 and grid[best, 0]):
        return None  # It is at most a title.
    return int(best)


def _labelled_names(grid: np.ndarray, above: np.ndarray, measured: np.ndarray) -> int | None:
    """Among rows that each give a setting of every column, after a label, the one that is labelled as their names."""
    for row in above if measured[0] and measured[1:].any() else ():
        label, *names = grid[row]
        is_setting = label.endswith(":") or (row != above[-1] and (grid[above[above > row], 0] != "").all())
        if is_setting and _NAMES_LABEL.fullmatch(plain(label)) and all(names) and not any(map(looks_numeric, names)):
            # With one column, "Name: Smith" is as likely, and so a row of plain names below comes first.
            below = _find_header(grid, above[above > row], measured)
            if below is None or (len(names) > 1 and not any(plain(cell) in _KNOWN_NAMES for cell in grid[below])):
                return int(row)
    return None


def _with_other_levels(names: list[str], levels: np.ndarray, notes: Notes) -> list[str]:
    """Names that repeat, each joined to the words above or below it that tell them apart, as in "snout_x"."""
    repeated = [column for column, name in enumerate(names) if name and names.count(name) > 1]
    parts = []
    for level in levels if repeated else ():
        # A merged cell has its text only in the first of its columns.
        words = pd.Series(level).mask(level == "").ffill().fillna("").to_numpy()[repeated]
        is_header = list(level) == names
        if is_header or (all(words) and len(set(words)) > 1 and not is_unit_row(level) and not level[0].endswith(":")):
            parts.append(words)
    joined = ["_".join(words) for words in zip(*parts, strict=True)]
    if len(parts) < 2 or len(set(joined)) < len(joined):
        return names
    notes.add(f"Names that repeat were joined across the rows of the header, as in {joined[0]!r}.")
    return [dict(zip(repeated, joined, strict=True)).get(column, name) for column, name in enumerate(names)]


def _name_columns(body: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    used = (body != "").to_numpy()
    if any(names):
        last_named = max(position for position, name in enumerate(names) if name)
        for row, column in np.argwhere(used[:, last_named + 1 :])[:1]:
            if looks_numeric(body.iat[row, last_named + 1 + column]):
                raise DataError(
                    f"Row {body.index[row]} has more values than the header has names. Name every column, and if "
                    "numbers contain commas, put them in quotation marks or save with another separator."
                )
    keep = used.any(axis=0) | np.array([bool(name) for name in names])
    return body.loc[:, keep].set_axis(distinct(name for name, kept in zip(names, keep, strict=True) if kept), axis=1)
