"""The harmonic model's prior, written without the sampler, and Geweke's (2004) test of each move against it."""

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan import dwell, priors
from hsmm_stan.data import as_recordings
from hsmm_stan.models.harmonic.sampler import chain, hdp, jumps, split_merge
from hsmm_stan.models.harmonic.sampler.durations import DurationPrior
from hsmm_stan.models.harmonic.sampler.problem import Point, Problem
from hsmm_stan.models.harmonic.sampler.regression import EmissionPrior, Rhythm
from hsmm_stan.models.harmonic.stays import Stays

LIMIT = 4.0  # of a z score
RATE, SHAPE, AGES = (1.2, 0.7), (1.0, 0.7), 6  # the means and sds of their logs, and the threshold


def small_target(max_frequencies=3, lengths=(16, 8), *, durations=False):
    """Three states, two recordings and a missing value, with priors firm enough for the chains to move freely.

    With ``durations`` the stays are negative binomial, with a threshold that some of them outlast.
    """
    y = np.zeros(sum(lengths))
    y[3] = np.nan
    emission = EmissionPrior(max_frequencies, 0.4, 1.5, coefficient_sd=0.5, variance_shape=4, variance_scale=3)
    pairs = (3, 1), (6, 1), (6, 2)
    if not durations:
        return Problem(y, np.array(lengths), emission, hdp.HierarchyPrior(3, *pairs))
    family = dwell.NegativeBinomial(priors.LogNormal(*RATE), shape=priors.LogNormal(*SHAPE), threshold=AGES)
    return Problem(y, np.array(lengths), emission, DurationPrior(3, *pairs, stays=Stays.of(family, as_recordings(y))))


def markov_path(lengths, rows, weights, rng):
    cumulative, path = np.cumsum([*(rng.dirichlet(row) for row in rows), weights], axis=1)[:, :-1], []
    for length in lengths:
        state = len(rows)
        for uniform in rng.random(length):
            path.append(state := cumulative[state].searchsorted(uniform))
    return path


def lengths_of_stays(rate, shape, longest=600):
    """The chance of 1, 2, ... steps, with the hazard held from the threshold on."""
    law, ages = stats.nbinom(shape, shape / (shape + rate)), np.arange(AGES)
    hazards = (law.pmf(ages) / law.sf(ages - 1))[np.minimum(np.arange(longest), AGES - 1)]
    return hazards * np.r_[1, np.cumprod(1 - hazards[:-1])]


def semi_markov_path(lengths, rows, weights, log_dwell, rng):
    """A recording begins at a uniform point of a stay that is chosen in proportion to its length."""
    states, path = np.arange(len(rows)), []
    onward = [rng.dirichlet(np.delete(row, state)) for state, row in enumerate(rows)]
    laws = [lengths_of_stays(*np.exp(logs)) for logs in log_dwell]
    steps = np.arange(1, len(laws[0]) + 1)
    for length in lengths:
        state = rng.choice(states, p=weights / weights.sum())
        made = [state] * rng.integers(1, 1 + rng.choice(steps, p=steps * laws[state] / (steps @ laws[state])))
        while len(made) < length:
            state = rng.choice(np.delete(states, state), p=onward[state])
            made += [state] * rng.choice(steps, p=laws[state] / laws[state].sum())
        path += made[:length]
    return path


def prior_point(problem, rng):
    """A draw from the prior that shares no code with the sampler."""
    top, emission, states = problem.hierarchy, problem.emission, problem.hierarchy.states
    diversity, concentration = (rng.gamma(shape) / rate for shape, rate in (top.diversity, top.concentration))
    stickiness = rng.beta(*top.stickiness)
    weights = np.maximum(rng.dirichlet(np.full(states, diversity / states)), 1e-200)
    rows = concentration * ((1 - stickiness) * weights + stickiness * np.eye(states))
    hierarchy = hdp.Hierarchy(np.log(weights), diversity, concentration, 1 - stickiness)
    if isinstance(top, DurationPrior):
        hierarchy = hierarchy._replace(dwell=rng.normal(*np.transpose([RATE, SHAPE]), (states, 2)))
        path = semi_markov_path(problem.lengths, rows, weights, hierarchy.dwell, rng)
    else:
        path = markov_path(problem.lengths, rows, weights, rng)
    rhythms = []
    for _ in range(states):
        count = 0
        while emission.max_frequencies and not 1 <= count <= emission.max_frequencies:
            count = rng.poisson(emission.frequency_rate)
        variance = emission.variance_scale / rng.gamma(emission.variance_shape)
        rhythms.append(Rhythm(tuple(rng.uniform(0, emission.max_frequency, count)), variance))
    return Point(np.array(path), tuple(rhythms), hierarchy)


