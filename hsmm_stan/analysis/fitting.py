"""Fitting several models of any kind to prepared data, and ranking them."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from hsmm_stan._checks import warn, whole_number
from hsmm_stan.analysis.measures import states_named
from hsmm_stan.analysis.preparation import Prepared
from hsmm_stan.errors import ConvergenceWarning, HSMMWarning, ModelError, ModelWarning, SamplingError
from hsmm_stan.results.comparison import compare
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model, Origin


def by_evidence(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The table of ``compare``, with the "notes" of each estimate."""
    table = compare({name: fit._main_ for name, fit in fits.items()})
    return table.assign(notes=[" ".join(fits[name]._main_.evidence().notes) for name in table.index])


def check_options(models: Mapping[str, Model], options: Mapping[str, Any]) -> None:
    """Refuse what a model's ``fit`` does not take, before any model is fitted."""
    for name in ("chains", "draws", "warmup"):
        if options.get(name) is not None:
            whole_number(name, options[name], least=int(name != "warmup"))
    for model in models.values():
        for name, value in options.items():
            if value is not None and name not in inspect.signature(model.fit).parameters:
                raise ModelError(f"{type(model).__name__} cannot be fitted with {name}=. Leave that out.")


def check_rest(models: Mapping[str, Model], rest: Sequence[str], *, numbered: bool) -> None:
    """As far as the models know their states. A number of states means 0, 1, ... only if ``numbered``."""
    for model in models.values():
        states = getattr(model._main_, "states", None)
        if rest and (isinstance(states, list) or (isinstance(states, int) and numbered)):
            states_named(rest, range(states) if isinstance(states, int) else states)


@contextmanager
def keeping_warnings() -> Iterator[None]:
    """Those that a fit keeps are not raised too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        yield


def fit_one(name: str, model: Model, data: Prepared, options: Mapping[str, Any]) -> Fit:
    """A fit that remembers how its data were prepared. Its warnings are kept in it, and not raised."""
    given = {"covariates": data.covariates, "labels": data.labels, **options}
    if "covariates" not in inspect.signature(model.fit).parameters:
        del given["covariates"]
    with keeping_warnings():
        fit = model.fit(data.y, **{key: value for key, value in given.items() if value is not None})
    fit._origin_ = Origin(name, **data.record())
    return fit


def fit_all(
    models: Mapping[str, Model], data: Prepared, options: Mapping[str, Any], say: Callable[[str], None]
) -> tuple[dict[str, Fit], dict[str, str]]:
    """The fits by name, and why any other model could not be sampled. Each warning is raised under its model's name."""
    check_options(models, {"labels": data.labels, **options})
    fits, failures = {}, {}
    for number, (name, model) in enumerate(models.items(), 1):
        say(f"Fitting {name}" + (f" ({number} of {len(models)})" if len(models) > 1 else ""))
        try:
            fits[name] = fit_one(name, model, data, options)
        except SamplingError as error:
            if number == len(models) and not fits:
                raise
            failures[name] = str(error)
        for message in fits[name].warnings if name in fits else [f"It is left out. {failures[name]}"]:
            warn(f"{name}: {message}", HSMMWarning)
    return fits, failures
