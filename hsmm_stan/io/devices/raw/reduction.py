"""From a stream of samples to a frame: epochs of ENMO, or the samples themselves. Each takes two playings."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.raw.calibration import STILL, Calibration, calibrate
from hsmm_stan.io.devices.raw.samples import Device, Samples
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted, spell
from hsmm_stan.io.times.dates import DAY, SECOND
from hsmm_stan.io.times.grid import regular_index

UNITS = {"activity": "mg", "angle": "degrees", "temperature": "°C", "light": "lux"}
UNITS |= dict.fromkeys("xyz", "g") | {f"gyro_{axis}": "degrees/s" for axis in "xyz"}

_EPOCH = 5  # So many seconds are the usual epoch, and the longest over which one angle is taken.
_WINDOW = 10 * SECOND  # Stillness is judged over windows of this length.
_SHORTEST_STILL = 2  # Only so many seconds of a window must be recorded, since idle sleep cuts most still ones short.


def reduce_samples(device: Device, options: Options, notes: Notes) -> Recording:
    if options.raw and options.epoch is not None:
        raise DataError("raw=True gives the samples, and epoch= the length of their summaries. Pass one of the two.")
    refuse_sums(options)
    frame = _as_samples(device, notes) if options.raw else _as_epochs(device, options.epoch, notes)
    frame.index = _in_zone(frame.index, device.clock, options, notes).rename("time")
    metadata = {**device.metadata, "units": {name: UNITS[name] for name in frame if name in UNITS}}
    return Recording(device.format, frame, metadata=metadata, placed=True)


def refuse_sums(options: Options) -> None:
    if options.combine == "sum":
        raise DataError("ENMO is a mean over each epoch, and is not added up. Leave out combine='sum'.")


def arm_angle(means: pd.DataFrame) -> pd.Series:
    """Degrees between the z axis and the horizontal (van Hees et al., 2015)."""
    return np.degrees(np.arctan2(means["z"], np.hypot(means["x"], means["y"])))


def _checked(device: Device, notes: Notes) -> Iterator[Samples]:
    """The first playing, which refuses a recording that is too long and notes what is odd about its clock."""
    first, last, previous, setbacks, slept = math.inf, -math.inf, None, 0, 0
    for samples in device.play(notes):
        first, last = min(first, int(samples.times.min())), max(last, int(samples.times.max()))
        slept += len(samples.times) if samples.idle else 0
        limits.check_raw_days(max(last - first, slept * SECOND) / DAY)
        if not samples.idle:
            gaps = np.diff(samples.times, prepend=samples.times[0] if previous is None else previous)
            setbacks, previous = setbacks + int((gaps < -SECOND // 2).sum()), samples.times[-1]
        yield samples
    if previous is None:
        raise DataError(" ".join(["The file holds no sound samples.", *notes.repairs, "Copy or export it again."]))
    if setbacks:
        notes.repair(f"The clock goes back in {counted(setbacks, 'place')}, so samples may share an epoch or a time.")
    if slept:
        meaning = "There the last sample is held, and ENMO is zero"
        notes.add(f"The device lay still in idle sleep mode for {_about(slept)} in all. {meaning}.")


def _about(seconds: float) -> str:
    size, unit = next(pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * pair[0] or pair[0] == 1)
    return f"{seconds / size:,.1f} {unit}".replace(".0 ", " ")


def _binned(times: np.ndarray, length: int, weight: float, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Means by the number of the bin, and the seconds that each rests on."""
    bins = times // length
    starts = np.flatnonzero(np.r_[True, bins[1:] != bins[:-1]])
    counts = np.diff(starts, append=len(bins))
    means = {name: np.add.reduceat(values, starts, dtype=float) / counts for name, values in columns.items()}
    return pd.DataFrame({"seconds": counts * weight, **means}, index=bins[starts])


def _pooled(table: pd.DataFrame, bins: Iterable[int]) -> pd.DataFrame:
    """Rows of the same bin made one. Each column is averaged over the time in which it was recorded."""
    distinct, codes = np.unique(np.asarray(bins), return_inverse=True)
    seconds = table["seconds"].to_numpy()
    pooled: dict[str, np.ndarray] = {"seconds": np.bincount(codes, seconds)}
    for name in table.columns.drop("seconds"):
        values = table[name].to_numpy()
        known = np.bincount(codes, seconds * ~np.isnan(values))
        pooled[name] = np.bincount(codes, seconds * np.nan_to_num(values)) / np.where(known > 0, known, np.nan)
    return pd.DataFrame(pooled, index=distinct)


def _find_stillness(device: Device, notes: Notes) -> tuple[pd.Index, Calibration | None]:
    """The numbers of the windows with movement, and the calibration that the others give."""
    parts = []
    for samples in _checked(device, notes):
        if not samples.idle:
            columns = dict(zip(("x", "y", "z", "xx", "yy", "zz"), (*samples.xyz, *samples.xyz**2), strict=True))
            columns |= {name: values for name, values in samples.others.items() if name == "temperature"}
            parts.append(_binned(samples.times, _WINDOW, 1 / device.rate, columns))
    windows = _pooled(table := pd.concat(parts), table.index)
    variance = windows[["xx", "yy", "zz"]].to_numpy() - windows[["x", "y", "z"]].to_numpy() ** 2
    still = (variance < STILL**2).all(axis=1)
    return windows.index[~still], calibrate(windows[still & (windows["seconds"] >= _SHORTEST_STILL)], notes)


