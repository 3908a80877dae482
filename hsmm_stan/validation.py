"""Cross-validation of classifiers over whole recordings."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import settled_seed, warn
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Covariates, Data, Labels
from hsmm_stan.data import Recordings
from hsmm_stan.data.state_names import state_names
from hsmm_stan.errors import DataError, DataWarning, HSMMWarning, ModelError
from hsmm_stan.models.hsmm.model import HSMM


def cross_validate(
    models: Mapping[Any, HSMM] | HSMM,
    y: Data,
    labels: Labels,
    *,
    groups: Sequence[Hashable] | Mapping[Any, Hashable] | pd.Series | None = None,
    covariates: Covariates = None,
    chains: int = 2,
    draws: int = 500,
    seed: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure how well models recover the known states of recordings that they were not fitted to.

    Each recording is left out in turn, which makes one fold. The model is fitted to the others with their labels, and
    its decoding of the one left out is compared with that one's labels. `plots.cross_validation` draws the result.

    Parameters
    ----------
    models : HSMM or dict of HSMM
        One model, or several by name.
    y : list or dict of arrays, Series or DataFrames
        The recordings, each with a row for each time step.
    labels : list or dict of arrays or Series
        The true state at each row of each recording, with None or NaN where it is unknown.
    groups : list, dict or Series, optional
        The subject of each recording. If it is given, all of a subject's recordings are left out together.
    covariates : DataFrame, or a list or dict of them, optional
        The variables that the model's formulas name, with the same rows as `y`.
    chains : int
        How many independent runs of the sampler each fit makes.
    draws : int
        How many draws each chain keeps. As many are used to decode.
    seed : int, optional
        The same seed gives the same result.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        A row for each "model" and "fold". The columns "steps", "accuracy", "accuracy_viterbi", "cross_entropy", and
        those that begin with "recall_" and "rmse_", are the measures of `Fit.score`. "accuracy_draw_mean" and
        "accuracy_draw_sd" describe the accuracy of single draws. "absent" lists the fold's labels that its training
        data lack, and "warnings" holds those of the fit.

    Raises
    ------
    DataError
        If fewer than two recordings or subjects have labels, or `groups` misses a recording.
    ModelError
        If a model is not an `HSMM`.

    Warns
    -----
    DataWarning
        If a state is labelled only in the fold that is left out.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> days = {"ann": hs.examples.activity(1, seed=1), "bob": hs.examples.activity(1, seed=2)}
    >>> y = {name: day["activity"] ** 0.5 for name, day in days.items()}
    >>> labels = {name: day["state"] for name, day in days.items()}
    >>> table = hs.cross_validate(hs.HSMM(["rest", "moderate", "high"]), y, labels, draws=50, seed=1)
    >>> (table["accuracy"] > 0.9).tolist()
    [True, True]
    """
    named = {"model": models} if isinstance(models, HSMM) else models
    if not isinstance(named, Mapping) or not named or not all(isinstance(model, HSMM) for model in named.values()):
        raise ModelError('cross_validate takes a dict of models by name, such as {"hsmm": hs.HSMM(4)}.')
    seed, rows = settled_seed(seed), []
    tasks = []
    for name, model in named.items():
        data = model._recordings_(y, covariates, labels)
        states = state_names(model.states, data)
        data.label_numbers(states)
        model = replace(model, states=list(states))
        tasks += [(name, model, data, fold, held_out) for fold, held_out in _folds(data, groups).items()]
    with progress_bar("Folds", len(tasks), progress) as advance:
        for name, model, data, fold, held_out in tasks:
            training, test = data.take(np.flatnonzero(~held_out)), data.take(np.flatnonzero(held_out))
            rows.append({"model": name, "fold": fold} | _score_fold(model, training, test, chains, draws, seed))
            if advance:
                advance(1)
    table = pd.DataFrame(rows)
    for fold, absent in table.query("absent != ''").groupby("fold", sort=False)["absent"].first().items():
        warn(
            f"With {fold!r} left out, no training step is labelled {absent}, which is then known only by its prior.",
            DataWarning,
        )
    return table


def _folds(data: Recordings, groups: Sequence[Hashable] | Mapping[Any, Hashable] | pd.Series | None) -> dict[Any, Any]:
    """For each fold with any label to score, say which recordings it leaves out."""
    names = list(data.names or [0])
    if isinstance(groups, Mapping | pd.Series):
        groups = [groups[name] for name in names if name in groups]
    subjects = names if groups is None else list(groups)
    if len(subjects) != len(names):
        raise DataError(f"groups must give a subject for each of the recordings {names}.")
    labelled = np.zeros(len(names)) if data.labels is None else np.add.reduceat(pd.notna(data.labels), data.firsts)
    folds = {subject: np.array([other == subject for other in subjects]) for subject in dict.fromkeys(subjects)}
    folds = {subject: held_out for subject, held_out in folds.items() if labelled[held_out].any()}
    if len(folds) < 2:
        raise DataError(
            "Cross-validation needs labels in at least two recordings (or subjects), given as a list or dict."
        )
    return folds


def _score_fold(
    model: HSMM, training: Recordings, test: Recordings, chains: int, draws: int, seed: int
) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        fit = model.fit(training, chains=chains, draws=draws, seed=seed, progress=False)
    scores = fit.score(test, draws=draws)
    assert training.labels is not None and test.labels is not None
    absent = set(test.labels) - set(training.labels) - {None}
    return {
        **{name: getattr(scores, name) for name in ("steps", "accuracy", "accuracy_viterbi", "cross_entropy")},
        **{f"recall_{state}": value for state, value in scores.recall.items()},
        **{f"rmse_{channel}": value for channel, value in scores.rmse.items()},
        "accuracy_draw_mean": scores.by_draw["accuracy"].mean(),
        "accuracy_draw_sd": scores.by_draw["accuracy"].std(),
        "absent": ", ".join(map(str, sorted(absent))),
        "warnings": " ".join(fit.warnings),
    }
