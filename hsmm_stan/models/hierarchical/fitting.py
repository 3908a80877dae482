"""From the subjects' data to the population, in rounds. In each, subjects are fitted apart under what the population
expects of them, and the population is fitted to their sites. docs/reference/study-methods.md describes the method."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._checks import seed_from
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import SamplingError
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors, require_same_terms
from hsmm_stan.models.hierarchical.approximation import Approximation
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.estimate import Estimate, Findings
from hsmm_stan.models.hierarchical.gibbs import Draws
from hsmm_stan.models.hierarchical.occasions import FEWEST_SUBJECTS, Occasions
from hsmm_stan.models.hierarchical.pull import Pull
from hsmm_stan.models.hierarchical.sites import Sites
from hsmm_stan.models.hierarchical.subject import Arrays, Local, Refit
from hsmm_stan.models.hsmm import order
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.sampling import RIVAL
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.fit import evenly_chosen
from hsmm_stan.samplers import nuts

# Given what a round is called and its tasks by name, it returns the result of each, or why there is none.
Runner = Callable[[str, Mapping[str, Callable[[], Arrays]]], Mapping[str, Arrays | str]]

PROGRAMS = ("hsmm",)
REVISION = 2  # This is a part of the key of each round's stored work, and changes with what that holds.
SAMPLE_STEPS = 4000  # The typical subject is first looked for in about this many steps.
ORDER_VOTES = 3  # So many sets of subjects decide whether the usual order tells the states apart.
MOST_LOST = 0.2  # This share of the recordings may fail in fitting.
GOOD_SHARE = 0.25  # Climbing goes on until each normal approximation keeps this share of its worth under the next pull.
# Subjects find their own values at once, but a shared one moves only by a step in each round of climbing.
MOST_CLIMBING, MOST_CLIMBING_IF_SHARED, MOST_SAMPLING = 2, 20, 4
# A subject's points are worth this many draws under its pull. If the population leaves few of them, more are drawn,
# and if it leaves too few in the end, the subject is in doubt.
WANTED, WANTED_AGAIN, FEW_LEFT, FEWEST_LEFT = 1000, 2500, 150, 75
LEAST_SUBJECT_DRAWS = 400


@dataclass
class Rounds:
    """The state of a fit under way."""

    description: Description  # The model's priors are filled in.
    anchors: Anchors
    occasions: Occasions
    run: Runner
    seed: int
    failures: dict[str, str]
    locals: dict[str, Local] = field(default_factory=dict)
    sites: dict[str, Array] = field(default_factory=dict)
    count: int = 0
    lost: int = 0  # These recordings were read but could not be fitted.

    def __post_init__(self) -> None:
        self.population = self.occasions.population(self.description, self.anchors)
        self.stand_in = self.population.first_stand_in()
        self.draws: Draws | None = None

    def _refit(self, pulls: Mapping[str, Pull], wanted: int) -> Approximation:
        """Fit some subjects under these pulls, and take their sites from the curvature at their modes."""
        self.count += 1
        tasks = {}
        for name, pull in pulls.items():
            earlier = (local.thresholds, local.modes) if (local := self.locals.get(name)) else None
            seed, data = seed_from(f"{self.seed}/{self.count}:{name}"), self.occasions.data[name]
            tasks[name] = Refit(self.description.model, self.anchors, data, pull, seed, earlier, wanted)
        results = self.run(f"Round {self.count}, {'sampling' if wanted else 'climbing'}", tasks)
        fresh = {name: Local.from_arrays(result) for name, result in results.items() if not isinstance(result, str)}
        if failed := {name: result for name, result in results.items() if isinstance(result, str)}:
            self.failures |= failed
            self.lost += len(failed)
            if self.lost > max(1, MOST_LOST * (self.lost + len(self.occasions.data) - len(failed))):
                name, error = next(iter(failed.items()))
                raise SamplingError(
                    f"The model cannot be fitted to {self.lost} of the recordings, and leaving so many out would bias "
                    f"the study. In {name}: {error}"
                )
            self.occasions = self.occasions.without(self.failures)
            self.__post_init__()
        self.locals = {name: fresh.get(name) or self.locals[name] for name in self.occasions.data}
        sites = [fresh[name].forms if name in fresh else self.sites[name] for name in self.locals]
        rng = np.random.default_rng([self.seed, self.count])
        return Approximation(self.population, sites, self.stand_in, rng, self.draws)

    def climb(self, pulls: Mapping[str, Pull]) -> dict[str, Pull]:
        """Climb until the pulls settle, and return them."""
        for _ in range(MOST_CLIMBING if self.population.varies.all() else MOST_CLIMBING_IF_SHARED):
            approximation = self._refit(pulls, 0)
            pulls = dict(zip(self.locals, approximation.pulls, strict=True))
            self.stand_in, self.draws = approximation.with_sites(approximation.sites).stand_in, approximation.few
            weights = [local.points.weighted(pulls[name]).weights for name, local in self.locals.items()]
            if all(GOOD_SHARE * len(each) * (each @ each) < 1 for each in weights):
                break
        return dict(pulls)

    def sample(self, pulls: Mapping[str, Pull]) -> tuple[Approximation, list[str]]:
        """Sample until each subject's points lie where the population puts it. Also name those whose never do."""
        for number in range(MOST_SAMPLING):
            approximation = self._refit(pulls, WANTED_AGAIN if number else WANTED)
            approximation, sizes = approximation.matched([local.points for local in self.locals.values()])
            self.sites = dict(zip(self.locals, approximation.sites, strict=True))
            self.stand_in, self.draws = approximation.stand_in, approximation.few
            each = zip(self.locals, approximation.pulls, sizes, strict=True)
            if not (pulls := {name: pull for name, pull, size in each if size < FEW_LEFT}):
                break
        return approximation, [name for name, size in zip(self.locals, sizes, strict=True) if size < FEWEST_LEFT]


