"""A fit's parameters, draw by draw, in the form in which they compare between subjects."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Harmonic, PSpline
from hsmm_stan.emissions.angles import Angles
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Anatomy, Model, Part
from hsmm_stan.study.cohort import phases, terms
from hsmm_stan.study.cohort.terms import Meaning

_COSINE = re.compile(r"(harmonic\(.*\)\[)?cos(\d+\]?)")
_DIRECTION = "a direction cannot be averaged on a straight line"


@dataclass(frozen=True, eq=False)
class Parameter:
    """One number of a model. States are given by their position in the fit."""

    variable: str
    states: tuple[int, ...]
    labels: tuple[str, ...]  # those that follow the states in its name
    draws: Array
    meaning: Meaning = field(default_factory=Meaning)
    channel: int | None = None  # for a family that covers several
    against: int | None = None  # the state to which the move leads that these odds are against
    scale: str | None = None  # of pooling, where the variable's name does not decide it


def parameters(fit: Fit, model: Model) -> list[Parameter]:
    """``model`` is the one that was asked for, in which an estimated period is still unknown."""
    anatomy, data = fit._anatomy_(), fit._data_
    listed = list(_elements(fit, anatomy))
    for part in anatomy.parts:
        asked = getattr(model, "emission", None)
        if isinstance(asked, Mapping):
            asked = list(asked.values())[part.channel]
        estimated = isinstance(part.family, Harmonic) and getattr(asked, "period", part.family.period) is None
        listed = _as_comparable(listed, part, data, estimated)
    return listed


def _elements(fit: Fit, anatomy: Anatomy) -> Iterator[Parameter]:
    allowed, references = anatomy.concentration > 0, anatomy.references
    for name, variable in fit._quoted_().drop_vars("dwell_mean", errors="ignore").items():
        dims, values = variable.dims[2:], variable.to_numpy()
        leading = len({"state", "to_state"} & set(dims))
        names = [variable[dim].to_numpy() for dim in dims[leading:]]
        for index in np.ndindex(*values.shape[2:]):
            labels = tuple(str(listed[i]) for listed, i in zip(names, index[leading:], strict=True))
            channel = index[dims.index("channel")] if "channel" in dims else None
            parameter = Parameter(str(name), index[:leading], labels, values[(..., *index)], channel=channel)
            if name == "switching_coef" and references is not None and references[index[0]] != index[0]:
                # The reference move depends on the labels, so the odds are kept against every move that could be it.
                origin, target, term = index
                for against in np.flatnonzero(allowed[origin]).tolist():
                    if allowed[origin, target] and against != target:
                        draws = parameter.draws - values[..., origin, against, term]
                        yield replace(parameter, draws=draws, against=against)
            elif convergence.is_free(parameter.draws):
                yield parameter


def _as_comparable(listed: list[Parameter], part: Part, data: Recordings, estimated: bool) -> list[Parameter]:
    meanings = dict(zip(part.design.labels, terms.meanings(part.design, data), strict=True))
    waves = dict(_waves(part, data, estimated))
    sines = {_renamed(label, "sin") for label in waves}
    by_name = {(p.variable, p.states, p.against, p.labels): p for p in listed}
    result = []
    for parameter in listed:
        name = parameter.variable.removeprefix(part.prefix) if parameter.variable.startswith(part.prefix) else ""
        term = parameter.labels[-1] if parameter.variable == part.coefficients else None
        if parameter.channel not in (None, part.channel):
            result.append(parameter)
        elif isinstance(part.family, Angles) and (name == "mean" or (name, term) == ("mean_coef", "Intercept")):
            centre = np.angle(np.exp(1j * parameter.draws).mean())
            draws = centre + np.angle(np.exp(1j * (parameter.draws - centre)))
            result.append(replace(parameter, draws=draws, meaning=Meaning(why_not=_DIRECTION)))
        elif isinstance(part.family, PSpline) and name == "log_weight":
            bounds = {"the bounds of the splines, which bounds= can fix": repr(part.family.bounds)}
            result.append(replace(parameter, meaning=Meaning(bounds)))
        elif term is None:
            result.append(parameter)
        elif term in waves:
            labels = (*parameter.labels[:-1], _renamed(term, "sin"))
            sine = by_name[parameter.variable, parameter.states, parameter.against, labels]
            result += _by_the_clock(parameter, sine, waves[term])
        elif term not in sines:
            result.append(replace(parameter, meaning=meanings[term]) if term in meanings else parameter)
    return result


def _renamed(cosine: str, word: str) -> str:
    return word.join(cosine.rsplit("cos", 1))


def _waves(part: Part, data: Recordings, estimated: bool) -> Iterator[tuple[str, phases.Wave]]:
    """The waves that count time from the subject's first step, by the label of their cosine."""
    design = part.design
    for column, label in enumerate(design.terms):
        if not _COSINE.fullmatch(label) or len(factors := terms.factors_of(label)) > 1:
            continue
        (expression,) = factors
        if isinstance(part.family, Harmonic) or terms.counts_from_start(expression, design, data):
            if any(expression in other and len(other) > 1 for other in map(terms.factors_of, design.terms)):
                continue
            pair = [column, design.terms.index(_renamed(label, "sin"))]
            if wave := phases.wave_of((design.matrix(data) + design.centre)[:, pair], data, estimated=estimated):
                yield label, wave


def _by_the_clock(cosine: Parameter, sine: Parameter, wave: phases.Wave) -> list[Parameter]:
    turned, period = (cosine.draws + 1j * sine.draws) * wave.turn, {"the length of the period": wave.period}
    phase, labels = Meaning(period, wave.why_not), (*cosine.labels[:-1], _renamed(cosine.labels[-1], "amplitude"))
    return [
        replace(cosine, draws=turned.real, meaning=phase),
        replace(sine, draws=turned.imag, meaning=phase),
        replace(cosine, labels=labels, draws=np.abs(turned), meaning=Meaning(period), scale="log"),
    ]
