"""Ranking models by how well they predict the end of a recording."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hsmm_stan.data import as_recordings
from hsmm_stan.errors import ConvergenceWarning, DataError
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.pipeline.preparation import Prepared
from hsmm_stan.results.comparison import require_comparable
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model

DRAWS = 1000


def split(data: Prepared, share: float, models: Mapping[str, Model]) -> tuple[Prepared, Prepared]:
    """The data up to the last ``share`` of the steps, and those."""
    if data.y.index.nlevels > 1:
        raise DataError("holdout= needs one unbroken recording, but there are several tracks. Leave it out.")
    cut = round(len(data.y) * (1 - share)) if 0 < share < 1 else 0
    for model in models.values():
        if model._main_ is not model and 0 < cut < len(data.y):  # Its epochs are not to be cut in two.
            epochs = model._epochs_(as_recordings(data.y))[1]
            cut = int(np.searchsorted(epochs, epochs[cut]))
    if not 0 < cut < len(data.y) or not data.y.iloc[cut:].count().any():
        raise DataError(f"holdout={share} must be a share such as 0.2 that leaves observations on both sides.")
    return data.rows(slice(cut)), data.rows(slice(cut, None))


def predictive_table(fits: Mapping[str, Fit], held_out: Prepared) -> pd.DataFrame:
    """Models by the log density of the steps that follow the fitted ones, each given those before; best first."""
    require_comparable(fits)
    rows = {}
    for name, fit in fits.items():
        covariates = held_out.covariates if fit._data_.covariates is not None else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The table says it.
            score = fit.log_score(held_out.y, kind="joint", covariates=covariates, draws=DRAWS)
        problems = [Doubt.CHAINS_DISAGREE] * (not fit._chains_agree_()) + [Doubt.THIN_SCORE] * (not score.reliable)
        rows[name] = {
            "log_predictive": -score,
            "reliable": not problems,
            "problems": "; ".join(problems),
            "se": score.se,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(1, "difference", table["log_predictive"] - np.max(table["log_predictive"]))
    return table.sort_values("log_predictive", ascending=False, kind="stable")
