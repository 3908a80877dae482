"""The work on one subject's data, which any worker can do alone: finding its mode, and sampling under a pull."""

import json
from dataclasses import dataclass, fields

import numpy as np

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.errors import DataError, SamplingError
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors
from hsmm_stan.models.hierarchical.sites import Site
from hsmm_stan.models.hsmm import order, program, sampling
from hsmm_stan.models.hsmm.criticism import heaped_zeros, repeated_values
from hsmm_stan.models.hsmm.defaults import with_categories
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.fitting import criticise
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.hsmm.search import CONTENDING, ROUGH, Found, best_path, search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.fit import Fit
from hsmm_stan.samplers.modes import Mode, climb, distinct

Arrays = dict[str, Array]
WARMUP = 120


@dataclass(frozen=True)
class Local:
    """What is known of a subject under a pull. The draws (chains, draws, size) are normal if it has no ``stats``."""

    pull: Array  # (2, size): the mean and sd of each raw coordinate
    thresholds: list[int | str]
    mode: Array
    site: Site
    draws: Array
    stats: Arrays

    def as_arrays(self) -> Arrays:
        own = {"pull": self.pull, "mode": self.mode, "draws": self.draws, **vars(self.site)}
        stats = {f"stat_{name}": values for name, values in self.stats.items()}
        return own | stats | {"thresholds": np.array(json.dumps(self.thresholds))}

    @classmethod
    def from_arrays(cls, arrays: Arrays, thresholds: list[int | str] | None = None) -> "Local":
        site = Site(*(arrays[field.name] for field in fields(Site)))
        stats = {name.removeprefix("stat_"): own for name, own in arrays.items() if name.startswith("stat_")}
        thresholds = json.loads(str(arrays["thresholds"])) if thresholds is None else thresholds
        return cls(arrays["pull"], thresholds, arrays["mode"], site, arrays["draws"], stats)

    def chains_agree(self) -> bool:
        return all(convergence.r_hat(draws) <= convergence.BAD_R_HAT for draws in np.moveaxis(self.draws, -1, 0))

    def cautions(self, fit: Fit) -> list[Caution]:
        """Of a fit made from these draws. Its chains are short, so only grave faults of theirs are reported."""
        assert isinstance(fit, HSMMFit)
        found = criticise(fit)
        diverging = self.stats["diverging"] if self.stats["diverging"].mean() > 0.02 else None
        if diverging is not None or not self.chains_agree():
            grave = Kind.CHAINS_DISAGREE, Kind.DIVERGENCES
            found += [own for own in convergence.problems(fit.posterior, diverging) if own.kind in grave]
        return found


def check(model: HSMM, data: Recordings) -> None:
    """Refuse data that the model cannot take, before they have any say in the priors."""
    data.require_variation()
    Structure(with_categories(model, data), data, priors=False, ordered=False)


def settled(model: HSMM, thresholds: list[int | str]) -> HSMM:
    return model._replace(dwell=with_thresholds(model.dwell, thresholds)) if thresholds else model


@dataclass(frozen=True, eq=False)
class Refit:
    """Under a new pull, from the mode that was found before or else from a search.

    With ``sizes`` (chains and draws) the site matches draws of NUTS, and otherwise the curvature at the mode.
    """

    model: HSMM
    anchors: Anchors
    data: Recordings
    pull: Array
    seed: int
    earlier: tuple[list[int | str], Array] | None = None  # thresholds and mode
    sizes: tuple[int, int] | None = None

    def __call__(self) -> Arrays:
        rng = np.random.default_rng(self.seed)
        thresholds, start = self.earlier or self._searched(rng)
        links = Anchored(settled(self.model, thresholds), self.data, self.anchors, priors=False, pull=self.pull)
        target = program.target(links)
        # A subject may have a heavier mode in which its states are more like the others'.
        starts = [start] if self.sizes else [start, self.pull[0]]
        ends = [end for end in climb(target, starts, tolerance=ROUGH) if end.log_density > -np.inf]
        if not ends:
            raise SamplingError("The model gives these data no finite density near the other subjects' parameters.")
        mode = distinct(self._regular(links, ends), CONTENDING)[0]
        if self.sizes is None:
            site = Site.under(self.pull, mode.raw, target.with_gradient(mode.raw)[1], np.linalg.inv(mode.covariance))
            draws = rng.multivariate_normal(mode.raw, mode.covariance, (1, 200), method="cholesky")
            return Local(self.pull, thresholds, mode.raw, site, draws, {}).as_arrays()

        given = Anchored(self.model, self.data, self.anchors, priors=False).dwells.thresholds
        found = Found(links, target, [mode], [state for state, own in enumerate(given) if own == "auto"])
        run = sampling.nuts_from(found, rng, chains=self.sizes[0], draws=self.sizes[1], warmup=WARMUP)
        target = target if run.structure is links else program.target(run.structure)
        flat = run.raw.reshape(-1, len(start))
        self._regular(links, [Mode(target, np.median(flat, axis=0), 0.0)])
        site = Site.matching(self.pull, flat, np.array([target.with_gradient(raw)[1] for raw in flat]))
        stats = {name: run.stats[name] for name in ("lp", "diverging")}
        return Local(self.pull, run.structure.dwells.thresholds, mode.raw, site, run.raw, stats).as_arrays()

    def _regular(self, links: Anchored, modes: list[Mode]) -> list[Mode]:
        """Without those in which a state has shrunk onto one repeated value. The likelihood has no bound there, so such
        a subject would drag the population after it, and the state would not mean what it does in the others."""
        shares = [np.eye(len(links.states))[best_path(links, mode)] for mode in modes]
        faults = [repeated_values(links, own, even_zeros=True) for own in shares]
        if all(faults):
            raise DataError((heaped_zeros(links) or faults[0])[0].text)
        return [mode for mode, own in zip(modes, faults, strict=True) if not own]

    def _searched(self, rng: np.random.Generator) -> tuple[list[int | str], Array]:
        """As an ordinary fit searches. Without an order, states are named by their overlap with the typical ones."""
        structure = Anchored(self.model, self.data, self.anchors, priors=True)
        found = search(structure, rng)
        links = Anchored(found.structure.model, self.data, self.anchors, priors=False)
        if not self.anchors.ordered and len(structure.unlabelled) > 1:
            typical = best_path(links, Mode(found.target, self.pull[0], 0.0))
            path = order.matched(best_path(found.structure, found.modes[0]), typical, structure.unlabelled)
            found = search(structure, rng, [structure.guess(path)])
        start = links.layout.unconstrain(found.structure.layout.constrain(found.modes[0].raw), 1e-6)
        circular = [structure.layout.coordinates[slot].circular for slot in structure.layout.free]
        return found.structure.dwells.thresholds, np.where(circular, np.angle(np.exp(1j * start)), start)
