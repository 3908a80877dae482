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
    """What `ConditionalHMM.fit` returns.

    `decode`, `stays` and `plot` cover both levels, as do `bouts` and `sample_paths` with `level="sub"`. The other
    methods of a `Fit` take short steps, and answer for the main model's epochs. There is no joint `evidence`, so
    compare the `main` fits.

    Attributes
    ----------
    main : Fit
        The fit of the main model, to the transformed epochs.
    sub : Fit
        The fit of the sub-model. Its data are the short steps that were decoded as the chosen main state.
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
        """Score how well the main model predicts the epochs of unseen data. Lower is better.

        Parameters
        ----------
        held_out : array or Series, or a list or dict of them
            The unseen data in short steps, untransformed.
        **options
            `kind`, `recording` and `draws`, as for `Fit.log_score`.

        Returns
        -------
        LogScore
            A float in natural-log units, with its Monte Carlo error as `se`.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        """
        return self.main.log_score(self.model._epochs_(self._steps_(held_out))[0], **options)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError(
            "The two levels are not one model of the data, so they have no joint evidence. Compare their .main fits."
        )

    def decode(
        self, y: Data | None = None, *, level: str = "sub", method: str = "smoothed", draws: int = 200, **options: Any
    ) -> pd.DataFrame:  # type: ignore[override]
        """Estimate which state, or sub-state, each time step was in.

        Parameters
        ----------
        y : array or Series, or a list or dict of them, optional
            New recordings in short steps, untransformed. By default the fitted ones are used.
        level : {"sub", "main"}
            With "sub" the rows are short steps, and the chosen main state is split into sub-states with names such as
            "rest.still". A step gets one of those when the main model chooses that state. With "main" the rows are
            epochs.
        method : {"smoothed", "viterbi", "filtered"}
            As for `Fit.decode`. "viterbi" follows the main model's likeliest sequence, and the likeliest sequence of
            sub-states given that. "filtered" needs `level="main"`.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        **options
            The other keywords of `Fit.decode`, which a conditional model has no use for.

        Returns
        -------
        pandas.DataFrame
            The "state" of each row, and a column of probabilities named after each state.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If the level does not offer the method, or covariates or labels are given.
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
        """List the stays in the likeliest sequence of states. A stay, or bout, is an unbroken run in one state.

        Parameters
        ----------
        y : array or Series, or a list or dict of them, optional
            New recordings in short steps, untransformed. By default the fitted ones are used.
        level : {"main", "sub"}
            Whether the stays are of the main model's epochs, or of short steps with the chosen state split into its
            sub-states.
        covariates : None
            A conditional model has no covariates, so leave this out.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            The state, start, end, duration and steps of each stay, and whether it is "censored" by an end of the
            recording or a long gap.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If an option is not valid.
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
        """Draw whole sequences of states that are plausible given the data.

        Parameters
        ----------
        y : array or Series, or a list or dict of them, optional
            New recordings in short steps, untransformed. By default the fitted ones are used.
        level : {"main", "sub"}
            Whether the rows are the main model's epochs, or short steps with the chosen state split into its
            sub-states.
        count : int
            The number of sequences.
        covariates : None
            A conditional model has no covariates, so leave this out.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            The state at each row, with a column for each sequence.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If an option is not valid.
        """
        if one_of("level", level, ("sub", "main")) == "main":
            return super().sample_paths(y, count=count, covariates=covariates, seed=seed)
        _refuse(covariates)
        steps = self._steps_(y)
        return steps.frame(decoding.named(self._sub_paths(steps, count, seed), self._all_names).T)

    def stays(self, y: Data | None = None, *, level: str = "sub", draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """Say how many stays each state has and how long they last, averaged over sampled paths.

        The most likely path leaves out brief stays that are doubtful one by one, so `bouts` finds fewer.

        Parameters
        ----------
        y : array, Series, or list or dict of them, optional
            Short steps. By default the fitted ones.
        level : {"sub", "main"}
            As for `bouts`. It sets whether a step is a short one or an epoch.
        draws : int
            How many paths to sample.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        pandas.DataFrame
            By state, the number of "stays" and their "mean_steps". Long gaps are left out.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If an option is not valid.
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
        """Draw the two levels side by side, each as its data above its state probabilities.

        Parameters
        ----------
        y : array or Series, or a list or dict of them, optional
            New recordings in short steps, untransformed. By default the fitted ones are used.
        **options
            Passed to `plots.two_levels`: `start`, `end`, `recording` and `ax`.

        Returns
        -------
        numpy.ndarray
            The four axes, in two rows and two columns.
        """
        from hsmm_stan import plots

        return plots.two_levels(self, y, **options)

    def _heading(self) -> str:
        return f"{super()._heading()}, with {len(self.sub.states)} sub-states in {self.states[self._refined]!r}"
