"""Small simulated subjects, whose truth is known without the package."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan.errors import HSMMWarning

SAMPLING = {"chains": 2, "draws": 150, "warmup": 80}


def markov(states, **parts):
    return hs.HSMM(states, **{"dwell": hs.dwell.Geometric(), **parts})


def fitted(data, models, **options):
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        return hs.fit_many(data, models, executor=executor, **SAMPLING | options)


def pooled(cohort):
    return cohort.population.set_index("quantity")["estimate"]


def said(cohort):
    return " ".join(cohort.messages["message"])


def path(rng, stays, length=300, onward=0.5):
    """Geometric stays of these means. A stay leads to the next state with probability ``onward``, else to the last."""
    states = [0]
    while len(states) < length:
        leaves = rng.random() < 1 / stays[states[-1]]
        states.append((states[-1] + leaves * (1 if rng.random() < onward else -1)) % len(stays))
    return np.array(states)


def rhythm(start, seed=0, hours=24, zone=None, steps=192):
    """Half-hourly values that follow 5 + 3 cos + 4 sin of the local clock, counted from a Monday's midnight."""
    index = pd.date_range(start, periods=steps, freq="30min", tz=zone)
    angle = 2 * np.pi * ((index.tz_localize(None) - pd.Timestamp("2024-01-01")) / pd.Timedelta(hours=hours)).to_numpy()
    return pd.Series(
        5 + 3 * np.cos(angle) + 4 * np.sin(angle) + np.random.default_rng(seed).normal(0, 0.5, steps), index
    )