def _middling(each: list[Recordings]) -> Iterator[Recordings]:
    """Yield sets of subjects that are large enough to fit, beginning with those whose average is nearest the median."""
    averages = np.array([np.nanmean(data.values[:, 0]) for data in each])
    chosen: list[Recordings] = []
    for number in np.argsort(np.abs(averages - np.nanmedian(averages)), kind="stable"):
        chosen.append(each[number])
        if len(chosen) == len(each) or (len(chosen) >= FEWEST_SUBJECTS and sum(map(len, chosen)) >= SAMPLE_STEPS):
            yield Recordings.joined({str(place): data for place, data in enumerate(chosen)})
            chosen = []


def _common_ground(description: Description, occasions: Occasions, seed: int) -> tuple[Description, Anchors, Array]:
    """Priors and scales from all the data together, and the raw coordinates of a joint fit to a few subjects."""
    rng, each = np.random.default_rng(seed), list(occasions.data.values())
    data = Recordings.joined(occasions.data)
    model = resolve(description.model, data)
    pooled = Structure(model, data, priors=True, ordered=model.ordered)
    for name, recordings in occasions.data.items():
        require_same_terms(pooled, recordings, name)
    anchors = Anchors.of(pooled, np.zeros(len(pooled.layout)), model.ordered)
    occasions.population(description._replace(model=model), anchors)  # A wrong setting is refused before any fitting.

    fits = []
    for few in islice(_middling(each), ORDER_VOTES):
        structure = Anchored(model, few, anchors, priors=True)
        peaks, lifted = order.settled(search(structure, rng), structure, rng)
        fits.append((lifted is not None, peaks.structure.layout.constrain(peaks.modes[0].raw)))
        if not fits[0][0]:
            break
    # Pooling unlike subjects can make two states look tied, so the order is given up only if most sets call for it.
    tied = bool(np.mean([verdict for verdict, _ in fits]) > 0.5)
    typical = next(values for verdict, values in fits if verdict == tied)
    anchors = Anchors.of(pooled, typical, bool(structure.layout.ordered) and not tied)
    directions = [coordinate.circular for coordinate in pooled.layout.coordinates]
    links = Anchored(model, few, anchors, priors=False).layout
    return description._replace(model=model), anchors, links.unconstrain(np.where(directions, anchors.centres, typical))


