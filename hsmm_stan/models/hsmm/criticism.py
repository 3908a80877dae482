"""Signs, in the data or in a fit, that a model does not suit them."""

from dataclasses import replace

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Gaussian, GaussianMixture, StudentT
from hsmm_stan.models.hsmm import thresholds
from hsmm_stan.models.hsmm.process import StayProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.decoding import seen_stays

MANY_ZEROS, ZERO_SHARE = 20, 0.15  # So many zeros can hold a state of their own, in a run or as this share of the data.
SPIKE_SHARE, SPIKE_STEPS = 0.75, 10  # A state with this share of its steps on one value, and so many, is a spike.
FEW_CATEGORIES = 12  # A channel with no more distinct values is more likely a code than a measurement.
UNEXPLAINED = 1e-6  # A channel with less of its variance left by the others differs from them only by rounding.
INVOLVED = 0.01  # A channel with a smaller standardised weight plays no part in that.
COLLAPSE = 1e-3  # No prior moves a spread so far, so below this share of the posterior mode it has collapsed.
MOST_BEYOND = 0.15  # If more of the stays outlast the threshold, the geometric tail shapes the fit.
MOST_DISTORTION = 0.005  # This is the most by which the tail may distort the dwell distribution.
MOST_OVERRUN, OVERRUN_A_TAIL = (
    0.05,
    3,
)  # Decoded time past a threshold may be this, plus so many times the tail's share.
FAR_BEYOND = 4  # A stay of so many thresholds is too long for the tail to stand in for the family.
AMPLE = 0.997  # The threshold that is advised covers this share of the stays.
CHOPPED_LENGTH = 2  # Only a stay of so many thresholds is long enough to be cut up for its length.
SEEN_SHARE = 0.15  # Unless this share of the gaps between rows is shorter than a mean stay, few pairs of rows see one.
STAY_COST, TOTAL_COST = 4, 12  # The data must favour one whole stay, and all of them together, by so many nats.


def unconfirmed_mode(shortfall: float) -> list[Caution]:
    wording = (
        "The posterior has many modes, and only one search of several reached this one; the next best ended "
        "{shortfall:.1f} nats lower. Another seed may find a higher one. That usually means that the dwell family is "
        "too narrow for the stays, or that there are too many states: try negative binomial dwell, or fewer states."
    )
    return [Kind.UNCONFIRMED_MODE.caution(wording, shortfall=shortfall)] if shortfall else []


def heaped_zeros(structure: Structure) -> list[Caution]:
    cautions = []
    for channel, name in zip(structure.channels.channels, structure.data.channels, strict=True):
        if channel.inflated or not isinstance(channel.family, Gaussian | StudentT | GaussianMixture):
            continue
        y = structure.data.values[:, channel.column]
        first, steps = recursion.stays(y == 0)
        zeros, longest = int((y == 0).sum()), steps[y[first] == 0].max(initial=0)
        if longest >= MANY_ZEROS or zeros >= max(MANY_ZEROS, ZERO_SHARE * np.isfinite(y).sum()):
            wording = (
                "{channel!r} holds {zeros} exact zeros, up to {longest} in a row. A state can shrink onto them, which "
                "makes the fit and its evidence depend on the prior. Use zero inflation "
                "(zero_inflated=True), or mask the zeros if the device was not worn."
            )
            cautions.append(Kind.HEAPED_ZEROS.caution(wording, channel=name, zeros=zeros, longest=longest))
    return cautions


