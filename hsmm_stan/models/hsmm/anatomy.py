"""The parts of an HSMM, and which of its states it tells apart, for setting its fits side by side."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hsmm_stan.data import Recordings
from hsmm_stan.models.hsmm.roles import Roles
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.results.interface import Anatomy, Measure, Part

PRIOR_TOLERANCE = 0.02  # priors whose distribution functions are this close cannot tell two states apart


def anatomy(structure: Structure) -> Anatomy:
    moves, alike = structure.moves, np.eye(len(structure.states), dtype=bool)
    for one, other in combinations(range(len(alike)), 2):
        alike[one, other] = alike[other, one] = _same_kind(structure, one, other)
    return Anatomy(alike, moves.concentration, moves.reference if moves.varies else None, list(_parts(structure)))


def measures(structure: Structure, data: Recordings) -> tuple[Measure, ...]:
    return tuple(
        Measure(counts=True)
        if channel.family._discrete_
        else Measure(masses=tuple(np.unique(y[channel.is_point_mass(y)]).tolist()))
        for channel, y in zip(structure.channels.channels, data.values.T, strict=True)
    )


def _parts(structure: Structure) -> Iterator[Part]:
    for channel, prefix in zip(structure.channels.channels, structure.channels.prefixes, strict=True):
        for variable, design in _regressions(channel.predictors) or [("", channel.predictors.constant)]:
            yield Part(design, prefix + variable, channel.family, prefix, channel.column)
    for predictors in (structure.dwells.predictors, structure.moves.predictors):
        yield from (Part(design, variable) for variable, design in _regressions(predictors))


def _regressions(predictors: Predictors) -> list[tuple[str, Design]]:
    return list(dict.fromkeys((p.variable, p.design) for p in predictors if len(p.slopes)))


def _same_kind(structure: Structure, one: int, other: int) -> bool:
    dwells = structure.dwells
    kinds = {(type(dwells.families[k]), dwells.families[k]._phases_, structure.start.shares[k]) for k in (one, other)}
    if len(kinds) > 1:
        return False
    roles = Roles(structure, emissions_only=not dwells.predictors.has_roles)
    if (structure.has_emission_roles or dwells.predictors.has_roles) and not roles.keeps_form(roles.swap(one, other)):
        return False
    moves, count = structure.moves.predictors.of, len(structure.states)
    parts = [*(channel.predictors.of for channel in structure.channels.channels), dwells.predictors.of]
    groups = [[[slot for p in predictors for slot in (p.slot, *p.slopes)] for predictors in part] for part in parts]
    groups.append(
        [[slot for (p,) in moves[k * count : (k + 1) * count] for slot in p.slopes] for k in range(count)]
        if structure.moves.varies
        else [[]] * count
    )
    for slots in groups:
        first, second = ([structure.layout.coordinates[slot] for slot in slots[state]] for state in (one, other))
        if len(first) != len(second) or not all(map(_same_prior, first, second)):
            return False
    return True


def _same_prior(one: Coordinate, other: Coordinate) -> bool:
    if one.prior is None or other.prior is None or one.prior == other.prior:
        return one.prior == other.prior
    if one.fixed is not None or other.fixed is not None:
        return False
    levels = np.array([0.1, 0.5, 0.9])
    return np.allclose(other.prior._call_("cdf", one.prior._call_("ppf", levels)), levels, atol=PRIOR_TOLERANCE)