@threadpool_limits.wrap(limits=1, user_api="blas")  # The matrices are tiny, and idle BLAS threads spin.
def fit(
    description: Description,
    occasions: Occasions,
    run: Runner,
    failures: dict[str, str],
    *,
    chains: int,
    draws: int,
    warmup: int,
    seed: int,
) -> tuple[Estimate, dict[str, list[Caution]]]:
    """Also return the doubts about each recording. Those that cannot be fitted are added to the ``failures``."""
    description, anchors, typical = _common_ground(description, occasions, seed)
    rounds = Rounds(description, anchors, occasions, run, seed, failures)
    first = Pull(typical, np.diag(np.where(rounds.population.varies, 1, 0.1) ** 2))
    approximation, unsettled = rounds.sample(rounds.climb(dict.fromkeys(occasions.data, first)))
    return _concluded(rounds, approximation, unsettled, chains, warmup, draws)


def _concluded(
    rounds: Rounds, approximation: Approximation, unsettled: list[str], chains: int, warmup: int, draws: int
) -> tuple[Estimate, dict[str, list[Caution]]]:
    """How large a difference is comes from draws with every slope, so that no selection shrinks it to nothing."""
    population, locals_ = rounds.population, list(rounds.locals.values())
    points, selects = [local.points for local in locals_], population.selects
    full = approximation.corrected(points, "all", chains, warmup, draws)
    selected = approximation.corrected(points, "some or none", chains, warmup, max(draws // 2, 1)) if selects else full

    count = chains * min(draws, max(draws // 2, LEAST_SUBJECT_DRAWS // chains))
    matcher, raw = approximation.matcher(full.draws.at(evenly_chosen(count, chains * draws))), dict[int, Array]()
    for rows in population.subjects:
        drawn = matcher.subject_draws(rows, [points[row] for row in rows], approximation.rng)
        raw |= dict(zip(rows, drawn, strict=True))
    cautions = {
        name: local.cautions() + _cautions(approximation.shares_of_modes(row, raw[row]), name in unsettled)
        for row, (name, local) in enumerate(rounds.locals.items())
    }
    checks = {
        Doubt.UNCONFIRMED_MODE: any(local.shortfall for local in locals_),
        Doubt.POORLY_SAMPLED_SUBJECT: unsettled or not all(local.trusted for local in locals_),
        Doubt.ROUGH_SITES: full.rough or selected.rough,
    }
    sites, covariances = Sites.joined(approximation.sites), full.draws.covariances
    sds = np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
    findings = Findings(
        draws=np.array([raw[row].reshape(chains, count // chains, -1) for row in range(len(raw))]),
        correlations=(covariances / sds[..., None] / sds[..., None, :]).mean(axis=0),
        included=(selected.draws.effects != 0).astype(np.int8),
        forms=sites.forms,
        counts=sites.counts,
        stand_in=approximation.stand_in,
        correction=np.array([selected.log_ratio, np.linalg.norm([selected.error, *(one.error for one in locals_)])]),
        doubts=tuple(doubt for doubt, raised in checks.items() if raised),
    )
    values = population.values(full.draws).reshape(chains, draws, -1)
    heights = full.draws.log_likelihood.reshape(chains, draws)
    stats = nuts.statistics_without_trajectories(heights, np.diff(heights, prepend=0) != 0)
    thresholds = {name: local.thresholds for name, local in rounds.locals.items()}
    described = rounds.description, rounds.anchors, rounds.occasions
    return Estimate(*described, thresholds, values, stats, rounds.seed, findings), cautions


def _cautions(shares: Array, unsettled: bool) -> list[Caution]:
    cautions = []
    if (rest := 1 - shares.max()) > RIVAL:
        wording = (
            "The data can be divided among the states in more than one way, and the others hold {share:.0%} of the "
            "posterior. The study weighs them all, but this recording's own estimates are a blend of them."
        )
        cautions.append(Kind.RIVAL_MODES.caution(wording, share=rest))
    if unsettled:
        wording = (
            "Its fit and the population keep moving each other, so estimates and evidence are not to be trusted. Try "
            "fewer states, or share the least known parameters."
        )
        cautions.append(Kind.CHAINS_DISAGREE.caution(wording))
    return cautions