def repeated_values(structure: Structure, shares: Array, *, even_zeros: bool = False) -> list[Caution]:
    """Warn of channels in which a state's density has become a spike on one value, from the states' probabilities.

    Zeros that ``heaped_zeros`` reports are passed over, unless ``even_zeros``.
    """
    cautions, zeros_named = [], not even_zeros and bool(heaped_zeros(structure))
    for channel, name, y in zip(
        structure.channels.channels, structure.data.channels, structure.data.values.T, strict=True
    ):
        rows = ~np.isnan(y) & ~channel.is_point_mass(y)
        values, numbers = np.unique(y[rows], return_inverse=True)
        weights = np.array([np.bincount(numbers, share) for share in shares[rows].T])
        commonest = weights.max(axis=1)
        shrunk = np.flatnonzero((commonest > SPIKE_SHARE * weights.sum(axis=1)) & (commonest >= SPIKE_STEPS))
        spikes = {structure.states[k]: values[weights[k].argmax()] for k in shrunk}
        categorical = len(values) <= FEW_CATEGORIES
        if channel.family._discrete_ or not spikes or (zeros_named and not any(spikes.values()) and not categorical):
            continue
        listed = " and ".join(f"state {state!r} on {value:g}" for state, value in spikes.items())
        remedy = (
            "It has only {distinct} distinct values, and looks like categories, which a density does not suit."
            if categorical
            else "If that is a code for missing, or the sensor's floor or ceiling, replace it by NaN."
        )
        wording = (
            "In {channel!r}, a state has shrunk onto one repeated value ({spikes}), so any other value ends its stay, "
            "and the fit and its evidence depend on the prior. "
        )
        cautions.append(
            Kind.REPEATED_VALUE.caution(wording + remedy, channel=name, spikes=listed, distinct=len(values))
        )
    return cautions


def collinear_channels(data: Recordings) -> list[Caution]:
    """Warn of the first channel that earlier ones determine, over the steps at which all were observed."""
    complete = data.values[~np.isnan(data.values).any(axis=1)]
    if len(complete) < len(data.channels) + 2:
        return []
    standard = (complete - complete.mean(axis=0)) / np.maximum(complete.std(axis=0), 1e-300)
    for column in range(1, len(data.channels)):
        weights = np.linalg.lstsq(standard[:, :column], standard[:, column])[0]
        residuals = standard[:, column] - standard[:, :column] @ weights
        if standard[:, column].any() and np.mean(residuals**2) < UNEXPLAINED:
            *names, last = (repr(data.channels[c]) for c in (*np.flatnonzero(np.abs(weights) > INVOLVED), column))
            wording = (
                "The channels {others} and {last} carry the same information: one is a linear function of the rest, "
                "so the model would count it twice. Drop one of them."
            )
            return [Kind.COLLINEAR_CHANNELS.caution(wording, others=", ".join(names), last=last)]
    return []


def unusual_order(structure: Structure, ordered_by: list[str] | None) -> list[Caution]:
    """Warn if the states are not ordered by their means, since their names may then be on the wrong ones."""
    if ordered_by is None or isinstance(structure.model.states, int):
        return []
    wording = (
        "The first channel's mean does not separate the states, so they are ordered by: {order}. "
        "Check that their names still suit them."
    )
    return [Kind.UNUSUAL_ORDER.caution(wording, order=", then ".join(ordered_by))]


def collapsed_spreads(estimate: Params, regular: Params) -> list[Caution]:
    """Warn of spreads that a maximum-likelihood estimate has far below the posterior mode that it was reached from."""
    wording = (
        "The estimate of {parameter} has collapsed to {estimate:.2g}: the likelihood has no maximum when a state can "
        "sit on equal values, so this estimate and its AIC and BIC mean nothing. Use fit, or fewer states."
    )
    return [
        Kind.COLLAPSED_SPREAD.caution(wording, parameter=name, estimate=estimate[name].min())
        for name in estimate
        if name.endswith(("sd", "sdlog", "scale")) and (estimate[name] < COLLAPSE * regular[name]).any()
    ]


def of_stays(process: StayProcess, plausible: Array, paths: Array) -> list[Caution]:
    """Check the formulas and the dwell, from a typical process, some plausible values and some sampled paths."""
    structure = process.structure
    return [
        *dict.fromkeys(problem for design in structure.designs for problem in design.problems(structure.data)),
        *low_thresholds(structure, plausible, paths),
        *chopped_stays(process, paths),
        *unseen_stays(structure, plausible),
    ]


