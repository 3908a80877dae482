"""Filling in what an HSMM leaves to the data."""

from typing import TYPE_CHECKING, Any

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Harmonic
from hsmm_stan.emissions.channels import families_of, stack, with_families
from hsmm_stan.models.structure import Structure, state_names
from hsmm_stan.samplers.periodicity import estimate_frequency

if TYPE_CHECKING:
    from hsmm_stan.models.hsmm import HSMM


def resolve(model: "HSMM", data: Recordings) -> "HSMM":
    """The model with its state names, any unknown period, and every default prior filled in from the data."""
    data.require_variation()
    emission = stack(model.emission, len(data.channels))
    families = [_with_period(family, y) for family, y in zip(families_of(emission), data.values.T, strict=False)]
    if len(families) == len(families_of(emission)):
        emission = with_families(emission, families)
    names = state_names(model.states, data)
    model = model._replace(emission=emission, states=model.states if names == tuple(range(len(names))) else list(names))
    parts = Structure(model, data, priors=False, ordered=False)
    return model._replace(
        emission=parts.channels.resolved(data), dwell=parts.dwells.resolved(), switching=parts.moves.resolved()
    )


def _with_period(family: Any, y: Array) -> Any:
    if not isinstance(family, Harmonic) or family.period is not None:
        return family
    return family._replace(period=1 / estimate_frequency(y, seed=0).frequency)
