"""A fitted conditional model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._checks import one_of, whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Array, Covariates, Data, Labels, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.datasets import to_datasets
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.spline import sub_paths
from hsmm_stan.models.spline.fit import SplineFit
from hsmm_stan.results import decoding, storage
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Anatomy, Levels, Measure, Model, TwoLevels
from hsmm_stan.results.process import Process
from hsmm_stan.results.scores import LogScore


def _refuse(covariates: Covariates, labels: Labels = None) -> None:
    if covariates is not None or labels is not None:
        raise ModelError("A conditional model takes no covariates or labels.")


class ConditionalFit(Fit, TwoLevels):
    """``main`` and ``sub`` are the fits of the two levels. The data of ``sub`` are the steps decoded as its state.

    ``decode``, ``stays`` and ``plot`` cover both levels, as do ``bouts`` and ``sample_paths`` with ``level="sub"``.
    Other methods take short steps, and answer for the main model's epochs.
    """

    def __init__(self, model: Model, steps: Recordings, main: Fit, sub: SplineFit, refined: int) -> None:
        self.main, self.sub, self._steps, self._refined = main, sub, steps, refined
        names = {name: f"sub_{name}" for name in sub.posterior.variables if name not in ("chain", "draw")}
        groups = {"posterior": xr.merge([main.posterior, sub.posterior.rename(names)], join="exact")}
        warnings = main._details["warnings"] + sub._details["warnings"]
        super().__init__(model, main._data_, groups, {"seed": main.seed, "warnings": warnings})

    def _stored(self) -> storage.Stored:
        groups, data = to_datasets(self._steps)
        groups["within"] = xr.Dataset({"seen": ("step", np.isfinite(self.sub._data_.values[:, 0]).astype("int8"))})
        for level, fit in (("main", self.main), ("sub", self.sub)):
            groups |= {f"{level}_{name}": group for name, group in fit._groups.items()}
        details = {"main_model": to_plain(self.main.model), "main": self.main._details, "sub": self.sub._details}
        details |= {"sub_model": to_plain(self.sub.model), "own": self._details}
        return storage.Stored(self._groups | groups, super()._stored().description | {"data": data, "details": details})

    def _process(self, draw: int, data: Recordings) -> Process:
        return self.main._process(draw, data)

    def _steps_(self, y: Data | None = None) -> Recordings:
        return self._steps if y is None else as_recordings(y, like=self._steps)

    def _recordings_(self, y: Data | None = None, covariates: Covariates = None, labels: Labels = None) -> Recordings:
        _refuse(covariates, labels)
        if y is None or isinstance(y, Recordings):  # the package's own functions pass epochs
            return self.main._recordings_(y)
        return self.main._recordings_(self.model._epochs_(self._steps_(y))[0])

    @property
    def _main_(self) -> Fit:
        return self.main

    def _sampler_statistics(self) -> xr.Dataset | None:
        return self.main._sampler_statistics()

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset | None:
        return self.main._prior(count, rng)

    def _measures_(self) -> tuple[Measure, ...]:
        return self.main._measures_()

    def _anatomy_(self) -> Anatomy:
        return self.main._anatomy_()

    def _chains_agree_(self) -> bool:
        return self.main._chains_agree_()

    def log_score(self, held_out: Data, **options: Any) -> LogScore:  # type: ignore[override]
        return self.main.log_score(self.model._epochs_(self._steps_(held_out))[0], **options)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError(
            "The two levels are not one model of the data, so they have no joint evidence. Compare their .main fits."
        )

    def decode(
        self, y: Data | None = None, *, level: str = "sub", method: str = "smoothed", draws: int = 200, **options: Any
    ) -> pd.DataFrame:  # type: ignore[override]
        """For each short step, the "state" and the probability of each. The refined state is split into sub-states,
        with names such as "rest.still", and is chosen when the main model chooses it.

        With ``method="viterbi"`` the state follows the main model's most likely path, and within the refined state
        the most likely path of the sub-states given that. With ``level="main"``, the main model's decoding of each
        epoch, by any ``method``.
        """
        if one_of("level", level, ("sub", "main")) == "main":
            return super().decode(y, method=method, draws=draws, **options)
        if method not in ("smoothed", "viterbi") or options:
            raise ModelError(
                "Sub-states are decoded by 'smoothed' or 'viterbi'. For other methods and options, use level='main'."
            )
        steps = self._steps_(y)
        levels = self._both_levels_(steps, draws)
        path = self._best_sub_path(steps, draws) if method == "viterbi" else levels.path
        return steps.frame(decoding.state_table(path, levels.probabilities, levels.names))

    def bouts(
        self, y: Data | None = None, *, level: str = "main", covariates: Covariates = None, draws: int = 200
    ) -> pd.DataFrame:
        """The stays of the most likely path.

        Parameters
        ----------
        y : array, Series, or list or dict of them, optional
            Short steps. By default the fitted ones.
        level : {"main", "sub"}
            Stays of the main model's epochs, or of short steps with the refined state split into its sub-states.
        covariates : None
            A conditional model has none.
        draws : int
            How many evenly spaced draws to average over.

        Returns
        -------
        pandas.DataFrame
            The state, start, end, duration and steps of each stay, and whether it is "censored" by an end of the
            recording or a long gap.
        """
        if one_of("level", level, ("sub", "main")) == "main":
            return super().bouts(y, covariates=covariates, draws=draws)
        _refuse(covariates)
        steps = self._steps_(y)
        return decoding.bouts(self._best_sub_path(steps, draws), steps, self._all_names)

    def sample_paths(
        self,
        y: Data | None = None,
        *,
        level: str = "main",
        count: int = 100,
        covariates: Covariates = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Draws of the whole sequence of states, one a column. ``level`` is as for ``bouts``."""
        if one_of("level", level, ("sub", "main")) == "main":
            return super().sample_paths(y, count=count, covariates=covariates, seed=seed)
        _refuse(covariates)
        steps = self._steps_(y)
        return steps.frame(decoding.named(self._sub_paths(steps, count, seed), self._all_names).T)

    def stays(self, y: Data | None = None, *, level: str = "sub", draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """How many stays each state has and how long they last, averaged over sampled paths.

        The most likely path leaves out brief stays that are doubtful one by one, so ``bouts`` finds fewer.

        Parameters
        ----------
        y : array, Series, or list or dict of them, optional
            Short steps. By default the fitted ones.
        level : {"sub", "main"}
            As for ``bouts``. It sets whether a step is a short one or an epoch.
        draws : int
            How many paths to sample.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        pandas.DataFrame
            By state, the number of "stays" and their "mean_steps". Long gaps are left out.
        """
        draws = whole_number("draws", draws)
        if one_of("level", level, ("sub", "main")) == "main":
            epochs = self._recordings_(y)
            return sub_paths.stays(self._paths_(epochs, draws, seed), epochs, self.states)
        steps = self._steps_(y)
        return sub_paths.stays(self._sub_paths(steps, draws, seed), steps, self._all_names)

    @property
    def _all_names(self) -> tuple[str, ...]:
        names = list(map(str, self.states))
        names[self._refined : self._refined + 1] = [f"{names[self._refined]}.{name}" for name in self.sub.states]
        return tuple(names)

    def _checked_epochs(self, steps: Recordings) -> tuple[Recordings, Array]:
        coarse, epoch = self.model._epochs_(steps)
        self.main._check_new(coarse)
        return coarse, epoch

    def _joined(self, main: Array, within: Array) -> Array:
        return sub_paths.joined(main, within, self._refined, len(self.sub.states))

    def _best_sub_path(self, steps: Recordings, draws: int) -> Array:
        coarse, epoch = self._checked_epochs(steps)
        main, count = self.main._best_path(coarse, draws)[epoch], len(self.sub._chosen(draws))
        return self._joined(
            main, sub_paths.most_likely(partial(self.sub._processes_, steps), count, main == self._refined)
        )

    def _sub_paths(self, steps: Recordings, count: int, seed: Seed) -> Array:
        (coarse, epoch), rng = self._checked_epochs(steps), self._rng(seed)
        paths = self.main._paths_(coarse, count, rng)[:, epoch]
        for path, draw in zip(paths, np.resize(self.sub._chosen(count), count), strict=True):
            process = self.sub._process(draw, steps)
            table = process.log_densities() * (path == self._refined)[:, None]
            path[:] = self._joined(path, recursion.sample_paths(process.chain, table, steps.lengths, rng=rng)[0])
        return paths

    def _both_levels_(self, steps: Recordings, draws: int) -> Levels:
        coarse, epoch = self._checked_epochs(steps)
        number, chosen = self._refined, self.sub._chosen(draws)
        within = np.zeros((len(steps), len(self.sub.states)))
        for draw, path in zip(chosen, self.main._paths_(coarse, len(chosen), None), strict=True):
            process, visible = self.sub._process(draw, steps), (path == number)[epoch, None]
            shares = recursion.smooth(process.chain, process.log_densities() * visible, steps.lengths)
            within += shares * (visible + 1e-6)  # the small share serves steps that no path puts in the state
        within /= within.sum(axis=1, keepdims=True)
        main = self.main._probabilities_(coarse, draws)[epoch]
        path = self._joined(main.argmax(axis=1), within.argmax(axis=1))
        shares = np.hstack([main[:, :number], main[:, [number]] * within, main[:, number + 1 :]])
        return Levels(self._all_names, number + np.arange(within.shape[1]), shares, path)

    def plot(self, y: Data | None = None, **options: Any) -> Array:
        """Both levels side by side. ``hsmm_stan.plots.two_levels`` lists the options."""
        from hsmm_stan import plots

        return plots.two_levels(self, y, **options)

    def _heading(self) -> str:
        return f"{super()._heading()}, with {len(self.sub.states)} sub-states in {self.states[self._refined]!r}"
