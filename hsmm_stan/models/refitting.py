"""The simulate-and-refit check of thresholds (Hadj-Amar, Jewson and Fiecas, section 5.1)."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan.errors import HSMMWarning, ModelError, ModelWarning
from hsmm_stan.models import thresholds
from hsmm_stan.models.process import HSMMProcess
from hsmm_stan.models.simulation import draw_path

if TYPE_CHECKING:
    from hsmm_stan.models.hsmm_fit import HSMMFit


def check_thresholds(fit: "HSMMFit", rng: np.random.Generator, progress: bool | None) -> pd.DataFrame:
    """A state fails if its mean dwell moves by over 3 posterior sds and 5%, or if the tail holds most of its stays.

    The second rule is needed because a threshold below nearly every stay leaves the tail to fit their mean, which
    it can do equally wrongly both times.
    """
    if len(fit.states) == 1:
        raise ModelError("A model with one state has no dwell threshold.")
    process = HSMMProcess(fit._structure, fit._values.mean(axis=0), fit._data)
    values = process.emit(draw_path(process, rng), rng)
    simulated = replace(fit._data, values=np.where(np.isnan(fit._data.values), np.nan, values), labels=None)
    model = fit.model._replace(states=list(fit.states), ordered=fit.model.ordered and fit._data.labels is None)
    generating = fit._structure.decode(process.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        refit = model.fit(simulated, chains=2, draws=500, init=generating, seed=rng, progress=progress)

    dwells, draws = fit._structure.dwells, refit._flat["dwell_mean"]
    approximate = thresholds.approximated(fit._structure)
    table = pd.DataFrame(
        {
            "threshold": list(fit.thresholds.values()),
            "dwell_mean": generating["dwell_mean"],
            "refitted": draws.mean(axis=0),
            "refitted_sd": draws.std(axis=0),
            "beyond": [
                np.exp(family._log_shares(process.theta(state), dwells.thresholds[state])[-1])
                if state in approximate
                else 0.0
                for state, family in enumerate(dwells.families)
            ],
        },
        index=pd.Index(fit.states, name="state"),
    )
    moved = (table["refitted"] - table["dwell_mean"]).abs()
    drifted = (moved > 3 * table["refitted_sd"]) & (moved > 0.05 * table["dwell_mean"]) & (table["beyond"] > 0.005)
    table["too_low"] = drifted | (table["beyond"] > 0.5)
    for state, row in table[table["too_low"]].iterrows():
        warn(
            f"The dwell threshold of state {state!r} ({row['threshold']}) is too low: {row['beyond']:.0%} of its stays "
            f"outlast it, and a mean dwell of {row['dwell_mean']:.3g} came back as {row['refitted']:.3g}. Raise it.",
            ModelWarning,
        )
    return table
