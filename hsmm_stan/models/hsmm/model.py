"""The hidden semi-Markov model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import priors
from hsmm_stan._checks import as_index, generator, run_sizes, settled_seed, whole_number
from hsmm_stan._types import Array, Covariates, Data, GivenParams, Labels, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.emissions.categorical import Categorical
from hsmm_stan.emissions.channels import Stacked, families_of
from hsmm_stan.emissions.family import Inflatable
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import fitting, program, thresholds
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import HSMMFit, MaximumLikelihoodFit
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.simulation import draw_path
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results.decoding import named
from hsmm_stan.results.fit import replicates
from hsmm_stan.results.interface import Details, Groups
from hsmm_stan.switching import Logit
from hsmm_stan.switching.matrix import checked_matrix, concentrations


@dataclass(frozen=True, repr=False, eq=False)
class HSMM(Description[HSMMFit]):
    """A hidden semi-Markov model: what each state emits, how long it lasts, and which comes next.

    states:    a number, or their names.
    emission:  a family from ``emissions``, or a dict with one for each column. Gaussian by default.
    dwell:     a family from ``dwell``, or a list with one for each state. Negative binomial by default.
    switching: a ``priors.Dirichlet``, in which a zero forbids a move, or a ``switching.Logit``.
    start:     "stationary", which goes round with the time of day if dwell or switching does; "uniform", a new stay
               in any state; "estimated", a new stay with the probabilities "start"; or "flat", uniform over all ages.
    ordered:   keep the states that no label names in order of increasing emission mean. Where the first channel's
               means are tied, whatever else separates the states orders them, as the fit's ``ordered_by`` says.
    kernel:    "cpp", or "stan" for the same likelihood in plain Stan, which is a hundred times slower.
    """

    _programs_ = ("hsmm",)

    @property
    def _of_counts_(self) -> bool:
        return any(family._discrete for family in families_of(self.emission))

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
        )
        return data.with_subjects() if "subject" in names else data

    def _categories(self) -> list[Sequence[str] | None]:
        return [own._named() if isinstance(own, Categorical) else None for own in families_of(self.emission)]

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
    ) -> HSMMFit:
        """Find the best mode and sample the posterior around it.

        ``y`` is an array, Series or DataFrame, or a list or dict of them; NaN is missing. ``labels`` (known states,
        None or NaN where unknown) and ``covariates`` have the same rows; under a dict of emissions, the other columns
        of ``y`` are covariates too. ``init`` replaces the search for the mode:
        one dict of parameters, or one for each chain. ``subsample`` is the share of autocorrelated observations that
        each update of the emissions sees, or "auto"; such a fit has wider intervals and no evidence.
        ``target_accept`` is that of NUTS, by default 0.8 to 0.93 as the warm-up suggests. ``subject`` names
        the column that tells the subjects of a long DataFrame apart: each is then a recording of its own.
        """
        if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
            raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        return fitting.fit(
            self,
            self._recordings_(y, covariates, labels, subject),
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
        """The maximum-likelihood estimate, with its ``log_likelihood``, ``aic`` and ``bic``.

        The arguments are those of ``fit``.
        """
        return fitting.fit_ml(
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
        """At given parameters: a dict with an entry for each state in "mean", "sd", "dwell_mean" and so on.

        An automatic threshold is taken as "exact". With labels, this is the joint density of them and the data.
        """
        structure, values = self._at(params, self._recordings_(y, covariates, labels, subject))
        return program.target(structure).log_density_or_error(structure.layout.unconstrain(values))

    def _blank(self, length: int | pd.Index, params: GivenParams, covariates: Covariates) -> Recordings:
        index = as_index(length)
        if isinstance(self.emission, Mapping):
            channels = list(map(str, self.emission))
        else:
            if isinstance(self.emission, Stacked):
                count = len(self.emission.families)
            else:
                shape = np.shape(params.get(self.emission._names()[-1], 0)) if isinstance(params, Mapping) else ()
                count = shape[1] if len(shape) > 1 + isinstance(self.emission, Categorical) else 1
            channels = [f"y{number}" for number in range(count)] if count > 1 else ["y"]
        if (
            not isinstance(length, pd.Index)
            and isinstance(covariates, pd.Series | pd.DataFrame)
            and len(covariates) == length
        ):
            index = covariates.index
        return as_recordings(pd.DataFrame(np.nan, index, channels), covariates=covariates)

    def simulate(
        self, length: int | pd.Index, params: Mapping[str, Any], *, seed: Seed = None, covariates: Covariates = None
    ) -> pd.DataFrame:
        """A recording of ``length`` steps, or on a given index: a column "y" (or one a channel), and its "state".

        Stays come from the dwell distributions themselves, whatever the thresholds.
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
        """Data sets shaped like ``y``, from which default priors take their scale: "y", its "state", and the
        parameters behind each, whose states run along "of_state"."""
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
        kind = MaximumLikelihoodFit if details["kind"] == "maximum likelihood" else HSMMFit
        return kind(self, data, groups, details)
