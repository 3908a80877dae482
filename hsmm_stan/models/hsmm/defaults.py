"""Filling in what an HSMM leaves to the data."""

from hsmm_stan.data import Recordings
from hsmm_stan.data.state_names import state_names
from hsmm_stan.emissions import Categorical, Harmonic
from hsmm_stan.emissions.channels import families_of, stack, with_families
from hsmm_stan.errors import DataError
from hsmm_stan.models.hsmm import criticism, periods
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.structure import Structure


def unknown_periods(model: Description, data: Recordings) -> list[int]:
    """The channels whose period is to be estimated."""
    families = families_of(stack(model.emission, len(data.channels)))[: len(data.channels)]
    return [column for column, family in enumerate(families) if isinstance(family, Harmonic) and family.period is None]


def with_categories(model: Description, data: Recordings) -> Description:
    """The model with a family for each channel, and the categories that it leaves to the data."""
    emission = stack(model.emission, len(data.channels))
    families = families_of(emission)
    for column, (family, name) in enumerate(zip(families, data.channels, strict=False)):
        if isinstance(family, Categorical):
            families[column] = family._for_values_(data.values[:, column], data.levels.get(name))
    return model._replace(emission=with_families(emission, families))


def resolve(model: Description, data: Recordings) -> Description:
    """The model with its state names, any unknown period, and every default prior filled in from the data."""
    data.require_variation()
    emission = with_categories(model, data).emission
    families = families_of(emission)
    for column in unknown_periods(model, data):
        families[column] = families[column]._replace(period=periods.estimate(data, column))
    names = state_names(model.states, data)
    states = model.states if names == tuple(range(len(names))) else list(names)
    model = model._replace(emission=with_families(emission, families), states=states)
    parts = Structure(model, data, priors=False, ordered=False)
    if parts.channels.correlated and (problems := criticism.collinear_channels(data)):
        raise DataError(problems[0].text)
    return model._replace(
        emission=parts.channels.resolved(data), dwell=parts.dwells.resolved(), switching=parts.moves.resolved()
    )
