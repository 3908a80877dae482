"""Airflow with known events, unlike the fitted model: breaths are lopsided, end in a pause, and vary in size."""

import itertools

import numpy as np
import pandas as pd

RATE = 10  # Hz
DEPTHS = {"apnea": (0.0, 0.03), "hypopnea": (0.2, 0.45)}  # the share of normal airflow that is left
MILD = {"hypopnea": (0.5, 0.65)}
# The least and most of the seconds that a planted event lasts, and of the share of the airflow that it leaves.
PLANTED = {
    "apnea of 10 to 12 s": ((10, 12), DEPTHS["apnea"]),
    "apnea of 12 to 25 s": ((12, 25), DEPTHS["apnea"]),
    "hypopnea, down 55% to 80%": ((12, 25), DEPTHS["hypopnea"]),
    "hypopnea, down 35% to 50%": ((12, 25), MILD["hypopnea"]),
}


def _breath(seconds, size):
    phase = np.arange(round(seconds * RATE)) / round(seconds * RATE)
    inhale = np.sin(np.pi * phase / 0.35) * (phase < 0.35)
    since = np.maximum(phase - 0.35, 0)
    exhale = since * np.exp(-((since / 0.14) ** 1.3))
    return size * (inhale - exhale * inhale.sum() / exhale.sum())


def simulate_airflow(minutes, seed, *, events_per_hour=20, period=4.0, depths=DEPTHS, unrest=0.0):
    """The flow, and a table of its events in seconds. One apnea in five follows a sigh.

    ``unrest`` is the sd of a wandering in the log size of the breaths, which lasts a few of them and is no event.
    """
    rng, parts, events, wandering = np.random.default_rng(seed), [], [], 0.0

    def now():
        return sum(map(len, parts)) / RATE

    def breathe(seconds, size):
        nonlocal wandering
        end = now() + seconds
        while now() < end:
            if unrest:
                wandering = 0.8 * wandering + 0.6 * unrest * rng.standard_normal()
            parts.append(_breath(period * rng.lognormal(0, 0.08), size * rng.lognormal(wandering, 0.1)))

    while True:
        gap = 3600 / events_per_hour - 20 if events_per_hour else 60 * minutes
        breathe(gap * rng.uniform(0.6, 1.4), 1.0)
        if now() > 60 * minutes - 45 or not events_per_hour:
            break
        kind = rng.choice(list(depths))
        if after_sigh := bool(kind == "apnea" and rng.random() < 0.2):
            parts.append(_breath(1.4 * period, 2.2))
        start = now()
        breathe(rng.uniform(12, 25), rng.uniform(*depths[kind]))
        events.append((start, now(), str(kind), after_sigh))
        breathe(period, 1.3)
    breathe(60 * minutes - now(), 1.0)
    flow = np.concatenate(parts)[: round(60 * minutes * RATE)]
    time = np.arange(len(flow)) / RATE
    flow += 0.03 * np.sin(2 * np.pi * 1.1 * time) + 0.03 * rng.standard_normal(len(flow))  # heartbeat and noise
    series = pd.Series(0.4 * flow, pd.to_timedelta(np.arange(len(flow)) * 1000 // RATE, "ms"), name="flow")
    return series, pd.DataFrame(events, columns=["start", "end", "kind", "after_sigh"])


def plant_events(flow, rate, seed, avoided):
    """A real flow turned down every two minutes, but not near the ``avoided`` seconds, and a table of those events."""
    rng, flow, events = np.random.default_rng(seed), np.array(flow), []
    starts = [start for start in np.arange(120, len(flow) / rate - 60, 120) if np.all(np.abs(avoided - start) > 60)]
    for start, kind in zip(starts, itertools.cycle(PLANTED)):
        seconds, left = (rng.uniform(*bounds) for bounds in PLANTED[kind])
        flow[round(start * rate) : round((start + seconds) * rate)] *= left
        events.append((start, start + seconds, kind))
    return flow, pd.DataFrame(events, columns=["start", "end", "kind"])
