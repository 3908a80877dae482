"""From an HSMM and data to a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hsmm_stan import convergence
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array, GivenParams
from hsmm_stan.cautions import Caution
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import criticism, order, sampling, subsampled
from hsmm_stan.models.hsmm.defaults import resolve, unknown_periods
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.search import Found, search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.states import empty_states


def given_starts(
    structure: Structure, init: GivenParams | Sequence[GivenParams] | None, chains: int
) -> list[Array] | None:
    if init is None:
        return None
    if not isinstance(init, Mapping) and (not isinstance(init, list | tuple) or len(init) != chains):
        raise ModelError(f"init must be a dict of parameters, or a list with one for each of the {chains} chains.")
    return [structure.checked(params) for params in ([init] if isinstance(init, Mapping) else init)]


def settled_modes(
    model: Description,
    structure: Structure,
    given: list[Array] | None,
    seed: int,
    rng: np.random.Generator,
    *,
    progress: bool | None = False,
    roughly: bool = False,
) -> tuple[Found, dict[str, Any]]:
    """With what a fit must remember of how the data settled what the model left open."""
    peaks, ordered_by = search(structure, rng, given, progress=progress), None
    if given is None or len(given) == 1:
        settled, ordered_by = order.settled(peaks, structure, rng, roughly=roughly)
        peaks = replace(settled, unconfirmed=peaks.unconfirmed)
    periods, automatic = unknown_periods(model, structure.data), bool(peaks.automatic)
    return peaks, {
        "seed": seed,
        "ordered_by": ordered_by,
        "estimated_periods": periods,
        "automatic_thresholds": automatic,
    }


@threadpool_limits.wrap(limits=1, user_api="blas")  # the matrices are tiny, and idle BLAS threads spin
def fit(
    model: Description,
    data: Recordings,
    *,
    method: str,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float | None,
    init: GivenParams | Sequence[GivenParams] | None,
    subsample: float | str | None,
    seed: int,
    progress: bool | None,
    criticised: bool = True,
) -> HSMMFit:
    rng = np.random.default_rng(seed)
    structure = Structure(resolve(model, data), data, priors=True, ordered=model.ordered)
    if subsample is not None:
        subsampled.check(structure, subsample)
    given = given_starts(structure, init, chains)
    peaks, details = settled_modes(model, structure, given, seed, rng, progress=progress)
    if subsample is None:
        sizes = {"chains": chains, "draws": draws, "warmup": warmup}
        run = sampling.draws_from(
            peaks, rng, **sizes, method=method, given=given, target_accept=target_accept, progress=progress
        )
        if run.weighed is not None:
            details["weighed_evidence"] = asdict(run.weighed)
    else:
        with progress_bar("Sampling", chains * (warmup + draws), progress) as advance:
            starts, _ = sampling.starts(peaks, given, chains, rng)
            rate = details["subsample"] = subsampled.rate_of(peaks, subsample, rng)
            raw, stats = subsampled.sample(peaks, starts, rate, warmup=warmup, draws=draws, rng=rng, progress=advance)
        run = sampling.Run(peaks.structure, raw, stats)

    posterior = run.structure.dataset(run.structure.layout.constrain(run.raw))
    variables = {name: (("chain", "draw"), values) for name, values in run.stats.items()}
    sample_stats = xr.Dataset(variables, coords={name: posterior[name] for name in ("chain", "draw")})
    groups = {"posterior": posterior, "sample_stats": sample_stats}
    result = HSMMFit(run.structure.model, run.structure.used_data(), groups, details | {"kind": "posterior"})
    result._warn((criticise(result) if criticised else []) + criticism.unconfirmed_mode(peaks.unconfirmed))
    result._warn(order.against_the_course(peaks, structure, rng))
    result._warn(convergence.problems(posterior, run.stats.get("diverging")))
    return result


def criticise(result: HSMMFit) -> list[Caution]:
    structure, data = result._structure, result._data_
    few = int(np.clip(2e5 // len(data), 3, 12))
    paths, shares = result._paths_(data, few, 0), result._probabilities_(data, 2 * few)
    typical = HSMMProcess(structure, np.median(result._values, axis=0), data)
    return [
        *criticism.collinear_channels(data),
        *criticism.unusual_order(structure, result._details.get("ordered_by")),
        *criticism.heaped_zeros(structure),
        *criticism.repeated_values(structure, shares),
        *criticism.of_stays(typical, result._values[result._chosen(60)], paths),
        *empty_states(shares[data.informed], result.states),
    ]
