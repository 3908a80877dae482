"""The hidden semi-Markov model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import priors
from hsmm_stan._checks import generator, one_of, run_sizes, settled_seed, whole_number
from hsmm_stan._types import Array, Covariates, Data, GivenParams, Labels, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.imputations import Imputations, Versions
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.emissions import classifier
from hsmm_stan.emissions.categorical import Categorical
from hsmm_stan.emissions.channels import Stacked, families_of
from hsmm_stan.emissions.classifier import Classifier
from hsmm_stan.emissions.family import Inflatable
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import classified, fitting, imputed, maximum_likelihood, program, sampling, thresholds
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import HSMMFit, MaximumLikelihoodFit
from hsmm_stan.models.hsmm.imputed_fit import IMPUTED, ImputedFit
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.simulation import blank_recording, draw_path
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results.decoding import named
from hsmm_stan.results.fit import replicates
from hsmm_stan.results.interface import Details, Groups
from hsmm_stan.switching import Logit
from hsmm_stan.switching.matrix import checked_matrix, concentrations


@dataclass(frozen=True, repr=False, eq=False)
class HSMM(Description[HSMMFit]):
    """A hidden semi-Markov model: what values each state gives, how long it lasts, and which state comes next.

    The model supposes that each time step of a recording is in one of a few unobserved states. It is "semi-Markov"
    because the length of a stay in a state has a distribution of its own. Creating one only describes it; call `fit` to
    estimate it from data.

    Parameters
    ----------
    states : int or list
        The number of states, at most 50, or their names from the lowest mean to the highest.
    emission : emission family or dict
        The distribution of the values in each state, from `emissions`. A dict gives each named column of the data its
        own family, and prefixes the parameters with that name. The default is `emissions.Gaussian()`.
    dwell : dwell family, list or dict
        The distribution of the length of a stay, from `dwell`. A list or dict gives each state its own family. The
        default is `dwell.NegativeBinomial()`, and `dwell.Geometric()` gives a plain hidden Markov model. With
        `dwell.Exponential()` or `dwell.Erlang` the model is in continuous time, and the data's index gives the times.
    switching : priors.Dirichlet or switching.Logit
        Which state follows when a stay ends. A zero in a `Dirichlet` forbids a move, and a row of zeros makes a state
        absorbing. A `Logit` makes the moves depend on covariates.
    start : {"stationary", "uniform", "estimated", "flat"}, list or dict
        How a recording begins. With "stationary" it begins at a random moment of a long-running process, at the right
        time of day if the dwell or the switching depends on that. With "uniform" it begins a new stay in any state with
        equal probability, and with "estimated" those probabilities are the parameter "start". With "flat" every state
        and every time already spent in it is equally likely. A list or a dict by state gives the probabilities, as in
        `[1, 0]`. A model with an absorbing state cannot have a stationary start.
    ordered : bool
        Whether states that no label names are kept in order of increasing mean in the first column. Where those means
        are tied, whatever else separates the states orders them, as the fit's `ordered_by` says.
    kernel : {"cpp", "stan"}
        Which code computes the likelihood. "stan" gives the same result hundreds of times more slowly.

    Raises
    ------
    ModelError
        If an argument is not valid, or the parts disagree about the number of states.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> model = hs.HSMM(["rest", "active"], emission=hs.emissions.Poisson(), dwell=hs.dwell.Poisson())
    >>> data = model.simulate(200, {"mean": [1, 12], "dwell_mean": [20, 10]}, seed=1)
    >>> list(data.columns)
    ['y', 'state']
    """

    _programs_ = ("hsmm",)

    @property
    def _of_counts_(self) -> bool:
        return not isinstance(self.emission, Classifier) and any(f._discrete_ for f in families_of(self.emission))

    def _with_zero_inflation_(self) -> Self | None:
        if not isinstance(self.emission, Inflatable):
            return None
        try:
            return self._replace(emission=self.emission._replace(zero_inflated=True))
        except ModelError:  # The family's other settings rule it out.
            return None

    def _recordings_(
        self, y: Data, covariates: Covariates = None, labels: Labels = None, subject: str | None = None
    ) -> Recordings:
        """A dict of emissions picks its columns from the data, and the others may serve as covariates."""
        like, names = None, variables_in(self)
        if isinstance(self.emission, Classifier):
            data = classifier.gathered(self.states, y, covariates, labels, subject, names, self._continuous_)
            return data.with_subjects() if "subject" in names else data
        if isinstance(self.emission, Mapping):
            like = Recordings.blank(pd.RangeIndex(1), tuple(map(str, self.emission)))
        data = as_recordings(
            y,
            covariates=covariates,
            labels=labels,
            like=like,
            subject=subject,
            beside=names,
            categories=self._categories(),
            continuous=self._continuous_,
        )
        return data.with_subjects() if "subject" in names else data

    def _categories(self) -> list[Sequence[str] | None]:
        return [family._category_names_() for family in families_of(self.emission)]

    def fit(
        self,
        y: Data,
        *,
        labels: Labels = None,
        covariates: Covariates = None,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 300,
        seed: Seed = None,
        progress: bool | None = None,
        target_accept: float | None = None,
        init: GivenParams | Sequence[GivenParams] | None = None,
        subsample: float | str | None = None,
        subject: str | None = None,
        method: str = "auto",
    ) -> HSMMFit:
        """Estimate the model from data, by drawing from the posterior distribution of its parameters.

        A search first finds the most probable parameter values, and a sampler then draws around them.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them
            The data, with a row for each time step and a column for each measured variable. NaN marks a missing value.
            A list or dict holds several recordings, which share all parameters. The tracks of `movement.impute` are
            fitted one imputation at a time, and the draws are pooled.
        labels : array or Series, or a list or dict of them, optional
            The state at each row of `y` where it is known, and None or NaN elsewhere.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the model's formulas name, with the same rows as `y`. If `emission` is a dict, the other
            columns of `y` serve as covariates too.
        chains : int
            How many independent runs of the sampler to make. Their agreement is the check on convergence.
        draws, warmup : int
            How many draws each chain keeps, and how many NUTS first spends on tuning and discards.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.
        target_accept : float, optional
            The target acceptance rate of NUTS, between 0 and 1. A higher one is slower but has fewer divergent draws.
            By default the warm-up chooses one from 0.8 to 0.93.
        init : dict or list of dicts, optional
            Parameter values to start from in place of the search, in the form of a fit's `params`. Give one dict, or
            one for each chain.
        subsample : float or "auto", optional
            For autocorrelated data, the share of the observations that each update of the emission parameters sees.
            Such a fit has wider intervals and no evidence. By default all are used.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart. Each becomes a recording of its own.
        method : {"auto", "nuts"}
            With "auto", independent draws are weighted by the posterior density, which is quick and gives the evidence
            too. If the checks on those weights fail, Stan's no-U-turn sampler (NUTS) takes over. With "nuts", or with a
            `target_accept` or an `init` for each chain, NUTS is always used. The fit's `method` says which ran.

        Returns
        -------
        Fit
            The draws, with methods to summarise, decode, forecast and check them.

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
        ModelError
            If an option is not valid.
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

        Examples
        --------
        >>> import hsmm_stan as hs
        >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
        >>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
        >>> fit.params["mean"].round().tolist()
        [1.0, 3.0, 5.0]
        """
        if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
            raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        run: Callable[..., HSMMFit] = classified.fit if isinstance(self.emission, Classifier) else fitting.fit
        if isinstance(y, Imputations) and run is fitting.fit:
            run = imputed.fit
            y = Versions.of([self._recordings_(tracks, covariates, labels, subject) for tracks in y])
        return run(
            self,
            self._recordings_(y, covariates, labels, subject),
            method=one_of("method", method, sampling.METHODS),
            **run_sizes(chains, draws, warmup, most_draws=10_000_000),
            target_accept=target_accept,
            init=init,
            subsample=subsample,
            seed=settled_seed(seed),
            progress=progress,
        )

    def fit_ml(
        self,
        y: Data,
        *,
        labels: Labels = None,
        covariates: Covariates = None,
        seed: Seed = None,
        init: GivenParams | Sequence[GivenParams] | None = None,
        subject: str | None = None,
    ) -> MaximumLikelihoodFit:
        """Estimate the model by maximum likelihood, which is quicker than `fit` and gives one value of each parameter.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them
            The data, with a row for each time step and a column for each measured variable. NaN marks a missing value.
            A list or dict holds several recordings, which share all parameters.
        labels : array or Series, or a list or dict of them, optional
            The state at each row of `y` where it is known, and None or NaN elsewhere.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the model's formulas name, with the same rows as `y`.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        init : dict, optional
            Parameter values to start from in place of the search, in the form of a fit's `params`.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart. Each becomes a recording of its own.

        Returns
        -------
        Fit
            A fit whose methods use the one estimate. It also has `log_likelihood`, `aic` and `bic`, and no evidence.

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
        ModelError
            If an option is not valid.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        ModelWarning
            If the fit suggests that the model does not suit the data.

        Examples
        --------
        >>> import hsmm_stan as hs
        >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
        >>> fit = hs.HSMM(3, dwell=hs.dwell.Geometric()).fit_ml(y, seed=1)
        >>> fit.parameter_count
        12
        """
        return maximum_likelihood.fit_ml(
            self, self._recordings_(y, covariates, labels, subject), init=init, seed=settled_seed(seed)
        )

    def _at(self, params: Mapping[str, Any], data: Recordings) -> tuple[Structure, Array]:
        """The model without its priors, and the values of given parameters. A switch of probability 0 is forbidden."""
        model = self
        if "prior" in np.ravel(
            [family.threshold for family in self.dwell] if isinstance(self.dwell, list) else self.dwell.threshold
        ):
            parts = Structure(resolve(self, data), data, priors=True, ordered=False)
            chosen = [
                thresholds.from_prior(parts, k) if a == "prior" else a for k, a in enumerate(parts.dwells.thresholds)
            ]
            model = self._replace(dwell=with_thresholds(self.dwell, chosen))
        if isinstance(params, Mapping) and not isinstance(self.switching, Logit):
            count = self.states if isinstance(self.states, int) else len(self.states)
            matrix = checked_matrix(params, concentrations(self.switching, count) > 0)
            model = model._replace(switching=priors.Dirichlet((matrix > 0) * 1.0))
        structure = Structure(model, data, priors=False, ordered=False)
        return structure, structure.checked(params)

    def log_likelihood(
        self,
        y: Data,
        params: Mapping[str, Any],
        *,
        labels: Labels = None,
        covariates: Covariates = None,
        subject: str | None = None,
    ) -> float:
        """Compute the log likelihood of data at given parameter values, summed over all sequences of states.

        An automatic dwell threshold is taken as "exact".

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them
            The data, with a row for each time step and a column for each measured variable. NaN marks a missing value.
            A list or dict holds several recordings, which share all parameters.
        params : dict
            The value of each parameter in each state, such as `{"mean": [0, 3], "sd": [1, 1], "dwell_mean": [20, 10]}`
            under Poisson dwell. The matrix "switching" is needed if a state can lead to several others. A fit's
            `params` will do.
        labels : array or Series, or a list or dict of them, optional
            The state at each row of `y` where it is known, and None or NaN elsewhere.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the model's formulas name, with the same rows as `y`.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart. Each becomes a recording of its own.

        Returns
        -------
        float
            The natural log of the density of the data, or of the joint density of the data and any labels.

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        """
        structure, values = self._at(params, self._recordings_(y, covariates, labels, subject))
        return program.target(structure).log_density_or_error(structure.layout.unconstrain(values))

    def _blank(self, length: int | pd.Index, params: GivenParams, covariates: Covariates) -> Recordings:
        if isinstance(self.emission, Mapping):
            channels = list(map(str, self.emission))
        else:
            if isinstance(self.emission, Stacked):
                count = len(self.emission.families)
            else:
                (family,) = families_of(self.emission)
                shape = np.shape(params.get(family._names_()[-1], 0)) if isinstance(params, Mapping) else ()
                count = shape[1] if len(shape) > 1 + isinstance(self.emission, Categorical) else 1
            channels = [f"y{number}" for number in range(count)] if count > 1 else ["y"]
        return blank_recording(length, channels, covariates, continuous=self._continuous_)

    def simulate(
        self, length: int | pd.Index, params: Mapping[str, Any], *, seed: Seed = None, covariates: Covariates = None
    ) -> pd.DataFrame:
        """Simulate a recording at given parameter values.

        Stays come from the dwell distributions themselves, whatever the thresholds.

        Parameters
        ----------
        length : int or pandas.Index
            The number of steps, or the index that they should have. In continuous time that index gives the times.
        params : dict
            The value of each parameter in each state, as for `log_likelihood`. A fit's `params` will do.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        covariates : DataFrame, optional
            The variables that the model's formulas name, with a row for each step.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with its true "state" and its value "y", or a column for each of several variables.

        Raises
        ------
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        DataError
            If the covariates do not have a row for each step.
        """
        rng, data = generator(seed), self._blank(length, params, covariates)
        structure, values = self._at(params, data)
        process = HSMMProcess(structure, values, data)
        path = draw_path(process, rng)
        frame = data.frame(process.emit(path, rng), list(data.channels))
        for name, levels in zip(data.channels, self._categories() * len(data.channels), strict=False):
            if levels:
                frame[name] = pd.Categorical.from_codes(frame[name].astype(int), levels)
        return frame.assign(state=named(path, structure.states)[data.given])

    def prior_predictive(
        self, y: Data, count: int = 100, *, covariates: Covariates = None, seed: Seed = None
    ) -> xr.Dataset:
        """Simulate data sets from the priors alone, to see whether the priors are reasonable.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them
            The data to be fitted. They give the simulations their shape, and the default priors their scale.
        count : int
            The number of data sets.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the model's formulas name, with the same rows as `y`.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        xarray.Dataset
            The simulated values "y" and their "state", by "draw" and "step", and the parameters behind each draw. The
            states of those parameters run along the dimension "of_state".

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
        ModelError
            If an option is not valid.
        """
        rng, data = generator(seed), self._recordings_(y, covariates)
        model = resolve(self, data)
        structure = Structure(model, data, priors=True, ordered=self.ordered)
        values = structure.layout.sample(rng, whole_number("count", count))
        processes = [
            HSMMProcess(structure, draw, replace(data, values=np.full_like(data.values, np.nan))) for draw in values
        ]
        paths = np.array([draw_path(process, rng) for process in processes])
        emitted = np.array([process.emit(path, rng) for process, path in zip(processes, paths, strict=True)])
        parameters = structure.dataset(values[None]).squeeze("chain", drop=True).rename(state="of_state")
        return replicates(emitted, named(paths, structure.states), data).merge(parameters)

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> HSMMFit:
        if isinstance(self.emission, Classifier):
            return classified.ClassifierFit(self, data, groups, details)
        if details["kind"] == IMPUTED:
            return ImputedFit._restored(self, data, groups, details)
        kind = MaximumLikelihoodFit if details["kind"] == "maximum likelihood" else HSMMFit
        return kind(self, data, groups, details)
