"""EDF and EDF+, through edfio."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import choose, distinct, listed
from hsmm_stan.io.options import Options, as_duration
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.dates import parse_start

_NO_SIGNALS = "The EDF file holds annotations but no signals. Read the file with the recording itself."
_CHECKSUM = re.compile(r"crc ?\d*|checksum", re.IGNORECASE)


def recognise(source: Source) -> bool:
    content = source.content
    return content.startswith(b"0       ") and bool(re.fullmatch(rb"(?:[ \d]\d\D[ \d]\d\D..){2}", content[168:184]))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    """The chosen channel, or else all that have the highest sampling rate."""
    import edfio

    content = source.content
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            if float(content[244:252]) == 0:  # EDF+ gives its records no duration if they hold only annotations.
                raise DataError(_NO_SIGNALS)
            file = edfio.read_edf(io.BytesIO(content), header_encoding="latin-1")
            signals = _choose_signals(file.signals, options.channel, notes)
            rate = next(iter(signals.values())).sampling_frequency
            count = round(rate * file.data_record_duration) * file.num_data_records
            if not limits.grid_fits(count, len(signals)):
                raise DataError(f"{len(signals)} signals of {count:,} samples are past the limit. Pass one channel=.")
            values = pd.DataFrame({name: signal.data for name, signal in signals.items()}, dtype=float)
            units = {name: signal.physical_dimension for name, signal in signals.items()}
            step = as_duration(1 / rate, "The sampling interval in the EDF header")
            onsets = _record_onsets(content, file.num_data_records)
            note_unread(notes, "annotations", _annotations(file))
        except DataError:
            raise
        except Exception as error:  # The library passes on whatever a damaged header causes.
            raise DataError(f"The EDF file is damaged ({error}). Copy or export it again.") from None
    for complaint in complaints:
        if issubclass(complaint.category, UserWarning):
            notes.repair(f"The EDF file is irregular: {str(complaint.message).rstrip('.')}.")

    start = _start(content, notes)
    if onsets is not None and len(onsets):
        start += pd.Timedelta(seconds=onsets[0])
    times = evenly_spaced(start, step, len(values))
    if onsets is not None and len(values) and content[192:197] == b"EDF+D":
        within = np.arange(len(values) // len(onsets))
        steps = (np.round((onsets - onsets[0]) * rate).astype(np.int64)[:, None] + within).ravel()
        times = start + pd.to_timedelta(steps * step.value, unit="ns")
    spelled = [name for name in values if name.casefold() == "activity"]
    if "activity" not in values and spelled:
        values, units["activity"] = values.rename(columns={spelled[0]: "activity"}), units.pop(spelled[0])
    return Recording("EDF", values, times, step, {"units": units})


def _choose_signals(signals: tuple, channel: str | None, notes: Notes) -> dict[str, Any]:
    named = dict(zip(distinct(signal.label for signal in signals), signals, strict=True))
    if all(map(_CHECKSUM.fullmatch, named)):
        raise DataError(_NO_SIGNALS)
    if channel is not None:
        name = choose(channel, named, "channel", "channel")
        note_unread(notes, "channels", named.keys() - {name})
        return {name: named[name]}
    rate = max(signal.sampling_frequency for signal in signals)
    if slower := [name for name, signal in named.items() if signal.sampling_frequency != rate]:
        notes.add(f"Channels sampled at less than {rate:g} Hz were left out ({listed(slower)}); pass channel= for one.")
    return {name: signal for name, signal in named.items() if name not in slower}


def _annotations(file: Any) -> list[str]:
    try:
        return [annotation.text for annotation in file.annotations]
    except (ValueError, IndexError):  # The signals are sound without them.
        return ["some that are damaged"]


def _start(content: bytes, notes: Notes) -> pd.Timestamp:
    """From the fixed fields, which anonymised files also have; EDF+ may add a date with its century."""
    day, month, year, *clock = (
        content[start : start + 2].decode("latin-1").strip() for start in (168, 171, 174, 176, 179, 182)
    )
    if full := re.match(rb"Startdate \d\d-[A-Za-z]{3}-(\d{4})", content[88:168]):
        year = full[1].decode()
    elif year.isdecimal():
        year = str(int(year) + (1900 if int(year) >= 85 else 2000))
    return parse_start(f"{year}-{month}-{day} {':'.join(part.zfill(2) for part in clock)}", None, notes)


def _record_onsets(content: bytes, records: int) -> np.ndarray | None:
    """Seconds from the start to each data record, from the annotation signal of EDF+; edfio does not give them."""
    count = int(content[252:256])
    labels = [content[256 + 16 * index : 272 + 16 * index].strip() for index in range(count)]
    if b"EDF Annotations" not in labels:
        return None
    fields = 256 + 216 * count
    sizes = [2 * int(content[fields + 8 * index : fields + 8 * index + 8]) for index in range(count)]
    first = 256 * (count + 1) + sum(sizes[: labels.index(b"EDF Annotations")])
    starts = range(first, first + records * sum(sizes), sum(sizes))
    onsets = np.array([float(content[start : start + 40].partition(b"\x14")[0]) for start in starts])
    if not (np.abs(onsets) < 1e8).all():
        raise ValueError("a data record has an impossible time")
    return onsets
