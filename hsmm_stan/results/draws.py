"""The half of a fit that holds the draws: summaries, evidence, printing and saving."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import convergence
from hsmm_stan._checks import generator, interval_tails, warn, whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Array, Params, Seed, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import to_datasets
from hsmm_stan.errors import ModelError, ModelWarning
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.results import arviz_groups, display, storage
from hsmm_stan.results.interface import Anatomy, Details, Groups, Measure, Model, Observed, Origin
from hsmm_stan.results.intervals import level_note, with_level
from hsmm_stan.results.process import Process


class Sampled(ABC):
    """Draws from a posterior, of whatever model and data."""

    def __init__(self, groups: Groups, details: Details) -> None:
        self._groups = groups
        self._details = {"warnings": [], **details}
        self._evidence: dict[tuple[str | None, int | None], Evidence] = {}

    @abstractmethod
    def _stored(self) -> storage.Stored:
        """Return all that a file must hold."""

    @abstractmethod
    def _heading(self) -> str:
        """Say in one line what was fitted to what."""

    @abstractmethod
    def _observed_(self) -> Observed:
        """Return what the likelihood is a density of."""

    @abstractmethod
    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        """Raise a ModelError that says why, if this kind of fit has none."""

    def _parameters_(self) -> xr.Dataset:
        return self.posterior

    def _quoted_(self) -> xr.Dataset:
        return self._parameters_()

    def _conditions(self) -> dict[str, str]:
        """Say where each parameter that depends on covariates is quoted, by its row in the summary."""
        return {}

    def _with_conditions(self, table: pd.DataFrame) -> pd.DataFrame:
        conditions = self._conditions()
        return table.assign(condition=[conditions.get(name, "") for name in table.index]) if conditions else table

    def _watched(self) -> xr.Dataset:
        """Return the variables whose convergence decides whether results can be trusted."""
        return self.posterior

    @property
    def posterior(self) -> xr.Dataset:
        """Return the draws of each parameter.

        Returns
        -------
        xarray.Dataset
            A variable for each parameter, with the dimensions `chain`, `draw` and, for most, `state`. It holds the
            parameters that the model fixes too.
        """
        return self._groups["posterior"]

    @property
    def seed(self) -> int:
        """Return the seed that reproduces this fit on the same machine.

        Returns
        -------
        int
            The one that was given to `fit`, or else the one that was drawn for it.
        """
        return int(self._details["seed"])

    @property
    def warnings(self) -> list[str]:
        """Return the warnings that fitting gave. They are saved with the fit.

        Returns
        -------
        list of str
            The text of each warning. The list is empty if there were none.
        """
        return [caution.text for caution in self._cautions_]

    @property
    def _cautions_(self) -> list[Caution]:
        return list(map(Caution.restored, self._details["warnings"]))

    def _warn(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            self._details["warnings"].append(asdict(caution))
            warn(caution.text, caution.category)

    def _chains_agree_(self) -> bool:
        warned = any(caution.kind is Kind.CHAINS_DISAGREE for caution in self._cautions_)
        return not warned and convergence.chains_agree(self._watched())

    @property
    def _count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def _flat(self) -> Params:
        """Return each variable with chains and draws in one leading dimension."""
        return {str(name): v.to_numpy().reshape(self._count, *v.shape[2:]) for name, v in self.posterior.items()}

    def _params(self, draw: int) -> Params:
        return {name: values[draw] for name, values in self._flat.items()}

    @property
    def params(self) -> Params:
        """Return the posterior mean of each parameter.

        Returns
        -------
        dict of str to numpy.ndarray
            By the parameter's name, in the form that the model's `log_likelihood` and `simulate` take. Under a curved
            formula, quote the plain parameter from `summary` and not from here.
        """
        return {name: values.mean(axis=0) for name, values in self._flat.items()}

    def summary(self, *, level: float | None = None) -> pd.DataFrame:
        """Tabulate the estimate of each parameter, with its uncertainty and checks of the sampler.

        Parameters
        ----------
        level : float, optional
            The probability that each interval holds, between 0 and 1. The interval is then the central one, in the
            columns `lower` and `upper` as in other tables. By default its kind, level and columns are ArviZ's, such as
            the 94% of highest density from `hdi_3%` to `hdi_97%`.

        Returns
        -------
        pandas.DataFrame
            ArviZ's summary, unrounded, with a row for each parameter that the model does not fix. `mean` and `sd`
            describe the posterior, as does the interval. `r_hat` is at most 1.01 if the chains agree, and `ess_bulk`
            and `ess_tail` say how many independent draws these are worth. Dwell times are in steps, or in continuous
            time in the units of the index, which for dates are hours.
            A parameter with a formula is given at the mean of the covariates. If the formula is curved, it is
            averaged over the fitted data instead, and the column `condition` says which.
        """
        scalars = dict(convergence.scalars(self._quoted_()))
        draws = {name: (("chain", "draw"), convergence.comparable(values)) for name, values in scalars.items()}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            table = convergence.arviz().summary(xr.Dataset(draws), round_to="none")
        table = self._with_conditions(pd.DataFrame(table).loc[list(draws)])
        if level is None:
            return with_level(table, convergence.arviz().rcParams["stats.ci_prob"])
        table = table.rename(columns=dict(zip(table.columns[2:4], ("lower", "upper"), strict=True)))
        table[["lower", "upper"]] = [np.quantile(values, interval_tails(level)) for values in scalars.values()]
        return with_level(table, level)

    def multivariate_psrf(self) -> float:
        """Say whether the chains agree, in one number for all parameters at once.

        Returns
        -------
        float
            Brooks and Gelman's multivariate potential scale reduction factor. It is near 1 if the chains agree, and
            larger if they do not.

        Raises
        ------
        ModelError
            If the fit has only one chain.
        """
        return convergence.multivariate_psrf(
            np.stack([d for _, d in convergence.scalars(self._parameters_())], axis=-1)
        )

    def evidence(self, *, method: str | None = None, seed: int | None = None) -> Evidence:
        """Estimate the log marginal likelihood, with its Monte Carlo error and whether it can be relied on.

        The marginal likelihood is the density of the data under the model, averaged over its priors. The ratio of two
        of them is a Bayes factor, which `compare` gives. The result is kept, so asking again takes no time.

        Parameters
        ----------
        method : str, optional
            For an HSMM or a study, `"warp3"` or `"normal"`, which are two kinds of bridge sampling. The default is
            `"warp3"`, but an HSMM whose `method` is `"importance"` has its estimate from the weights already, whatever
            the seed. For a spline model, `"annealed"` (the default) or `"harmonic"`.
        seed : int, optional
            For the estimate's own random numbers. By default it is the fit's seed.

        Returns
        -------
        Evidence
            The `log_evidence` in natural logarithms, its standard error `se`, and whether it is `reliable`. If it is
            not, `problems` says why.

        Raises
        ------
        ModelError
            If `method` is unknown, or this kind of fit has no evidence. Those are fits by maximum likelihood or with
            `subsample`, the subjects of a study, and sleep, conditional, harmonic and HDP models.
        SamplingError
            If the draws are too few to estimate it.
        """
        if (method, seed) not in self._evidence:
            rng = np.random.default_rng([self.seed if seed is None else whole_number("seed", seed, least=0), 1])
            self._evidence[method, seed] = self._estimate_evidence(method, rng)
        return self._evidence[method, seed]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and draws to one netCDF file, which `hsmm_stan.load` reads back.

        The file holds the fitted data, so share it only as you would share those.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as `"fit.nc"`. One that exists is replaced, but only once the new one is whole.

        Raises
        ------
        DataError
            If `path` is a folder, or lies in a folder that does not exist.
        OSError
            If the disk is full. Any earlier file is then left as it was.
        """
        storage.write(self._stored(), path)

    def _shown(self) -> pd.DataFrame:
        return self.summary()

    def __repr__(self) -> str:
        shown = self._shown()
        table = shown.to_string(float_format="{:.4g}".format, max_rows=display.MOST_ROWS)
        lines = [self._heading(), table, level_note(shown), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        shown = self._shown().drop(columns=["mcse_mean", "mcse_sd"], errors="ignore")
        return display.page(self._heading(), self.warnings, display.table(shown))


class Posterior(Sampled):
    """A model of states, the recordings that it was fitted to, and the draws."""

    def __init__(self, model: Model, data: Recordings, groups: Groups, details: Details) -> None:
        super().__init__(groups, details)
        self.model = model
        self._data_ = data

    def _observed_(self) -> Observed:
        values, counts = self._data_.values, [measure.counts for measure in self._measures_()]
        missing, labelled = np.isnan(values), self._data_.labels is not None and pd.notna(self._data_.labels).any()
        masses = any(measure.masses for measure in self._measures_())
        return Observed(
            values[~missing], int((~missing)[:, counts].sum()), int(missing.sum()), unseen=bool(labelled or masses)
        )

    @property
    def _cautions_(self) -> list[Caution]:
        return [*self._data_.cautions(), *super()._cautions_]

    @abstractmethod
    def _why_no_leave_one_out(self) -> str | None:
        """Say why this fit has no log density of each value given the others, and what to do, or return None."""

    def _predicting(self, chosen: Array) -> Iterator[Process] | None:
        """Yield the model of the fitted data at some draws (chains laid end to end), if the draws give one."""
        return None

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset | None:
        """Return one chain of draws from the prior, if the model can make them."""
        return None

    def _sampler_statistics(self) -> xr.Dataset | None:
        return self._groups.get("sample_stats")

    def _measures_(self) -> tuple[Measure, ...]:
        return (Measure(),) * len(self._data_.channels)

    def _anatomy_(self) -> Anatomy:
        return Anatomy.plain(len(self.states))

    @cached_property
    def states(self) -> tuple[State, ...]:
        """Return the states' names, in the order of every result.

        Returns
        -------
        tuple of str or int
            The names that the model or the labels gave, or else numbers from 0.
        """
        return tuple(self.posterior["state"].to_numpy().tolist())

    @property
    def _origin_(self) -> Origin | None:
        if "source" not in (details := self._details):
            return None
        return Origin(details.get("name", type(self.model).__name__), details["preparation"], details["source"])

    @_origin_.setter
    def _origin_(self, origin: Origin) -> None:
        self._details.update(asdict(origin))

    @cached_property
    def idata(self) -> Any:
        """Return the draws and the data as the fit stores them, in ArviZ's container.

        Nothing is computed for it, so it has no log likelihood and no replicates. For `az.loo` and predictive checks,
        use `to_arviz`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x.
        """
        return arviz_groups.container({**self._groups, **to_datasets(self._data_)[0]})

    def to_arviz(
        self, *, draws: int | None = None, channel: str | None = None, seed: Seed = None, progress: bool | None = None
    ) -> Any:
        """Return the fit with all that ArviZ needs for its diagnostics, predictive checks and leave-one-out
        comparisons.

        The log likelihood of a value is its log density given all other values, earlier and later, and given any
        labels and covariates. Its replicate is drawn from the same distribution. So leave-one-out tests how well the
        model fills in a single missing value, and says little about how well it forecasts.

        Parameters
        ----------
        draws : int, optional
            The most draws to keep, in all chains together. They are evenly spaced, and every group has as many. By
            default it is 1,000, or as many as keep each group within 160 MB if that is fewer, but at least 100.
        channel : str, optional
            The one column whose values to check. By default the values of all columns are laid end to end, which suits
            `az.loo` and `az.compare` but mixes them in a plot.
        seed : int or numpy.random.Generator, optional
            For the replicates and the draws from the prior. By default it is the fit's own.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x. It has those of these groups that the model can give.

            - `posterior`, `prior`: the parameters that `summary` shows. Only an `HSMM` gives draws from its prior.
            - `sample_stats`: what the sampler recorded at each draw.
            - `observed_data`, `posterior_predictive`, `log_likelihood`: one variable, `y`, with an entry along
              `observation` for each value that is not missing.
            - `constant_data`: the `step` of each observation, and any `time`, `recording` and `channel`.

        Raises
        ------
        ModelError
            If the fit is by maximum likelihood, `draws` is less than the number of chains, or `channel` is not one of
            the fitted columns.

        Warns
        -----
        ModelWarning
            If `log_likelihood` is left out, with the reason. That is so for an autoregression, a fit with `subsample`
            and the `sub` level of a conditional fit, whose replicates are whole new recordings. It is also so for a
            sleep model and a study, which have no groups of observations at all.
        """
        if self._count == 1:
            raise ModelError("ArviZ needs draws from a posterior, but this fit has one estimate. Use model.fit.")
        observations = arviz_groups.Observations(self._data_, channel, progress)
        parameters, rng = self._parameters_(), generator(self.seed if seed is None else seed)
        chains, length = parameters.sizes["chain"], parameters.sizes["draw"]
        of_data = self._predicting(np.arange(0)) is not None
        kept = arviz_groups.kept_draws(draws, chains, length, len(observations) * of_data)
        sample = {dim: parameters.isel(draw=kept)[dim].to_numpy() for dim in arviz_groups.SAMPLE}

        groups = {"posterior": arviz_groups.free_parameters(parameters.isel(draw=kept), parameters)}
        if (statistics := self._sampler_statistics()) is not None:
            groups["sample_stats"] = statistics.isel(draw=kept).assign_coords(sample)
        if (prior := self._prior(chains * len(kept), rng)) is not None:
            groups["prior"] = arviz_groups.free_parameters(prior, parameters)
        if reason := self._why_no_leave_one_out():
            warn(f"There is no log_likelihood group, so az.loo and az.compare will not work. {reason}", ModelWarning)
        if (processes := self._predicting((length * np.arange(chains)[:, None] + kept).ravel())) is not None:
            groups |= observations.described()
            if reason:
                groups |= observations.replicated(processes, sample, rng)
            else:
                groups |= observations.left_out(processes, self._data_.label_numbers(self.states), sample, rng)
        return arviz_groups.container(groups)

    def _stored(self) -> storage.Stored:
        groups, data = to_datasets(self._data_)
        description = {"model": to_plain(self.model), "data": data, "details": self._details}
        return storage.Stored({**self._groups, **groups}, description)

    def _heading(self) -> str:
        data, sizes = self._data_, self.posterior.sizes
        steps = f"{len(data):,} steps" + ("" if data.step is None else f" of {data.step.total_seconds():g} s")
        if data.continuous:
            steps = f"{len(data):,} rows in continuous time" + ("" if data.unit is None else " (in hours)")
        within = "" if data.names is None else f" in {len(data.names)} recordings"
        draws = f"{sizes['chain']} chains of {sizes['draw']} draws" if self._count > 1 else "one estimate"
        return f"{type(self.model).__name__} with {len(self.states)} states, fitted to {steps}{within}: {draws}"
