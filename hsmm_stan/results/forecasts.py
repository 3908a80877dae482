"""What comes after the end of a recording. Each function takes draws over the recording with future steps added."""

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.results.decoding import Draws

PATHS = 2000


def states_and_observations(draws: Draws, available: int, past: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return state probabilities (future, states), and simulated observations (paths, future, channels)."""
    shares, observations = [], []
    for process, table in draws:
        shares.append(recursion.filtered(process.chain, table)[past:])
        for path in recursion.sample_paths(process.chain, table, rng=rng, count=-(-PATHS // available)):
            observations.append(process.emit(path, rng, past)[past:].copy())
    return np.mean(shares, axis=0), np.array(observations)


def observation_table(observations: Array, channels: tuple[str, ...], tails: tuple[float, float]) -> pd.DataFrame:
    lower, median, upper = np.quantile(observations, [tails[0], 0.5, tails[1]], axis=0, method="inverted_cdf")
    measures = {"mean": observations.mean(axis=0), "median": median, "lower": lower, "upper": upper}
    return pd.DataFrame(
        {
            (f"{channel}_{name}" if len(channels) > 1 else name): values[:, c]
            for c, channel in enumerate(channels)
            for name, values in measures.items()
        }
    )


def stay_survival(draws: Draws, past: int) -> Array:
    """Return the probability that the stay under way at the last step lasts at least 0, 1, ... more steps."""
    curves = []
    for process, table in draws:
        curve = np.zeros(len(table) - past + 1)
        shares, unlabelled = recursion.filter_forward(process.chain, table)
        for state in np.flatnonzero(shares[past - 1] > 1e-9):
            labels = np.where(np.arange(len(table)) >= past - 1, state, -1)
            log_predictive = recursion.filter_forward(process.chain, recursion.with_labels(table, labels))[1]
            curve += np.exp(np.cumsum(log_predictive[past - 1 :]) - unlabelled[past - 1])
        curves.append(curve / curve[0])
    return np.mean(curves, axis=0)
