"""Calibration to 1 g on the periods in which a device lay still (van Hees et al., 2014)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan.io.devices.raw.samples import Samples
from hsmm_stan.io.recording import Notes, counted

STILL = 0.013  # A device is still if the standard deviation on every axis is below so many g.
_BOTH_SIDES = 0.3  # Still periods must reach so many g to either side of every axis.
_GOOD = 0.01  # A calibration is accepted if the mean distance from 1 g is below so many g.
_WILD = 0.25  # A still period so many g from 1 g comes from a stuck sensor, not from one that is slightly off.
_LEAST_SPREAD = 0.1  # From this singular value on, the orientations settle three offsets and three gains.
# These are the usual sizes of an offset (g), an error of gain, and a drift (g a degree).
_PLAUSIBLE = np.repeat([0.1, 0.1, 0.002], 3)
_NOISE = 0.002  # A well-calibrated still period is so many g from 1 g.


@dataclass(frozen=True)
class Calibration:
    """True acceleration is offset + gain × reading + drift × (temperature − reference), on each axis."""

    offset: np.ndarray
    gain: np.ndarray
    drift: np.ndarray
    reference: float
    warmth_range: tuple[float, float]  # This lies about the reference, and the drift is not extrapolated beyond it.

    def apply(self, samples: Samples) -> np.ndarray:
        xyz = samples.xyz * self.gain[:, None].astype(np.float32) + self.offset[:, None].astype(np.float32)
        if self.drift.any():
            warmth = np.clip(samples.others["temperature"] - np.float32(self.reference), *self.warmth_range)
            warmth[np.isnan(warmth)] = 0
            xyz += self.drift[:, None].astype(np.float32) * warmth
        return xyz


def calibrate(still: pd.DataFrame, notes: Notes) -> Calibration | None:
    """From the mean x, y, z and any temperature of each still period; None if they cannot settle it."""
    distance = np.abs(np.linalg.norm(still[["x", "y", "z"]], axis=1) - 1)
    usable = still[distance < _WILD]
    points = usable[["x", "y", "z"]].to_numpy(float)
    reason = "it lay still in too few orientations"
    if len(usable) < len(still) / 2:
        reason = "its readings at rest are far from gravity"
    elif len(points) and _surround(points):
        temperature = usable.get("temperature", pd.Series(np.nan, usable.index))
        reference = float(temperature.mean()) if temperature.count() else 0.0
        warmth = (temperature - reference).fillna(0).to_numpy(float)
        terms, errors = _fit_sphere(points, warmth)
        before, after = distance[distance < _WILD].mean(), np.abs(errors).mean()
        if after < _GOOD:
            notes.add(
                f"The acceleration was calibrated on {counted(len(points), 'still period')}, whose mean distance from "
                f"1 g went from {1000 * before:.1f} to {1000 * after:.1f} mg."
            )
            return Calibration(terms[0], 1 + terms[1], terms[2], reference, (float(warmth.min()), float(warmth.max())))
        reason = "no offsets and gains bring its still periods to 1 g"
    sentence = f"The device could not be calibrated, since {reason}; the factory's calibration stands."
    if not len(still):
        notes.add(sentence)
    else:
        report = notes.repair if distance.mean() > _GOOD else notes.add
        report(f"{sentence} At rest it is {1000 * distance.mean():.0f} mg from 1 g, and ENMO may be as far off.")
    return None


def _orientations(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point of each cell of 0.1 g that holds any, and for every point how many share its cell."""
    cells = np.round(points * 10).astype(int) @ [1, 100, 10_000]
    _, first, cell, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
    return points[first], counts[cell]


def _surround(points: np.ndarray) -> bool:
    """The paper's criterion, and one more: two opposite orientations can meet that, yet settle nothing."""
    if (points.max(axis=0) < _BOTH_SIDES).any() or (points.min(axis=0) > -_BOTH_SIDES).any():
        return False
    distinct = _orientations(points)[0]
    spread = np.linalg.svd(np.hstack([distinct, distinct**2]), compute_uv=False)
    return len(spread) == 6 and spread[-1] > _LEAST_SPREAD


def _fit_sphere(points: np.ndarray, warmth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of offsets, errors of gain and drifts, by reweighted Gauss-Newton steps; and each point's error.

    A day on a table counts for little more than a minute in any other orientation, and the terms are drawn lightly
    towards zero, so that a drift that the temperatures cannot show stays there.
    """
    share = 1 / np.sqrt(_orientations(points)[1])
    terms = np.zeros((3, 3))
    for _ in range(50):
        moved = points + terms[0] + terms[1] * points + terms[2] * warmth[:, None]
        length = np.linalg.norm(moved, axis=1)
        errors, outward = length - 1, moved / length[:, None]
        slopes = np.hstack([outward, outward * points, outward * warmth[:, None]])
        weighted = slopes.T * share / (_NOISE * np.maximum(np.abs(errors), _NOISE))
        pull = weighted @ errors + terms.ravel() / _PLAUSIBLE**2
        step = np.linalg.solve(weighted @ slopes + np.diag(_PLAUSIBLE**-2.0), pull)
        if np.abs(step).max() < 1e-6:
            break
        terms -= step.reshape(3, 3)
    return terms, errors
