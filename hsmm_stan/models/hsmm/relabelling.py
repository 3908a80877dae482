"""The evidence of a model whose states no constraint keeps in order. docs/methods.md derives it.

The posterior then has a mode for each way of dealing the labels to the states, and the draws cover one or a few.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan._types import Array
from hsmm_stan.convergence import effective_size
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.dwell.free import Free
from hsmm_stan.errors import SamplingError
from hsmm_stan.evidence.bridge import LARGEST_ERROR
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import program, sampling
from hsmm_stan.models.hsmm.order import Traits
from hsmm_stan.models.hsmm.roles import Roles
from hsmm_stan.models.hsmm.search import best_path, search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import climb

MOST_DEALS = 5040  # that differ in their priors
MOST_CLIMBS, MOST_RUNS = 60, 12  # for those that differ in their likelihood too
MOST_SUBSETS = 5000
NEGLIGIBLE = 7.0  # nats below the heaviest labelling


class _TooMany(Exception):
    pass


class _Symmetry(Roles):
    """The deals of the labels, for some draws. If the model is ordered, only the emissions are dealt."""

    def __init__(self, structure: Structure, values: Array) -> None:
        super().__init__(structure, emissions_only=structure.model.ordered and not structure.unorderable)
        self.values = values

    @cached_property
    def alike(self) -> list[list[int]]:
        """Groups of labels that neither the likelihood nor the prior tells apart."""
        groups = list[list[int]]()
        for state in self.structure.unlabelled.tolist():
            for group in groups:
                if self.changes_nothing(self.values[:3], self.swap(state, group[0])):
                    group.append(state)
                    break
            else:
                groups.append([state])
        return groups

    def by_form(self) -> dict[Hashable, list[Array]]:
        """One deal for each that differs by more than a swap of alike labels. The fit's own form comes first."""

        def deals(left: list[int], groups: list[list[int]], order: Array) -> Iterator[Array]:
            if not groups:
                yield order.copy()
            for chosen in combinations(left, len(groups[0])) if groups else ():
                order[groups[0]] = chosen
                yield from deals([state for state in left if state not in chosen], groups[1:], order)

        same = self.unchanged
        orders = list(islice(deals(self.structure.unlabelled.tolist(), self.alike, same.copy()), MOST_DEALS + 1))
        if len(orders) > MOST_DEALS:
            raise _TooMany
        forms: dict[Hashable, list[Array]] = {self.form(same): []}
        for order in orders:
            forms.setdefault(self.form(order), []).append(order)
        return forms

    def log_copies(self) -> Array:
        """At each draw, the posterior density summed over the deals with the same likelihood, over its own."""
        if self.emissions_only and self.structure.has_emission_roles:
            # The roles follow the order, which was lifted only among states of one role. So its constant still holds.
            return np.full(len(self.values), -self.structure.rebuilt(ordered=True).layout.log_order_probability())
        deals = next(iter(self.by_form().values()))
        logs = logsumexp([self.log_prior(self.values, order) for order in deals], axis=0)
        logs = logs - self.log_prior(self.values, self.unchanged)
        return logs + sum(math.lgamma(len(group) + 1) for group in self.alike)


def log_copies(structure: Structure, values: Array) -> Array | None:
    """At each draw of one labelling, the log of the prior summed over all labellings, over its own. None if the
    labellings differ in their likelihood too, or are too many."""
    symmetry = _Symmetry(structure, values)
    try:
        return symmetry.log_copies() if symmetry.emissions_only or len(symmetry.by_form()) == 1 else None
    except _TooMany:
        return None


def _log_share(traits: Array, typical: Array, free: Array, order: Array) -> Array:
    """At each draw, how well its states resemble the ``typical`` ones in this order, as a share over all orders.

    The shares of a point's relabellings add up to one, so they cut the posterior into parts that neither overlap nor
    leave anything out, however freely the chains swap labels.
    """
    centre, spread = typical.mean(axis=0)[order[free]], np.maximum(typical.std(axis=0), 1e-12)[order[free]]
    costs = -0.5 * (((traits[:, free, None] - centre) / spread) ** 2).sum(axis=-1)  # (draws, label, typical state)
    matched = np.diagonal(costs, axis1=1, axis2=2)
    sums = {0: np.zeros(len(traits))}  # over the ways to give each subset of the typical states to the first labels
    for label in range(len(free)):
        possible = np.flatnonzero((costs[:, label] - matched > -40).any(axis=0))
        terms = defaultdict(list)
        for subset, total in sums.items():
            for state in (state for state in possible.tolist() if not subset >> state & 1):
                terms[subset | 1 << state].append(total + costs[:, label, state])
        if len(terms) > MOST_SUBSETS:
            raise _TooMany
        sums = {subset: np.logaddexp.reduce(subset_terms, axis=0) for subset, subset_terms in terms.items()}
    return matched.sum(axis=1) - sums[(1 << len(free)) - 1]


