"""Tables without a column of times, whose heading or settings state a start and a rate, as UK Biobank's do."""

import re

import pandas as pd

from hsmm_stan.io.options import Options, as_duration
from hsmm_stan.io.recording import Notes, evenly_spaced, spell
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.times.dates import parse_start, time_kind

_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d\d? [^\W\d]{3,9} \d{4}"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z| ?UTC|[+-]\d\d:?\d\d)?"
_STAMP = re.compile(rf"(?<!\d)({_DATE})[ T,]+(?:at |start ?time\W*)?({_CLOCK})", re.IGNORECASE)
_CLOCK_FIRST = re.compile(rf"(start ?time)\W*({_CLOCK})\W+start ?date\W*({_DATE})", re.IGNORECASE)
_UNITS = {"ms": 1e-3, "millisecond": 1e-3, "s": 1, "sec": 1, "second": 1}
_UNITS |= {"min": 60, "minute": 60, "h": 3600, "hour": 3600}
_UNIT = rf"(hz|{'|'.join(_UNITS)})s?\b"
_RATE = re.compile(
    rf"(?:rate|frequency|epoch|intervall?e?|period|step|\bfs)(?:[ _]?length)?[\s:=,;(\[]*(?:{_UNIT})?[\s:=,;)\]]*"
    rf"(\d{{1,6}}(?:[.,]\d+)?)(?![\d:/.-]) ?(?:{_UNIT})?",
    re.IGNORECASE,
)


def stated_times(table: Table, count: int, options: Options, notes: Notes) -> pd.DatetimeIndex | None:
    """The times of `count` rows, if the text above them says when they start and how far apart they are."""
    settings = " ".join(cell for row in table.preamble for cell in row if cell)[:10_000]
    settings = _CLOCK_FIRST.sub(r"\1 \3 \2", settings)
    heading = next((name for name in table.body if _STAMP.search(name)), "")
    text = f"{heading} {settings}"
    # Among settings, a time may as well be that of the export.
    opening = re.search(r"^" if heading else r"(start|begin|first)[\w ]{0,12}\W*(?=\d)", text, re.IGNORECASE)
    stamps = [" ".join(parts) for parts in _STAMP.findall(heading or text[opening.start() :])] if opening else []
    if not stamps or any(time_kind(stamp) != "stamp" for stamp in stamps[:2]):
        if rated := next((name for name in table.body if _stated_step(name)), None):
            notes.repair(f"The heading {rated!r} gives a step but no readable start, so the rows have no times.")
        return None
    step = _stated_step(text) or options.epoch
    if step is None:
        notes.repair(f"The header gives the time {stamps[0]}, but no step. Pass epoch= to count the rows from it.")
        return None
    times = evenly_spaced(parse_start(stamps[0], options.day_first, notes, context=stamps[1:2]), step, count)
    notes.add(f"The rows were timed from the header: every {spell(step)} from {times[0]}.")
    if heading and len(stamps) > 1:
        end = parse_start(stamps[1], options.day_first, Notes(), context=stamps[:1])
        if abs(end.tz_localize(None) - times[-1].tz_localize(None)) > step:
            notes.repair(
                f"The header ends at {end}, but the rows end at {times[-1]}. If the clocks changed, pass timezone=; "
                "if rows were deleted, the times after them are wrong."
            )
    return times


def _stated_step(text: str) -> pd.Timedelta | None:
    if clock := re.search(r"(?:epoch|interval)[^\d]{,25}(\d\d):(\d\d):(\d\d)", text, re.IGNORECASE):
        return pd.Timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=int(clock[3])) or None
    for before, number, after in _RATE.findall(text):
        unit, size = (after or before).lower(), float(number.replace(",", "."))
        if unit and size:
            return as_duration(1 / size if unit == "hz" else size * _UNITS[unit], "The header's step")
    return None
