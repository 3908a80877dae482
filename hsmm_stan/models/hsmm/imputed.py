"""Fitting an HSMM to each imputation of some tracks, and pooling the draws (Rubin, 1987; McClintock, 2017).

All imputations share the priors, thresholds and scaling of covariates that the first one settles, so that a parameter
means the same in each.
"""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hsmm_stan import convergence
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array, GivenParams
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.imputations import Versions
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import criticism, fitting, program, sampling
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.exploration import top
from hsmm_stan.models.hsmm.imputed_fit import IMPUTED, ImputedFit
from hsmm_stan.models.hsmm.order import matched
from hsmm_stan.models.hsmm.search import FINE, Found, best_path, explore
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.fit import evenly_chosen
from hsmm_stan.samplers.modes import climb

# Each imputation adds only a little to the pool, so it makes this share of the draws that are asked for. That is still
# enough to judge its chains by.
SHARE_OF_DRAWS = 0.5
SEARCHED = 3  # So many later imputations are searched afresh, in case the first one's best mode was an accident of it.
BETTER = 2.0  # A mode that is higher by so many nats is another, and would hold most of that imputation's posterior.
# Among many short runs a few fail these checks by chance, and the pool does not suffer from it.
_BY_CHANCE = (Kind.SLOW_MIXING, Kind.FEW_EFFECTIVE_DRAWS)


@threadpool_limits.wrap(limits=1, user_api="blas")
def fit(
    model: Description,
    data: Versions,
    *,
    chains: int,
    draws: int,
    init: GivenParams | Sequence[GivenParams] | None,
    subsample: float | str | None,
    seed: int,
    progress: bool | None,
    **options: Any,
) -> ImputedFit:
    """The ``options`` are the further ones of ``sampling.draws_from``."""
    if subsample is not None:
        raise ModelError("subsample= cannot be used with imputed tracks. Leave it out.")
    if init is not None and not isinstance(init, Mapping):
        raise ModelError("With imputed tracks, init must be one dict, from which the first imputation starts.")
    rng, first, count = np.random.default_rng(seed), data.version(0), len(data.versions)
    structure = Structure(resolve(model, first), first, priors=True, ordered=model.ordered)
    given = fitting.given_starts(structure, init, chains)
    peaks, details = fitting.settled_modes(model, structure, given, seed, rng, progress=progress)
    options |= {"chains": chains, "draws": int(np.ceil(SHARE_OF_DRAWS * draws))}
    with progress_bar("Fitting the imputations", count, progress) as advance:
        runs = [sampling.draws_from(peaks, rng, **options)]
        structure, path = runs[0].structure, best_path(peaks.structure, peaks.modes[0])
        unmatched, rivalled = 0, list[bool]()
        for version in data.versions[1:]:
            found, alike = _mode_like(peaks, path, _on(structure, version))
            if given is None and len(rivalled) < SEARCHED:
                others, _ = explore(found.structure, found.target, rng)
                rivalled.append(top(others) > found.modes[0].log_density + BETTER)
            runs.append(sampling.draws_from(found, rng, **options))
            unmatched += not alike
            if advance:
                advance(1)

    values = [run.structure.layout.constrain(run.raw) for run in runs]
    kept = evenly_chosen(-(-chains * draws // count), chains * options["draws"])
    posterior = structure.dataset(np.array([each.reshape(-1, each.shape[-1])[kept] for each in values]))
    stats = {name: (("chain", "draw"), [run.stats[name].ravel()[kept] for run in runs]) for name in runs[0].stats}
    groups = {"posterior": posterior, "sample_stats": xr.Dataset(stats, {d: posterior[d] for d in ("chain", "draw")})}
    separate = [structure.dataset(each) for each in values]
    methods = Counter("nuts" if run.weighed is None else "importance" for run in runs)
    details |= {"kind": IMPUTED, "r_hat": _mean_r_hats(separate), "method": methods.most_common(1)[0][0]}
    used = data.each(lambda version: _on(structure, version).used_data())
    result = ImputedFit(structure.model, used, groups, details)
    result._warn(fitting.criticise(result) + criticism.unconfirmed_mode(peaks.unconfirmed))
    result._warn(_problems(separate, runs) + _rivals(unmatched, count, rivalled) + result._imputation_cautions())
    return result


def _on(structure: Structure, data: Recordings) -> Structure:
    """The same parameters and priors, for another version of the data."""
    for channel in structure.channels.channels:
        channel.check(data)
    other = copy.copy(structure)
    other.data = data
    return other


def _mode_like(first: Found, path: Array, structure: Structure) -> tuple[Found, bool]:
    """Climb from the first imputation's mode, and say whether each state ends up where it lay on that one's path."""
    target = program.target(structure)
    (mode,) = climb(target, first.modes[:1], tolerance=FINE)
    own = best_path(structure, mode)
    if len(structure.unlabelled) > 1 and (own != (renamed := matched(own, path, structure.unlabelled))).any():
        (mode,) = climb(target, [structure.layout.unconstrain(structure.guess(renamed), 1e-6)], tolerance=FINE)
        own = best_path(structure, mode)
        return Found(structure, target, [mode], []), np.array_equal(own, matched(own, path, structure.unlabelled))
    return Found(structure, target, [mode], []), True


def _mean_r_hats(posteriors: list[xr.Dataset]) -> dict[str, float]:
    found: dict[str, list[float]] = {}
    for posterior in posteriors:
        for name, draws in convergence.scalars(posterior):
            found.setdefault(name, []).append(convergence.r_hat(draws))
    return {name: float(np.mean(values)) for name, values in found.items()}


def _problems(posteriors: list[xr.Dataset], runs: list[sampling.Run]) -> list[Caution]:
    """The imputations are meant to differ, so the chains of each are judged only against one another."""
    found: dict[Kind, list[Caution]] = {}
    for posterior, run in zip(posteriors, runs, strict=True):
        for caution in convergence.problems(posterior, run.stats.get("diverging")):
            found.setdefault(caution.kind, []).append(caution)
    return [
        replace(alike[0], text=f"In {len(alike)} of the {len(runs)} imputations: {alike[0].text}")
        for kind, alike in found.items()
        if kind not in _BY_CHANCE or len(alike) > len(runs) / 2
    ]


def _rivals(unmatched: int, count: int, rivalled: list[bool]) -> list[Caution]:
    """Say if the imputations do not agree on what the states are."""
    remedy = " Try fewer states or a longer interval, and see whether another seed gives the same answer."
    if unmatched:
        wording = (
            "In {unmatched} of the {count} imputations the states do not fall on the same parts of the track as in "
            "the first, so the pooled estimates mix different states."
        )
        return [Kind.RIVAL_MODES.caution(wording + remedy, unmatched=unmatched, count=count)]
    wording = (
        "All imputations were given the states that suit the first, but other states fit better in {rivalled} of the "
        "{searched} that were searched afresh. The intervals leave out that doubt."
    )
    facts = {"rivalled": sum(rivalled), "searched": len(rivalled)}
    return [Kind.RIVAL_MODES.caution(wording + remedy, **facts)] if any(rivalled) else []
