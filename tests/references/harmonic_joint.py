"""The harmonic model's prior, written without the sampler, and Geweke's (2004) test of each move against it."""

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan.models.harmonic.sampler import chain, hdp, jumps, split_merge
from hsmm_stan.models.harmonic.sampler.problem import Point, Problem
from hsmm_stan.models.harmonic.sampler.regression import EmissionPrior, Rhythm

LIMIT = 4.0  # of a z score


def small_target(max_frequencies=3, lengths=(16, 8)):
    """Three states, two recordings and a missing value, with priors firm enough for the chains to move freely."""
    y = np.zeros(sum(lengths))
    y[3] = np.nan
    emission = EmissionPrior(max_frequencies, 0.4, 1.5, coefficient_sd=0.5, variance_shape=4, variance_scale=3)
    return Problem(y, np.array(lengths), emission, hdp.HierarchyPrior(3, (3, 1), (6, 1), (6, 2)))


def prior_point(problem, rng):
    """A draw from the prior that shares no code with the sampler."""
    top, emission, states = problem.hierarchy, problem.emission, problem.hierarchy.states
    diversity, concentration = (rng.gamma(shape) / rate for shape, rate in (top.diversity, top.concentration))
    stickiness = rng.beta(*top.stickiness)
    weights = np.maximum(rng.dirichlet(np.full(states, diversity / states)), 1e-200)
    rows = concentration * ((1 - stickiness) * weights + stickiness * np.eye(states))
    cumulative = np.cumsum([*(rng.dirichlet(row) for row in rows), weights], axis=1)[:, :-1]
    path = []
    for length in problem.lengths:
        state = states
        for uniform in rng.random(length):
            path.append(state := cumulative[state].searchsorted(uniform))
    rhythms = []
    for _ in range(states):
        count = 0
        while emission.max_frequencies and not 1 <= count <= emission.max_frequencies:
            count = rng.poisson(emission.frequency_rate)
        variance = emission.variance_scale / rng.gamma(emission.variance_shape)
        rhythms.append(Rhythm(tuple(rng.uniform(0, emission.max_frequency, count)), variance))
    hierarchy = hdp.Hierarchy(np.log(weights), diversity, concentration, 1 - stickiness)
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
    return {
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
    hierarchy = hdp.update_hierarchy(point.hierarchy, problem.counts(point.path), problem.hierarchy, rng)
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
