"""The HSMM of the day: sleep, its long awakenings, three kinds of waking, and time off the wrist, five minutes a step.

What defines a state is fixed at its estimate from people with diaries. What differed between those people is learned
for each wearer, with their spread as its prior. Left free, the states would drift to whatever describes the histogram
best, and a quiet evening would join the night. Nothing depends on the time of day.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan import dwell, emissions, priors
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.learned import Numbers
from hsmm_stan.models.sleep.signals import column

EPOCH = pd.Timedelta(minutes=5)
STATES = ("sleep", "awakening", "quiet", "moderate", "active", "off_wrist")
SLEEP, OFF_WRIST = 0, 5
IN_PERIOD = [0, 1]  # A period of sleep holds its awakenings.
ABOUT = [3, 4]  # In these the wearer is up and about.
KINDS = (0, 1, 1, 1, 1, 2)  # Each state is sleep, waking or time off the wrist.
LONG_STILL = 6  # epochs without movement, after which more of them are no surprise in a sleeper

# Lengths are mixtures of log-normal laws, each a weight, a median in minutes and the sd of the log. They are set wide
# by hand, since a week from a few healthy adults shows neither the nights of a patient nor how watches are left off.
SLEEP_LENGTHS = ((0.6, 450, 0.25), (0.4, 80, 0.7))  # nights, and naps or the pieces of a broken night
REMOVAL_LENGTHS = ((0.8, 45, 0.8), (0.2, 600, 1.5))  # a wash or a swim, and a watch that is left
SLEEP_AGES, REMOVAL_AGES = 150, 48  # Beyond so many epochs, the chance that a stay ends no longer changes.
SAME_MOVES = 10_000  # A prior worth so many moves fixes them. Only how often sleep is broken is left to the data.
RAREST_MOVE = 0.03  # Others may often make a move that was seldom seen, as a child goes straight from play to sleep.
MOVING = 0.3  # the movement above which an epoch is taken to show a wearer who is awake

# No recording with a diary had these two signals, so they are set by hand. As for the learned ones, the means are in
# sleep, waking and off the wrist, and "between_people" is the sd of the first. The "sd" is far wider than the signal's
# own, since epochs in a row repeat the same evidence.
HEART_RATE = {"mean": (-1.0, 0.0, 0.0), "between_people": 0.3, "sd": 1.5}  # sds above the moving wearer's
# This is the share of an epoch in which the arm is steady. Van Hees et al. (2018) take over a half for sleep.
STEADY_ARM = {"mean": (0.9, 0.3, 0.9), "between_people": 0.05, "sd": 0.4}


def hazards(mixture: tuple[tuple[float, float, float], ...], ages: int, minutes: float) -> Array:
    edges = np.r_[0, np.arange(ages) + 1.5] * minutes
    survival = sum(weight * stats.lognorm.sf(edges, spread, scale=median) for weight, median, spread in mixture)
    return 1 - survival[1:] / survival[:-1]  # type: ignore[index]


def _lengths(mixture: tuple[tuple[float, float, float], ...], ages: int, minutes: float) -> dwell.Free:
    return dwell.Free(priors.Fixed([hazards(mixture, ages, minutes)]), threshold=ages)


def _movement(numbers: Numbers, channel: str) -> emissions.Weibull:
    chances, weight = numbers[channel]["still"], numbers["stillness_weight"]
    still: list[priors.Prior] = [priors.Fixed(chance) for chance in chances]
    still[SLEEP] = priors.Beta(weight * chances[SLEEP], weight * (1 - chances[SLEEP]))
    scales = [
        priors.LogNormal(np.log(scale), spread) if spread and channel == "movement" else priors.Fixed(scale)
        for scale, spread in zip(numbers["scale"], numbers["scale_between_people"], strict=True)
    ]
    shape = priors.Fixed(numbers["shape"])
    return emissions.Weibull(scale=scales, shape=shape, zero_inflated=True, zero_probability=still)


def _signals(numbers: Numbers) -> Numbers:
    return {name: numbers[name] for name in ("lit", "temperature")} | {"heart_rate": HEART_RATE, "steady": STEADY_ARM}


def model_for(epochs: Recordings, numbers: Numbers) -> HSMM:
    """Return the model of such channels as these epochs have, from the learned numbers of the day."""
    assert epochs.step is not None
    minutes = epochs.step / pd.Timedelta(minutes=1)
    families: dict[str, Any] = {name: _movement(numbers, name) for name in ("movement", "after_stillness")}
    for name, signal in _signals(numbers).items():
        means: list[priors.Prior] = [priors.Fixed(mean) for mean in np.take(signal["mean"], KINDS)]
        means[SLEEP] = priors.Normal(signal["mean"][0], signal["between_people"])
        families[name] = emissions.Gaussian(mean=means, sd=priors.Fixed(signal["sd"]))
    weights = np.where(np.arange(len(STATES)) == SLEEP, numbers["leaving_sleep_weight"], SAME_MOVES)
    return HSMM(
        list(STATES),
        emission={name: families[name] for name in epochs.channels},
        dwell=[
            _lengths(SLEEP_LENGTHS, SLEEP_AGES, minutes),
            *(dwell.Geometric(priors.Fixed(mean / minutes - 1)) for mean in numbers["waking_minutes"]),
            _lengths(REMOVAL_LENGTHS, REMOVAL_AGES, minutes),
        ],
        switching=priors.Dirichlet(weights[:, None] * _moves(numbers)),
        ordered=False,
    )


def _moves(numbers: Numbers) -> Array:
    moves = np.where(np.array(numbers["moves"]) > 0, np.maximum(numbers["moves"], RAREST_MOVE), 0)
    return moves / moves.sum(axis=1, keepdims=True)


def first_guess(epochs: Recordings, numbers: Numbers) -> dict[str, Any]:
    """Return the parameters that the priors expect. Climbing from these alone keeps each state to its meaning."""
    guess: dict[str, Any] = {"switching": _moves(numbers), "movement_scale": numbers["scale"]}
    guess |= {f"{name}_zero_probability": numbers[name]["still"] for name in ("movement", "after_stillness")}
    guess |= {f"{name}_mean": np.take(signal["mean"], KINDS) for name, signal in _signals(numbers).items()}
    return {name: value for name, value in guess.items() if name.startswith(("switching", *epochs.channels))}


def _against_waking(values: pd.Series, moving: Array, recording: Array) -> pd.Series:
    return values - values.where(moving).groupby(recording).transform("median")


def epochs_for(data: Recordings, channels: tuple[str, ...] | None = None) -> tuple[Recordings, Array]:
    """Return what the model sees of steps that have their movement, and the epoch that each step is in.

    An epoch's movement goes to the channel "after_stillness" if a long stillness came just before it. Unless the
    ``channels`` are given, those that never vary are left out.
    """
    coarse, epoch = epochs_of(replace(data, labels=None), EPOCH)
    movement, recording = column(coarse, "movement"), coarse.recording_of
    settled = (pd.Series(movement == 0).rolling(LONG_STILL).sum().shift() == LONG_STILL).to_numpy()
    settled = settled & (coarse.position >= LONG_STILL)
    pulse, moving = pd.Series(column(coarse, "heart_rate")), movement > MOVING
    spread = pulse.groupby(recording).transform("std")
    if "after_stillness" not in channels if channels else len(np.unique(movement[settled & (movement > 0)])) < 2:
        settled = np.zeros(len(settled), bool)  # A channel needs two values besides zero.
    lux = pd.Series(np.clip(column(coarse, "light"), 0, 1000))
    above_dark = (lux - lux.groupby(recording).transform("quantile", 0.05)).clip(lower=0)
    table = pd.DataFrame(
        {
            "movement": np.where(settled, np.nan, movement),
            "after_stillness": np.where(settled, movement, np.nan),
            "lit": above_dark / (1 + above_dark),  # Whether a lamp is on says much, and how bright it is says little.
            "temperature": _against_waking(pd.Series(column(coarse, "temperature")), moving, recording).clip(-8, 3),
            "heart_rate": (_against_waking(pulse, moving, recording) / spread.where(spread > 0)).clip(-2, 2),
            "steady": column(coarse, "steady"),
        }
    )
    channels = channels or tuple(name for name in table if name == "movement" or table[name].nunique() > 1)
    table["light"] = np.log10(1 + lux)  # Only the fits of version 0.2 ask for this.
    labels = None
    if data.labels is not None:  # A step of wake may be an awakening, so only sleep tells the state of the day.
        labels = np.where(np.bincount(epoch, data.labels == "sleep") > 0, "sleep", np.array(None))
    return replace(coarse, values=table[list(channels)].to_numpy(), channels=channels, labels=labels), epoch
