"""Times of day written without colons: 23.50.00, 23.50, 23h50 or 2350."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.io.names import TIME_WORDS, plain, without_unit
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.numbers import is_missing
from hsmm_stan.io.times.spellings import DOTTED_CLOCK, date_readings

_CLOCK_WORDS = TIME_WORDS - {"date", "datum", "fecha", "data", "t"}
_CLOCK_WORDS |= {"clock", "aika", "klo", "kello", "hhmm", "hhmmss"}
_SHORT = re.compile(r"([01]?\d|2[0-3])(?:[.,]([0-5]\d?))?")
_PACKED = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")
_NEARLY_ALL = 0.9  # This share of the cells must be spelled as times, which allows for a few slips.
_SAMPLED_ROWS, _FEWEST_ROWS = 200, 10  # A column is judged by its first rows, and a few may rise evenly by chance.
_STEADY_SHARE = 0.8  # A clock has this share of equal gaps, even if it loses rows.


def with_colons(body: pd.DataFrame, kinds: dict[str, str | None], chosen: str | None, notes: Notes) -> list[str]:
    """Respell such columns in place, and name them. They could also be dates or numbers, so the table must agree."""
    if "clock" in kinds.values() and chosen is None:
        return []
    days = {name: body[name].nunique() for name, kind in kinds.items() if kind == "date"}
    changed = []
    for name in [name for name, kind in kinds.items() if kind in (None, "date")]:
        named = without_unit(name) in _CLOCK_WORDS or name == chosen
        first = next((cell for cell in body[name].to_numpy() if not is_missing(cell)), "")
        other_days = [count for other, count in days.items() if other != name]
        repeated = bool(other_days) and max(other_days) <= len(body) / 2
        named = named or (repeated and _runs_like_a_clock(body[name]))
        if not (DOTTED_CLOCK.fullmatch(first) or (named and repeated)):
            continue
        cells = [cell for cell in body[name].unique() if not is_missing(cell)]
        matches = [DOTTED_CLOCK.fullmatch(cell) for cell in cells]
        if sum(map(bool, matches)) > _NEARLY_ALL * len(cells):
            # A time passes for a date only in the first minutes of an hour, so a run of them stays within that hour.
            one_hour = len({cell[:2] for cell in cells}) == 1 and not re.search("dat|day|fecha|pvm", plain(name))
            no_dates = any(not date_readings(cell) for cell in cells) or (one_hour and bool(other_days))
            needed = named or len(cells) > (2 if other_days else len(body) / 100 + 2)
            is_clock = (
                (no_dates or (named and repeated)) and needed and (bool(other_days) or "stamp" not in kinds.values())
            )
            spelled = [re.sub(r"[.h-]", ":", cell, count=2).replace(",", ".").rstrip(":") for cell in cells]
            spelled = spelled if is_clock else []
        else:
            spelled = _from_numbers(cells) if named and repeated else []
        if spelled:
            body[name] = body[name].map(dict(zip(cells, spelled, strict=True))).fillna("").astype(object)
            notes.add(f"Column {name!r} was read as times of day, {cells[-1]} being {spelled[-1]}.")
            changed.append(name)
    return changed


def _runs_like_a_clock(cells: pd.Series) -> bool:
    """Whether cells such as 23.45 rise evenly as hours and minutes, as no measurement does, whatever their name."""
    top = [re.fullmatch(r"([01]?\d|2[0-3])\.([0-5]\d)", cell) for cell in cells.iloc[:_SAMPLED_ROWS]]
    minutes = np.array([60 * int(match[1]) + int(match[2]) for match in top if match])
    if len(minutes) < max(_FEWEST_ROWS, len(top)):
        return False
    gaps = np.diff(minutes) % 1440
    return bool(np.median(gaps) > 0 and (gaps == np.median(gaps)).mean() >= _STEADY_SHARE and np.ptp(minutes // 60) > 0)


def _from_numbers(cells: list[str]) -> list[str]:
    """Numbers such as 23.50 or 2350 as times of day, unless they are spaced as evenly when taken as they stand."""
    width = max(map(len, cells), default=0)
    short = [_SHORT.fullmatch(cell) for cell in cells]
    packed = [_PACKED.fullmatch(cell.zfill(4 if width <= 4 else 6)) for cell in cells]
    if len(cells) > 2 and all(short):
        parts = [(match[1], (match[2] or "").ljust(2, "0"), "00") for match in short if match]
    elif len(cells) > 2 and width > 2 and all(packed):
        parts = [(match[1], match[2], match[3] or "00") for match in packed if match]
    else:
        return []
    as_clock = _evenness(np.array(parts, dtype=int) @ [3600, 60, 1])
    as_number = _evenness(np.array([float(cell.replace(",", ".")) for cell in cells]))
    padded = all(re.fullmatch(r"\d\d\.\d\d|\d{4}|\d{6}", cell) for cell in cells)
    halves = {minute for _, minute, _ in parts} <= {"00", "25", "50"} and all(short)
    if as_clock > as_number or (as_clock == as_number and not halves and padded):
        return [":".join(part) for part in parts]
    return []


def _evenness(values: np.ndarray) -> int:
    """How many neighbouring values are the commonest distance apart."""
    return int(np.unique(np.diff(np.sort(values)).round(6), return_counts=True)[1].max())
