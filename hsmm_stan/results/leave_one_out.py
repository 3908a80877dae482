"""The law of each value given all the others, at one value of the parameters.

A value enters the likelihood through one row of the table of densities. Dividing that row out of the smoothed
probabilities leaves the probability of each state given all other steps, so one pass serves every value. That does not
hold for an autoregression, in which a value also enters later rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.results.process import Process

# A row can be divided out only if no density underflows, so none is let fall more than this many nats below its step's
# best. That is as far as a double reaches with room to spare, since leaving a very regular stay can cost hundreds.
FLOOR = 600.0


def floored(table: Array) -> Array:
    """Return log densities relative to the best of their step."""
    return np.maximum(table - table.max(axis=1, keepdims=True), -FLOOR)


def given_the_rest(
    process: Process, labels: Array | None, channels: Sequence[int], rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """For each channel, return the log density of each value given all others and the labels, and a draw from that law.

    Both are (steps,), and mean nothing where the value is missing.
    """
    table = recursion.with_labels(process.log_densities(), labels)
    relative = floored(table)
    shares = recursion.smooth(
        process.chain, recursion.with_labels(relative, labels), process.data.lengths, depth=FLOOR + 40
    )
    with np.errstate(divide="ignore"):
        log_weights = np.log(shares) - relative
    with_value = np.logaddexp.reduce(log_weights + table, axis=1)
    for channel in channels:
        without = log_weights + process.log_densities_without(channel)
        states = (without + rng.gumbel(size=without.shape)).argmax(axis=1)
        yield with_value - np.logaddexp.reduce(without, axis=1), process.redraw(channel, states, rng)
