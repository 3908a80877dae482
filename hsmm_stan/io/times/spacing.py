"""The step and the phase of a series of times, all in integer nanoseconds."""

import numpy as np

from hsmm_stan.io.times.dates import DAY, SECOND

_USUAL_STEPS = {count * unit * SECOND for unit in (1, 60, 3600) for count in (1, 2, 3, 4, 5, 10, 15, 20, 30)}
_USUAL_STEPS |= {hours * 3600 * SECOND for hours in (6, 8, 12, 24)}
_SHORT_QUANTILE = 0.1  # This quantile of the gaps is one step even if most rows are absent, and ignores a few strays.
_SPARSEST = 10  # If the typical gap is more of the short ones than this, those are strays.
_NEARLY_ALL = 0.9  # This share of gaps settles a step or a phase, whatever the others are.
_SINGLE_GAP = 1.9  # A gap of fewer steps than this has lost no row.
_ALIKE, _VERY_ALIKE = 0.6, 0.8  # Jitter with an sd of 16% and of 11% of a step gives mean directions of these lengths.
_RAYLEIGH = 7  # Random times pass this value of Rayleigh's statistic about once in a thousand.
_ON_TIME_SHARE = 0.75  # A schedule has this share of its gaps within a tolerance of whole steps.
_TOLERANCE, _FEWEST_GAPS = 0.1, 12  # That part of a step is halved for fewer gaps, which fit by chance more easily.
_MANY_GAPS = 20  # With so many it is doubled for a step that devices are set to.
_DRIFT = 0.1  # No device's clock or rate is further than this from what it was set to.
_FULL_SHARE = 0.8  # A rate is locked to the clock if this share of stamps has the full number of rows.


def find_step(times: np.ndarray) -> int:
    """The spacing of sorted, distinct times (at least two) that may have gaps and jitter."""
    gaps = np.diff(times)
    short = int(np.quantile(gaps, _SHORT_QUANTILE, method="lower"))
    typical = int(np.quantile(gaps, 0.5, method="lower"))
    if not (gaps % short).any() and typical <= _SPARSEST * short:
        return short
    for step in (short, typical):
        if (gaps % step == 0).mean() >= _NEARLY_ALL and (step == typical or (gaps == step).sum() > 2):
            return step
    # This differs from the typical gap if most rows are absent.
    single = float(np.median(gaps[gaps < _SINGLE_GAP * short]))
    measured = [_measure_step(gaps, guess) for guess in (typical, single)]
    for step in (step for length in measured for step in _round_steps(length)):
        if abs(_mean_direction(times, step)) > _ALIKE:
            return step
    # The digits that move no row by a hundredth of a step are noise.
    unit = 10 ** max(0, int(np.log10(max(1, measured[0] ** 2 / (times[-1] - times[0]) / 50))))
    return max(1, round(measured[0] / unit) * unit)


def keeps_step(times: np.ndarray, step: int) -> bool:
    """Whether sorted, distinct times follow a schedule with this step. Some step can be fitted to any times."""
    gaps = np.diff(times) / step
    errors = np.abs(gaps - np.maximum(1, np.round(gaps)))
    if (
        len(gaps) < 2
        or (errors <= (_TOLERANCE if len(gaps) >= _FEWEST_GAPS else _TOLERANCE / 2)).mean() >= _ON_TIME_SHARE
    ):
        return True
    alike = abs(_mean_direction(times, step))
    if alike > _ALIKE and len(times) * alike**2 > _RAYLEIGH:
        return True
    return step in _USUAL_STEPS and bool(
        alike > _VERY_ALIKE or (len(gaps) >= _MANY_GAPS and (errors <= 2 * _TOLERANCE).mean() >= _NEARLY_ALL)
    )


def _measure_step(gaps: np.ndarray, guess: float) -> float:
    """The mean length of a step, over the gaps that span up to three of them."""
    multiples = np.round(gaps / guess)
    near = (multiples >= 1) & (multiples <= 3)
    return float(gaps[near].sum() / multiples[near].sum()) if near.any() else guess


def _round_steps(measured: float) -> list[int]:
    """The steps near a measured one that a device would be set to, roundest first."""
    steps = [round(measured / unit) * unit for unit in (3600 * SECOND, 60 * SECOND, 5 * SECOND, SECOND)]
    if measured < SECOND:
        steps += [round(SECOND / round(SECOND / measured)), round(measured / 10**6) * 10**6]
    return [step for step in steps if abs(step - measured) < _DRIFT * measured]


def _mean_direction(times: np.ndarray, step: int) -> complex:
    """The circular mean of where in a step the times fall. Its length is 1 if they all fall alike."""
    return complex(np.exp(2j * np.pi * ((times % step) / step)).mean())


def find_phase(times: np.ndarray, step: int) -> int:
    """Where, within a step, the grid lies that the times are nearest to."""
    phases, counts = np.unique(times % step, return_counts=True)
    if counts.max() > len(times) / 2 or (np.diff(times) % step == 0).mean() > _NEARLY_ALL:
        return int(phases[np.argmax(counts)])
    direction = _mean_direction(times, step)
    centre = np.angle(direction) / (2 * np.pi) * step
    scatter = np.sqrt(-2 * np.log(np.clip(abs(direction), 1e-9, 1))) / (2 * np.pi) * step
    for unit in (step, 60 * SECOND, SECOND):  # The roundest grid that the jitter allows is taken.
        if unit <= step and abs(centre - round(centre / unit) * unit) <= min(2 * scatter, step / 5):
            return round(centre / unit) * unit % step
    return round(centre) % step


def spread_coarse_stamps(times: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Times and step for rows stamped more coarsely than they were taken, such as 40 Hz stamped to the second.

    None unless the times are sorted, whole seconds, minutes, hours or days, and each is shared by about as many rows.
    """
    stamps, starts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) < 3 or (np.diff(times) < 0).any():
        return None
    tick = int(np.median(np.diff(stamps)))
    inner = counts[1:-1]
    usual = int(np.median(inner))
    if tick not in (SECOND, 60 * SECOND, 3600 * SECOND, DAY) or (stamps % SECOND).any() or usual < 2:
        return None
    rank = np.arange(len(times)) - np.repeat(starts, counts)
    if counts.max() == usual and (inner == usual).mean() >= _FULL_SHARE:
        rank[: counts[0]] += usual - counts[0]  # A recording starts part of the way through its first stamp.
        return times + rank * tick // usual, round(tick / usual)

    opens = np.concatenate([[True], np.diff(stamps) != tick])  # Here the clock is not locked to the sampling rate.
    whole = counts[~opens & ~np.roll(opens, -1)]
    if not len(whole) or np.abs(whole - usual).max() > _DRIFT * usual:
        return None
    step = max(1000, round(tick / whole.mean() / 1000) * 1000)
    run = np.repeat(np.maximum.accumulate(np.where(opens, np.arange(len(stamps)), 0)), counts)
    begin = stamps + np.maximum(0, tick - (counts + 1) * step) // step * step
    begin = begin[0] + (begin - begin[0]) // step * step
    return begin[run] + (np.arange(len(times)) - starts[run]) * step, step
