"""The HSMM of the day: sleep, its long awakenings, three kinds of waking, and time off the wrist, five minutes a step.

What defines a state is fixed, and what differs between wearers is learned. Left free, the states would drift to
whatever describes the histogram best, and a quiet evening would join the night. Nothing depends on the time of day.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan import dwell, emissions, priors
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.movement import epochs_of
from hsmm_stan.models.sleep.signals import column

EPOCH = pd.Timedelta(minutes=5)
STATES = ("sleep", "awakening", "quiet", "moderate", "active", "off_wrist")
SLEEP, ACTIVE, OFF_WRIST = 0, 4, 5
IN_PERIOD = [0, 1]  # A period of sleep holds its awakenings.
KINDS = (0, 1, 1, 1, 1, 2)  # Each state is sleep, waking or time off the wrist.
LONG_STILL = 6  # epochs without movement, after which more of them are no surprise in a sleeper

# Lengths are mixtures of log-normal laws, each a weight, a median in minutes and the sd of the log.
SLEEP_LENGTHS = ((0.6, 450, 0.25), (0.4, 80, 0.7))  # nights, and naps or the pieces of a broken night
REMOVAL_LENGTHS = ((0.8, 45, 0.8), (0.2, 600, 1.5))  # a wash or a swim, and a watch that is left
WAKING_MINUTES = (20, 40, 30, 50)

# People move about to go to bed, to get up, and to take a watch off or put it on. So sleep and time off the wrist are
# never neighbours, which is what tells a very still sleeper from a table.
MOVES = np.array(
    [
        [0, 0.3, 0, 0.2, 0.5, 0],
        [1, 0, 0, 0, 0, 0],
        [0.01, 0, 0, 0.6, 0.39, 0],
        [0.04, 0, 0.15, 0, 0.8, 0.01],
        [0.08, 0, 0.07, 0.8, 0, 0.05],
        [0, 0, 0, 0.3, 0.7, 0],
    ]
)
MOVES_WEIGHTS = (15, 1, 400, 400, 400, 400)  # in moves. Only how often sleep is broken is left to the data.

# For each state: the chance of an epoch without movement, that chance after long stillness, and the Weibull law of
# the movement otherwise.
STILL = (0.58, 0.02, 0.12, 0.01, 0.002, 0.97)
STILL_AGAIN = (0.75, 0.1, 0.3, 0.1, 0.05, 0.99)
SCALES = (0.19, 0.66, 0.28, 0.58, 0.88, 0.15)
SHAPES = (1.2, 3.5, 1.8, 3.5, 7.0, 1.2)
MOVING = 0.3  # the movement above which an epoch is taken to show a wearer who is awake

# For each other signal: its expected mean in sleep, waking and off the wrist, the doubt about those, and its sd.
# The sds are far wider than the signals' own, since epochs in a row repeat the same evidence. A mean of 0 is
# known, because the signal is measured from it.
SIGNALS = {
    "light": ((0.3, 1.5, 1.0), 0.5, 2.0),  # log10(1 + lux)
    "temperature": ((1.5, 0.0, -5.0), 0.3, 3.0),  # degrees above that of the moving wrist
    "heart_rate": ((-1.0, 0.0, 0.0), 0.3, 1.5),  # sds above that of the moving wearer
}


def _hazards(mixture: tuple[tuple[float, float, float], ...], ages: int, minutes: float) -> Array:
    edges = np.r_[0, np.arange(ages) + 1.5] * minutes
    survival = sum(weight * stats.lognorm.sf(edges, spread, scale=median) for weight, median, spread in mixture)
    return 1 - survival[1:] / survival[:-1]  # type: ignore[index]


def _lengths(mixture: tuple[tuple[float, float, float], ...], ages: int, minutes: float) -> dwell.Free:
    return dwell.Free(priors.Fixed([_hazards(mixture, ages, minutes)]), threshold=ages)


def _movement(chances: tuple[float, ...], weight: float, learned: bool) -> emissions.Weibull:
    """The prior on the sleeper's stillness is worth ``weight`` epochs."""
    still: list[priors.Prior] = [priors.Fixed(chance) for chance in chances]
    still[SLEEP] = priors.Beta(weight * chances[SLEEP], weight * (1 - chances[SLEEP]))
    scales: list[priors.Prior] = [priors.Fixed(scale) for scale in SCALES]
    if learned:
        scales[SLEEP] = priors.LogNormal(np.log(SCALES[SLEEP]), 0.08)
        scales[ACTIVE] = priors.LogNormal(np.log(SCALES[ACTIVE]), 0.01)
    return emissions.Weibull(scale=scales, shape=priors.Fixed(SHAPES), zero_inflated=True, zero_probability=still)


def model_for(epochs: Recordings) -> HSMM:
    """Return the model of such channels as these epochs have."""
    assert epochs.step is not None
    minutes = epochs.step / pd.Timedelta(minutes=1)
    families: dict[str, Any] = {
        "movement": _movement(STILL, 100, learned=True),
        "after_stillness": _movement(STILL_AGAIN, 20, learned=False),
    }
    for name, (means, doubt, spread) in SIGNALS.items():
        each = [priors.Normal(mean, doubt) if mean else priors.Fixed(0) for mean in np.take(means, KINDS)]
        families[name] = emissions.Gaussian(mean=each, sd=priors.Fixed(spread))
    return HSMM(
        list(STATES),
        emission={name: families[name] for name in epochs.channels},
        dwell=[
            _lengths(SLEEP_LENGTHS, 150, minutes),
            *(dwell.Geometric(priors.Fixed(mean / minutes - 1)) for mean in WAKING_MINUTES),
            _lengths(REMOVAL_LENGTHS, 48, minutes),
        ],
        switching=priors.Dirichlet((MOVES.T * MOVES_WEIGHTS).T),
        ordered=False,
    )


def first_guess(epochs: Recordings) -> dict[str, Any]:
    """Return the parameters that the priors expect. Climbing from these alone keeps each state to its meaning."""
    guess: dict[str, Any] = {"switching": MOVES, "movement_scale": SCALES}
    guess |= {"movement_zero_probability": STILL, "after_stillness_zero_probability": STILL_AGAIN}
    guess |= {f"{name}_mean": np.take(means, KINDS) for name, (means, _, _) in SIGNALS.items()}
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
    table = pd.DataFrame(
        {
            "movement": np.where(settled, np.nan, movement),
            "after_stillness": np.where(settled, movement, np.nan),
            "light": np.log10(1 + np.clip(column(coarse, "light"), 0, 1000)),
            "temperature": _against_waking(pd.Series(column(coarse, "temperature")), moving, recording).clip(-8, 3),
            "heart_rate": (_against_waking(pulse, moving, recording) / spread.where(spread > 0)).clip(-2, 2),
        }
    )
    channels = channels or tuple(name for name in table if name == "movement" or table[name].nunique() > 1)
    labels = None
    if data.labels is not None:  # A step of wake may be an awakening, so only sleep tells the state of the day.
        labels = np.where(np.bincount(epoch, data.labels == "sleep") > 0, "sleep", np.array(None))
    return replace(coarse, values=table[list(channels)].to_numpy(), channels=channels, labels=labels), epoch
