"""Many short series fitted each on its own, for callers that need a function of each draw and no fit."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import as_recordings
from hsmm_stan.models.harmonic.hdp import FEWEST_VALUES, StickyHDP, prepare
from hsmm_stan.models.harmonic.sampler import chain
from hsmm_stan.samplers.parallel import Advance, run_chains

THINNING = 4
Summary = Callable[[Array, Array, Array], Array]  # of a series, its fitted signal about its mean, and its path


def window_draws(
    model: StickyHDP,
    windows: Sequence[Array],
    summary: Summary,
    *,
    chains: int,
    draws: int,
    warmup: int,
    seed: int,
    progress: bool | None,
) -> dict[int, Array]:
    """Return the ``summary`` of the thinned draws of all chains, by the number of each window that can be fitted."""
    runs = {}
    for number, values in enumerate(windows):
        seen = values[~np.isnan(values)]
        if len(seen) >= FEWEST_VALUES and np.ptp(seen) > 0:
            runs[number] = chain.Run(model._problem(as_recordings(values))[0], warmup, draws, ("blocks",))
    if not runs:
        return {}
    prepare()
    tasks = [(run, windows[number]) for number, run in runs.items() for _ in range(chains)]
    steps, sample = tasks[0][0].steps, partial(_summaries, summary)
    parts = run_chains(sample, tasks, seed=seed, steps=steps, progress=progress, description="Scoring")
    return {number: np.concatenate(parts[n * chains : (n + 1) * chains]) for n, number in enumerate(runs)}


def _summaries(summary: Summary, task: tuple[chain.Run, Array], rng: np.random.Generator, advance: Advance) -> Array:
    run, values = task
    scale, kept = np.nanstd(values), []
    for number, sweep in enumerate(chain.sweeps(run, rng, advance)):
        if number % THINNING == 0:
            path = sweep.point.path
            kept.append(summary(values, scale * sweep.signals[path, np.arange(len(path))], path))
    return np.array(kept, dtype=np.float32)
