"""The pooled fit of an HSMM to imputed tracks, in which each draw goes with the track that it was drawn for."""

from functools import cached_property, partial
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from hsmm_stan import convergence, recursion
from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Covariates, Data, Labels, Seed
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.data.imputations import NO_DENSITY, Imputations, Versions
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.results import decoding, storage
from hsmm_stan.results.interface import Details, Groups

IMPUTED = "imputed"  # This is the kind in a saved fit's details, and it begins the names of the imputations' groups.
VOTE = 1000.0  # The votes for a step's state are worth so many nats, so the model only settles ties and forbids moves.
MOSTLY_IMPUTED = 0.9  # Above this share of an estimate's variance, it rests on the walk more than on the fixes.


class ImputedFit(HSMMFit):
    """What `HSMM.fit` returns for the tracks of `movement.impute`. It has the methods of any fit of an `HSMM`.

    Each "chain" of its `posterior` holds the draws for one imputation, and every result pairs a draw with its own
    track. It has no `evidence` or `sensitivity`, and cannot be passed to `compare`.
    """

    _data_: Versions

    @classmethod
    def _restored(cls, model: Description, data: Recordings, groups: Groups, details: Details) -> Self:
        details, groups = dict(details), dict(groups)
        stored = {name: groups.pop(f"{IMPUTED}_{name}") for name in ("observed_data", "constant_data")}
        names = dict.fromkeys(map(str, range(groups["posterior"].sizes["chain"])), data.names)
        versions = from_datasets(stored, details.pop("imputations")).split(names)
        return cls(model, Versions.of(list(versions.values())), groups, details)

    def _stored(self) -> storage.Stored:
        stored = super()._stored()
        groups, about = to_datasets(Recordings.joined({str(n): each for n, each in enumerate(self._data_.versions)}))
        return storage.Stored(
            stored.groups | {f"{IMPUTED}_{name}": group for name, group in groups.items()},
            stored.description | {"details": self._details | {"imputations": about}},
            storage.POOLED_FORMAT,
        )

    def _recordings_(self, y: Data | None = None, covariates: Covariates = None, labels: Labels = None) -> Recordings:
        gathered = partial(super()._recordings_, covariates=covariates, labels=labels)
        return Versions.of(list(map(gathered, y))) if isinstance(y, Imputations) else gathered(y)

    def _process(self, draw: int, data: Recordings) -> HSMMProcess:
        imputation = draw // self.posterior.sizes["draw"]
        return super()._process(draw, data.version(imputation) if isinstance(data, Versions) else data)

    def _of_imputation(self, number: int) -> HSMMFit:
        """Return the fit to one imputation, on the structure that all share."""
        groups = {"posterior": self.posterior.isel(chain=[number])}
        part = HSMMFit(self.model, self._data_.versions[number], groups, self._details)
        part._structure = self._structure
        return part

    def _best_path(self, data: Recordings, draws: int = 200) -> Array:
        """The best path of one imputation follows that one's accidents, so take the path that most of them agree on."""
        if not isinstance(data, Versions):
            return super()._best_path(data, draws)
        count, states = max(whole_number("draws", draws), len(data.versions)), np.eye(len(self.states))
        votes = decoding.probabilities(self._draws(data, count), lambda *given: states[recursion.best_path(*given)])
        return recursion.best_path(self._process(0, data).chain.without_data(), VOTE * votes, data.lengths)

    def residuals(
        self,
        y: Data | None = None,
        *,
        kind: str | None = None,
        covariates: Covariates = None,
        draws: int = 50,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Compute pseudo-residuals, as any fit does. Each stretch of the rows has those of a different imputation.

        A mean over the imputations would vary too little, and so would hide a poor fit.

        Parameters
        ----------
        y : dict of pandas.DataFrame, or imputed tracks, optional
            New tracks, prepared as the fitted ones were. By default the fitted data are used.
        kind : str, optional
            "ordinary" predicts each step from all the others, and "forecast" from the earlier ones.
        covariates : DataFrame, or a list or dict of them, optional
            Any covariates of the new tracks that are not among their columns.
        draws : int
            How many posterior draws to use in all.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            A residual for each row and column of the data, with NaN where the value is missing.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If `kind` is not valid.
        """
        data, count, rng = self._recordings_(y, covariates), len(self._data_.versions), self._rng(seed)
        if not isinstance(data, Versions):
            return super().residuals(data, kind=kind, draws=draws, seed=rng)
        each, parts = -(-whole_number("draws", draws) // count), []
        for number, rows in enumerate(np.array_split(np.arange(data.given.sum()), count)):
            table = self._of_imputation(number).residuals(data.version(number), kind=kind, draws=each, seed=rng)
            parts.append(table.iloc[rows])
        return pd.concat(parts)

    @cached_property
    def _imputed_shares(self) -> pd.Series:
        """Return the share of each estimate's variance that lies between the imputations."""
        scalars = convergence.scalars(self._quoted_())
        return pd.Series({name: draws.mean(axis=1).var() / draws.var() for name, draws in scalars}, dtype=float)

    def _imputation_cautions(self) -> list[Caution]:
        if not (shares := self._imputed_shares).max() > MOSTLY_IMPUTED:
            return []
        wording = (
            "{share:.0%} of the variance of {parameter} comes from the doubt about where the animal was, so it rests "
            "on the walk that filled in the track more than on the fixes. Try a longer interval."
        )
        return [Kind.MOSTLY_IMPUTED.caution(wording, share=shares.max(), parameter=shares.idxmax())]

    def summary(self, *, level: float | None = None) -> pd.DataFrame:
        """Tabulate the estimate of each parameter from the draws of all imputations together.

        Parameters
        ----------
        level : float, optional
            The probability that each interval holds, between 0 and 1. By default the interval is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            The summary of any fit, but `r_hat` compares the chains within an imputation, and is the mean over the
            imputations. `imputed_share` is the share of the variance that comes from the doubt about the track. Where
            that is high, the number of imputations limits `ess_bulk`, and more of them lower `mcse_mean`.
        """
        table = super().summary(level=level)
        return table.assign(r_hat=pd.Series(self._details["r_hat"], dtype=float), imputed_share=self._imputed_shares)

    def multivariate_psrf(self) -> float:
        """Say whether the draws within each imputation agree, in one number for all parameters at once.

        Returns
        -------
        float
            Brooks and Gelman's factor between the two halves of an imputation's draws, averaged over the imputations.
        """
        draws = np.stack([each for _, each in convergence.scalars(self._parameters_())], axis=-1)
        halves = draws[:, : draws.shape[1] // 2 * 2].reshape(len(draws), 2, -1, draws.shape[-1])
        return float(np.mean([convergence.multivariate_psrf(each) for each in halves]))

    def _chains_agree_(self) -> bool:
        return not any(caution.kind in (Kind.CHAINS_DISAGREE, Kind.RIVAL_MODES) for caution in self._cautions_)

    @property
    def method(self) -> str:
        """Say how the draws of most imputations were made: by "importance" sampling or by "nuts"."""
        return str(self._details["method"])

    def _sampled(self) -> NoReturn:
        raise ModelError(f"A fit to imputed tracks has no evidence. {NO_DENSITY}")

    @cached_property
    def _slope_evidence(self) -> dict[int, tuple[float, float]]:
        return {}

    def _predicting(self, chosen: Array) -> None:
        return None

    def _why_no_leave_one_out(self) -> str:
        return NO_DENSITY

    def _heading(self) -> str:
        described, _, rest = super()._heading().partition(" chains of ")
        return f"{described} imputations of {rest}"
