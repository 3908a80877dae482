"""The period of harmonic emissions where none is given: its estimate, and its place in the evidence."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channels import families_of, with_families
from hsmm_stan.emissions.harmonic import clock
from hsmm_stan.evidence.bridge import LARGEST_ERROR
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.harmonic.periodicity import estimate_frequency
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import climb

HIGHEST = 0.1  # cycles a step; the prior on the frequency is uniform up to this
NODES = 48
LARGEST_GRID = 2**20
# The shares of the nodes that follow each power of the periodogram's posterior, down to the prior itself.
TEMPERING = {1.0: 0.3, 0.2: 0.35, 0.02: 0.1, 0.0: 0.15}
SLOW = 0.1  # the share at periods longer than the data, whose waves stand in for the intercept and cost less


def _transform(data: Recordings, series: Array, frequencies: Array) -> Array:
    """The sum over all steps of series * exp(-2 pi i f t), at equally spaced frequencies, with t by the clock."""
    from scipy.signal import zoom_fft  # It is slow to load, and most fits have no period.

    total, ends = np.zeros(len(frequencies), complex), [frequencies[0], frequencies[-1]]
    for start, values in zip(clock(data, data)[data.firsts], np.split(series, data.firsts[1:]), strict=True):
        total += zoom_fft(values, ends, len(frequencies), fs=1, endpoint=True) * np.exp(
            -2j * np.pi * frequencies * start
        )
    return total


def _grid(data: Recordings, lowest: float, highest: float) -> Array:
    """Fine enough to show every peak that recordings this far apart can make."""
    size = int(np.clip(8 * (highest - lowest) * np.ptp(clock(data, data)), 1000, LARGEST_GRID))
    return np.linspace(lowest, highest, size)


def _around_peak(grid: Array, heights: Array) -> Array:
    best = int(heights.argmax())
    return np.linspace(grid[max(best - 2, 0)], grid[min(best + 2, len(grid) - 1)], 2001)


def estimate(data: Recordings, column: int) -> float:
    """In steps. Each recording first has a phase of its own; several on one clock then refine it with one phase."""
    y = data.values[:, column]
    rough = estimate_frequency(replace(data, values=y[:, None], channels=(data.channels[column],)), seed=0)
    if len(data.indexes) == 1 or data.step is None or data.times.dtype.kind == "m":
        return rough.period
    seen, recording = ~np.isnan(y), data.recording_of
    counts = np.maximum(np.bincount(recording, seen), 1)
    centred = np.where(seen, y - (np.bincount(recording, np.nan_to_num(y)) / counts)[recording], 0)

    def explained(frequencies: Array) -> Array:
        """The sum of squares that one sinusoid explains, beside a level for each recording."""
        along, same, other = (
            _transform(data, centred, frequencies),
            float(seen.sum()),
            _transform(data, seen * 1.0, 2 * frequencies),
        )
        for number, count in enumerate(counts):
            level = _transform(data.take([number]), seen[data.rows_of(number)] * 1.0, frequencies)
            level *= np.exp(-2j * np.pi * frequencies * (clock(data, data)[data.firsts[number]] - 1))
            same, other = same - np.abs(level) ** 2 / count, other - level**2 / count
        return (same * np.abs(along) ** 2 - (other.conj() * along**2).real) / np.maximum(
            same**2 - np.abs(other) ** 2, 1e-9
        )

    reach = max(5 * rough.sd, 0.5 / data.longest)
    grid = _grid(data, max(rough.frequency - reach, rough.frequency / 2), rough.frequency + reach)
    grid = _around_peak(grid, explained(grid))
    return float(1 / grid[explained(grid).argmax()])


def integrated(evidence: Evidence, structure: Structure, values: Array, shares: Array, column: int) -> Evidence:
    """The evidence at the estimated period, turned into its average over the prior on the period.

    ``values`` lie in the bulk of the posterior, and ``shares`` are the states' probabilities. The evidence at each
    node, relative to that at the estimate, is Laplace's. The nodes are quantiles of a guess at where it is high.
    """
    model, data, channel = structure.model, structure.data, structure.channels.channels[column]
    families, harmonics = families_of(model.emission), getattr(channel.family, "harmonics", 1)
    highest, emitter = min(HIGHEST, 0.5 / harmonics), HSMMProcess(structure, values, data).emitter

    def power(frequencies: Array) -> Array:
        """Roughly the log evidence at each frequency, with the states and their sds held as they are."""
        y, total = data.values[:, column], np.zeros(len(frequencies))
        for state, slots in enumerate(channel.slots):
            weights = (
                shares[:, state]
                * (~np.isnan(y) & ~channel.is_point_mass(y))
                / emitter.in_state(channel, state)["sd"] ** 2
            )
            pulls = weights * np.nan_to_num(y - values[slots[0]])
            for harmonic in range(1, harmonics + 1):
                total += np.abs(_transform(data, pulls, harmonic * frequencies)) ** 2 / max(weights.sum(), 1e-300)
        return total

    def log_mass(period: float) -> float:
        changed = [*families[:column], families[column]._replace(period=period), *families[column + 1 :]]
        other = structure.rebuilt(model._replace(emission=with_families(model.emission, changed)))
        other.layout = structure.layout
        return climb(program.target(other), [structure.layout.unconstrain(values, 1e-6)], tolerance=1e-3)[0].log_mass

    period, coarse = getattr(channel.family, "period", 0.0), _grid(data, 0, highest)
    heights = power(coarse)
    fine = _around_peak(coarse, heights)
    edges, first = np.unique(np.r_[coarse, fine], return_index=True)
    heights, widths = np.r_[heights, power(fine)][first], np.diff(edges)
    middles = (heights[1:] + heights[:-1]) / 2
    masses = sum(share * softmax(heat * middles + np.log(widths)) for heat, share in TEMPERING.items())
    masses += SLOW * softmax(np.log(widths) - 2 * data.longest * edges[1:])
    nodes = np.interp((np.arange(NODES) + 0.5) / NODES, np.r_[0, np.cumsum(masses)], edges)
    proposal = (masses / widths)[np.searchsorted(edges, nodes) - 1]
    logs = np.array([log_mass(1 / node) for node in nodes]) - log_mass(period) - np.log(highest * proposal)
    penalty, weights = float(np.log(NODES) - logsumexp(logs)), softmax(logs)
    error = float(np.sqrt((np.diff(weights, 2) ** 2).sum() / 6))
    note = (
        f"The period of {data.channels[column]!r} was estimated, so the evidence is integrated over a uniform prior on "
        f"its frequency, from 0 to {highest:g} cycles a step. That changes it by {-penalty:+.1f}."
    )
    evidence = evidence._shifted_(-penalty, error, note)
    return evidence._doubted_(Doubt.UNCERTAIN_PERIOD) if error > LARGEST_ERROR else evidence
