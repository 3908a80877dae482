"""A fitted sleep model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._checks import whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Array, Seed, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.sleep import awakenings, day, reports
from hsmm_stan.models.sleep.edges import with_sampled_edges
from hsmm_stan.models.sleep.levels import Levels
from hsmm_stan.models.sleep.movement import BRISK, with_movement
from hsmm_stan.models.sleep.signals import column, wrist_recordings
from hsmm_stan.results import classification, decoding, storage
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model, Scored, ScoresSleep
from hsmm_stan.results.process import Process

STATES = ("sleep", "wake", "off_wrist")


class SleepFit(Fit, ScoresSleep):
    """What `SleepHSMM.fit` returns. Its states are "sleep", "wake" and "off_wrist", on the steps of the data.

    It decodes as any `Fit` does, though not with `method="filtered"`, and it has no `evidence`. For residuals,
    forecasts and the lengths of stays, use `day`.

    Attributes
    ----------
    day : Fit
        The fit of the `HSMM` behind it, which has six states on epochs of five minutes.
    awakenings : xarray.DataArray
        The logistic regression coefficients of the moves between sleep and wake within a period of sleep, by "draw",
        "move" and "term". They are estimated if labels were given. Otherwise the draws show how sleepers differ.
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
        """Return the names of the states, which are "sleep", "wake" and "off_wrist"."""
        return STATES

    @cached_property
    def scale(self) -> pd.Series:
        """Return the size of a turn in sleep for each recording, in the unit of the activity.

        It is the `scale` that `SleepHSMM.fit` was given, or else found. Fits of version 0.2 had none, and give NaN.
        """
        data, gauge = self._data_, self._details.get("gauge")
        turns = column(with_movement(data, gauge), "brisk")[data.firsts] / BRISK if gauge else np.nan
        return pd.Series(turns, pd.Index(data.names or [0], name="recording"), name="scale")

    @property
    def _unit_(self) -> str | None:
        return self._details.get("unit")

    def _quoted_(self) -> xr.Dataset:
        return self.day._quoted_()

    def _conditions(self) -> dict[str, str]:
        return self.day._conditions()

    def _process(self, draw: int, data: Recordings) -> Process:
        raise ModelError(
            "The sleep model is decoded in two levels, given the whole recording, so this is not defined for it. "
            "Its HSMM of the day, fit.day, has every method."
        )

    def _predicting(self, chosen: Array) -> None:
        return None

    def _why_no_leave_one_out(self) -> str:
        return "The sleep model describes features of the data. Use fit.day.to_arviz() to check its HSMM of those."

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset | None:
        return self.day._prior(count, rng)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError("The sleep model describes features of the data, so its evidence compares with no other's.")

    def _recordings_(self, y: Any = None, covariates: Any = None, labels: Any = None) -> Recordings:
        if covariates is not None:
            raise ModelError("The sleep model takes no covariates. Give light and the like as columns of the data.")
        if y is None or isinstance(y, Recordings):
            return y or super()._recordings_(None, None, labels)
        data = wrist_recordings(y, labels=labels, like=self._data_)
        if (self._details["brisk"] or self._details.get("gauge", {}).get("scale")) and data.step != self._data_.step:
            raise DataError(
                f"The fit has its scale from steps of {self._data_.step}, and counts in steps of {data.step} are on "
                "another scale. Convert them with hsmm_stan.io.change_epoch."
            )
        return self._with_presses(data)

    def _with_presses(self, data: Recordings) -> Recordings:
        return (
            reports.with_presses(data, self._levels(replace(data, labels=None)).likely_asleep())
            if self._details["markers"]
            else data
        )

    def _levels(self, data: Recordings) -> Levels:
        data.label_numbers(awakenings.STATES)
        details = self._details
        return Levels(self.day, with_movement(data, details.get("gauge")), details["brisk"], details.get("learned"))

    def _probabilities_(self, data: Recordings, draws: int = 200) -> Array:
        levels = self._levels(data)
        shares = decoding.probabilities(levels.day_draws(draws))
        off, period = shares[:, day.OFF_WRIST], levels.widened(shares[:, day.IN_PERIOD].sum(axis=1))
        fine = period[levels.day_of_fine]
        for edge in levels.edges(self.awakenings):
            fine[edge.rows] = edge.probabilities(fine[edge.rows], self._details["learned"])
        period = period[levels.day_epoch] if levels.learned is None else fine[levels.fine_epoch]
        sleep = np.minimum(period, 1 - off[levels.day_epoch]) * levels.within(self.awakenings, draws)[levels.fine_epoch]
        return np.clip(np.column_stack([sleep, 1 - sleep - off[levels.day_epoch], off[levels.day_epoch]]), 0, 1)

    def _scored_(self, data: Recordings, count: int, seed: Seed, *, reported: bool = True) -> Scored:
        levels, rng = self._levels(data), self._rng(seed)
        draws, chains = levels.day_draws(count, reported=reported), levels.chains(self.awakenings, count, rng)
        paths, fine = decoding.sampled_paths(draws, count, len(draws), rng), levels.fine
        within = [
            recursion.sample_paths(chain, table, fine.lengths, rng=rng, count=len(share)) == 0
            for (chain, table), share in zip(chains, np.array_split(range(count), len(chains)), strict=True)
        ]
        off = (paths == day.OFF_WRIST)[:, levels.day_of_fine]
        period = levels.widened(np.isin(paths, day.IN_PERIOD))[:, levels.day_of_fine]
        if ends := levels.edges(self.awakenings, reported=reported):
            period = with_sampled_edges(period, ends, self._details["learned"], rng)
        period &= ~off
        edges = [np.sign(np.nan_to_num(column(fine, name))) for name in ("pressed", "diary")]
        return Scored(
            epochs=fine,
            epoch=levels.fine_epoch,
            asleep=period & np.concatenate(within),
            period=period,
            off_wrist=off,
            reported=[each for each in edges if each.any()],
            moving=column(levels.steps, "movement") > 0,
            placed_ends=bool(ends),
        )

    def _paths_(self, data: Recordings, count: int, seed: Seed) -> Array:
        scored = self._scored_(data, whole_number("count", count), seed)
        return (1 - scored.asleep.astype(np.int8) + scored.off_wrist)[:, scored.epoch]

    def _best_path(self, data: Recordings, draws: int = 200) -> Array:
        """Awakenings are too brief and many for any one sequence to be likely, so each step takes its likeliest."""
        return self._probabilities_(data, draws).argmax(axis=1)

    def score(
        self, y: Any = None, labels: Any = None, *, covariates: Any = None, draws: int = 200, seed: Seed = None
    ) -> classification.Scores:
        """Decode recordings without their labels, and measure how well the result agrees with the labels.

        Parameters
        ----------
        y : DataFrame, or a list or dict of them, optional
            New recordings, with the columns of the fitted ones. By default the fitted data are used.
        labels : Series, or a list or dict of them, optional
            "sleep" or "wake" for each row, as from polysomnography. Rows with None are not scored. For the fitted data,
            the default is the labels that they were fitted with.
        covariates : None
            The sleep model has no covariates, so leave this out.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        seed : int or numpy.random.Generator, optional
            It has no effect, since this score uses no random numbers.

        Returns
        -------
        Scores
            As from `Fit.score`, except that the two accuracies are equal, and "rmse" and "by_draw" are empty.

        Raises
        ------
        DataError
            If there is no label, or new data do not match the fitted ones.
        """
        data = (
            self._relabelled(labels) if y is None and labels is not None else self._recordings_(y, covariates, labels)
        )
        shares = self._probabilities_(replace(data, labels=None), draws)
        return classification.compared(data, self.states, shares, shares.argmax(axis=1), pd.Series(name="rmse"))

    def _heading(self) -> str:
        learned = "" if self._details["brisk"] is None else "; awakenings learned from labels"
        return f"{super()._heading()}{learned}. The parameters are those of the day's six states."
