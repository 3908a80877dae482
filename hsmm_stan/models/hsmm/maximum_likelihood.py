"""From an HSMM and data to the maximum of the likelihood."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._types import GivenParams
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import criticism, program
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import MaximumLikelihoodFit
from hsmm_stan.models.hsmm.fitting import criticise, given_starts, settled_modes
from hsmm_stan.models.hsmm.sampling import Run
from hsmm_stan.models.hsmm.search import Found
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import climb


@threadpool_limits.wrap(limits=1, user_api="blas")
def fit_ml(
    model: Description, data: Recordings, *, init: GivenParams | Sequence[GivenParams] | None, seed: int
) -> MaximumLikelihoodFit:
    rng = np.random.default_rng(seed)
    structure = Structure(resolve(model, data), data, priors=True, ordered=model.ordered)
    found, details = settled_modes(model, structure, given_starts(structure, init, 1), seed, rng)
    run = _maximum(found, rng)
    posterior = run.structure.dataset(run.structure.layout.constrain(run.raw))
    details |= {"kind": "maximum likelihood", "log_likelihood": run.stats["lp"].item()}
    result = MaximumLikelihoodFit(run.structure.model, run.structure.used_data(), {"posterior": posterior}, details)
    regular = found.structure.decode(found.structure.layout.constrain(found.modes[0].raw))
    result._warn(criticise(result) + criticism.collapsed_spreads(result.params, regular))
    result._warn(criticism.unconfirmed_mode(found.unconfirmed))
    return result


def _maximum(found: Found, rng: np.random.Generator) -> Run:
    """The climbs begin at the modes of the posterior, whose priors keep them from the likelihood's singularities."""
    if any(coordinate.scale is not None for coordinate in found.structure.layout.coordinates):
        raise ModelError(
            "A term whose scale is learned, such as s(x) or (1 | g), has no maximum-likelihood estimate. Use fit, or "
            "a curve of fixed size such as cr(x, df=4)."
        )
    free = found.structure.rebuilt(priors=False, ordered=False)
    target = program.target(free)
    points = [mode.raw for mode in found.modes] + [found.modes[0].nearby(rng) for _ in range(8)]
    first = free.layout.unconstrain(found.structure.layout.constrain(np.array(points)))
    best = max(climb(target, list(first), tolerance=1e-5), key=lambda mode: mode.log_density)
    (best,) = climb(target, [best.raw], tolerance=1e-11, iterations=5000)
    return Run(free, best.raw[None, None], {"lp": np.array([[best.log_density]])})
