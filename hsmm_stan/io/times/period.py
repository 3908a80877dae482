"""The part of a recording between two dates."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import Notes

_END = r"\s*((?:19|20|21)\d\d(?:-\d\d(?:-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?)?)?)?\s*"


def parse_period(text: str) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first moment of "FIRST/LAST" and the one after its last. Either may be left open, and one alone is both."""
    try:
        if (match := re.fullmatch(rf"{_END}(/{_END})?", text, re.ASCII)) and (match[1] or match[3]):
            first, last = match[1], match[3] if match[2] else match[1]
            start = pd.Timestamp(first) if first else None
            if last is None or ":" in last:
                return start, pd.Timestamp(last) if last else None
            return start, (pd.Period(last) + 1).start_time
    except ValueError:
        pass
    raise DataError(f"dates must be two dates such as '2024-03-01/2024-03-14', or a month as '2024-03', not {text!r}.")


def within_period(frame: pd.DataFrame, text: str, notes: Notes) -> pd.DataFrame:
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise DataError("The file has no dates, so dates= cannot choose among them. Leave it out.")
    first, last = (
        None if end is None else frame.index.searchsorted(end.tz_localize(frame.index.tz, True, "shift_forward"))
        for end in parse_period(text)
    )
    part = frame.iloc[first:last]
    if part.empty:
        raise DataError(
            f"Nothing lies in {text!r}. Pass dates= between {frame.index[0].date()} and {frame.index[-1].date()}."
        )
    notes.add(f"Only the period {text} was kept: {len(part):,} of {len(frame):,} steps.")
    return part.copy()
