"""Sleep and brief awakenings within a period of sleep, as a Markov chain whose moves follow the movement around them.

Successive epochs repeat the same evidence, and a model of their densities would count it many times over. Here the
movement is a covariate, so the probabilities mean what they say.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_expit

from hsmm_stan import dwell, emissions, priors, recursion, switching
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.signals import column

STATES = ("sleep", "wake")
MOVES = ("waking", "falling_asleep")
SCORED_EPOCH = pd.Timedelta(seconds=30)  # as in polysomnography
USUAL_EPOCH = pd.Timedelta(minutes=1)
FEWEST_LABELS = 10  # of each kind

# Without labels, the log odds in a minute of waking and of falling asleep. A lone minute at an eighth of brisk activity
# is then more often sleep than not, and several in a row are more often wake. Only sustained brisk activity is 99% sure
# to be wake, and sleep returns within a minute or two of stillness.
USUAL = {"Intercept": (-6.0, 0.5), "level": (5.5, -1.5), "after_1": (5.0, -3.7), "pulse": (0.4, 0.0)}
LEARNED = ("level", "level_squared", "before_1", "after_1", "before_5", "after_5", "settling_10", "settling_30")
OF_PULSE = ("pulse", "pulse_by_level")


def terms(epochs: Recordings, brisk: float | None, near_sleep: Array) -> pd.DataFrame:
    """Return the covariates of each epoch. ``brisk`` is the scale of the activity, by default each recording's own."""
    assert epochs.step is not None
    minutes = epochs.step / pd.Timedelta(minutes=1)
    levels = np.log1p(50 * column(epochs, "excess") / (brisk or column(epochs, "brisk"))) / np.log1p(50)
    tables = []
    for rows in map(epochs.rows_of, range(len(epochs.indexes))):
        level, pulse = pd.Series(levels[rows]), pd.Series(column(epochs, "heart_rate")[rows])
        pulse = np.log(pulse.where(pulse > 0))
        usual = pulse.rolling(round(60 / minutes), center=True, min_periods=1).median()
        first, steps = recursion.stays(near_sleep[rows])
        since = (np.arange(len(level)) - np.repeat(first, steps)) * near_sleep[rows] * minutes
        table = {"Intercept": 1.0, "level": level, "level_squared": level**2}
        for half_life in (1, 5):
            table[f"before_{half_life}"] = level.ewm(halflife=half_life / minutes).mean()
            table[f"after_{half_life}"] = level[::-1].ewm(halflife=half_life / minutes).mean()[::-1]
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


def usual_coefficients() -> xr.DataArray:
    values = np.transpose(list(USUAL.values()))[None]
    return xr.DataArray(values, dims=("draw", "move", "term"), coords={"move": list(MOVES), "term": list(USUAL)})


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


def chain_of(table: Array, coefficients: Array, firsts: Array) -> recursion.Chain:
    """Build the chain from the terms (epochs, term), one draw of the coefficients (move, term), and each recording's
    first row.
    """
    waking, falling = coefficients @ table.T
    moves = log_expit(np.stack([-waking, waking, falling, -falling], axis=1)).reshape(-1, 2, 2)
    start = moves[firsts][:, [1, 0], [0, 1]]
    start -= np.logaddexp.reduce(start, axis=1, keepdims=True)
    return recursion.Chain(np.ones(2, int), np.zeros(2), np.full(2, -np.inf), start, moves)
