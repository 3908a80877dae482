"""The moves of the knots and the concentration are judged outside Stan. Each must see the change that Stan sees."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan.models.spline.sampler import chain, knots
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.guide import Guide, Tempering
from hsmm_stan.models.spline.sampler.problem import Point
from tests.references.spline_calibration import UNEVEN, draw_prior, problem_of, simulate

KINDS = {"shift", "0 for 1", "1 for 0", "1 for 2", "2 for 1", "2 for 2", "stretch", "concentration and weights"}


def errors_by_move(monkeypatch, kind, power):
    """Accepts every move, and notes how far the ratio that it was judged on is from Stan's.

    Stan gives the density with the path known when its own power is 0 and the path's counts are its anchor.
    """
    rng, model = np.random.default_rng(3), hs.SplineHMM(2, knots=kind, **UNEVEN)
    truth = draw_prior(problem_of(model, [0.5]), rng)
    problem = problem_of(model, np.r_[simulate(truth, 150, rng).round(2), np.nan])
    cursor = Cursor(problem, truth.vector)
    counts = chain.draw_path(cursor, cursor.table(), rng)
    stan = Cursor(problem, anchor=replace(counts, cells=power * counts.cells))
    guide = Guide.like(problem, [[0.2, 0.5], [0.1, 0.4, 0.8]], np.array([0.3, 0.6])) if power < 1 else None
    knot_set, point, number = cursor.sets[-1], cursor.point, problem.sets - 1

    def log_density(vector, as_counts):
        stan.point.vector[:] = vector
        stan.point.power[0] = 0
        total, at = stan.log_density(), stan.sets[number]
        if as_counts:
            shapes = power * knot_set.totals + (at.count[0] + 4) * at.concentration[0]
            total += stats.loggamma(shapes).logpdf(logsumexp(at.log_weight, axis=1)).sum()
        if guide:
            total += (1 - power) * (guide.log_ratio(at.positions()) + (1 - guide.rate) * at.concentration[0])
        return total

    def note(name, judged, before, after, as_counts):
        change = log_density(after, as_counts) - log_density(before, as_counts)
        points = [Point(problem, vector.copy()) for vector in (before, after)]
        for each in points:
            each.log_weight -= logsumexp(each.log_weight, axis=1, keepdims=True)
        # chain.update_knots adds this for a change in the order of the means.
        errors[name].append(judged + problem.log_order_ratio(points[1], problem.order(points[0])) - change)

    def accept():
        before, old = point.vector.copy(), set(knot_set.positions())
        type(knot_set).accept(knot_set)
        removed, added = len(old - set(knot_set.positions())), len(set(knot_set.positions()) - old)
        name = {(0, 0): "concentration and weights", (1, 1): "shift"}.get((removed, added), f"{added} for {removed}")
        note(name, ratios.pop(), before, point.vector, as_counts=True)

    errors, ratios = defaultdict(list), []
    monkeypatch.setattr(knots, "accepts", lambda of_target, *_: ratios.append(of_target) or True)
    monkeypatch.setattr(knot_set, "accept", accept)
    for _ in range(25):
        point.vector[:] = truth.vector
        knots.move_knots(knot_set, 10, rng, Tempering(power, guide))
        knots.move_concentration_and_weights(knot_set, rng, Tempering(power, guide))
        before = point.vector.copy()
        knots.move_concentration(knot_set, rng, Tempering(power, guide))
        note("stretch", ratios.pop(), before, point.vector, as_counts=False)
    assert set(errors) == KINDS
    return {name: np.abs(values).max() for name, values in errors.items()}


@pytest.mark.parametrize("power", [1, 0.3])
@pytest.mark.parametrize("kind", ["shared", "per_state"])
def test_every_move_is_judged_on_the_density_of_stan(monkeypatch, kind, power):
    assert max(errors_by_move(monkeypatch, kind, power).values()) < 1e-8


def test_a_wrong_prior_on_the_concentration_is_found(monkeypatch):
    monkeypatch.setattr(Tempering, "rate", 1.01)
    errors = errors_by_move(monkeypatch, "shared", 1)
    assert {name for name, error in errors.items() if error > 1e-8} == {"stretch", "concentration and weights"}
