"""Signs, in the data or in a fit, that a model does not suit them."""

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params, State
from hsmm_stan.emissions import Gaussian, GaussianMixture, StudentT
from hsmm_stan.models import thresholds
from hsmm_stan.models.process import HSMMProcess
from hsmm_stan.models.structure import Structure


def heaped_zeros(structure: Structure) -> list[str]:
    found = []
    for channel, name in zip(structure.channels.channels, structure.data.channels, strict=True):
        if channel.inflated or not isinstance(channel.family, Gaussian | StudentT | GaussianMixture):
            continue
        y = structure.data.values[:, channel.column]
        first, steps = recursion.stays(y == 0)
        zeros, longest = int((y == 0).sum()), steps[y[first] == 0].max(initial=0)
        if longest >= 20 or zeros >= max(20, 0.15 * np.isfinite(y).sum()):
            found.append(
                f"{name!r} holds {zeros} exact zeros, up to {longest} in a row. A state can shrink onto them, which "
                "makes the fit and its evidence depend on the prior. Use zero inflation (an emission with "
                "zero_inflated=True), or mask the zeros if the device was not worn."
            )
    return found


def collapsed_spreads(estimate: Params, regular: Params) -> list[str]:
    """Of a maximum-likelihood estimate, against the posterior mode that it was reached from."""
    return [
        f"The estimate of {name} has collapsed to {estimate[name].min():.2g}: the likelihood has no maximum when a "
        "state can sit on equal values, so this estimate and its AIC and BIC mean nothing. Use fit, or fewer states."
        for name in estimate
        if name.endswith(("sd", "sdlog", "scale")) and (estimate[name] < 1e-3 * regular[name]).any()
    ]


def empty_states(probabilities: Array, states: tuple[State, ...]) -> list[str]:
    """Those with next to no steps, or whose steps could all as well belong to another."""
    occupancy, clear = probabilities.sum(axis=0), (probabilities > 0.7).sum(axis=0)
    empty = (clear < min(5, 0.02 * len(probabilities))) | (clear < 0.15 * occupancy)
    if not empty.any():
        return []
    names = ", ".join(repr(state) for state, flag in zip(states, empty, strict=True) if flag)
    return [
        f"Some states are empty or cannot be told from another ({names}): hardly any step clearly belongs to them, so "
        "their parameters mostly repeat the prior. Try fewer states, and compare the fits by their evidence."
    ]


def low_thresholds(structure: Structure, plausible: Array, paths: Array) -> list[str]:
    """A warning for each state whose tail matters, under these values or to these sampled paths."""
    found, stays = [], [(path, *recursion.stays(path, structure.data.lengths)) for path in paths]
    for state in thresholds.approximated(structure):
        family, threshold = structure.dwells.families[state], structure.dwells.thresholds[state]
        if threshold >= structure.dwells.longest:
            continue
        thetas = thresholds.thetas_of(structure, plausible, state)
        beyond, distortion = thresholds.mean_tail(family, thetas, threshold)
        lengths = [steps[path[first] == state] for path, first, steps in stays]
        longest = int(np.median([own.max(initial=0) for own in lengths]))
        overrun = sum(np.maximum(own - threshold, 0).sum() for own in lengths) / max((paths == state).sum(), 1)
        if beyond > 0.15 or distortion > 0.005 or overrun > 0.05 + 3 * beyond or longest > 4 * threshold:
            ample = thresholds.covering(family, thetas, 0.997, 10 * thresholds.HIGHEST_AUTOMATIC)
            better = max(ample, longest, threshold + 1)
            found.append(
                f"The dwell threshold of state {structure.states[state]!r} ({threshold}) is too low: {beyond:.1%} of "
                f"its dwell distribution and {overrun:.0%} of its decoded time lie beyond it, where a geometric tail "
                f"takes over. Raise it to at least {better}, or use threshold='exact'."
            )
    return found


def chopped_stays(process: HSMMProcess, paths: Array) -> list[str]:
    """Stays far beyond a threshold that the fit hides, by cutting them up with visits which the data speak against.

    They show when the same emissions are decoded with no memory of age.
    """
    structure, data, found = process.structure, process.data, []
    if not (states := thresholds.approximated(structure)):
        return []
    leave = 1 / np.maximum(structure.dwells.decode(process.values)["dwell_mean"], 2)
    memoryless = recursion.Chain.markov(
        np.diag(1 - leave) + leave[:, None] * process.switching(), np.full(len(leave), 1 / len(leave))
    )
    table = recursion.with_labels(process.log_densities(), structure.labels)
    path = recursion.best_path(memoryless, table, data.lengths)
    first, steps = recursion.stays(path, data.lengths)
    rows = np.arange(len(data))
    costs = np.add.reduceat(table[rows, path] - table[rows, paths].mean(axis=0), first)  # negative under a right model
    for state in states:
        threshold = structure.dwells.thresholds[state]
        chopped = (path[first] == state) & (steps > 2 * threshold) & (costs > 4)
        if costs[chopped].sum() > 12:
            stay = np.where(chopped, steps, 0).argmax()
            found.append(
                f"The data hold a stay of about {steps[stay]} steps in state {structure.states[state]!r}, from "
                f"{data.where(first[stay])}, which the fit cuts into pieces. The dwell threshold of state "
                f"{structure.states[state]!r} ({threshold}) is too low for it, or the dwell family too narrow: "
                "raise the threshold, and try dwell.NegativeBinomial."
            )
    return found
