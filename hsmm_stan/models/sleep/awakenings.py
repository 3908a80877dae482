"""Sleep and brief awakenings within a period of sleep, as a Markov chain whose moves follow the movement around them.

Successive epochs repeat the same evidence, and a model of their densities would count it many times over. Here the
movement is a covariate, so the probabilities mean what they say.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.ndimage import convolve1d
from scipy.special import log_expit

from hsmm_stan import dwell, emissions, priors, recursion, switching
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.learned import Numbers
from hsmm_stan.models.sleep.signals import column

STATES = ("sleep", "wake")
MOVES = ("waking", "falling_asleep")
SCORED_EPOCH = pd.Timedelta(seconds=30)  # as in polysomnography
USUAL_EPOCH = pd.Timedelta(minutes=1)
FEWEST_LABELS = 10  # of each kind

USUAL_DRAWS = 20  # So many sleepers stand for all, if there are no labels.
WAKEFUL = np.array([1, -1])  # A wakeful one has higher log odds of waking, and lower ones of falling asleep.
PULSE = (0.4, 0.0)  # This is set by hand, in log odds of each move for a pulse one sd above that of its hour.
BLUR = 0.85  # The counts that the usual coefficients were learned on were smoothed by a normal curve of this sd.
SHOULDER = 0.2  # In smoothed counts, the minutes either side of a peak reach over this share of it.
HIGHEST_LEVEL = 1.0  # Those nights hold too little harder movement to say what it means.
USUAL = ("Intercept", "level", "before_1", "after_1", "before_5", "after_5")
LEARNED = ("level", "level_squared", "before_1", "after_1", "before_5", "after_5", "settling_10", "settling_30")
OF_PULSE = ("pulse", "pulse_by_level")


def _blurred(sizes: Array, near_sleep: Array, minutes: float) -> Array:
    """Smooth the movement of one recording, unless it already is smooth. A lone movement keeps its height."""
    known = np.nan_to_num(sizes)
    before, after = np.r_[0, known[:-1]], np.r_[known[1:], 0]
    peaks = near_sleep & (known > np.maximum(before, after))
    if peaks.any() and np.median(np.minimum(before, after)[peaks] / known[peaks]) > SHOULDER:
        return sizes
    curve = np.exp(-0.5 * (np.arange(-3, 4) * minutes / BLUR) ** 2)
    return np.where(np.isnan(sizes), np.nan, convolve1d(known, curve, mode="constant"))


def _around(level: pd.Series, minutes: float) -> dict[str, pd.Series]:
    """Return running means of the level before and after each epoch, with half-lives of 1 and 5 minutes."""
    means = {}
    for half_life in (1, 5):
        means[f"before_{half_life}"] = level.ewm(halflife=half_life / minutes).mean()
        means[f"after_{half_life}"] = level[::-1].ewm(halflife=half_life / minutes).mean()[::-1]
    return means


def terms(epochs: Recordings, brisk: float | None, near_sleep: Array, *, blur: bool) -> pd.DataFrame:
    """Return the covariates of each epoch. ``brisk`` is the scale of the activity, by default each recording's own.

    ``blur`` prepares them for the usual coefficients.
    """
    assert epochs.step is not None
    minutes = epochs.step / pd.Timedelta(minutes=1)
    sizes = 50 * column(epochs, "excess") / (brisk or column(epochs, "brisk"))
    tables = []
    for rows in map(epochs.rows_of, range(len(epochs.indexes))):
        size = _blurred(sizes[rows], near_sleep[rows], minutes) if blur else sizes[rows]
        level = np.log1p(size) / np.log1p(50)
        level = pd.Series(np.minimum(level, HIGHEST_LEVEL) if blur else level)
        pulse = pd.Series(column(epochs, "heart_rate")[rows])
        pulse = np.log(pulse.where(pulse > 0))
        usual = pulse.rolling(round(60 / minutes), center=True, min_periods=1).median()
        first, steps = recursion.stays(near_sleep[rows])
        since = (np.arange(len(level)) - np.repeat(first, steps)) * near_sleep[rows] * minutes
        table = {"Intercept": 1.0, "level": level, "level_squared": level**2}
        table |= _around(level, minutes)
        if blur:  # The laws of a sleep's ends already allow for the waking beside it, which must not count twice.
            inside = _around(level * near_sleep[rows], minutes)
            table |= {name: values.where(near_sleep[rows], table[name]) for name, values in inside.items()}
        table |= {f"settling_{length}": np.exp(-since / length) for length in (10, 30)}
        table["pulse"] = ((pulse - usual) / (pulse.std() or 1.0)).clip(-3, 3)
        tables.append(pd.DataFrame(table | {"pulse_by_level": table["pulse"] * level}))
    return pd.concat(tables, ignore_index=True).fillna(0.0)


def labels_of(data: Recordings, epoch: Array) -> Array | None:
    """Return each epoch's commoner label."""
    if data.labels is None:
        return None
    sleep, wake = (np.bincount(epoch, data.labels == state) for state in STATES)
    return np.where(sleep + wake > 0, np.where(sleep > wake, *STATES), np.array(None))