def _with_copies(evidence: Evidence, structure: Structure, values: Array, typical: Array, order: Array) -> Evidence:
    """From the evidence of what some draws (chains, draws, slots) cover, that of all labellings of their form."""
    kept = values[:, :: 1 + values[..., 0].size // 2000]
    flat = kept.reshape(-1, kept.shape[-1])
    logs = _log_share(Traits.of(structure, flat).values, typical, structure.unlabelled, order)
    logs = logs + _Symmetry(structure, flat).log_copies()
    weights = softmax(logs).reshape(kept.shape[:2])
    error = float(weights.std() / weights.mean() / np.sqrt(effective_size(weights))) if np.ptp(logs) > 1e-9 else 0.0
    return evidence._shifted_(float(logsumexp(logs) - np.log(len(logs))), error)


def summed(
    evidence: Evidence, structure: Structure, values: Array, automatic: bool, rng: np.random.Generator
) -> Evidence:
    """From the evidence of what a fit's draws (chains, draws, slots) cover, that of every labelling.

    If thresholds are ``automatic`` they are chosen again, since a label that moves to another state needs others.
    """
    flat, same = values.reshape(-1, values.shape[-1]), np.arange(len(structure.states))
    typical = Traits.of(structure, flat).values
    try:
        parts = [_with_copies(evidence, structure, values, typical, same)]
        symmetry = _Symmetry(structure, flat)
        others = [] if symmetry.emissions_only else [deals[0] for deals in symmetry.by_form().values()][1:]
        if len(others) > MOST_CLIMBS:
            raise _TooMany
        if others:
            runs = _other_forms(parts[0], structure, np.median(flat, axis=0), typical, others, automatic, rng)
            for number, order in enumerate(others):
                # States that differ only in their roles have the same traits. The fit's own draws then reach into the
                # part of another deal, whose run may have settled in a lighter mode.
                covered = [_with_copies(evidence, structure, values, typical, order), runs.get(number)]
                parts.append(max(filter(None, covered), key=lambda part: part.log_evidence))
    except _TooMany:
        return evidence._doubted_(Doubt.MANY_RELABELLINGS)
    logs = np.array([part.log_evidence for part in parts])
    shares = softmax(logs)
    total = replace(
        evidence, log_evidence=float(logsumexp(logs)), se=float(np.linalg.norm(shares * [part.se for part in parts]))
    )
    total = total._doubted_(
        *(problem for part, share in zip(parts, shares, strict=True) if share > 0.05 for problem in part.problems)
    )
    if shares[0] < 0.9:
        note = f"The fit shows one way of giving out the states' roles, with {shares[0]:.0%} of the evidence."
        total = total._shifted_(0, 0, note)
    return total._doubted_(Doubt.THIN_RELABELLINGS) if total.se > max(LARGEST_ERROR, evidence.se) else total


def _other_forms(
    fitted: Evidence,
    structure: Structure,
    centre: Array,
    typical: Array,
    orders: list[Array],
    automatic: bool,
    rng: np.random.Generator,
) -> dict[int, Evidence]:
    """Labellings that give a state another role are other models. Each gets a short run, under its number."""
    (mode,) = climb(program.target(structure), [structure.layout.unconstrain(centre, 1e-6)])
    path, dwells = best_path(structure, mode), structure.dwells
    chosen = [
        a if isinstance(f, Free) or not automatic else "auto"
        for f, a in zip(dwells.families, dwells.thresholds, strict=True)
    ]
    fresh = structure.rebuilt(structure.model._replace(dwell=with_thresholds(structure.model.dwell, chosen)))

    def weight(of: Structure, raw: Array, order: Array) -> float:
        values = of.layout.constrain(raw[None])
        share = _log_share(Traits.of(of, values).values, typical, of.unlabelled, order)
        return float((share + _Symmetry(of, values).log_copies())[0])

    offset = fitted.log_evidence - mode.log_mass - weight(structure, mode.raw, np.arange(len(structure.states)))
    rough = []
    for number, order in enumerate(orders):
        try:
            peaks = search(fresh, rng, [fresh.guess(np.argsort(order)[path])])
        except SamplingError:  # This deal cannot produce the data.
            continue
        rough.append(
            (peaks.modes[0].log_mass + weight(peaks.structure, peaks.modes[0].raw, order) + offset, peaks, number)
        )
    rough.sort(key=lambda each: -each[0])
    parts, top = {}, max([fitted.log_evidence, *(height for height, _, _ in rough)])
    for rank, (height, peaks, number) in enumerate(rough):
        if rank >= MOST_RUNS or height < top - NEGLIGIBLE:
            parts[number] = replace(fitted, log_evidence=height, se=1.0, problems=())
            continue
        run = sampling.draws_from(peaks, rng, chains=2, draws=1000, warmup=200)
        covered, values = run.evidence(None, rng), run.structure.layout.constrain(run.raw)
        parts[number] = _with_copies(covered, run.structure, values, typical, orders[number])
    return parts
