"""Fitting models of any kind to prepared data, and ranking them by their evidence."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hsmm_stan._checks import whole_number
from hsmm_stan.errors import ConvergenceWarning, ModelError, ModelWarning
from hsmm_stan.pipeline.measures import states_named
from hsmm_stan.results.comparison import compare
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model, Origin


def by_evidence(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Return the table of ``compare``, with the "notes" of each estimate."""
    table = compare({name: fit._main_ for name, fit in fits.items()})
    return table.assign(notes=[" ".join(fits[name]._main_.evidence().notes) for name in table.index])


def best_of(fits: Mapping[str, Any], comparison: pd.DataFrame) -> str:
    """Return the model with the highest reliable evidence or, failing that, the highest whose chains agree."""
    return max(comparison.index, key=lambda name: (comparison["reliable"][name], fits[name]._chains_agree_()))


def check_options(models: Mapping[str, Model], options: Mapping[str, Any]) -> None:
    """Refuse what a model's ``fit`` does not take, before any model is fitted."""
    for name in ("chains", "draws", "warmup"):
        if options.get(name) is not None:
            whole_number(name, options[name], least=int(name != "warmup"))
    for model in models.values():
        for name, value in options.items():
            if value is not None and name not in inspect.signature(model.fit).parameters:
                raise ModelError(f"{type(model).__name__} cannot be fitted with {name}=. Leave that out.")


def check_rest(models: Mapping[str, Model], rest: Sequence[str], labels: object) -> None:
    """Check the resting states as far as the models know their states. With labels, a count of them names none."""
    for model in models.values():
        states = getattr(model._main_, "states", None)
        if rest and (isinstance(states, list) or (isinstance(states, int) and labels is None)):
            states_named(rest, range(states) if isinstance(states, int) else states)


def fit_one(model: Model, y: Any, origin: Origin, options: Mapping[str, Any]) -> Fit:
    """Return a fit that remembers how its data were prepared. Its warnings are kept in it, and not raised."""
    takes = inspect.signature(model.fit).parameters
    given = {name: value for name, value in options.items() if value is not None and name in takes}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        fit = model.fit(y, **given)
    fit._origin_ = origin
    return fit
