"""The fit of an HSMM, by NUTS, by the subsampling sampler or by maximum likelihood."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import convergence
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Params, Seed, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.bridge import LARGEST_R_HAT, bridge_sample
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models import dwell_tables, program, refitting
from hsmm_stan.models.custom_laws import connect_custom_laws
from hsmm_stan.models.process import HSMMProcess
from hsmm_stan.models.structure import Structure
from hsmm_stan.results.fit import Fit


class HSMMFit(Fit):
    """What ``HSMM.fit`` returns. Its ``model`` has every default prior and automatic threshold filled in."""

    @cached_property
    def _structure(self) -> Structure:
        return connect_custom_laws(Structure(self.model, self._data, priors=True, ordered=self.model.ordered))

    @cached_property
    def _values(self) -> Array:
        return self._structure.encode(self._flat)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled programs and formulas do not travel between processes; they are rebuilt when needed."""
        return {name: value for name, value in vars(self).items() if name not in ("_structure", "idata")}

    def _process(self, draw: int, data: Recordings) -> HSMMProcess:
        return HSMMProcess(self._structure, self._values[draw], data)

    def _measure(self) -> tuple[str, ...]:
        return self._structure.channels.measures(self._data)

    def _check_new(self, data: Recordings) -> None:
        for channel in self._structure.channels.channels:
            channel.check(data)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        if self.subsample is not None:
            raise ModelError(
                "A fit with subsample= has no evidence: each update sees different data, so the draws come from no "
                "posterior and there is nothing to integrate. Use emissions.Gaussian(ar=1) for autocorrelated data."
            )
        structure = Structure(self.model, self._data, priors=True, ordered=self.model.ordered)
        structure.layout = structure.layout.centred_on(np.median(self._values, axis=0))
        raw = structure.layout.unconstrain(self._values).reshape(
            self.posterior.sizes["chain"], -1, len(structure.layout)
        )
        estimate = bridge_sample(program.target(structure).log_densities, raw, method=method or "warp3", rng=rng)
        stats = self._groups["sample_stats"]
        if convergence.r_hat(stats["lp"].to_numpy()) > LARGEST_R_HAT:
            estimate = estimate._doubted("the chains disagree")
        if stats["diverging"].mean() > 0.02:
            estimate = estimate._doubted("many draws were divergent")
        return estimate._shifted(structure.log_labellings())

    @property
    def thresholds(self) -> dict[State, int | str]:
        """The age at which each state's geometric tail begins, or "exact"."""
        return dict(zip(self.states, self._structure.dwells.thresholds or [1], strict=True))

    @property
    def subsample(self) -> float | None:
        """The share of the observations that each update of the emissions saw, if not all."""
        return self._details.get("subsample")

    def check_thresholds(self, *, seed: Seed = None, progress: bool | None = None) -> pd.DataFrame:
        """Simulate from the exact model at the posterior mean, fit that with the same thresholds, and compare.

        "too_low" marks a state whose mean dwell does not come back, and a warning names it.
        """
        return refitting.check_thresholds(self, self._rng(seed), progress)

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every regression coefficient with its mean, sd and interval, and whether that "excludes_zero"."""
        return dwell_tables.coefficients(self.posterior, interval_tails(level))

    def stays(self, *, draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """For each state, averaged over sampled paths: the number of "stays", their "mean_steps", and the mean, least
        and greatest of the dwell that the model expected of them as they began."""
        return dwell_tables.stays(self, draws, self._rng(seed))

    def expected_dwell(self, covariates: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The "mean", "lower" and "upper" of each state's mean dwell in steps, for a stay that begins at each row of
        ``covariates`` (taken as one recording), or at each fitted step."""
        return dwell_tables.expected_dwell(self, covariates, interval_tails(level))


class MaximumLikelihoodFit(HSMMFit):
    """What ``HSMM.fit_ml`` returns. Every method plugs in the one estimate, ``params``."""

    @cached_property
    def _structure(self) -> Structure:
        return connect_custom_laws(Structure(self.model, self._data, priors=False, ordered=False))

    @property
    def log_likelihood(self) -> float:
        return float(self._details["log_likelihood"])

    @property
    def parameter_count(self) -> int:
        return len(self._structure.layout)

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The sample size is the number of steps at which anything was observed."""
        return float(np.log(self._data.observed.sum())) * self.parameter_count - 2 * self.log_likelihood

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError("A maximum-likelihood fit has no evidence. Compare its aic or bic, or use model.fit.")

    def _heading(self) -> str:
        return f"{super()._heading()}, log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"

    def summary(self) -> pd.DataFrame:
        """The "estimate" of each parameter."""
        estimates: Params = dict(convergence.scalars(self.posterior))
        return pd.DataFrame({"estimate": {name: value.item() for name, value in estimates.items()}})
