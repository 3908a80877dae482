"""A long airflow trace fitted in overlapping windows: breathing keeps its phase for minutes at most."""

from itertools import pairwise

import numpy as np

from hsmm_stan import priors
from hsmm_stan._types import Array
from hsmm_stan.data import as_recordings
from hsmm_stan.models.harmonic.hdp import FEWEST_VALUES, prepare
from hsmm_stan.models.harmonic.model import HarmonicHMM
from hsmm_stan.models.harmonic.sampler import chain
from hsmm_stan.samplers.parallel import Advance, run_chains
from hsmm_stan.wearables.apnea_flow import Flow
from hsmm_stan.wearables.apnea_rules import state_amplitudes

WINDOW_SECONDS = 240
MARGIN_SECONDS = 30  # fitted on each side of a window, and then discarded
STAY_SECONDS = 120
THINNING = 4


def breathing_model(rate: float) -> HarmonicHMM:
    """A breath is a frequency and its first overtone. Firm priors keep stays long, or states would be parts of one."""
    firm = 1e4
    return HarmonicHMM(
        10,
        max_frequencies=2,
        stickiness=priors.Beta(firm * STAY_SECONDS * rate, firm),
        concentration=priors.Gamma(firm, 0.1),
    )


def _amplitudes(task: tuple[chain.Run, Array], rng: np.random.Generator, advance: Advance) -> Array:
    run, values = task
    scale, kept = np.nanstd(values), []
    for number, sweep in enumerate(chain.sweeps(run, rng, advance)):
        if number % THINNING == 0:
            path = sweep.point.path
            kept.append(state_amplitudes(values, scale * sweep.signals[path, np.arange(len(path))], path))
    return np.array(kept, dtype=np.float32)


def windowed_amplitudes(flow: Flow, *, chains: int, draws: int, warmup: int, seed: int, progress: bool | None) -> Array:
    """Draws of ``state_amplitudes`` over the whole trace, (draws, 2, steps); NaN where nothing could be fitted."""
    steps, margin, model = len(flow.values), round(MARGIN_SECONDS * flow.rate), breathing_model(flow.rate)
    edges = np.linspace(0, steps, max(round(steps / (WINDOW_SECONDS * flow.rate)), 1) + 1).astype(int)
    tasks, places = [], []
    for first, end in pairwise(edges):
        lead = min(first, margin)
        values = flow.values[first - lead : end + margin]
        seen = values[~np.isnan(values)]
        if len(seen) >= FEWEST_VALUES and np.ptp(seen) > 0:
            run = chain.Run(model._problem(as_recordings(values))[0], warmup, draws, ("blocks",))
            tasks += [(run, values)] * chains
            places += [(number, slice(first, end), slice(lead, lead + end - first)) for number in range(chains)]
    result = np.full((chains, -(-draws // THINNING), 2, steps), np.nan, dtype=np.float32)
    if tasks:
        prepare()
        parts = run_chains(_amplitudes, tasks, seed=seed, steps=run.steps, progress=progress, description="Scoring")
        for part, (number, window, inner) in zip(parts, places, strict=True):
            result[number, :, :, window] = part[:, :, inner]
    return result.reshape(-1, 2, steps)
