"""From an HSMM and data to the maximum of the likelihood."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._progress import QUIET, progress_bar
from hsmm_stan._types import Array, GivenParams
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError, SamplingError
from hsmm_stan.models.hsmm import criticism, order, program
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import MaximumLikelihoodFit
from hsmm_stan.models.hsmm.fitting import criticise, given_starts, settled_modes
from hsmm_stan.models.hsmm.penalised import Likelihood
from hsmm_stan.models.hsmm.search import Found
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import FEW, climb

NEARBY, NEARBY_IF_MANY = 8, 2  # starts about the best mode, since without priors a second maximum may lie close by
COMPARABLE, EXACT = 1e-5, 1e-11  # the gains, in nats a step, at which the first climbs and the last one end


@threadpool_limits.wrap(limits=1, user_api="blas")
def fit_ml(
    model: Description,
    data: Recordings,
    *,
    init: GivenParams | Sequence[GivenParams] | None,
    seed: int,
    progress: bool | None = None,
) -> MaximumLikelihoodFit:
    """The climbs begin at the modes of the posterior, whose priors keep them from the likelihood's singularities."""
    rng = np.random.default_rng(seed)
    structure = Structure(resolve(model, data), data, priors=True, ordered=model.ordered)
    given = given_starts(structure, init, 1)
    searched, details = settled_modes(model, structure, given, seed, rng, progress=progress, roughly=True)
    likelihood = Likelihood(searched.structure.model, data)
    if any(coordinate.scale is not None for coordinate in likelihood.layout.coordinates):
        raise ModelError("fit_ml estimates roughness_sd, so it cannot be fixed. Give it another prior, or use fit.")
    if len(likelihood.effects):
        raw, height = _marginal_maximum(likelihood, searched, progress)
    else:
        raw, height = _maximum(likelihood, searched, rng)
    posterior = likelihood.dataset(likelihood.layout.constrain(raw[None, None]))
    details |= {"kind": "maximum likelihood", "log_likelihood": float(height)}
    result = MaximumLikelihoodFit(likelihood.model, likelihood.used_data(), {"posterior": posterior}, details)
    regular = searched.structure.decode(searched.structure.layout.constrain(searched.modes[0].raw))
    result._warn(criticise(result) + criticism.collapsed_spreads(result.params, regular))
    result._warn(criticism.unconfirmed_mode(searched.unconfirmed) + order.against_the_course(searched, structure, rng))
    return result


def _starts(likelihood: Likelihood, searched: Found, points: list[Array]) -> list[Array]:
    return list(likelihood.layout.unconstrain(searched.structure.layout.constrain(np.array(points))))


def _maximum(likelihood: Likelihood, searched: Found, rng: np.random.Generator) -> tuple[Array, float]:
    target, heaviest = program.target(likelihood), searched.modes[0]
    nearby = [heaviest.nearby(rng, roughly=True) for _ in range(NEARBY if len(heaviest.raw) <= FEW else NEARBY_IF_MANY)]
    starts = _starts(likelihood, searched, [mode.raw for mode in searched.modes] + nearby)
    best = max(climb(target, starts, tolerance=COMPARABLE), key=lambda mode: mode.log_density)
    (best,) = climb(target, [best.raw], tolerance=EXACT, iterations=5000)
    return best.raw, best.log_density


def _marginal_maximum(likelihood: Likelihood, searched: Found, progress: bool | None) -> tuple[Array, float]:
    """With the effects integrated out. The climb is dear, so it starts only from the mode that is then highest."""
    starts = _starts(likelihood, searched, [mode.raw for mode in searched.modes])
    marginal = likelihood.marginal(starts[0])
    peaks = [peak for raw in starts if (peak := marginal.at(likelihood.with_scales_of_effects(raw))) is not None]
    with progress_bar("Estimating the scales", None, progress, unit=" steps", delay=QUIET) as advance:
        for peak in sorted(peaks, key=lambda peak: -peak.log_marginal):
            if (best := marginal.maximum(peak, advance)) is not None:
                return best.point.raw, best.log_marginal
    raise SamplingError(
        "Laplace's approximation has no maximum here: the effects of a term such as s(x) or (1 | g) are far from "
        "normal given the data, as when a group could be in either of two states. Use fit, or a simpler term."
    )