def signal_of(problem, point, coefficients):
    time, signals = problem.density.time, []
    for rhythm, (level, *rest) in zip(point.rhythms, coefficients, strict=True):
        angles, size = 2 * np.pi * np.outer(time, rhythm.frequencies), 2 * len(rhythm.frequencies)
        signals.append(level + np.cos(angles) @ rest[0:size:2] + np.sin(angles) @ rest[1:size:2])
    return np.array(signals)[point.path, np.arange(len(time))]


def new_data(problem, point, rng, coefficients=None):
    """Overwrite the problem's data by a draw given the point, and return its signal."""
    if coefficients is None:
        shape = (len(point.rhythms), 2 * problem.emission.max_frequencies + 1)
        coefficients = rng.normal(0, problem.emission.coefficient_sd, shape)
    signal = signal_of(problem, point, coefficients)
    sd = np.sqrt([rhythm.variance for rhythm in point.rhythms])[point.path]
    problem.y[:] = np.where(np.isnan(problem.y), np.nan, rng.normal(signal, sd))
    return signal


def statistics(problem, point):
    """Functions of the parameters and data that do not depend on the labels."""
    path, rhythms, hierarchy = point
    first = rhythms[path[0]]
    values = np.nan_to_num(problem.y * (path == path[0]))
    transform = np.exp(2j * np.pi * np.outer(first.frequencies, problem.density.time)) @ values
    of_dwell = (
        dict(zip(("log rate", "log shape"), hierarchy.dwell[path[0]], strict=True)) if hierarchy.dwell.size else {}
    )
    return of_dwell | {
        "states": len(set(path)),
        "switches": np.count_nonzero(np.diff(path)),
        "share of the first state": np.mean(path == path[0]),
        "weight of the first state": np.exp(hierarchy.log_weights[path[0]]),
        "largest weight": np.exp(hierarchy.log_weights.max()),
        "log diversity": np.log(hierarchy.diversity),
        "log concentration": np.log(hierarchy.concentration),
        "stickiness": 1 - hierarchy.looseness,
        "frequencies": len(first.frequencies),
        "sum of frequencies": sum(first.frequencies),
        "power at the frequencies": np.log1p(np.abs(transform) ** 2).sum(),
        "log variance": np.log(first.variance),
        "log squares over variance": np.log(values @ values / first.variance),
    }


def move_frequencies(problem, point, rng):
    rhythms = list(point.rhythms)
    state = point.path[0]
    rhythms[state] = jumps.update_frequencies(problem.regression(point.path == state), rhythms[state], rng, 0.5)
    return point._replace(rhythms=tuple(rhythms)), None


def move_hierarchy(problem, point, rng):
    hierarchy = problem.hierarchy.update(point.hierarchy, problem.counts(point.path), rng)
    return point._replace(hierarchy=hierarchy), None


def move_states(problem, point, rng):
    return split_merge.split_or_merge(problem, point, rng), None


def move_all(problem, point, rng):
    result = chain.sweep(problem, point, rng, (0.3, 0.3))
    return result.point, result.coefficients


MOVES = {"jumps": move_frequencies, "hdp": move_hierarchy, "split-merge": move_states, "sweep": move_all}


def z_scores(move, problem, chains, length, seed):
    """Each statistic's mean change over its standard error. Those that the move never changed are left out."""
    rng, changes = np.random.default_rng(seed), []
    for _ in range(chains):
        point, coefficients = prior_point(problem, rng), None
        for number in range(length):
            new_data(problem, point, rng, coefficients)
            if number == 0:
                before = statistics(problem, point)
            point, coefficients = MOVES[move](problem, point, rng)
        changes.append([value - before[name] for name, value in statistics(problem, point).items()])
    table = pd.DataFrame(changes, columns=list(before))
    table = table.loc[:, table.std() > 1e-12]
    return table.mean() / stats.sem(table)
