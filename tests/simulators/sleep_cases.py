"""Simulated wearers, whose movement comes in bouts second by second and owes nothing to the sleep model's laws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

BASE = 15  # seconds
HOUR = 3600 // BASE


@dataclass(frozen=True)
class Wearer:
    """Times are hours from the midnight before each day, and the recording runs from noon to noon."""

    nights: tuple[tuple[float, float], ...] = ((23, 31),)  # taken in turn
    naps: tuple[tuple[float, float], ...] = ()
    removals: tuple[tuple[float, float], ...] = ()  # from the first midnight
    stirs: float = 6  # movements in an hour of sleep
    awakenings: float = 0.5  # in an hour of sleep
    awakening_minutes: float = 3
    still_hours: float = 0  # without any movement, at the start of every third night
    table: tuple[float, float] = (0, 0)  # the range of what the device reads off the wrist
    step: int = 60
    enmo: bool = False
    days: int = 7


CASES = {
    "regular, 60 s": Wearer(),
    "regular, 30 s": Wearer(step=30),
    "regular, 15 s": Wearer(step=15),
    "ENMO": Wearer(enmo=True, step=30, removals=((62, 66),)),
    "night shifts": Wearer(nights=((32.5, 39),)),
    "rotating shifts": Wearer(nights=((23, 31), (21.5, 29), (32, 38.5), (32, 38.5), (25, 34))),
    "child with naps": Wearer(nights=((19.5, 30.5),), naps=((13, 14.5),), stirs=12),
    "fragmented": Wearer(stirs=12, awakenings=0.8, awakening_minutes=15),
    "very still": Wearer(stirs=2, still_hours=2.7),
    "table reading 2 to 9": Wearer(removals=((62, 65), (140, 240)), table=(2, 9), days=9),
}


def _waking(length, rng):
    """Spells of sitting, pottering and walking, each with its share of moving epochs and their size."""
    kinds = np.repeat(rng.choice(3, length // 8 + 1, p=[0.35, 0.4, 0.25]), 8 + rng.geometric(1 / 70, length // 8 + 1))
    share, size = np.array([[0.3, 20], [0.8, 70], [0.98, 200]])[kinds[:length]].T
    return (rng.random(length) < share) * size * rng.lognormal(0, 0.8, length)


def _bustle(length, rng):
    return 120 * rng.lognormal(0, 0.7, length)


def simulate(wearer, seed):
    """The recording with its true "state", and the true "onset" and "offset" of each night."""
    rng, length = np.random.default_rng(seed), (wearer.days + 2) * 24 * HOUR
    counts, state, nights = _waking(length, rng), np.full(length, "wake", object), []

    def sleep(start, end, still=0):
        stirring = rng.random(end - start) < wearer.stirs / HOUR
        stirring[1:] |= stirring[:-1] & (rng.random(end - start - 1) < 0.4)
        counts[start:end], state[start:end] = stirring * 25 * rng.lognormal(0, 1.1, end - start), "sleep"
        for first in start + HOUR // 2 + np.flatnonzero(rng.random(end - start - HOUR) < wearer.awakenings / HOUR):
            last = min(first + 2 + int(rng.exponential(wearer.awakening_minutes * 60 / BASE)), end - HOUR // 3)
            counts[first:last] = (rng.random(last - first) < 0.7) * 50 * rng.lognormal(0, 0.9, last - first)
            state[first:last] = "wake"
        counts[start : start + still], state[start : start + still] = 0, "sleep"
        counts[start - 30 : start], counts[end : end + 30] = _bustle(30, rng), _bustle(30, rng)

    for day in range(wearer.days):
        for number, hours in enumerate((wearer.nights[day % len(wearer.nights)], *wearer.naps)):
            start, end = ((24 * day + np.array(hours) + rng.normal(0, 0.15 if number else 0.5, 2)) * HOUR).astype(int)
            sleep(start, max(end, start + HOUR + 1), int(wearer.still_hours * HOUR) * (number == 0 and day % 3 == 0))
            nights += [] if number else [(start, end)]
    floor = np.zeros(length)
    for start, end in (np.array(wearer.removals).reshape(-1, 2) * HOUR).astype(int):
        end = min(end, length - 10)
        counts[start - 10 : start], counts[end : end + 10] = _bustle(10, rng), _bustle(10, rng)
        counts[start:end], state[start:end] = 0, "off_wrist"
        drift = np.sin(np.arange(end - start) / (5 * HOUR) + rng.uniform(0, 6)) / 2 + 0.5
        floor[start:end] = (wearer.table[0] + np.ptp(wearer.table) * drift) * BASE / wearer.step
    if wearer.enmo:  # What a still device reads depends on its posture, which any large movement changes.
        posture = np.cumsum(counts > 40)
        counts = counts / 3 + np.maximum(rng.normal(3, 3, posture[-1] + 1), 0)[posture] + rng.gamma(4, 0.1, length)
    times = pd.date_range("2024-03-04", periods=length, freq=f"{BASE}s")
    steps = pd.DataFrame({"activity": counts + floor, "state": state}, times).resample(f"{wearer.step}s")
    frame = steps.agg({"activity": "mean" if wearer.enmo else "sum", "state": "first"})
    frame = frame.round(2 if wearer.enmo else 0)[times[12 * HOUR] :].iloc[: wearer.days * 86400 // wearer.step]
    truth = pd.DataFrame([times[list(span)] for span in nights if state[span[0]] == state[span[1] - 1] == "sleep"])
    truth = truth.set_axis(["onset", "offset"], axis=1)
    return frame, truth[truth["offset"] < frame.index[-1]]
