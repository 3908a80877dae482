"""The fit of a user's own Stan program."""

from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from hsmm_stan._checks import flag
from hsmm_stan._spec import to_plain
from hsmm_stan._stored_keys import STAN_MODEL
from hsmm_stan._types import Array
from hsmm_stan.cautions import Kind
from hsmm_stan.errors import HSMMError, ModelError
from hsmm_stan.evidence.bridge import bridge_sample
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.stan import variables
from hsmm_stan.models.stan.description import Description, SeededTarget
from hsmm_stan.models.stan.inputs import Inputs
from hsmm_stan.models.stan.reading import Reading
from hsmm_stan.results import arviz_groups, storage
from hsmm_stan.results.draws import Sampled
from hsmm_stan.results.interface import Details, Groups, Observed
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain import sources

LARGEST_SUMMARISED = 100  # A derived variable with more entries is most likely one for each step or observation.
# The sampler's log density and the full one differ by a constant, but for rounding at the few draws next to a bound.
MISMATCH, MOST_MISMATCHED = 1e-3, 0.01
_DOUBTS = {
    Kind.CHAINS_DISAGREE: Doubt.CHAINS_DISAGREE,
    Kind.DIVERGENCES: Doubt.ROUGH_SAMPLING,  # In a funnel, two divergent draws can stand for a tenth of the mass.
    Kind.MISSED_MODE: Doubt.MISSED_MODE,
    Kind.UNCONFIRMED_MODE: Doubt.UNCONFIRMED_MODE,
}
_ASSUMPTION = (
    "This is the integral of the program's density. It is the evidence only if every prior is proper and keeps its "
    "constants, those of any truncation or ordering included."
)