def normal_scores(count: int) -> Array:
    """Return so many numbers that are spread evenly over the standard normal law."""
    scores = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return scores / scores.std()


def usual_coefficients(numbers: Numbers) -> xr.DataArray:
    """Return draws (draw, move, term) for a sleeper without labels, who may wake more or less readily than most.

    The draws are spread evenly over that law and are the same for every seed.
    """
    values = np.tile(np.transpose([*(numbers["coefficients"][term] for term in USUAL), PULSE]), (USUAL_DRAWS, 1, 1))
    values[:, :, 0] += numbers["wakefulness_sd"] * np.outer(normal_scores(USUAL_DRAWS), WAKEFUL)
    coords = {"move": list(MOVES), "term": [*USUAL, "pulse"]}
    return xr.DataArray(values, dims=("draw", "move", "term"), coords=coords)


def learned_coefficients(epochs: Recordings, table: pd.DataFrame, seed: int, progress: bool | None) -> xr.DataArray:
    """Return draws (draw, move, term) given the labels.

    This is a logistic regression, which one short chain explores.
    """
    sizes = {state: int(np.sum(epochs.labels == state)) for state in STATES}
    if min(sizes.values()) < FEWEST_LABELS:
        raise DataError(
            f"The labels hold {sizes['sleep']} epochs of sleep and {sizes['wake']} of wake within or beside it. "
            f"Learning to tell them apart needs at least {FEWEST_LABELS} of each, and is best done on several nights."
        )
    names = [name for name in LEARNED + OF_PULSE if table[name].nunique() > 1]
    slopes = priors.Normal(0, 3)
    model = HSMM(
        list(STATES),
        emission=emissions.Gaussian(mean=priors.Fixed(0), sd=priors.Fixed(1)),  # It says nothing of the state.
        dwell=dwell.Geometric(priors.LogNormal([4, 1], 2)),
        switching=switching.Logit(" + ".join(names), coef=slopes),
        ordered=False,
    )
    data = replace(epochs, values=table[["level"]].to_numpy(), channels=("level",), covariates=table[names])
    first = np.zeros((2, 2, len(names) + 1))
    first[0, 1, 0], first[1, 0, 0] = -4, -1
    fit = model.fit(data, init={"switching_coef": first}, chains=1, draws=50, warmup=30, seed=seed, progress=progress)
    drawn = fit.posterior["switching_coef"].to_numpy()[0]
    values = np.stack([drawn[:, 0, 1], drawn[:, 1, 0]], axis=1)
    return xr.DataArray(
        values, dims=("draw", "move", "term"), coords={"move": list(MOVES), "term": ["Intercept", *names]}
    )


def chain_of(odds: Array, firsts: Array) -> recursion.Chain:
    """Build the chain from the log odds of each move (move, epochs), and each recording's first row."""
    waking, falling = odds
    moves = log_expit(np.stack([-waking, waking, falling, -falling], axis=1)).reshape(-1, 2, 2)
    start = moves[firsts][:, [1, 0], [0, 1]]
    start -= np.logaddexp.reduce(start, axis=1, keepdims=True)
    return recursion.Chain(np.ones(2, int), np.zeros(2), np.full(2, -np.inf), start, moves)
