"""The simulate-and-refit check of thresholds (Hadj-Amar, Jewson and Fiecas, section 5.1)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError, ModelWarning
from hsmm_stan.models.hsmm import sampling, thresholds
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.models.hsmm.simulation import draw_path
from hsmm_stan.models.hsmm.structure import Structure

CHAINS, WARMUP, DRAWS = 2, 300, 500


def check_thresholds(
    structure: Structure, values: Array, rng: np.random.Generator, progress: bool | None
) -> pd.DataFrame:
    """A state fails if its mean dwell moves by over 3 posterior sds and 5%, or if the tail holds most of its stays.

    The second rule is needed because a threshold below nearly every stay leaves the tail to fit their mean, which
    it can do equally wrongly both times.
    """
    if len(structure.states) == 1 or structure.dwells.continuous:
        raise ModelError("A model with one state, or in continuous time, has no dwell threshold.")
    data, dwells = structure.data, structure.dwells
    process = HSMMProcess(structure, values, data)
    emitted = process.emit(draw_path(process, rng), rng)
    simulated = replace(data, values=np.where(np.isnan(data.values), np.nan, emitted), labels=None)
    model, generating = structure.model._replace(states=list(structure.states)), structure.decode(values)
    again = Structure(model, simulated, priors=True, ordered=structure.ordered and data.labels is None)
    peaks = search(again, rng, [again.encode(generating)])
    run = sampling.draws_from(peaks, rng, chains=CHAINS, draws=DRAWS, warmup=WARMUP, progress=progress)
    draws = again.dwells.decode(run.structure.layout.constrain(np.concatenate(run.raw)))["dwell_mean"]
    approximate = thresholds.approximated(structure)
    table = pd.DataFrame(
        {
            "threshold": dwells.thresholds,
            "dwell_mean": generating["dwell_mean"],
            "refitted": draws.mean(axis=0),
            "refitted_sd": draws.std(axis=0),
            "beyond": [
                np.exp(family._log_shares_(process.dynamics.theta(state), dwells.thresholds[state])[-1])
                if state in approximate
                else 0.0
                for state, family in enumerate(dwells.families)
            ],
        },
        index=pd.Index(structure.states, name="state"),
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
