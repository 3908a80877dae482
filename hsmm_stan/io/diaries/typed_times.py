"""Times and dates as people type them in a diary, respelled so that the usual rules read them."""

import re
import unicodedata

import pandas as pd

from hsmm_stan.io.recording import Notes
from hsmm_stan.io.times.spellings import DOTTED_CLOCK, date_readings, from_serial_day

_WORDS = {"midnight": "00:00", "noon": "12:00", "midday": "12:00"}
_HALF = r" ?([ap])\.? ?m?\.?"
_RESPELLED = (
    (r"(?:1899-12-3[01]|1900-01-0[12]|1904-01-0[12]|1960-01-0[12])[ T](.*)", r"\1"),  # The program has no bare times.
    (rf"(\d\d?){_HALF}", r"\1:00 \2m"),
    (rf"(\d\d?)[.:]?(\d\d){_HALF}", r"\1:\2 \3m"),
    (r"(\d\d?) ?h", r"\1:00"),
    (r"(\d\d?)[.:](\d\d) ?(?:h|uhr|hrs)", r"\1:\2"),
    (r"([0-2]?\d)([0-5]\d)", r"\1:\2"),
)
_ROUGHLY = re.compile(r"^(~|about|around|approx\.?|ca?\.|ca) ?(?=\d)", re.IGNORECASE)
_WITHOUT_YEAR = re.compile(r"(\d\d?)\.?[- ]([^\W\d]{3,10})\.?|([^\W\d]{3,10})\.? (\d\d?)")
_HALF_YEAR = pd.Timedelta(days=183)  # Within this of one day, no date comes twice.
_HOURS = re.compile(r"(\d\d?)(?:[.,](\d+))?")


def spelled_dates(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: from_serial_day(cell) or cell)


def with_year(cell: str, first: pd.Timestamp, last: pd.Timestamp) -> str:
    """A spreadsheet saves a date that was typed without its year as "4-Mar". The recording's days supply the year."""
    if not (match := _WITHOUT_YEAR.fullmatch(cell)):
        return cell
    day, month, years = match[1] or match[4], match[2] or match[3], range(first.year - 1, last.year + 2)
    dates = [date for year in years if (date := date_readings(f"{day} {month} {year}").get("dmy"))]
    near = [date for date in dates if (last - _HALF_YEAR).date() < date < (first + _HALF_YEAR).date()]
    return str(near[0]) if near else cell


def spelled_times(body: pd.DataFrame, names: list[str], notes: Notes) -> pd.DataFrame:
    """The columns, with each cell that can be read as a time of day with a colon, after any date."""
    columns, order = {}, list(body.columns)
    for name in dict.fromkeys(names):
        beside = body.iloc[:, min(order.index(name) + 1, len(order) - 1)].str.casefold().str.replace(".", "")
        has_halves = beside.isin(["am", "pm", ""]).all()
        columns[name] = (
            (body[name] + " " + beside).str.strip().where(body[name] != "", "") if has_halves else body[name]
        )
    table = pd.DataFrame(columns, dtype=object).map(_spelled)
    hours = [cell for cell in pd.unique(table.to_numpy().ravel()) if _HOURS.fullmatch(cell)]
    return table.replace(_from_hours(hours, notes)) if hours else table


def _spelled(cell: str) -> str:
    cell = _ROUGHLY.sub("", unicodedata.normalize("NFKC", cell))
    if DOTTED_CLOCK.fullmatch(cell):
        return re.sub(r"[.h-]", ":", cell, count=2)
    for pattern, template in _RESPELLED:
        if match := re.fullmatch(pattern, cell, re.IGNORECASE):
            return match.expand(template)
    return _WORDS.get(cell.casefold()) or from_serial_day(cell) or cell


def _from_hours(cells: list[str], notes: Notes) -> dict[str, str]:
    """22.30 may be half past ten or decimal hours, and 0.9375 a part of a day, so the numbers are judged together."""
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    decimals = {re.sub(r"^\d+[.,]?", "", cell) for cell in cells} - {""}
    could_be_minutes = all(re.fullmatch(r"[0-5]\d?", digits) for digits in decimals)
    are_quarters = {digits.rstrip("0") for digits in decimals} <= {"", "25", "5"}
    if max(numbers) <= 1 and any(len(digits) > 2 for digits in decimals):
        seconds, in_doubt = [number * 86400 for number in numbers], False
    elif could_be_minutes and not are_quarters:
        seconds, in_doubt = [int(number) * 3600 + round(number % 1 * 100) * 60 for number in numbers], False
    else:
        seconds, in_doubt = [number * 3600 for number in numbers], could_be_minutes
    minutes = [round(each / 60) for each in seconds]
    spelled = {cell: f"{each // 60}:{each % 60:02}" for cell, each in zip(cells, minutes, strict=True)}
    if in_doubt and (example := next((cell for cell, number in zip(cells, numbers, strict=True) if number % 1), None)):
        notes.repair(f"Times such as {example} were read as decimal hours, {spelled[example]}. If not, write a colon.")
    return spelled
