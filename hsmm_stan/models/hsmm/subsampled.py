"""Fitting an HSMM with the subsampling sampler.

Each sweep draws the dwell and switching parameters with the states summed out, then a path of states, both from all
the data; and then the emission parameters from a fresh random share of the observations on that path.
"""

from collections.abc import Callable
from threading import Event

import numpy as np

from hsmm_stan import priors, recursion
from hsmm_stan._types import Array
from hsmm_stan.emissions import Gaussian
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import subsampling_moves as subsampling
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.search import Found
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.threads import map_threads


def check(structure: Structure, subsample: object) -> None:
    if subsample != "auto" and (
        isinstance(subsample, bool) or not isinstance(subsample, int | float) or not 0 < subsample <= 1
    ):
        raise ModelError(f"subsample must be a share above 0 and at most 1, or 'auto', not {subsample!r}.")
    _conjugate_priors(structure)


def _conjugate_priors(structure: Structure) -> list[Array]:
    tables = []
    for channel in structure.channels.channels:
        pairs = [[structure.layout.coordinates[slot] for slot in slots] for slots in channel.slots]
        if (
            not isinstance(channel.family, Gaussian)
            or structure.channels.correlated
            or structure.channels.crossed
            or channel.slots.shape[1] != 2
            or channel.regressed
            or channel.family.shared
            or not all(
                type(m.prior) is priors.Normal and type(s.prior) is priors.InverseGamma and s.squared for m, s in pairs
            )
        ):
            raise ModelError(
                "subsample= needs plain Gaussian emissions with a Normal prior on the mean and an InverseGamma prior "
                "on the variance, as the defaults are."
            )
        tables.append(np.array([[*m.stan_prior()[1][:2], *s.stan_prior()[1][:2]] for m, s in pairs]).T)
    return tables


def _path(structure: Structure, values: Array, rng: np.random.Generator) -> Array:
    process = HSMMProcess(structure, values, structure.data)
    table = recursion.with_labels(process.log_densities(), structure.labels)
    return recursion.sample_paths(process.chain, table, structure.data.lengths, rng=rng)[0]


def rate_of(peaks: Found, subsample: float | str, rng: np.random.Generator) -> float:
    if not isinstance(subsample, str):
        return float(subsample)
    data = peaks.structure.data
    path = _path(peaks.structure, peaks.structure.layout.constrain(peaks.modes[0].raw), rng)
    return min(subsampling.automatic_rate(y, path, data.position) for y in data.values.T)


def sample(
    peaks: Found,
    starts: list[Array],
    rate: float,
    *,
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    progress: Callable[[int], None] | None,
) -> tuple[Array, dict[str, Array]]:
    """Raw draws (chains, draws, slots), and statistics (chains, draws)."""
    structure, layout = peaks.structure, peaks.structure.layout
    moving = np.arange(len(structure.channels.slots), len(layout.free))
    root = np.linalg.cholesky(peaks.modes[0].covariance[np.ix_(moving, moving)])
    tables = _conjugate_priors(structure)

    def update_emissions(values: Array, rng: np.random.Generator) -> Array:
        path, new = _path(structure, values, rng), values.copy()
        chosen = rng.permutation(len(path))[: max(round(rate * len(path)), 1)]
        for y, channel, prior in zip(structure.data.values.T, structure.channels.channels, tables, strict=True):
            rows, slots = chosen[~np.isnan(y[chosen])], channel.slots
            new[slots.T] = subsampling.update_gaussians(y[rows], path[rows], values[slots[:, 1]], prior, rng)
        return new if (np.diff(new[layout.ordered]) > 0).all() else values

    def chain(start: tuple[Array, np.random.Generator], stop: Event) -> Array:
        raw, rng = start
        step_size, kept = 0.5, np.empty((warmup + draws, len(raw) + 2))
        for sweep in range(len(kept)):
            if stop.is_set():
                break
            raw, log_density, chance = subsampling.hamiltonian_move(peaks.target, raw, moving, root, step_size, rng)
            if sweep < warmup:
                step_size = min(step_size * np.exp((chance - 0.75) / np.sqrt(sweep + 4)), 1.4)
            kept[sweep] = *raw, log_density, chance
            raw = layout.unconstrain(update_emissions(layout.constrain(raw), rng))
            if progress:
                progress(1)
        return kept[warmup:]

    result = np.array(map_threads(chain, list(zip(starts, rng.spawn(len(starts)), strict=True))))
    return result[..., :-2], {"lp": result[..., -2], "acceptance_rate": result[..., -1]}
