"""The policy for whatever a user leaves open about the models. Python and the command both follow it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hsmm_stan import emissions
from hsmm_stan._types import Array
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.model import SleepHSMM
from hsmm_stan.models.spline.model import SplineHMM
from hsmm_stan.pipeline.candidates import Choices
from hsmm_stan.pipeline.preparation import Prepared
from hsmm_stan.results.interface import Model

LEVEL = 0.9  # This is the probability that an interval holds.
ALL_DWELLS = ("geometric", "poisson", "negative-binomial")
TWO_DWELLS = ("geometric", "negative-binomial")  # These serve where there are many fits to make.
REPORT_SIZES = {"draws": 500, "warmup": 160}  # An HSMM's draws are nearly independent, so these settle a page.
SHORT = 500  # Fewer observed steps than this may not support three states, so a report tries two as well.
HEAPED = 0.01  # From this share of exact zeros, a state could shrink onto them.
_LEVELS = {2: ["low", "high"], 3: ["low", "moderate", "high"]}
_SPEEDS = {2: ["slow", "fast"], 3: ["slow", "moderate", "fast"]}


def for_zeros(models: Mapping[str, Model], activity: bool, fitted: Iterable[Array] | None) -> dict[str, Model]:
    """Give the models of activity zero inflation if zeros are heaped in any of the series that are ``fitted``.

    A cohort passes None, and its zeros count as heaped: its subjects need one model to be pooled, and none may depend
    on another's data. All the models get it or none does, since evidence compares only fits that agree in this.
    """
    heaped = fitted is None or any((y == 0).sum() >= max(2, HEAPED * np.isfinite(y).sum()) for y in fitted)
    inflated = {name: form for name, model in models.items() if (form := model._with_zero_inflation_()) is not None}
    return inflated if activity and heaped and len(inflated) == len(models) else dict(models)


def with_state_names(models: Mapping[str, Model], names: Mapping[int, list[str]] = _LEVELS) -> dict[str, Model]:
    """Name two or three numbered states that are in order, by default as levels of activity."""

    def named(model: Model) -> Model:
        ordered = isinstance(model, SplineHMM) or (isinstance(model, HSMM) and model.ordered)
        count = getattr(model, "states", None)
        return model._replace(states=names[count]) if ordered and isinstance(count, int) and count in names else model

    return {name: named(model) for name, model in models.items()}


def for_many(choices: Choices, dwells: tuple[str, ...], labels: str | None) -> dict[str, Model]:
    """Return the models for a cohort or a study, which are settled before any file is read."""
    models = choices.build(dwells=dwells)
    return with_state_names(models) if labels is None else models


def for_study(choices: Choices, labels: str | None, *, measures_only: bool) -> dict[str, Model]:
    """Return the models of one subject of a study."""
    if measures_only and choices != Choices.of():
        raise ModelError("A study of measures alone has no model of states. Leave out the options that describe one.")
    return {"measures alone": SleepHSMM()} if measures_only else for_many(choices, TWO_DWELLS[1:], labels)


def for_one(choices: Choices, dwells: tuple[str, ...], data: Prepared, *, automatic: bool) -> dict[str, Model]:
    """Return the models for one file. If ``automatic``, what the choices leave open is suited to the data."""
    tracked = "tracks" in data.source
    states = [2, 3] if automatic and (tracked or data.y.iloc[:, 0].count() < SHORT) else [3]
    if data.labels is not None:
        if not data.labels.count():
            raise DataError(f"The column of labels, {data.settings.labels!r}, is empty. Leave out labels=.")
        states = [max(data.labels.nunique(), 2)]
    models = choices.build(states=states, dwells=TWO_DWELLS if tracked and automatic else dwells)
    if tracked:
        return models if choices.emissions else _for_tracks(models, data, choices.zero_inflated)
    if automatic and data.source["activity"] and data.labels is None:
        models = with_state_names(models)
    return for_zeros(models, automatic and choices.zero_inflated is None and data.source["activity"], [data.y.values])


def _for_tracks(models: Mapping[str, Model], data: Prepared, zero_inflated: bool | None) -> dict[str, Model]:
    """Put gamma steps and von Mises turns in place of the default emission, and name the states by speed."""
    stepping = "step" in data.y
    zeros = stepping and bool((data.y["step"] == 0).any()) if zero_inflated is None else zero_inflated
    families = {"step": emissions.Gamma(zero_inflated=zeros), "angle": emissions.VonMises()}
    suited: dict[str, Model] = {
        name: replace(model, emission={column: families[column] for column in data.y})
        for name, model in models.items()
        if isinstance(model, HSMM) and model.emission == emissions.Gaussian(zero_inflated=bool(zero_inflated))
    }
    return {**models, **(with_state_names(suited, _SPEEDS) if stepping and data.labels is None else suited)}
