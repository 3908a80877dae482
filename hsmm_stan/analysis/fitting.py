"""Fitting several models of any kind to prepared data, and ranking them."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import convergence
from hsmm_stan._checks import warn, whole_number
from hsmm_stan.analysis.measures import states_named
from hsmm_stan.analysis.preparation import Prepared
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import ConvergenceWarning, DataError, HSMMWarning, ModelError, ModelWarning, SamplingError
from hsmm_stan.evidence.comparison import _difference, compare
from hsmm_stan.results.fit import Fit

DISAGREEMENT = 1.1  # in R-hat


def has_evidence(model: Any) -> bool:
    """Models that sample their number of states have none."""
    return not hasattr(model, "max_states")


def main_level(fit: Fit) -> Fit:
    """What stands for a conditional fit wherever one model of one series is needed."""
    return getattr(fit, "main", fit)


def by_evidence(fits: Mapping[str, Fit]) -> pd.DataFrame:
    return compare({name: main_level(fit) for name, fit in fits.items()})


def check_options(models: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Refuse what a model's ``fit`` does not take, before any model is fitted."""
    for name in ("chains", "draws", "warmup"):
        if options.get(name) is not None:
            whole_number(name, options[name], least=int(name != "warmup"))
    for model in models.values():
        for name, value in options.items():
            if value is not None and name not in inspect.signature(model.fit).parameters:
                raise ModelError(f"{type(model).__name__} cannot be fitted with {name}=. Leave that out.")


def check_rest(models: Mapping[str, Any], rest: Sequence[str], *, numbered: bool) -> None:
    """As far as the models know their states. A number of states means 0, 1, ... only if ``numbered``."""
    for model in models.values():
        states = getattr(getattr(model, "main", model), "states", None)
        if rest and (isinstance(states, list) or (isinstance(states, int) and numbered)):
            states_named(rest, range(states) if isinstance(states, int) else states)


def fit_one(name: str, model: Any, data: Prepared, options: Mapping[str, Any]) -> Fit:
    """A fit that remembers how its data were prepared. Its warnings are kept in it, and not raised."""
    given = {"covariates": data.covariates, "labels": data.labels, **options}
    if "covariates" not in inspect.signature(model.fit).parameters:
        del given["covariates"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        fit = model.fit(data.y, **{key: value for key, value in given.items() if value is not None})
    fit._details.update(data.record(), name=name)
    return fit


def fit_all(
    models: Mapping[str, Any], data: Prepared, options: Mapping[str, Any], say: Callable[[str], None]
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


def chains_agree(fit: Fit) -> bool:
    """By R-hat of the parameters that the model itself watches, and by its own further checks."""
    main = main_level(fit)
    watched = main._watched() if hasattr(main, "_watched") else main.posterior
    return all(convergence.r_hat(draws) <= DISAGREEMENT for _, draws in convergence.scalars(watched)) and not any(
        "chains disagree" in message for message in main.warnings
    )


def split(data: Prepared, share: float, models: Mapping[str, Any]) -> tuple[Prepared, Prepared]:
    """The data up to the last ``share`` of the steps, and those."""
    cut = round(len(data.y) * (1 - share)) if 0 < share < 1 else 0
    for model in models.values():
        if hasattr(model, "main") and 0 < cut < len(data.y):  # its epochs are not to be cut in two
            epochs = model._epochs(as_recordings(data.y))[1]
            cut = int(np.searchsorted(epochs, epochs[cut]))
    if not 0 < cut < len(data.y) or not data.y.iloc[cut:].count().any():
        raise DataError(f"holdout={share} must be a share such as 0.2 that leaves observations on both sides.")
    return data.rows(slice(cut)), data.rows(slice(cut, None))


def predictive_table(fits: Mapping[str, Fit], held_out: Prepared) -> pd.DataFrame:
    """Models by the log density of the steps that follow the fitted ones, each given those before; best first."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if reason := _difference(first, fit):
            raise DataError(f"{first_name!r} and {name!r} cannot be compared: {reason}")
    rows = {
        name: {
            "log_predictive": -fit.log_score(
                held_out.y, kind="joint", covariates=held_out.covariates if fit._data.covariates is not None else None
            ),
            "reliable": chains_agree(fit),
            "problems": "" if chains_agree(fit) else "the chains disagree",
        }
        for name, fit in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(1, "difference", table["log_predictive"] - np.max(table["log_predictive"]))
    return table.sort_values("log_predictive", ascending=False, kind="stable")
