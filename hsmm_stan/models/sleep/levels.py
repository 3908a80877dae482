"""The two levels of the sleep model, laid over some recordings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import maximum_filter1d

from hsmm_stan import recursion
from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.models.sleep import awakenings, day, reports
from hsmm_stan.models.sleep.movement import epochs_of
from hsmm_stan.results import decoding
from hsmm_stan.results.fit import Fit, evenly_chosen
from hsmm_stan.results.process import Process

MOST_DRAWS = 20  # of the parameters, which are few and well known: nearly all the doubt is about the states
# Epochs of the day, either side of a period of sleep, in which the finer model may find sleep too. One that has
# learned from labels is trusted further.
MARGIN, LEARNED_MARGIN = 1, 6
USUAL_SLEEP = (2, 15)  # hours a day
LONE_NIGHT, MUCH_SLEEP = pd.Timedelta(hours=14), pd.Timedelta(hours=2)


@dataclass(frozen=True, eq=False)
class Levels:
    day_fit: Fit
    steps: Recordings  # with their movement
    brisk: float | None  # the scale of the activity that the awakenings were learned on, if they were

    @cached_property
    def _coarse(self) -> tuple[Recordings, Array]:
        return day.epochs_for(self.steps, self.day_fit._data_.channels)

    @cached_property
    def _fine(self) -> tuple[Recordings, Array]:
        length = awakenings.USUAL_EPOCH if self.brisk is None else awakenings.SCORED_EPOCH
        epochs, epoch = epochs_of(replace(self.steps, labels=None), length)
        return replace(epochs, labels=awakenings.labels_of(self.steps, epoch)), epoch

    @property
    def day_epoch(self) -> Array:
        """Return the day's epoch of each step."""
        return self._coarse[1]

    @property
    def fine(self) -> Recordings:
        """Return the epochs in which awakenings are scored."""
        return self._fine[0]

    @property
    def fine_epoch(self) -> Array:
        """Return the fine epoch of each step."""
        return self._fine[1]

    def day_draws(self, count: int, *, reported: bool = True) -> list[tuple[Process, Array]]:
        """Return draws of the day with their log densities.

        Unless ``reported``, those leave out the diary, the markers and the labels.
        """
        epochs, weights = self._coarse[0], reports.weights(self.steps, self.day_epoch, reported=reported)
        labels = epochs.label_numbers(day.STATES) if reported else None
        return [
            (process, recursion.with_labels(process.log_densities() + weights, labels))
            for process in self.day_fit._processes_(epochs, min(whole_number("draws", count), MOST_DRAWS))
        ]

    @cached_property
    def _shares(self) -> Array:
        return decoding.probabilities(self.day_draws(3, reported=False))

    @cached_property
    def _likely(self) -> Array:
        return self._shares[:, day.IN_PERIOD].sum(axis=1) > 0.5

    def likely_asleep(self) -> Array:
        """Return whether each step is in a period of sleep, by the signals alone."""
        return self._likely[self.day_epoch]

    def unusual_sleep(self) -> list[Caution]:
        """Warn of recordings that are long enough for a night, and hold far less or more sleep than people do."""
        epochs, shares = self._coarse[0], self._shares
        worn = epochs.observed * (1 - shares[:, day.OFF_WRIST])
        days = epochs.observed.sum() * (epochs.step / pd.Timedelta(days=1))
        if epochs.lengths.max() * epochs.step < pd.Timedelta(days=1) or worn.sum() < 1:
            return []
        hours = 24 * (epochs.observed @ shares[:, day.SLEEP]) / worn.sum()
        if days < 1 or USUAL_SLEEP[0] <= hours <= USUAL_SLEEP[1]:
            return []
        wording = (
            "Sleep takes {hours:.1f} of every 24 hours worn, which is unusual. A device on the hip or in a bag looks "
            "asleep, and a night without any movement looks off the wrist. Check the actogram."
        )
        return [Kind.UNUSUAL_SLEEP.caution(wording, hours=float(hours))]

    def widened(self, period: Array) -> Array:
        """Return where the finer model may find sleep, from the periods of sleep (or their probability) along the last
        axis.

        A short recording that holds much sleep is a night in bed, as in a laboratory, and is left to it whole: with no
        day to compare them with, restless hours would pass for waking.
        """
        epochs, pieces = self._coarse[0], []
        width = 2 * (MARGIN if self.brisk is None else LEARNED_MARGIN) + 1
        for rows, length in zip(map(epochs.rows_of, range(len(epochs.lengths))), epochs.lengths, strict=True):
            lone = length * epochs.step < LONE_NIGHT and (
                self.brisk is not None or self._likely[rows].sum() > min(length / 3, MUCH_SLEEP / epochs.step)
            )
            pieces.append(np.ones_like(period[..., rows]) if lone else maximum_filter1d(period[..., rows], width))
        return np.concatenate(pieces, axis=-1)

    @cached_property
    def near_sleep(self) -> Array:
        """Return whether each fine epoch is near sleep."""
        return np.bincount(self.fine_epoch, self.widened(self._likely)[self.day_epoch]) > 0

    @cached_property
    def terms(self) -> pd.DataFrame:
        return awakenings.terms(self.fine, self.brisk, self.near_sleep)

    def chains(self, coefficients: xr.DataArray, count: int) -> list[tuple[recursion.Chain, Array]]:
        """Return the finer model at some draws of its coefficients, each with the table that its labels make."""
        terms = self.terms[coefficients["term"].to_numpy()].to_numpy()
        table = recursion.with_labels(np.zeros((len(terms), 2)), self.fine.label_numbers(awakenings.STATES))
        chosen = coefficients.to_numpy()[evenly_chosen(min(count, MOST_DRAWS), len(coefficients))]
        return [(awakenings.chain_of(terms, draw, self.fine.firsts), table) for draw in chosen]
