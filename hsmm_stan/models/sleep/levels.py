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
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.models.sleep import arm_angle, awakenings, day, released, reports
from hsmm_stan.models.sleep.edges import LONGEST_AWAKENING, Edge, edges_of, joined, runs
from hsmm_stan.models.sleep.learned import Numbers
from hsmm_stan.models.sleep.signals import column
from hsmm_stan.results import decoding
from hsmm_stan.results.fit import Fit, evenly_chosen
from hsmm_stan.results.process import Process

# The day's parameters are few and well known, and nearly all the doubt is about the states. So results use this many
# draws of them, and the fits of version 0.2 and the coefficients that labels taught use the second number.
DAY_DRAWS, MOST_DRAWS = 8, 20
FEW_DRAWS = 4  # These are enough to say where sleep is likely.
# Epochs of the day, either side of a period of sleep, in which a finer model that has learned from labels may find
# sleep too. Without labels, the ends of a sleep have laws of their own.
LEARNED_MARGIN = 6
USUAL_SLEEP = (2, 15)  # hours a day
# A night in bed is shorter than the first of these, up and about for less than the second, and that share asleep.
LONE_NIGHT, LONGEST_UP, LEAST_ASLEEP = pd.Timedelta(hours=14), pd.Timedelta(minutes=90), 0.25
FAR_FROM_RULE = 2.0  # On good nights the model and van Hees' rule differ by under an hour. This is in hours a day.


def _alike_ranks(draws: int, nights: int, share: float, rng: np.random.Generator) -> Array:
    """Return an order of the draws for each night, (draws, nights), from scores with this ``share`` in common.

    Every night gets every draw once, so its interval does not depend on the seed.
    """
    habit = rng.permutation(awakenings.normal_scores(draws))[:, None]
    return (np.sqrt(share) * habit + np.sqrt(1 - share) * rng.normal(size=(draws, nights))).argsort(0).argsort(0)


