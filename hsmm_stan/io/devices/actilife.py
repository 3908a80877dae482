"""ActiGraph CSV from ActiLife: ten header lines, then counts or raw samples, with or without names and times."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.headers import has_header, table_below_header
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.status import mask_idle_samples
from hsmm_stan.io.tables.table import name_activity, parse_table
from hsmm_stan.io.times.dates import DateOrder, parse_start

AXIS = re.compile(r"(accelerometer|axis)?[xyz]|axis[123]")

# The header's mode is a sum of these flags. Columns follow axis 1 in this order.
_MODE_FLAGS = {"axis2": 4, "axis3": 8, "steps": 1, "heart_rate": 2, "lux": 16, "incline": 32}
_DATE_ORDERS: dict[str, DateOrder] = {"d": True, "m": False, "y": "year first"}
_POSTURES = ["incline_off", "incline_standing", "incline_sitting", "incline_lying"]


def recognise(source: Source) -> bool:
    return has_header(source, "file created by actigraph")


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table = table_below_header(source)
    header = "\n".join(" ".join(cell for cell in row if cell) for row in table.preamble)

    def stated(pattern: str) -> str:
        match = re.search(pattern, header, re.IGNORECASE)
        return match[1].strip() if match else ""

    if stated(r"date format (y+\W+d)"):
        raise DataError("Dates in the order year, day, month are not read. Export with another date format.")
    usual = _DATE_ORDERS.get(stated(r"date format ([dmy])").lower())
    mode = int(stated(r"mode\s*=\s*(\d{1,4})") or 0)
    if table.separator == " " and not table.named:
        table.body = _one_epoch_a_row(table.body, len(_mode_columns(mode)))
    recording = parse_table(table, options, notes, device="ActiLife CSV", day_first_as_a_rule=usual)
    period = [int(part) for part in re.findall(r"\d+", stated(r"(?:period|length).*?(\d\d?:\d\d:\d\d)"))]
    seconds = 3600 * period[0] + 60 * period[1] + period[2] if period else 0
    rate = 0 if seconds else int(stated(r"at (\d{1,4}) ?Hz") or 0)

    if rate and options.raw is False:
        raise DataError("For ENMO, the CSV must begin with ActiLife's header. Export it again, or pass raw=True.")

    if not isinstance(recording.times, pd.DatetimeIndex) or recording.clock_only:
        step = pd.Timedelta(round(1e9 * (seconds or 1 / rate)), "ns") if seconds or rate else options.epoch
        if step is None:
            raise DataError("The ActiLife header states no epoch period. Pass epoch=, such as '60s'.")
        start = f"{stated(r'start date:?(.*)')} {stated(r'start time:?(.*)')}"
        first = parse_start(start, options.day_first, notes, context=[stated(r"download date:?(.*)")], usual=usual)
        recording.times, recording.step = evenly_spaced(first, step, len(recording.values)), step
        recording.clock_only = False
    elif recording.times.tz is not None and recording.times[0].strftime("%H:%M:%S") == stated(r"start time:?(.*)"):
        recording.times = recording.times.tz_localize(None)  # ActiLife marks the device's local time with a Z.

    values = recording.values
    if not table.named:
        values.columns = _unnamed_columns(mode, values.shape[1], raw=bool(rate))
    if rate:
        mask_idle_samples(values, [name for name in values if AXIS.fullmatch(plain(name))], notes)
        notes.add("These are the samples. For epochs of ENMO as 'activity', pass raw=False.")
    else:
        names = {plain(name): name for name in values}
        known = ("activity", "axis1", "activityvertical", "counts", "vectormagnitude", "vm")
        counts = next((names[name] for name in known if name in names), None)
        name_activity(recording, counts)
        notes.add(f"Activity is the device's {counts} channel.")
    recording.metadata = {
        "device": stated(r"created by (.*?) *(?:actilife|firmware|date format|-{3})"),
        "serial": stated(r"serial number:?(.*)"),
    }
    return recording


def _mode_columns(mode: int) -> list[str]:
    return ["axis1", *(name for name, flag in _MODE_FLAGS.items() if mode & flag)]


def _one_epoch_a_row(body: pd.DataFrame, width: int) -> pd.DataFrame:
    """The .dat files of older devices run several epochs along each line."""
    cells = body.to_numpy().ravel()
    cells = cells[cells != ""]
    if len(cells) % width:
        raise DataError(f"The values do not divide into epochs of {width}, as the mode implies. Export as CSV.")
    return pd.DataFrame(cells.reshape(-1, width), dtype=object).rename(columns=lambda number: f"column_{number + 1}")


def _unnamed_columns(mode: int, width: int, *, raw: bool) -> list[str]:
    names = ["x", "y", "z"] if raw else _mode_columns(mode)
    if names[-1] == "incline" and width >= len(names) + 3:
        names[-1:] = _POSTURES
    if not raw and "axis3" in names and width == len(names) + 1:
        names.append(f"column_{width}")
    if width != len(names):
        raise DataError(
            f"The rows have {width} values, but mode {mode} in the ActiLife header implies {len(names)}. "
            "Export the file again with column headers."
        )
    return names
