"""A long airflow trace fitted in overlapping windows: breathing keeps its phase for minutes at most."""

from itertools import pairwise

import numpy as np

from hsmm_stan import priors
from hsmm_stan._types import Array
from hsmm_stan.models.harmonic.model import HarmonicHMM
from hsmm_stan.models.harmonic.windows import window_draws
from hsmm_stan.wearables.apnea_flow import Flow
from hsmm_stan.wearables.apnea_rules import state_amplitudes

WINDOW_SECONDS = 240
MARGIN_SECONDS = 30  # fitted on each side of a window, and then discarded
STAY_SECONDS = 120


def breathing_model(rate: float) -> HarmonicHMM:
    """A breath is a frequency and its first overtone. Firm priors keep stays long, or states would be parts of one."""
    firm = 1e4
    return HarmonicHMM(
        10,
        max_frequencies=2,
        stickiness=priors.Beta(firm * STAY_SECONDS * rate, firm),
        concentration=priors.Gamma(firm, 0.1),
    )


def windowed_amplitudes(flow: Flow, *, chains: int, draws: int, warmup: int, seed: int, progress: bool | None) -> Array:
    """Return draws of ``state_amplitudes`` over the whole trace, (draws, 2, steps); NaN where nothing could
    be fitted.
    """
    steps, margin, model = len(flow.values), round(MARGIN_SECONDS * flow.rate), breathing_model(flow.rate)
    edges = np.linspace(0, steps, max(round(steps / (WINDOW_SECONDS * flow.rate)), 1) + 1).astype(int)
    spans = [(first, end, min(first, margin)) for first, end in pairwise(edges)]
    windows = [flow.values[first - lead : end + margin] for first, end, lead in spans]
    parts = window_draws(
        model, windows, state_amplitudes, chains=chains, draws=draws, warmup=warmup, seed=seed, progress=progress
    )
    result = np.full((max(map(len, parts.values()), default=1), 2, steps), np.nan, dtype=np.float32)
    for number, part in parts.items():
        first, end, lead = spans[number]
        result[..., first:end] = part[..., lead : lead + end - first]
    return result
