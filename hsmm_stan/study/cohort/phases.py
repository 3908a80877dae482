"""Turning the coefficients of a wave from a recording's own origin of time to the local clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.pipeline.measures import has_clock

MONDAY = pd.Timestamp("2001-01-01")  # its midnight is the origin of every daily and weekly wave
LEAST_STEADINESS = 0.9  # of a wave's phase against the clock; summer time lowers it to 0.99 for a daily wave


@dataclass(frozen=True)
class Wave:
    """``turn`` multiplies cos + i sin of the coefficients. Where there is none, ``why_not`` says why."""

    period: str
    turn: complex = 1
    why_not: str | None = None


def wave_of(columns: Array, data: Recordings, *, estimated: bool) -> Wave | None:
    """From the cosine and sine columns of a design, or None if they do not turn at a steady rate."""
    wave = columns @ np.array([1, 1j])
    advances = (wave[1:] * wave[:-1].conj())[data.position[1:] > 0]
    if not len(advances) or not np.allclose(advances, advances[0], atol=1e-6) or np.angle(advances[0]) < 1e-9:
        return None
    steps = 2 * np.pi / np.angle(advances.mean())
    if estimated:
        return Wave("estimated", why_not="the period was estimated for each subject, so phases have no common origin")
    seconds = steps * (1 if data.step is None else data.step.total_seconds())
    period = f"{seconds:.6g} {'steps' if data.step is None else 's'}"
    if not has_clock(data):
        return Wave(period, why_not="the data have no clock times, so phases have no common origin")
    weekly = 7 * 86400 / seconds
    if abs(weekly - round(weekly)) > 1e-6 * weekly:
        return Wave(period, why_not="the period divides neither a day nor a week, so phases have no common origin")
    cycles = ((data.times.tz_localize(None) - MONDAY) / pd.Timedelta(days=7)).to_numpy() * round(weekly)
    turn = (np.exp(2j * np.pi * cycles) * wave.conj())[data.observed].mean()
    if abs(turn) < LEAST_STEADINESS:
        return Wave(period, why_not="the clock changes during the recording, so the wave has no one phase by it")
    return Wave(period, complex(turn / abs(turn)))