def _as_epochs(device: Device, epoch: pd.Timedelta | None, notes: Notes) -> pd.DataFrame:
    epoch = epoch or pd.Timedelta(seconds=_EPOCH)
    if epoch.value % SECOND:
        raise DataError(
            f"epoch= must be a whole number of seconds, not {spell(epoch)}. For the samples, pass raw=True."
        )
    short = math.gcd(epoch.value, _EPOCH * SECOND)
    moving, calibration = _find_stillness(device, notes)
    parts = []
    for samples in device.play(Notes()):
        xyz = samples.xyz if calibration is None else calibration.apply(samples)
        # One held sample would repeat its noise for hours, whereas all that is known is that nothing moved.
        enmo = np.maximum(np.sqrt(xyz[0] ** 2 + xyz[1] ** 2 + xyz[2] ** 2) - 1, 0) * (0 if samples.idle else 1000)
        columns = {"activity": enmo, **dict(zip("xyz", xyz, strict=True)), **samples.others}
        part = _binned(samples.times, short, 1 if samples.idle else 1 / device.rate, columns)
        parts.append(part.assign(idle=float(samples.idle)))
    table = _pooled(table := pd.concat(parts), table.index)
    table.insert(2, "angle", arm_angle(table))
    table.insert(3, "still", 1.0 - (table.index * short // _WINDOW).isin(moving))
    table = table.drop(columns=["x", "y", "z", *([] if table["idle"].any() else ["idle"])])

    midnight = int(table.index[0]) * short // DAY * DAY
    table = _pooled(table, (table.index * short - midnight) // epoch.value)
    table = table[table.pop("seconds") >= 0.499 * epoch.total_seconds()].dropna(axis=1, how="all")
    if table.empty:
        problem = f"The samples do not fill half of any epoch of {spell(epoch)}."
        raise DataError(" ".join([problem, *notes.repairs[:1], "Pass a shorter epoch=."]))
    if "marker" in table:
        table["marker"] = np.ceil(table["marker"])
    first, steps = int(table.index[0]), int(table.index[-1] - table.index[0]) + 1
    times = regular_index(pd.Timestamp(midnight + first * epoch.value), epoch, steps)
    notes.add(f"Activity is ENMO in mg: the mean over {spell(epoch)} of the acceleration beyond 1 g.")
    if absent := steps - len(table):
        report = notes.repair if absent > steps / 2 else notes.add
        report(f"Epochs of which less than half was recorded are missing: {absent:,} of {steps:,}.")
    return table.reindex(pd.RangeIndex(first, first + steps)).set_axis(times)


def _each_sample(samples: Samples, rate: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    columns = {**dict(zip("xyz", samples.xyz, strict=True)), **samples.others}
    if not samples.idle:
        return samples.times, columns
    within = np.rint(np.arange(round(rate)) * SECOND / rate).astype(np.int64)
    columns["idle"] = np.ones(len(samples.times), np.float32)
    return (samples.times[:, None] + within).ravel(), {name: v.repeat(len(within)) for name, v in columns.items()}


def _as_samples(device: Device, notes: Notes) -> pd.DataFrame:
    """On a regular index, with gaps as NaN, if each has a place of its own there; otherwise at their own times."""
    spacing, count, origin, regular, last, steps = SECOND / device.rate, 0, None, True, -1, 0
    names: dict[str, None] = dict.fromkeys("xyz")
    for samples in _checked(device, notes):
        limits.check_samples(count := count + len(samples.times) * (round(device.rate) if samples.idle else 1))
        origin = int(samples.times[0]) if origin is None else origin
        places = np.rint(exact := (samples.times - origin) / spacing)
        names |= dict.fromkeys(["idle"] if samples.idle else samples.others)
        if not samples.idle:
            regular &= bool(np.abs(exact - places).max() < 0.3 and (np.diff(places, prepend=last) > 0).all())
            last = places[-1]
        regular &= bool(places.min() >= 0)
        steps = max(steps, int(places.max()) + (round(device.rate) if samples.idle else 1))
    regular &= steps <= min(limits.MAX_SAMPLES, max(100_000, 20 * count))

    values = np.full((len(names), steps if regular else count), np.nan, np.float32)
    sample_times, done = np.empty(0 if regular else count, np.int64), 0
    for samples in device.play(Notes()):
        times, columns = _each_sample(samples, device.rate)
        rows: np.ndarray | slice = slice(done, done := done + len(times))
        if regular:
            rows = np.rint((times - origin) / spacing).astype(np.int64)
        else:
            sample_times[rows] = times
        for row, name in zip(values, names, strict=True):
            row[rows] = columns.get(name, 0 if name == "idle" else np.nan)
    notes.add("These are the samples as recorded, with the factory's calibration alone.")
    if regular:
        index = regular_index(pd.Timestamp(origin), pd.Timedelta(round(spacing)), steps)
        return pd.DataFrame(values.T, index, list(names), copy=False)
    notes.add(f"The samples are not evenly spaced at {device.rate:g} Hz, so each keeps its own time.")
    frame = pd.DataFrame(values.T, pd.DatetimeIndex(sample_times.view("M8[ns]")), list(names), copy=False)
    return frame if frame.index.is_monotonic_increasing else frame.sort_index(kind="stable")


def _in_zone(times: pd.DatetimeIndex, clock: Clock, options: Options, notes: Notes) -> pd.DatetimeIndex:
    offset = clock.offset(times[0], options.timezone, notes)
    if offset is None:
        return times
    if times.freq is None:
        return times.tz_localize(offset).tz_convert(options.timezone)
    first = times[0].tz_localize(offset).tz_convert(options.timezone)
    return regular_index(first, pd.Timedelta(times.freq.nanos), len(times))
