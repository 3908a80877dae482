"""The spline model's prior and data, written without the sampler, and the ranks of the truth among its draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import BSpline

import hsmm_stan as hs
from hsmm_stan.data import as_recordings
from hsmm_stan.models.hsmm.handed import HandedStays
from hsmm_stan.models.spline.sampler import chain, start
from hsmm_stan.models.spline.sampler.problem import Point
from hsmm_stan.models.spline.sampler.support import Support

SUPPORT = Support(bounds=(0.0, 1.0), seen=(0.0, 1.0), masses=(-1.0,), spacing=0.03, most_knots=8)
RANKS = 10
DWELL = hs.priors.LogNormal(0.5, 1.0)  # the default would change with the length of the data
UNEVEN = {"dwell": hs.priors.LogNormal([-0.5, 1.5], [0.5, 0.8])}


# The logs of the rate and the shape, and the slope of the first on X, are normal with these means and sds.
STAYS = np.array([[1.0, 0.7], [1.0, 0.7], [0.0, 0.5]])
SEMI_MARKOV = {
    "dwell": hs.dwell.NegativeBinomial(
        hs.priors.LogNormal(*STAYS[0]),
        shape=hs.priors.LogNormal(*STAYS[1]),
        formula="x",
        coef=hs.priors.Normal(*STAYS[2]),
        threshold=200,
    ),
    "start": "uniform",
}


def covariate(steps):
    """It has a mean of 0 and an sd of 1 over any even number of steps."""
    return np.resize([-1.0, 1.0], steps)


def problem_of(model, y, support=SUPPORT):
    if model._markov:
        return support.problem(model._replace(dwell=DWELL) if model.dwell.prior is None else model, as_recordings(y))
    data = as_recordings(y, covariates=pd.DataFrame({"x": covariate(len(y))}))
    problem, size = support.problem(model, data), 3 * model.states
    centre = np.resize(STAYS[:, 0], size)
    return replace(problem, stays=HandedStays(model._stays_model, data, problem.handed, centre, 0.5 * np.eye(size)))


def stay_parameters(point, problem):
    """The log rate, the log shape and the slope of each state, (..., 3, states)."""
    params = problem.stays.structure.decode(problem.stays.structure.layout.constrain(point.raw))
    return np.stack(
        [np.log(params["dwell_mean"] - 1), np.log(params["dwell_shape"]), params["dwell_coef"][..., -1]], axis=-2
    )


def draw_transitions(rates, switching, rng):
    """Matrices (draws, from, to) from the odds of staying (draws, states) and the concentrations of the ways out."""
    ways = rng.gamma(switching, size=(len(rates), *switching.shape))
    odds = ways / np.maximum(ways.sum(axis=-1, keepdims=True), 1e-300) + rates[..., None] * np.eye(len(switching))
    return odds / odds.sum(axis=-1, keepdims=True)


def long_run(transitions):
    """The stationary distribution of each matrix, as its leading left eigenvector."""
    values, vectors = np.linalg.eig(transitions.swapaxes(-1, -2))
    leading = np.take_along_axis(vectors.real, values.real.argmax(axis=-1)[..., None, None], axis=-1)[..., 0]
    return leading / leading.sum(axis=-1, keepdims=True)


def state_means(point):
    """The point mass is at -1."""
    return np.exp(point.log_mass[..., -1]) * (point.moments()[0] + 1) - 1


def draw_prior(problem, rng):
    """Spaced knots come by rejection. The priors on the rates must be log-normal."""
    point = Point(problem)
    point.log_weight[:] = -np.inf
    for number in range(problem.sets):
        count = point.knot_count[number] = rng.integers(2, problem.most_knots + 1)
        while np.diff([0, *(knots := np.sort(rng.random(count))), 1]).min() < problem.spacing:
            pass
        point.knots[number, :count] = knots
        concentration = point.concentration[number] = problem.least_concentration + rng.exponential()
        for state in range(problem.states) if problem.shared else [number]:
            weights = rng.gamma(concentration, size=count + 4)
            point.log_weight[state, : count + 4] = np.log(weights / weights.sum())
    point.log_mass[:] = np.log(rng.dirichlet(np.ones(problem.masses + 1), problem.states))
    if problem.stays:
        point.reorder(np.argsort(state_means(point)))
        structure, (rate, shape, slope) = problem.stays.structure, rng.normal(*STAYS.T[..., None], (3, problem.states))
        params = {"dwell_shape": np.exp(shape), "dwell_coef": np.c_[rate, slope]}
        point.raw[:] = structure.layout.unconstrain(structure.checked(params))
        return point
    rates = np.array([[rng.lognormal(rate.prior.meanlog, rate.prior.sdlog) for rate in problem.transitions.rates]])
    order = np.argsort(state_means(point))
    point.log_transition[np.ix_(order, order)] = np.log(draw_transitions(rates, problem.transitions.switching, rng)[0])
    return point


def spline_of(point, state):
    number = min(state, len(point.knots) - 1)
    count = int(point.knot_count[number])
    knots = np.r_[[0] * 4, point.knots[number, :count], [1] * 4]
    return BSpline(knots, 4 * np.exp(point.log_weight[state, : count + 4]) / (knots[4:] - knots[:-4]), 3)


def markov_path(transition, steps, rng):
    path, moves = [rng.choice(len(transition), p=long_run(transition))], transition.cumsum(axis=1)
    for u in rng.random(steps - 1):
        path.append(np.searchsorted(moves[path[-1], :-1], u))
    return path


def alternating_path(parameters, steps, rng):
    path, state, x = [], rng.integers(2), covariate(steps)
    while len(path) < steps:
        log_rate, log_shape, slope = parameters[:, state]
        rate, shape = np.exp([log_rate + slope * x[len(path)], log_shape])
        path, state = path + [state] * (1 + rng.negative_binomial(shape, shape / (shape + rate))), 1 - state
    return path[:steps]


def simulate(point, steps, rng, problem=None):
    """By inverting each distribution function on a fine grid. A point mass, if there is one, is at -1."""
    states, grid = len(point.log_mass), np.linspace(0, 1, 2001)
    if point.raw.size:
        path = alternating_path(stay_parameters(point, problem), steps, rng)
    else:
        path = markov_path(np.exp(point.log_transition), steps, rng)
    uniform = rng.random(steps)
    values = np.array([np.interp(uniform, spline_of(point, k).antiderivative()(grid), grid) for k in range(states)])
    return np.where(rng.random(steps) < np.exp(point.log_mass[path, -1]), values[path, np.arange(steps)], -1.0)


def measures(point, problem=None):
    """Of one point or many. None depends on how the states of a Markov model are labelled."""
    means, variances = point.moments()
    if point.raw.size:
        values = stay_parameters(point, problem)
        of_stays = {
            f"{name} {state}": values[..., row, state]
            for row, name in enumerate(("rate", "shape", "slope"))
            for state in range(2)
        }
    else:
        staying, lowest = (
            np.exp(np.diagonal(point.log_transition, axis1=-2, axis2=-1)),
            state_means(point).argmin(axis=-1),
        )
        of_stays = {
            "staying": staying.sum(axis=-1),
            "lowest stays": np.take_along_axis(staying, lowest[..., None], axis=-1)[..., 0],
        }
    return of_stays | {
        "knots": point.knot_count.sum(axis=-1),
        "first knot": point.knots[..., 0].min(axis=-1),
        "concentration": point.concentration.sum(axis=-1),
        "first weights": point.log_weight[..., 0].sum(axis=-1),
        "largest weight": point.log_weight.max(axis=(-2, -1)),
        "lowest mean": means.min(axis=-1),
        "largest variance": variances.max(axis=-1),
        "point mass": point.log_mass[..., 0].max(axis=-1),
    }


def ranks(model, replicates, seed, *, steps=100, thin=15, warmup=60):
    """For each measure, the truth's rank among RANKS - 1 thinned draws in each replicate."""
    rng, collected = np.random.default_rng(seed), []
    for _ in range(replicates):
        truth = draw_prior(blank := problem_of(model, [0.5, 0.5]), rng)
        problem = problem_of(model, simulate(truth, steps, rng, blank))
        task = chain.Task(problem, start.best_histograms(problem, rng), thin * (RANKS - 1), warmup, None, None)
        draws = measures(Point(problem, chain.run_chain(task, rng, lambda count: None)[0][thin - 1 :: thin]), problem)
        collected.append(
            {
                name: np.sum(draws[name] < value) + rng.integers(np.sum(draws[name] == value) + 1)
                for name, value in measures(truth, problem).items()
            }
        )
    return {name: np.array([row[name] for row in collected]) for name in collected[0]}


def p_value(values, bins=RANKS):
    return stats.chisquare(np.bincount(values * bins // RANKS, minlength=bins)).pvalue
