"""Airflow with known events, unlike the fitted model: breaths are lopsided, end in a pause, and vary in size."""

import numpy as np
import pandas as pd

RATE = 10  # Hz
DEPTHS = {"apnea": (0.0, 0.03), "hypopnea": (0.2, 0.45)}  # the share of normal airflow that is left


def _breath(seconds, size):
    phase = np.arange(round(seconds * RATE)) / round(seconds * RATE)
    inhale = np.sin(np.pi * phase / 0.35) * (phase < 0.35)
    since = np.maximum(phase - 0.35, 0)
    exhale = since * np.exp(-((since / 0.14) ** 1.3))
    return size * (inhale - exhale * inhale.sum() / exhale.sum())


def simulate_airflow(minutes, seed, *, events_per_hour=20, period=4.0):
    """The flow, and a table of its events in seconds. One apnea in five follows a sigh."""
    rng, parts, events = np.random.default_rng(seed), [], []

    def now():
        return sum(map(len, parts)) / RATE

    def breathe(seconds, size):
        end = now() + seconds
        while now() < end:
            parts.append(_breath(period * rng.lognormal(0, 0.08), size * rng.lognormal(0, 0.1)))

    while True:
        gap = 3600 / events_per_hour - 20 if events_per_hour else 60 * minutes
        breathe(gap * rng.uniform(0.6, 1.4), 1.0)
        if now() > 60 * minutes - 45 or not events_per_hour:
            break
        kind = rng.choice(list(DEPTHS))
        if after_sigh := bool(kind == "apnea" and rng.random() < 0.2):
            parts.append(_breath(1.4 * period, 2.2))
        start = now()
        breathe(rng.uniform(12, 25), rng.uniform(*DEPTHS[kind]))
        events.append((start, now(), str(kind), after_sigh))
        breathe(period, 1.3)
    breathe(60 * minutes - now(), 1.0)
    flow = np.concatenate(parts)[: round(60 * minutes * RATE)]
    time = np.arange(len(flow)) / RATE
    flow += 0.03 * np.sin(2 * np.pi * 1.1 * time) + 0.03 * rng.standard_normal(len(flow))  # heartbeat and noise
    series = pd.Series(0.4 * flow, pd.to_timedelta(np.arange(len(flow)) * 1000 // RATE, "ms"), name="flow")
    return series, pd.DataFrame(events, columns=["start", "end", "kind", "after_sigh"])
