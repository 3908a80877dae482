"""From an HSMM and data to a fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hsmm_stan import convergence
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ConvergenceWarning, ModelError, ModelWarning
from hsmm_stan.models import criticism, program, subsampled
from hsmm_stan.models.defaults import resolve
from hsmm_stan.models.hsmm_fit import HSMMFit, MaximumLikelihoodFit
from hsmm_stan.models.process import HSMMProcess
from hsmm_stan.models.search import Found, search
from hsmm_stan.models.structure import Structure
from hsmm_stan.samplers import nuts
from hsmm_stan.samplers.modes import climb

if TYPE_CHECKING:
    from hsmm_stan.models.hsmm import HSMM

RIVAL = 0.15  # a second mode with this share of the best one's mass gets a chain, so that R-hat can tell


def _starts(found: Found, given: list[Array] | None, chains: int, rng: np.random.Generator) -> tuple[list[Array], bool]:
    """Each chain's first point, and whether they are all meant to be in one mode."""
    if given is not None and len(given) > 1:
        return [found.structure.layout.unconstrain(values, 1e-6) for values in given], False
    best, *others = found.modes
    if found.structure.log_labellings() > 0:  # the others are likely to be copies of the best, counted already
        others = []
    rivals = [mode for mode in others if mode.log_mass > best.log_mass + np.log(RIVAL)][: chains // 2]
    return [mode.nearby(rng) for mode in [best] * (chains - len(rivals)) + rivals], not rivals


def _given_starts(structure: Structure, init: Any, chains: int) -> list[Array] | None:
    if init is None:
        return None
    if not isinstance(init, Mapping) and (not isinstance(init, list | tuple) or len(init) != chains):
        raise ModelError(f"init must be a dict of parameters, or a list with one for each of the {chains} chains.")
    return [structure.checked(params) for params in ([init] if isinstance(init, Mapping) else init)]


@threadpool_limits.wrap(limits=1, user_api="blas")  # the matrices are tiny, and idle BLAS threads spin
def fit(
    model: "HSMM",
    data: Recordings,
    *,
    chains: int,
    draws: int,
    warmup: int,
    target_accept: float | None,
    init: Any,
    subsample: float | str | None,
    seed: int,
    progress: bool | None,
) -> HSMMFit:
    rng = np.random.default_rng(seed)
    structure = Structure(resolve(model, data), data, priors=True, ordered=model.ordered)
    if subsample is not None:
        subsampled.check(structure, subsample)
    given = _given_starts(structure, init, chains)
    found = search(structure, rng, given)
    starts, together = _starts(found, given, chains, rng)
    details: dict[str, Any] = {"seed": seed, "kind": "posterior"}
    with progress_bar("Sampling", chains * (warmup + draws), progress) as advance:
        if subsample is None:
            funnelled = any(len(slots) > 1 for slots in structure.dwells.slots)  # a dwell shape sets its mean's spread
            ready = nuts.Chains(starts, found.modes[0].covariance, warmup, target_accept, advance, funnelled)
            ready, pilot = ready.pilot(found.target, rng, rescue=together)
            found = found.covering(pilot)
            run = ready.sample(found.target, rng, draws)
            raw, stats = run.draws, run.stats
        else:
            rate = details["subsample"] = subsampled.rate_of(found, subsample, rng)
            raw, stats = subsampled.sample(found, starts, rate, warmup=warmup, draws=draws, rng=rng, progress=advance)

    structure = found.structure
    posterior = structure.dataset(structure.layout.constrain(raw))
    variables = {name: (("chain", "draw"), values) for name, values in stats.items()}
    sample_stats = xr.Dataset(variables, coords={name: posterior[name] for name in ("chain", "draw")})
    result = HSMMFit(
        structure.model, structure.used_data(), {"posterior": posterior, "sample_stats": sample_stats}, details
    )
    result._warn(ModelWarning, _criticise(result))
    result._warn(ConvergenceWarning, convergence.problems(posterior, stats.get("diverging")))
    return result


@threadpool_limits.wrap(limits=1, user_api="blas")
def fit_ml(model: "HSMM", data: Recordings, *, init: Any, seed: int) -> MaximumLikelihoodFit:
    """The search runs on the posterior under default priors, which keep it from the likelihood's singularities."""
    rng = np.random.default_rng(seed)
    structure = Structure(resolve(model, data), data, priors=True, ordered=model.ordered)
    found = search(structure, rng, _given_starts(structure, init, 1))
    free = Structure(found.structure.model, data, priors=False, ordered=False)
    target = program.target(free)
    points = [mode.raw for mode in found.modes] + [found.modes[0].nearby(rng) for _ in range(8)]
    starts = free.layout.unconstrain(found.structure.layout.constrain(np.array(points)))
    best = max(climb(target, list(starts), tolerance=1e-5), key=lambda mode: mode.log_density)
    (best,) = climb(target, [best.raw], tolerance=1e-11, iterations=5000)
    posterior = free.dataset(free.layout.constrain(best.raw)[None, None])
    details = {"seed": seed, "kind": "maximum likelihood", "log_likelihood": best.log_density}
    result = MaximumLikelihoodFit(free.model, free.used_data(), {"posterior": posterior}, details)
    regular = found.structure.decode(found.structure.layout.constrain(found.modes[0].raw))
    result._warn(ModelWarning, _criticise(result) + criticism.collapsed_spreads(result.params, regular))
    return result


def _criticise(result: HSMMFit) -> list[str]:
    structure, data = result._structure, result._data
    few = int(np.clip(2e5 // len(data), 3, 12))
    paths = result._paths(data, few, 0)
    return [
        *dict.fromkeys(problem for design in structure.designs for problem in design.problems(data)),
        *criticism.heaped_zeros(structure),
        *criticism.low_thresholds(structure, result._values[result._chosen(60)], paths),
        *criticism.chopped_stays(HSMMProcess(structure, np.median(result._values, axis=0), data), paths),
        *criticism.empty_states(result._probabilities(data, 2 * few), result.states),
    ]