def low_thresholds(structure: Structure, plausible: Array, paths: Array) -> list[Caution]:
    """Warn of each state whose tail matters, under these values or to these sampled paths."""
    cautions, stays = [], [(path, *seen_stays(path, structure.data)[:2]) for path in paths]
    for state in thresholds.approximated(structure):
        family, threshold = structure.dwells.families[state], structure.dwells.thresholds[state]
        if threshold >= structure.dwells.longest:
            continue
        thetas = thresholds.thetas_of(structure, plausible, state)
        beyond, distortion = thresholds.mean_tail(family, thetas, threshold)
        lengths = [steps[path[first] == state] for path, first, steps in stays]
        longest = int(np.median([in_path.max(initial=0) for in_path in lengths]))
        overrun = sum(np.maximum(in_path - threshold, 0).sum() for in_path in lengths) / max(
            sum(map(np.sum, lengths)), 1
        )
        overran = overrun > MOST_OVERRUN + OVERRUN_A_TAIL * beyond or longest > FAR_BEYOND * threshold
        if beyond > MOST_BEYOND or distortion > MOST_DISTORTION or overran:
            ample = thresholds.covering(family, thetas, AMPLE, 10 * thresholds.HIGHEST_AUTOMATIC)
            wording = (
                "The dwell threshold of state {state!r} ({threshold}) is too low: {beyond:.1%} of its dwell "
                "distribution and {overrun:.0%} of its decoded time lie beyond it, where a geometric tail takes over. "
                "Raise it to at least {better}, or use threshold='exact'."
            )
            facts = {"beyond": beyond, "overrun": overrun, "better": max(ample, longest, threshold + 1)}
            cautions.append(
                Kind.LOW_THRESHOLD.caution(wording, state=structure.states[state], threshold=threshold, **facts)
            )
    return cautions


def unseen_stays(structure: Structure, plausible: Array) -> list[Caution]:
    """Warn of states in continuous time whose stays seldom reach from one row to the next."""
    if not structure.dwells.continuous:
        return []
    data, means = structure.data, np.median(structure.dwells.decode(plausible)["dwell_mean"], axis=0)
    gaps = np.sort(data.gaps[data.position > 0])
    if not (short := [k for k, mean in enumerate(means) if np.searchsorted(gaps, mean) < SEEN_SHARE * len(gaps)]):
        return []
    wording = (
        "Stays in {states} last about {mean:.2g}, which is too short for the rows to show: those are usually {gap:.2g} "
        "apart. The data bound that length from above, but the prior decides how much shorter it is, and so how many "
        "stays there were. The shares of time in the states are not affected."
    )
    states = " and ".join(repr(structure.states[k]) for k in short)
    return [Kind.UNSEEN_STAYS.caution(wording, states=states, mean=means[short].min(), gap=data.usual_gap)]


def chopped_stays(process: StayProcess, paths: Array) -> list[Caution]:
    """Warn of stays far beyond a threshold that the fit hides, by cutting them up with visits which the data speak
    against.

    They show when the same emissions are decoded with no memory of age.
    """
    structure, data, cautions = process.structure, process.data, []
    if not (states := thresholds.approximated(structure)):
        return []
    leave = 1 / np.maximum(structure.dwells.decode(process.values)["dwell_mean"], 2)
    memoryless = recursion.Chain.markov(
        np.diag(1 - leave) + leave[:, None] * process.switching(), np.full(len(leave), 1 / len(leave))
    )
    table = recursion.with_labels(process.log_densities(), structure.labels)
    path = recursion.best_path(replace(memoryless, log_entry=process.chain.log_entry), table, data.lengths)
    first, steps = recursion.stays(path, data.lengths)
    memoryless_logs, others = (recursion.along(process.chain, table, each) for each in (path, paths))
    costs = np.add.reduceat(memoryless_logs - others.mean(axis=0), first)  # negative under a right model
    for state in states:
        threshold = structure.dwells.thresholds[state]
        chopped = (path[first] == state) & (steps > CHOPPED_LENGTH * threshold) & (costs > STAY_COST)
        if costs[chopped].sum() > TOTAL_COST:
            stay = np.where(chopped, steps, 0).argmax()
            wording = (
                "The data hold a stay of about {steps} steps in state {state!r}, from {where}, which the fit cuts into "
                "pieces. The dwell threshold of state {state!r} ({threshold}) is too low for it, or the dwell family "
                "too narrow: raise the threshold, and try dwell.NegativeBinomial."
            )
            facts = {"steps": steps[stay], "where": data.where(first[stay]), "threshold": threshold}
            cautions.append(Kind.CHOPPED_STAY.caution(wording, state=structure.states[state], **facts))
    return cautions
