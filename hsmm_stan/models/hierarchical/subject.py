"""The work on one subject's data, which any worker can do alone: finding its modes, and sampling under a pull."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.errors import DataError, SamplingError
from hsmm_stan.models.hierarchical import sites
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors
from hsmm_stan.models.hierarchical.matching import POINTS_EACH, Points
from hsmm_stan.models.hierarchical.pull import Pull
from hsmm_stan.models.hsmm import order, program, sampling
from hsmm_stan.models.hsmm.criticism import heaped_zeros, repeated_values, unconfirmed_mode
from hsmm_stan.models.hsmm.defaults import with_categories
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.exploration import AGREEING, ROUGH, best_path, likeliest_states, top
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.hsmm.search import Found, search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import importance
from hsmm_stan.samplers.flow import Flow
from hsmm_stan.samplers.frames import Linear
from hsmm_stan.samplers.modes import Mode, climb, distinct
from hsmm_stan.samplers.target import Target

Arrays = dict[str, Array]
# The population may favour a mode by several nats more than the pull does, so lower ones are kept than in a lone fit.
RIVALRY, MOST_RIVALS = 15.0, 4
# Each search also climbs from subjects that the population might have held, made up to twice as unusual. In real
# recordings a rival mode that matters draws a quarter of such climbs or fewer, and a lone search may not see it.
START_SPREADS = np.linspace(1, 2, 32)[:, None]
MOST_SEARCHES = 3  # The best mode is unconfirmed if none of this many new searches ends at it.
NORMAL_POINTS = 200  # This many show whether a mode's normal approximation would serve under another pull.
# A site has mass where the likelihood has none, so this share more points are drawn from normal curves like it.
COVERING_SHARE = 0.5
SECOND_TRIAL = 4  # It makes this many draws for each that is wanted, and they must be worth half of those.
NUTS_CHAINS, NUTS_WARMUP = 2, 120


@dataclass(frozen=True)
class Local:
    """What is known of a subject under a pull."""

    thresholds: list[int | str]
    modes: Array  # (modes, size), with the heaviest first
    forms: Array  # These are the likelihood's normal approximations about the modes.
    points: Points  # After climbing alone, these are draws from the heaviest mode's approximation.
    shortfall: float = 0.0  # If no search could repeat the best mode, the nearest ended this many nats lower.
    error: float = 0.0  # This is that of the points' log density, if NUTS drew them.
    trusted: bool = True

    def as_arrays(self) -> Arrays:
        plain = {name: np.asarray(value) for name, value in vars(self).items() if name not in ("points", "thresholds")}
        return plain | vars(self.points) | {"thresholds": np.array(json.dumps(self.thresholds))}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Local":
        points = Points(*(arrays[field.name] for field in fields(Points)))
        checks = float(arrays["shortfall"]), float(arrays["error"]), bool(arrays["trusted"])
        thresholds = json.loads(str(arrays["thresholds"]))
        return cls(thresholds, arrays["modes"], arrays["forms"], points, *checks)

    def cautions(self) -> list[Caution]:
        wording = "Its posterior could not be sampled well, most likely because it has several modes. Try fewer states."
        return unconfirmed_mode(self.shortfall) + ([] if self.trusted else [Kind.CHAINS_DISAGREE.caution(wording)])


def check(model: HSMM, data: Recordings) -> None:
    """Refuse data that the model cannot take, before they have any say in the priors."""
    data.require_variation()
    Structure(with_categories(model, data), data, priors=False, ordered=False)


def settled(model: HSMM, thresholds: list[int | str]) -> HSMM:
    return model._replace(dwell=with_thresholds(model.dwell, thresholds)) if thresholds else model


@dataclass(frozen=True, eq=False)
class Refit:
    """Under a new pull, from the modes that were found before or else from a search.

    If some effective draws are ``wanted``, it searches again and then samples. Otherwise it only climbs.
    """

    model: HSMM
    anchors: Anchors
    data: Recordings
    pull: Pull
    seed: int
    earlier: tuple[list[int | str], Array] | None = None  # thresholds and modes
    wanted: int = 0

    def __call__(self) -> Arrays:
        rng = np.random.default_rng(self.seed)
        thresholds, starts = self.earlier or self._searched(self.model, rng)
        links = Anchored(settled(self.model, thresholds), self.data, self.anchors, priors=False, pull=self.pull.margins)
        target = self.pull.completing(program.target(links))
        # A subject may have a heavier mode in which its states are more like the others'.
        modes = self._rivals(links, climb(target, [*starts, self.pull.mean], tolerance=ROUGH))
        if not self.wanted:
            raw = Pull(modes[0].raw, modes[0].covariance).sample(rng, NORMAL_POINTS)
            points = Points(raw, -self.pull.log_density(raw), np.zeros(len(raw)))
            return _local(links, modes, list(map(_Bump.at, modes)), self.pull, points).as_arrays()
        modes, shortfall = self._confirmed(links, modes, rng)
        given = Anchored(self.model, self.data, self.anchors, priors=False).dwells.thresholds
        peaks = Found(links, target, modes, [state for state, threshold in enumerate(given) if threshold == "auto"])
        return replace(self._sampled(peaks, rng), shortfall=shortfall).as_arrays()

    def _confirmed(self, links: Anchored, modes: list[Mode], rng: np.random.Generator) -> tuple[list[Mode], float]:
        """Search afresh, and from what the population expects, until a search ends at the best mode that is known."""
        misses = []
        for _ in range(MOST_SEARCHES):
            likely = self.pull.mean + START_SPREADS * (self.pull.sample(rng, len(START_SPREADS)) - self.pull.mean)
            starts = [*self._searched(links.model, rng)[1], *likely]
            ends = climb(modes[0].target, starts, tolerance=ROUGH, known=modes)
            ends = self._regular(links, distinct(ends, np.inf))
            misses.append(abs(top(modes) - top(ends)))
            modes = self._rivals(links, modes + ends)
            if misses[-1] < AGREEING:
                return modes, 0.0
        return modes, min(misses)

    def _attempted(self, modes: list[Mode], rng: np.random.Generator, flows: Sequence[Flow] = ()) -> importance.Attempt:
        """A proposal that would not do for a lone fit gets a second trial on fresh draws. It need only give a mass and
        two moments, the pull bounds its tails, and NUTS could not weigh its modes."""
        attempt = importance.sample(modes, rng, self.wanted, flows=flows)
        if attempt.passed:
            return attempt
        raw = attempt.proposal.sample(rng, SECOND_TRIAL * self.wanted)
        log_densities = modes[0].target.log_densities(raw)
        draws = importance.Weighted(
            raw, log_densities, log_densities - np.logaddexp.reduce(attempt.proposal.log_parts(raw))
        )
        enough = bool(draws.weights.any()) and draws.effective_size > self.wanted / 2
        return replace(
            attempt, draws=draws, passed=enough and importance.pareto_k(draws.log_weights) < importance.LARGEST_PARETO_K
        )

    def _sampled(self, peaks: Found, rng: np.random.Generator) -> Local:
        attempt = self._attempted(peaks.modes, rng)
        raised = peaks.covering(attempt.draws.points[attempt.draws.resampled(rng, 60)]) if attempt.passed else peaks
        if raised is not peaks:
            peaks = replace(raised, target=self.pull.completing(raised.target))
            modes = [replace(mode, target=peaks.target) for mode in attempt.modes]
            attempt = self._attempted(modes, rng, attempt.proposal.flows)
        checks: dict[str, Any]
        if attempt.passed:
            structure, points, checks = peaks.structure, self._covered(attempt, peaks.target, rng), {}
        else:
            structure, points, checks = self._by_nuts(peaks, attempt, rng)
        regular = np.array([not self._faults(structure, mode) for mode in attempt.modes])
        kept = regular[importance.memberships(attempt.modes, points.raw).argmax(axis=0)]
        points = replace(points, log_likelihood=np.where(kept, points.log_likelihood, -np.inf))
        bumps = _Bump.each(replace(attempt, draws=points.weighted(self.pull)))
        modes, bumps = list(compress(attempt.modes, regular)), list(compress(bumps, regular))
        return replace(_local(structure, modes, bumps, self.pull, points), **checks)

    def _covered(self, attempt: importance.Attempt, target: Target, rng: np.random.Generator) -> Points:
        """Add draws from a normal curve about each mode."""
        flows = [Flow.normal(Linear.of(bump.normal.mean, bump.normal.covariance)) for bump in _Bump.each(attempt)]
        draws, normal = attempt.draws, importance.Proposal.of(flows, np.ones(len(flows)))
        added = normal.sample(rng, int(COVERING_SHARE * len(draws.points)))
        raw, log_densities = np.vstack([draws.points, added]), np.r_[draws.log_densities, target.log_densities(added)]
        mixed = np.log(len(draws.points)) + attempt.proposal.log_parts(raw), np.log(len(added)) + normal.log_parts(raw)
        log_proposed = np.logaddexp.reduce(np.vstack(mixed)) - np.log(len(raw))
        return Points(raw, log_densities - self.pull.log_density(raw), log_proposed)

    def _by_nuts(
        self, peaks: Found, attempt: importance.Attempt, rng: np.random.Generator
    ) -> tuple[Structure, Points, dict[str, Any]]:
        """NUTS sees only the pull's margins, and keeps to the heaviest mode. So the attempt's draws serve for the
        rivals that it does not reach. Also return the structure with its last thresholds, and the checks."""
        target = program.target(peaks.structure)
        start = replace(peaks, target=target, modes=self._rivals(peaks.structure, climb(target, attempt.modes[:1])))
        run = sampling.draws_from(start, rng, method="nuts", chains=NUTS_CHAINS, draws=self.wanted, warmup=NUTS_WARMUP)
        drawn, target = run.raw.reshape(-1, run.raw.shape[-1]), program.target(run.structure)
        self._rivals(run.structure, [Mode(target, np.median(drawn, axis=0), 0.0)])
        reached = np.array([mode is attempt.modes[0] or any(map(mode.contains, drawn)) for mode in attempt.modes])
        evidence, proposed = run.evidence(None, rng), attempt.draws.points
        near = drawn[reached[importance.memberships(attempt.modes, drawn).argmax(axis=0)]]
        raw = np.vstack([near, proposed[~reached[attempt.memberships.argmax(axis=0)]]])
        log_densities = target.log_densities(raw)
        log_counts = np.r_[
            np.log(len(drawn)) + log_densities[: len(near)] - evidence.log_evidence,
            np.log(len(proposed)) + np.logaddexp.reduce(attempt.proposal.log_parts(raw))[len(near) :],
        ]
        points = Points(raw, log_densities - self.pull.uncorrelated().log_density(raw), log_counts - np.log(len(raw)))
        return run.structure, points, {"error": evidence.se, "trusted": evidence.reliable}

    def _rivals(self, links: Structure, ends: list[Mode]) -> list[Mode]:
        if not (modes := distinct(ends, np.inf)):
            raise SamplingError("The model gives these data no finite density near the other subjects' parameters.")
        if not (regular := self._regular(links, modes)):
            raise DataError((heaped_zeros(links) or self._faults(links, modes[0]))[0].text)
        return distinct(regular, RIVALRY)[:MOST_RIVALS]

    def _faults(self, links: Structure, mode: Mode) -> list[Caution]:
        return repeated_values(links, np.eye(len(links.states))[likeliest_states(links, mode)], even_zeros=True)

    def _regular(self, links: Structure, modes: list[Mode]) -> list[Mode]:
        """Without those in which a state has shrunk onto one repeated value. The likelihood has no bound there, so such
        a subject would drag the population after it, and the state would not mean what it does in the others."""
        return [mode for mode in modes if not self._faults(links, mode)]

    def _searched(self, model: Description, rng: np.random.Generator) -> tuple[list[int | str], Array]:
        """As an ordinary fit searches. Without an order, states are named by their overlap with the typical ones."""
        structure = Anchored(model, self.data, self.anchors, priors=True)
        peaks = search(structure, rng)
        links = Anchored(peaks.structure.model, self.data, self.anchors, priors=False)
        if not self.anchors.ordered and len(structure.unlabelled) > 1:
            typical = best_path(links, Mode(peaks.target, self.pull.mean, 0.0))
            paths = [order.matched(best_path(peaks.structure, m), typical, structure.unlabelled) for m in peaks.modes]
            peaks = search(structure, rng, [structure.guess(path) for path in paths])
        values = peaks.structure.layout.constrain(np.array([mode.raw for mode in peaks.modes]))
        starts = links.layout.unconstrain(values, 1e-6)
        circular = [structure.layout.coordinates[slot].circular for slot in structure.layout.free]
        return peaks.structure.dwells.thresholds, np.where(circular, np.angle(np.exp(1j * starts)), starts)


@dataclass(frozen=True)
class _Bump:
    """The part of a posterior that lies about one mode, as a multiple of a normal density."""

    log_mass: float
    normal: Pull

    @classmethod
    def at(cls, mode: Mode) -> "_Bump":
        return cls(mode.log_mass + len(mode.raw) * np.log(2 * np.pi) / 2, Pull(mode.raw, mode.covariance))

    @classmethod
    def each(cls, attempt: importance.Attempt) -> list["_Bump"]:
        return [cls.of(mode, attempt.draws, row) for mode, row in zip(attempt.modes, attempt.memberships, strict=True)]

    @classmethod
    def of(cls, mode: Mode, draws: importance.Weighted, memberships: Array) -> "_Bump":
        """Take the moments of the draws that belong to the mode, if they are enough."""
        weights = draws.weights * memberships
        if weights.sum() ** 2 <= POINTS_EACH * len(mode.raw) * (weights @ weights):
            return cls.at(mode)
        mean, covariance = weights @ draws.points / weights.sum(), np.cov(draws.points.T, aweights=weights)
        return cls(draws.log_integral + np.log(weights.sum()), Pull(mean, np.atleast_2d(covariance)))

    def without(self, pull: Pull) -> Array:
        """Return the form of the likelihood that is left when the pull is divided out."""
        form, mean = self.normal.form - pull.form, self.normal.mean
        slope, height = -form[:-1] @ sites.extended(mean), self.log_mass + sites.log_at(form, mean[None])[0]
        return sites.form_of(mean, height, slope, sites.bounded(slope, form[:-1, :-1]))


def _local(links: Structure, modes: list[Mode], bumps: list[_Bump], pull: Pull, points: Points) -> Local:
    forms = np.array([bump.without(pull) for bump in bumps])
    return Local(links.dwells.thresholds, np.array([mode.raw for mode in modes]), forms, points)