class StanFit(Sampled):
    """What `StanModel.fit` returns: the draws of a Stan program of your own.

    `posterior` holds its parameters, transformed parameters and generated quantities, whose entries are numbered from
    1 as in Stan. `summary` shows the parameters, and any other real variable of at most 100 entries. The package cannot
    know the program's states, so decode them in its generated quantities.

    Attributes
    ----------
    model : StanModel
        The model that was fitted. Its `code` is the program, which is saved with the fit.
    """

    def __init__(self, model: Description, inputs: Inputs, groups: Groups, details: Details, *, trusted: bool) -> None:
        super().__init__(groups, details)
        self.model = model
        self._inputs = inputs
        self._trusted = trusted  # whether the user has asked for this program to be run

    def _watched(self) -> xr.Dataset:
        return self.posterior[[n for n in self.posterior if self._is_parameter(str(n))]]

    def _is_parameter(self, variable: str) -> bool:
        return variables.declared_name(variable) in self._details["parameters"]

    def _parameters_(self) -> xr.Dataset:
        return self._watched()

    def _quoted_(self) -> xr.Dataset:
        small = [name for name, v in self.posterior.items() if v[0, 0].size <= LARGEST_SUMMARISED and v.dtype == float]
        return self.posterior[[name for name in self.posterior if name in small or self._is_parameter(str(name))]]

    def _heading(self) -> str:
        sizes = self.posterior.sizes
        return f"{self.model!r}: {sizes['chain']} chains of {sizes['draw']} draws"

    def _observed_(self) -> Observed:
        arrays = [array.to_numpy() for array in self._data_groups().get("observed_data", {}).values()]
        values = np.concatenate([[], *(array.ravel() for array in arrays)])
        return Observed(values[~np.isnan(values)], sum(array.size for array in arrays if array.dtype.kind == "i"))

    def _data_groups(self) -> Groups:
        arrays = {name: value for name, value in self._inputs.items() if isinstance(value, np.ndarray)}
        observed = {name: arrays.pop(name) for name in self._details["observed"] if name in arrays}
        groups = {"observed_data": observed, "constant_data": arrays}
        return {name: variables.as_dataset(group) for name, group in groups.items() if group}

    @cached_property
    def idata(self) -> Any:
        """Return the draws and the data as the fit stores them, in ArviZ's container.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x. Every variable of the program is in `posterior`.
        """
        return arviz_groups.container({**self._groups, **self._data_groups()})

    def to_arviz(self, *, draws: int | None = None) -> Any:
        """Return the fit with the program's variables sorted into the groups that ArviZ reads.

        Parameters
        ----------
        draws : int, optional
            The most draws to keep, in all chains together. They are evenly spaced. By default all are kept.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x, and the second under 1.x. It has `posterior`, `sample_stats`, `observed_data` and
            `constant_data`. A variable called `log_lik` becomes the `log_likelihood` that `az.loo` needs, and one such
            as `y_rep`, for an observed `y`, becomes the `posterior_predictive`.
        """
        sizes = self.posterior.sizes
        kept = arviz_groups.kept_draws(self._count if draws is None else draws, sizes["chain"], sizes["draw"], 0)
        groups = {name: group.isel(draw=kept).copy(deep=True) for name, group in self._groups.items()}
        generated = {str(name): v.to_numpy() for name, v in groups["posterior"].items()}
        moved = {
            "log_likelihood": {"log_lik": "log_lik"},
            "posterior_predictive": {f"{name}_rep": name for name in self._details["observed"]},
        }
        for group, names in moved.items():
            if names := {old: new for old, new in names.items() if old in generated and not self._is_parameter(old)}:
                dataset = variables.as_dataset({new: generated[old] for old, new in names.items()}, arviz_groups.SAMPLE)
                groups[group] = dataset.assign_coords(draw=groups["posterior"]["draw"])
                groups["posterior"] = groups["posterior"][[name for name in groups["posterior"] if name not in names]]
        return arviz_groups.container(groups | self._data_groups())

    def evidence(self, *, method: str | None = None, seed: int | None = None, run_code: bool = False) -> Evidence:
        """Estimate the log marginal likelihood by bridge sampling, with its error and whether it can be relied on.

        The constants that `~` drops while sampling are counted, as are the Jacobians of declared bounds. The result is
        the evidence only if the program's priors are proper and normalised. The usual slips make it unreliable, such as
        a parameter with no prior, or a normal prior on a positive one without `T[0, ]`, but not all can be seen.

        Parameters
        ----------
        method : {"warp3", "normal"}, optional
            The kind of bridge sampling. The default is `"warp3"`.
        seed : int, optional
            For the estimate's own random numbers. By default it is the fit's seed.
        run_code : bool
            A saved fit holds its default estimate. For another, a fit that was opened from a file must compile and run
            the program in that file, which it does only if this is true.

        Returns
        -------
        Evidence
            The `log_evidence` in natural logarithms, its standard error `se`, and whether it is `reliable`. If it is
            not, `problems` says why, and `notes` names any parameter at fault.

        Raises
        ------
        ModelError
            If `method` is unknown, the program would have to be run without `run_code`, or its parameters cannot be
            recovered from the draws, as with a `unit_vector`.
        SamplingError
            If the draws are too few to estimate it.
        """
        self._trusted |= flag("run_code", run_code)
        return super().evidence(method=None if method == "warp3" else method, seed=seed)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        if not self._trusted:
            raise ModelError(
                "This fit was opened from a file that does not hold this estimate, so the Stan program in the file "
                "would have to be compiled and run. Read it in fit.model.code, and call evidence with run_code=True."
            )
        target = SeededTarget(sources.USER, self._inputs, self.model._overrides, seed=self.seed)
        raw, stats = unconstrained(target, self.posterior), self._groups["sample_stats"]
        gaps = target.log_densities(raw.reshape(self._count, -1)) - stats["lp"].to_numpy().ravel()
        with np.errstate(invalid="ignore"):
            mismatched = ~(np.abs(gaps - np.median(gaps)) < MISMATCH)
        if mismatched.mean() > MOST_MISMATCHED or not np.isfinite(raw).all():
            raise ModelError(
                "The evidence cannot be estimated, because the draws do not give back the density that was sampled. "
                "That is so with a unit_vector, with draws that round to a bound, and with a `~` statement that only "
                "some values of the parameters reach, which must be written with `target +=`."
            )
        estimate = bridge_sample(target.log_densities, raw, method=method or "warp3", rng=rng)
        kinds = [caution.kind for caution in self._cautions_]
        doubts = [_DOUBTS[kind] for kind in kinds if kind in _DOUBTS]
        if Kind.SLOW_MIXING in kinds and Kind.FEW_EFFECTIVE_DRAWS in kinds:  # Either alone comes of a short run.
            doubts.append(Doubt.ROUGH_SAMPLING)
        return self._with_doubts_of_priors(estimate._doubted_(*doubts))

    def _with_doubts_of_priors(self, estimate: Evidence) -> Evidence:
        reading, notes = Reading(self.model.code), [_ASSUMPTION]
        parameters = dict.fromkeys(variables.declared_name(str(name)) for name in self._watched())
        if names := reading.without_prior(parameters):
            estimate = estimate._doubted_(Doubt.NO_PRIOR)
            notes.append(f"No prior was seen for {', '.join(names)}. Give one, even if it is uniform.")
        if names := reading.truncated(parameters):
            estimate = estimate._doubted_(Doubt.TRUNCATED_PRIOR)
            notes.append(
                f"The range of {', '.join(names)} cuts off part of the prior. Truncate it, as with T[0, ], or add the "
                "constant to the target: for K ordered values with one prior it is lgamma(K + 1)."
            )
        return replace(estimate, notes=(*estimate.notes, *notes))

    def _stored(self) -> storage.Stored:
        details = dict(self._details)
        with suppress(HSMMError):  # Draws that give no evidence are still worth saving.
            details["evidence"] = asdict(self.evidence())
        description = {
            "model": {"class": STAN_MODEL, "fields": {name: to_plain(v) for name, v in asdict(self.model).items()}},
            "data": {name: value for name, value in self._inputs.items() if not isinstance(value, np.ndarray)},
            "details": details,
        }
        return storage.Stored({**self._groups, **self._data_groups()}, description)

    @classmethod
    def _restored(cls, model: Description, stored: storage.Stored) -> Self:
        groups, details, inputs = dict(stored.groups), stored.description["details"], dict(stored.description["data"])
        for group in (groups.pop(name, xr.Dataset()) for name in ("observed_data", "constant_data")):
            inputs |= {str(name).removesuffix("__"): array.to_numpy() for name, array in group.items()}
        fit = cls(model, inputs, groups, details, trusted=False)
        if saved := details.get("evidence"):
            problems, notes = tuple(map(Doubt, saved["problems"])), tuple(saved["notes"])
            fit._evidence[None, None] = Evidence(**saved | {"problems": problems, "notes": notes})
        return fit


def unconstrained(target: Target, posterior: xr.Dataset) -> Array:
    """Return the draws (chains, draws, size) on the sampler's scale, with NaN for any that Stan cannot take back."""
    model = target.compiled
    table = variables.as_table(model.param_names(), posterior)
    raw = np.full((*table.shape[:2], model.param_unc_num()), np.nan)
    for at in np.ndindex(*table.shape[:2]):
        with suppress(RuntimeError):
            raw[at] = model.param_unconstrain(table[at])
    return raw