@dataclass(frozen=True, eq=False)
class Levels:
    day_fit: Fit
    steps: Recordings  # with their movement
    brisk: float | None  # the scale of the activity that the awakenings were learned on, if they were
    learned: Numbers | None  # the laws of the ends of a sleep and of a night's spread, which version 0.2 did not have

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
        most = MOST_DRAWS if self.learned is None else DAY_DRAWS
        return [
            (process, recursion.with_labels(process.log_densities() + weights, labels))
            for process in self.day_fit._processes_(epochs, min(whole_number("draws", count), most))
        ]

    @cached_property
    def _shares(self) -> Array:
        return decoding.probabilities(self.day_draws(3 if self.learned is None else FEW_DRAWS, reported=False))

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

    def against_rule(self) -> list[Caution]:
        """Warn if the angle of the arm tells of hours more sleep, or hours less, than was found."""
        apart, hours = [0.0], pd.Timedelta(self.steps.step) / pd.Timedelta(hours=1)
        for number in range(len(self.steps.indexes) if "angle" in self.steps.channels else 0):
            steps, epoch = self.steps.take([number]), self.day_epoch[self.steps.rows_of(number)]
            worn = (self._shares[epoch, day.OFF_WRIST] < 0.5) & ~np.isnan(column(steps, "angle") + steps.values[:, 0])
            inactive, night = arm_angle.inactive(steps), arm_angle.nights(steps)
            missed = inactive & night & ~self._likely[epoch]
            added = ~inactive & ~night & (self._shares[epoch, day.SLEEP] > 0.5)
            days = max(worn.sum() * hours / 24, 1)
            apart.append(np.sum((missed | added) & worn) * hours / days)
        wording = (
            "The model and van Hees' rule, which goes by the angle of the arm, disagree about {hours:.1f} hours of "
            "sleep a day. Check the actogram, and compare wearables.van_hees."
        )
        return [Kind.RULE_DISAGREES.caution(wording, hours=float(max(apart)))] if max(apart) > FAR_FROM_RULE else []

    @cached_property
    def _in_bed(self) -> list[bool]:
        """Say whether each recording is one night in bed, as in a laboratory: short, with sleep and little bustle.

        The finer model has all of such a night, since with no day beside them, restless hours would pass for waking.
        """
        epochs = self._coarse[0]
        step = pd.Timedelta(epochs.step)
        return [
            len(shares) * step < LONE_NIGHT
            and shares[:, day.ABOUT].sum() * step < LONGEST_UP
            and shares[:, day.IN_PERIOD].sum(axis=1).mean() > LEAST_ASLEEP
            for shares in np.split(self._shares, epochs.firsts[1:])
        ]

    def widened(self, period: Array) -> Array:
        """Return where the finer model may find sleep, from the periods of sleep (or their probability) along the last
        axis.
        """
        epochs, pieces, labelled = self._coarse[0], [], self.brisk is not None
        for number, rows in enumerate(map(epochs.rows_of, range(len(epochs.lengths)))):
            part, likely, step = period[..., rows], self._likely[rows], pd.Timedelta(epochs.step)
            if self.learned is None:
                part = released.widened(part, likely, step, lone=len(likely) * step < LONE_NIGHT, labelled=labelled)
            elif self._in_bed[number]:
                part = np.ones_like(part)
            elif labelled:
                part = maximum_filter1d(part, 2 * LEARNED_MARGIN + 1)
            pieces.append(part)
        return np.concatenate(pieces, axis=-1)

    @cached_property
    def day_of_fine(self) -> Array:
        """Return the day's epoch of each fine epoch."""
        return self.day_epoch[np.unique(self.fine_epoch, return_index=True)[1]]

    def edges(self, coefficients: xr.DataArray, *, reported: bool = True) -> list[Edge]:
        """Return the ends of the likely sleeps, over the fine epochs. Labels teach the finer model to find them."""
        if self.learned is None or self.brisk is not None or self.steps.labels is not None:
            return []
        told = reported and {"diary", "pressed"} & set(self.steps.channels)
        shares = (decoding.probabilities(self.day_draws(FEW_DRAWS)) if told else self._shares)[self.day_of_fine]
        period, fine = shares[:, day.IN_PERIOD].sum(axis=1), self.fine
        usable, step = (shares[:, day.OFF_WRIST] < 0.5) & ~np.isnan(fine.values[:, 0]), pd.Timedelta(fine.step)
        if any(self._in_bed):
            asleep = self.within(coefficients, MOST_DRAWS)
            period = np.where(np.array(self._in_bed)[fine.recording_of], asleep, period)
        return [
            replace(edge, rows=edge.rows + rows.start)
            for rows, in_bed in zip(map(fine.rows_of, range(len(fine.lengths))), self._in_bed, strict=True)
            for edge in edges_of(period[rows], usable[rows], step / pd.Timedelta(minutes=1), in_bed=in_bed)
        ]

    @cached_property
    def near_sleep(self) -> Array:
        """Return whether each fine epoch is near sleep."""
        return np.bincount(self.fine_epoch, self.widened(self._likely)[self.day_epoch]) > 0

    @cached_property
    def terms(self) -> pd.DataFrame:
        blur = self.learned is not None and self.brisk is None
        return awakenings.terms(self.fine, self.brisk, self.near_sleep, blur=blur)

    def chains(
        self, coefficients: xr.DataArray, count: int, rng: np.random.Generator | None = None
    ) -> list[tuple[recursion.Chain, Array]]:
        """Return the finer model at some draws of its coefficients, each with the table that its labels make.

        The usual intercepts differ from draw to draw as those of one night do. Given ``rng``, each night goes through
        the draws in its own order, since only part of that difference is the wearer's.
        """
        terms, values = self.terms[coefficients["term"].to_numpy()].to_numpy(), coefficients.to_numpy()
        table = recursion.with_labels(np.zeros((len(terms), 2)), self.fine.label_numbers(awakenings.STATES))
        if self.learned is None or self.brisk is not None:
            odds = values[evenly_chosen(min(count, MOST_DRAWS), len(values))] @ terms.T
        elif rng is None:
            odds = values @ terms.T
        else:
            nights = self._nights()
            draws = _alike_ranks(len(values), nights[-1] + 1, self.learned["between_people"], rng)[:count]
            odds = values[0, :, 1:] @ terms.T[1:] + values[draws, :, 0].transpose(0, 2, 1)[..., nights]
        return [(awakenings.chain_of(each, self.fine.firsts), table) for each in odds]

    def within(self, coefficients: xr.DataArray, count: int) -> Array:
        """Return the probability of sleep in each fine epoch, were it in a period of sleep."""
        chains = self.chains(coefficients, count)
        return np.mean([recursion.smooth(*pair, self.fine.lengths)[:, 0] for pair in chains], axis=0)

    def _nights(self) -> Array:
        """Number the fine epochs by the last sleep that had begun."""
        minutes, begins = pd.Timedelta(self.fine.step) / pd.Timedelta(minutes=1), np.zeros(len(self.fine), int)
        begins[[start for start, _ in joined(runs(self.near_sleep), LONGEST_AWAKENING / minutes)[1:]]] = 1
        return np.cumsum(begins)
