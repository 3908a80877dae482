"""A main model on long epochs, and a hidden Markov model of the short steps within one of its states."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan._checks import MOST_STEPS, one_of, run_sizes, settled_seed
from hsmm_stan._spec import Spec, from_plain
from hsmm_stan._types import Array, Data, Length, Seed, State
from hsmm_stan.cautions import Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.data.time_axis import as_duration, in_steps
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.spline.conditional_fit import ConditionalFit
from hsmm_stan.models.spline.model import SplineHMM, one_channel, only
from hsmm_stan.models.spline.sampler.chain import patterns_needed
from hsmm_stan.results.interface import Details, Groups, Model
from hsmm_stan.results.states import lowest_states

TRANSFORMS: dict[str, Any] = {"log1p": np.log1p, "sqrt": np.sqrt, "none": np.asarray}
LEAST_VALUES = 20
ROUNDING = 1e-6  # An epoch that was given as a duration may miss a whole number of steps by this much.


@dataclass(frozen=True, repr=False, eq=False)
class ConditionalHMM(Model[ConditionalFit]):
    """A model with two levels, as for rest and activity over the day and the depth of sleep within rest.

    The main model finds states in the means of long intervals, called epochs. A sub-model then finds sub-states in the
    original short steps within one of those states.

    Parameters
    ----------
    main : SplineHMM, HSMM, int or list
        The model of the transformed mean of each epoch. A number of states, or their names, stands for a `SplineHMM`
        with `point_masses="frequent"`.
    sub : SplineHMM, int or list
        The model of the untransformed steps within one main state. It treats all other steps as missing. A number or
        names mean the same as for `main`.
    state : str or int, optional
        The main state to look into. By default it is the first, with a warning if its mean is not clearly the lowest.
    epoch : str, timedelta or int
        The length of an epoch, as a duration or a number of steps. It must be a whole number of steps.
    transform : {"log1p", "sqrt", "none"}
        What is applied to the mean of each epoch. "log1p" is the log of one plus the value.

    Raises
    ------
    ModelError
        If an argument is not valid, or `state` is not one of the main model's.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> counts = hs.examples.activity(days=1)["activity"]
    >>> model = hs.ConditionalHMM(hs.HSMM(["rest", "active"]), ["still", "restless"], epoch="30min")
    >>> list(model.fit(counts, seed=1).decode().columns)
    ['state', 'rest.still', 'rest.restless', 'active']
    """

    main: Any = ("rest", "moderate", "high")
    sub: Any = ("still", "restless")
    _: KW_ONLY
    state: State | None = None
    epoch: Length = "5min"
    transform: str = "log1p"

    def __post_init__(self) -> None:
        for name, kinds in (("main", (SplineHMM, HSMM)), ("sub", (SplineHMM,))):
            if not isinstance(given := getattr(self, name), Spec):
                self._set(name, SplineHMM(given, point_masses="frequent"))
            elif not isinstance(given, kinds):
                raise ModelError(f"{name} must be a {' or '.join(kind.__name__ for kind in kinds)}, not {given!r}.")
        if not self.sub._markov:
            raise ModelError("The sub-model sees only some steps, so it takes geometric dwell and no formula.")
        states = self.main.states
        names = list(range(states) if isinstance(states, int) else states)
        if self.state is not None:
            if isinstance(self.state, bool) or not np.isscalar(self.state) or self.state not in names:
                raise ModelError(f"state must be one of the main model's states, {names}, not {self.state!r}.")
            self._set("state", names[names.index(self.state)])
        as_duration("epoch", self.epoch)
        one_of("transform", self.transform, TRANSFORMS)

    @property
    def _main_(self) -> Model:
        return self.main

    @property
    def _programs_(self) -> tuple[str, ...]:
        return (*self.main._programs_, *self.sub._programs_)

    @property
    def _of_counts_(self) -> bool:
        return self.main._of_counts_

    def _epochs_(self, data: Recordings) -> tuple[Recordings, Array]:
        steps = in_steps("epoch", self.epoch, data.step)
        if not 1 <= round(steps) <= MOST_STEPS or abs(steps - round(steps)) > ROUNDING:
            raise ModelError(
                f"An epoch of {self.epoch!r} is {steps:g} steps of the data. Choose a whole number of them."
            )
        if self.transform != "none" and (negative := data.values[:, 0] < 0).any():
            row = int(negative.argmax())
            raise DataError(
                f"The value at {data.where(row)} is negative ({data.values[row, 0]:g}), which does not suit the "
                f"transform {self.transform!r}. Pass raw counts, or use transform='none'."
            )
        coarse, epoch = coarsen(data, round(steps))
        return replace(coarse, values=TRANSFORMS[self.transform](coarse.values)), epoch

    def fit(
        self,
        y: Data,
        *,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 300,
        seed: Seed = None,
        progress: bool | None = None,
        subject: str | None = None,
    ) -> ConditionalFit:
        """Fit the main model, and then the sub-model averaged over the main model's plausible sequences of states.

        The sub-model has no influence on the main one.

        Parameters
        ----------
        y : array or Series, or a list or dict of them
            The short steps, such as 30-second counts, untransformed and with NaN where they are missing.
        chains : int
            How many independent runs of the sampler to make. Their agreement is the check on convergence.
        draws, warmup : int
            How many draws each chain keeps, and how many it first spends on tuning and discards.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart. Each becomes a recording of its own.

        Returns
        -------
        Fit
            A fit whose `main` and `sub` are the fits of the two levels.

        Raises
        ------
        DataError
            If a negative value meets a transform, or the chosen state has too few different values for a sub-model.
        ModelError
            If an option is not valid, or an epoch is not a whole number of steps.
        SamplingError
            If the sampler cannot start or does not finish.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        ConvergenceWarning
            If the draws may not represent the posterior.
        ModelWarning
            If the fit suggests that the model does not suit the data.
        """
        data, counts, seed = one_channel(y, subject), run_sizes(chains, draws, warmup), settled_seed(seed)
        coarse, epoch = self._epochs_(data)
        main = self.main.fit(coarse, **counts, seed=seed, progress=progress)
        number, rng = self._number(main.states), np.random.default_rng([seed, 3])
        paths = main._paths_(coarse, chains * patterns_needed(draws), rng)
        visible = (rng.permutation(paths) == number).reshape(chains, -1, len(coarse))
        usual = only(data, (visible.mean(axis=(0, 1)) >= 0.5)[epoch]).values
        if (count := np.count_nonzero(~np.isnan(usual))) < LEAST_VALUES or np.nanmin(usual) == np.nanmax(usual):
            raise DataError(
                f"The {count} values in state {main.states[number]!r} are too few or too alike for a sub-model. Choose "
                "another state, a longer epoch, or a main model with fewer states."
            )
        sub = self.sub._fit(data, counts, int(rng.integers(2**31)), progress, visible, epoch)
        fit = ConditionalFit(self, data, main, sub, number)
        if self.state is None and lowest_states(main) != [number]:
            wording = (
                "The sub-model looks into the first state, {state!r}, whose mean is not clearly the lowest. "
                "Choose the one to look into with state=."
            )
            fit._warn([Kind.UNUSUAL_ORDER.caution(wording, state=main.states[number])])
        return fit

    def _number(self, states: tuple[State, ...]) -> int:
        return 0 if self.state is None else states.index(self.state)

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> ConditionalFit:
        def groups_under(prefix: str) -> dict[str, xr.Dataset]:
            return {name.removeprefix(prefix): group for name, group in groups.items() if name.startswith(prefix)}

        main = from_plain(details["main_model"])._restore_(
            self._epochs_(data)[0], groups_under("main_"), details["main"]
        )
        sub_model = from_plain(details["sub_model"]) if "sub_model" in details else self.sub
        sub = sub_model._restore_(
            only(data, groups["within"]["seen"].to_numpy() > 0), groups_under("sub_"), details["sub"]
        )
        # A file that does not store the sub-model's priors had other defaults, which the two fits show.
        model = self if "sub_model" in details else self._replace(main=main.model, sub=sub.model)
        fit = ConditionalFit(model, data, main, sub, self._number(main.states))
        fit._details.update(details.get("own", {}))
        return fit
