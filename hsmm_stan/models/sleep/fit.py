"""A fitted sleep model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import maximum_filter1d

from hsmm_stan import recursion
from hsmm_stan._checks import whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Array, Seed, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.sleep import awakenings, day, reports
from hsmm_stan.models.sleep.movement import epochs_of, with_movement
from hsmm_stan.models.sleep.signals import column, wrist_recordings
from hsmm_stan.results import classification, decoding, storage
from hsmm_stan.results.fit import Fit, evenly_chosen
from hsmm_stan.results.interface import Model, Scored, ScoresSleep
from hsmm_stan.results.process import Process

STATES = ("sleep", "wake", "off_wrist")
MOST_DRAWS = 25  # of the parameters, which are few and well known: nearly all the doubt is about the states
# Epochs of the day, either side of a period of sleep, in which the finer model may find sleep too. One that has
# learned from labels is trusted further.
MARGIN, LEARNED_MARGIN = 1, 6


@dataclass(frozen=True, eq=False)
class DayView:
    """The model of the day over some recordings."""

    fit: Fit
    steps: Recordings  # with their movement

    @cached_property
    def _coarse(self) -> tuple[Recordings, Array]:
        return day.epochs_for(self.steps, self.fit._data_.channels)

    @property
    def epoch(self) -> Array:
        return self._coarse[1]

    def draws(self, count: int, reported: bool = True) -> list[tuple[Process, Array]]:
        epochs, weights = self._coarse[0], reports.weights(self.steps, self.epoch, reported=reported)
        labels = epochs.label_numbers(day.STATES)
        return [
            (process, recursion.with_labels(process.log_densities() + weights, labels))
            for process in self.fit._processes_(epochs, min(whole_number("draws", count), MOST_DRAWS))
        ]

    def widened(self, sleep: Array, margin: int) -> Array:
        """The greatest value within so many epochs, along the last axis."""
        pieces = np.split(sleep, self._coarse[0].firsts[1:], axis=-1)
        return np.concatenate([maximum_filter1d(piece, 2 * margin + 1, axis=-1) for piece in pieces], axis=-1)

    def likely_asleep(self, margin: int = 0) -> Array:
        """Whether each step is in or near a period of sleep, by the signals alone."""
        view = DayView(self.fit, replace(self.steps, labels=None))
        shares = decoding.probabilities(view.draws(3, reported=False))
        return self.widened(shares[:, day.SLEEP] > 0.5, margin)[self.epoch]


def scoring_epochs(view: DayView, brisk: float | None) -> tuple[Recordings, Array, pd.DataFrame]:
    """The epochs of the model of awakenings, the epoch of each step, and their terms. With ``brisk`` it is learned."""
    length = awakenings.USUAL_EPOCH if brisk is None else awakenings.SCORED_EPOCH
    epochs, epoch = epochs_of(replace(view.steps, labels=None), length)
    near = np.ones(len(epochs), bool) if brisk is None else np.bincount(epoch, view.likely_asleep(LEARNED_MARGIN)) > 0
    epochs = replace(epochs, labels=awakenings.labels_of(view.steps, epoch))
    return epochs, epoch, awakenings.terms(epochs, brisk, near)


class SleepFit(Fit, ScoresSleep):
    """What ``SleepHSMM.fit`` returns. Its states are "sleep", "wake" and "off_wrist", on the steps of the data.

    ``day`` is the fit of the HSMM behind it, on epochs of five minutes, which has residuals, forecasts and dwell
    distributions. ``awakenings`` holds the coefficients of the moves between sleep and wake within a period of sleep.
    """

    def __init__(
        self, model: Model, data: Recordings, day_fit: Fit, coefficients: xr.DataArray, details: dict[str, Any]
    ) -> None:
        self.day, self.awakenings = day_fit, coefficients
        super().__init__(model, data, dict(day_fit._groups), day_fit._details | details)

    def _stored(self) -> storage.Stored:
        stored = super()._stored()
        details = self._details | {"day_model": to_plain(self.day.model), "day_channels": self.day._data_.channels}
        groups = stored.groups | {"awakenings": xr.Dataset({"coefficient": self.awakenings})}
        return storage.Stored(groups, stored.description | {"details": details})

    @cached_property
    def states(self) -> tuple[State, ...]:
        return STATES

    def _process(self, draw: int, data: Recordings) -> Process:
        raise ModelError(
            "The sleep model is decoded in two levels, given the whole recording, so this is not defined for it. "
            "Its HSMM of the day, fit.day, has every method."
        )

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError("The sleep model describes features of the data, so its evidence compares with no other's.")

    def _recordings_(self, y: Any = None, covariates: Any = None, labels: Any = None) -> Recordings:
        if covariates is not None:
            raise ModelError("The sleep model takes no covariates. Give light and the like as columns of the data.")
        if y is None or isinstance(y, Recordings):
            return y or super()._recordings_(None, None, labels)
        data = wrist_recordings(y, labels=labels, like=self._data_)
        if self._details["brisk"] is not None and data.step != self._data_.step:
            raise DataError(
                f"The fit learned from labelled steps of {self._data_.step}, and counts in steps of {data.step} are on "
                "another scale. Convert them with hsmm_stan.io.change_epoch."
            )
        return self._with_presses(data)

    def _with_presses(self, data: Recordings) -> Recordings:
        if not self._details["markers"]:
            return data
        return reports.with_presses(data, DayView(self.day, with_movement(data)).likely_asleep())

    @property
    def _margin(self) -> int:
        return MARGIN if self._details["brisk"] is None else LEARNED_MARGIN

    def _levels(self, data: Recordings) -> tuple[DayView, Recordings, Array, Array]:
        """The day, the scoring epochs, the scoring epoch of each step, and the terms (epochs, term)."""
        view = DayView(self.day, with_movement(data))
        epochs, epoch, terms = scoring_epochs(view, self._details["brisk"])
        return view, epochs, epoch, terms[self.awakenings["term"].to_numpy()].to_numpy()

    def _chains(self, epochs: Recordings, terms: Array, count: int) -> Iterator[tuple[recursion.Chain, Array]]:
        table = recursion.with_labels(np.zeros((len(epochs), 2)), epochs.label_numbers(awakenings.STATES))
        for draw in evenly_chosen(min(count, MOST_DRAWS), len(self.awakenings)):
            yield awakenings.chain_of(terms, self.awakenings[draw].to_numpy(), epochs.firsts), table

    def _probabilities_(self, data: Recordings, draws: int = 200) -> Array:
        view, epochs, epoch, terms = self._levels(data)
        shares = decoding.probabilities(view.draws(draws))
        off = shares[:, day.OFF_WRIST]
        period = np.minimum(view.widened(shares[:, day.SLEEP], self._margin), 1 - off)[view.epoch]
        within = [recursion.smooth(*pair, epochs.lengths)[:, 0] for pair in self._chains(epochs, terms, draws)]
        sleep = period * np.mean(within, axis=0)[epoch]
        return np.clip(np.column_stack([sleep, 1 - sleep - off[view.epoch], off[view.epoch]]), 0, 1)

    def _scored_(self, data: Recordings, count: int, seed: Seed, *, reported: bool = True) -> Scored:
        (view, epochs, epoch, terms), rng = self._levels(data), self._rng(seed)
        draws = view.draws(count, reported)
        paths = decoding.sampled_paths(draws, count, len(draws), rng)
        chains = list(self._chains(epochs, terms, count))
        within = np.concatenate(
            [
                recursion.sample_paths(chain, table, epochs.lengths, rng=rng, count=len(share)) == 0
                for (chain, table), share in zip(chains, np.array_split(range(count), len(chains)), strict=True)
            ]
        )
        own = view.epoch[np.unique(epoch, return_index=True)[1]]
        off = (paths == day.OFF_WRIST)[:, own]
        period = view.widened(paths == day.SLEEP, self._margin)[:, own] & ~off
        edges = [np.sign(np.nan_to_num(column(epochs, name))) for name in ("pressed", "diary")]
        moving = column(view.steps, "movement") > 0
        return Scored(epochs, epoch, period & within, period, off, [each for each in edges if each.any()], moving)

    def _paths_(self, data: Recordings, count: int, seed: Seed) -> Array:
        scored = self._scored_(data, whole_number("count", count), seed)
        return (1 - scored.asleep.astype(np.int8) + scored.off_wrist)[:, scored.epoch]

    def _best_path(self, data: Recordings, draws: int = 200) -> Array:
        """Awakenings are too brief and many for any one sequence to be likely, so each step takes its likeliest."""
        return self._probabilities_(data, draws).argmax(axis=1)

    def score(
        self, y: Any = None, labels: Any = None, *, covariates: Any = None, draws: int = 200, seed: Seed = None
    ) -> classification.Scores:
        """Decode recordings without their labels, and compare with them. The arguments are those of ``Fit.score``."""
        data = (
            self._relabelled(labels) if y is None and labels is not None else self._recordings_(y, covariates, labels)
        )
        shares = self._probabilities_(replace(data, labels=None), draws)
        return classification.compared(data, self.states, shares, shares.argmax(axis=1), pd.Series(name="rmse"))

    def _heading(self) -> str:
        learned = "" if self._details["brisk"] is None else "; awakenings learned from labels"
        return f"{super()._heading()}{learned}. The parameters are those of the day's five states."
