"""Actiwatch AWD: seven header lines, then one epoch a line."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.dates import parse_start, time_kind

_EPOCH_SECONDS = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
_MODELS = {  # The first letter of the serial number gives the model, and what its second channel measures.
    "D": ("Actiwatch 7", "light"),
    "I": ("Actiwatch Insomnia", "pressure"),
    "L": ("Actiwatch L", "light"),
    "M": ("Actiwatch Mini", None),
    "P": ("Actiwatch L Plus", "light"),
    "S": ("Actiwatch S", "sound"),
    "T": ("Actiwatch T", "temperature"),
    "V": ("Actiwatch 4", None),
}
_EPOCH = re.compile(r"(\d+(?:\.\d+)?|NaN)?(?:\s*[,;\t]\s*(-?\d+(?:[.,]\d+)?|NaN))?[\s,;]*(M)?", re.ASCII | re.I)
_PADDING = ' \t,;"'


def recognise(source: Source) -> bool:
    lines = [line.strip(_PADDING) for line in source.text[:2000].split("\n")[:4]]
    return len(lines) == 4 and time_kind(lines[1]) == "date" and time_kind(lines[2]) == "clock"


def read(source: Source, options: Options, notes: Notes) -> Recording:
    text = source.text
    limits.check_table(text.count("\n"), 3)
    lines = [line.strip().strip(_PADDING) for line in text.rstrip().split("\n")]
    if len(lines) < 8:
        raise DataError("The AWD file has no epochs below its seven header lines. Export it again.")
    subject, date, clock, code, _, serial, sex = lines[:7]
    if _EPOCH.fullmatch(sex) and len(sex) > 1 and sex[0].isdigit():
        raise DataError(f"Row 7 holds {sex!r} where the AWD header should end with the sex. Restore the header.")
    seconds = _EPOCH_SECONDS.get(code.upper().lstrip("0"))
    step = pd.Timedelta(seconds=seconds) if seconds else options.epoch
    if step is None:
        raise DataError(f"The AWD epoch code {code[:20]!r} in row 4 is unknown. Pass epoch=, such as '60s'.")

    codes, spellings = pd.factorize(np.array(lines[7:], dtype=object))
    parsed = np.empty((len(spellings), 3))
    for index, spelling in enumerate(spellings):
        match = _EPOCH.fullmatch("" if spelling == options.missing else spelling)
        if not match:
            raise DataError(
                f"Row {8 + np.argmax(codes == index)} holds {spelling[:40]!r}, which is not an activity count. "
                "Correct the row, or pass missing= if it marks a missing value."
            )
        parsed[index] = float(match[1] or "nan"), float((match[2] or "nan").replace(",", ".")), bool(match[3])
    if "" in spellings:
        notes.repair(f"Empty rows were taken as missing epochs, the first being row {lines.index('', 7) + 1}.")

    model, channel = _MODELS.get(serial[:1].upper(), ("Actiwatch", None))
    values = pd.DataFrame(parsed[codes], columns=["activity", channel or "channel_2", "marker"])
    values.index += 8
    if np.isnan(parsed[:, 1]).all():
        values = values[["activity", "marker"]]
    times = evenly_spaced(parse_start(f"{date} {clock}", options.day_first, notes), step, len(values))
    return Recording("Actiwatch AWD", values, times, step, {"device": model, "serial": serial, "subject": subject})
