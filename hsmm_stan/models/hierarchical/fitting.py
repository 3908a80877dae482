"""From the subjects' data to the population, in rounds. In each, subjects are fitted apart under what the population
expects of them, and the population is fitted to their sites. docs/reference/study-methods.md describes the method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._checks import seed_from
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import SamplingError
from hsmm_stan.models.hierarchical import sites
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors, require_same_terms
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hierarchical.occasions import FEWEST_SUBJECTS, Occasions
from hsmm_stan.models.hierarchical.subject import Arrays, Local, Refit
from hsmm_stan.models.hsmm import order
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import nuts
from hsmm_stan.samplers.modes import Mode, climb

# Given what a round is called and its tasks by name, it returns the result of each, or why there is none.
Runner = Callable[[str, Mapping[str, Callable[[], Arrays]]], Mapping[str, Arrays | str]]

PROGRAMS = ("hsmm", "population")
SAMPLE_STEPS = 4000  # the typical subject is first looked for in about this many
LEAST_PULL_SD = 0.04  # narrower pulls would make subjects be refitted for shifts that cannot change their sites
MOST_LOST = 0.2  # the share of the recordings that may fail in fitting
GOOD_SHARE = 0.25  # of a subject's draws that must be left when they are weighted to the latest pull
MOST_CLIMBING, MOST_SAMPLING = 4, 6  # rounds


@dataclass
class Rounds:
    """The state of a fit under way."""

    description: Description  # with the model's priors filled in
    anchors: Anchors
    occasions: Occasions
    run: Runner
    seed: int
    failures: dict[str, str]
    locals: dict[str, Local] = field(default_factory=dict)
    count: int = 0
    lost: int = 0  # recordings that were read but could not be fitted

    def __post_init__(self) -> None:
        self.population = self.occasions.population(self.description, self.anchors)
        self.mode: Mode | None = None

    def refit(self, pulls: Mapping[str, Array], sizes: tuple[int, int] | None) -> dict[str, Array]:
        """Fit some subjects under these pulls, and return what the population then expects of every subject."""
        self.count += 1
        tasks = {}
        for name, pull in pulls.items():
            earlier = (own.thresholds, own.mode) if (own := self.locals.get(name)) else None
            seed = seed_from(f"{self.seed}/{self.count}:{name}")
            tasks[name] = Refit(
                self.description.model, self.anchors, self.occasions.data[name], pull, seed, earlier, sizes
            )
        results = self.run(f"Round {self.count}, {'sampling' if sizes else 'climbing'}", tasks)
        self.locals |= {name: Local.from_arrays(own) for name, own in results.items() if not isinstance(own, str)}
        if failed := {name: own for name, own in results.items() if isinstance(own, str)}:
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
        self.locals = {name: self.locals[name] for name in self.occasions.data}
        return self._expected()

    def _expected(self) -> dict[str, Array]:
        """By Laplace's approximation, which only has to be near: the pulls are divided out again."""
        population, own = self.population, [local.site for local in self.locals.values()]
        start = population.start(own) if self.mode is None else self.mode.raw
        (mode,) = climb(population.target(own), [start], tolerance=1e-4)
        if mode.log_density == -np.inf:
            raise SamplingError("The priors give the subjects' average parameters no density. Widen them.")
        self.mode = mode
        nearby = np.random.default_rng(0).multivariate_normal(mode.raw, mode.covariance, 200, method="cholesky")
        best, others = (population.parameters(population.layout.constrain(raw)) for raw in (mode.raw, nearby))
        x = population.regression.x
        # A pull is as wide as the population may well be, so that the sites hold wherever the population may go.
        likely = np.minimum(
            np.quantile(others.between**2 + others.within**2, 0.84, axis=0), 4 * (best.between**2 + best.within**2)
        )
        sds = np.sqrt(others.expected(x).var(axis=0) + likely + LEAST_PULL_SD**2)
        means, shared = best.expected(x), ~population.varies
        for rows in population.subjects if shared.any() else ():
            # A subject's own data draw it away from a shared value, so its pull leans the other way by as much.
            each = [own[row] for row in rows]
            wanted = sites.given(each, means[rows].reshape(1, -1), best.between[None], best.within[None])[0]
            for row, site, point in zip(rows, each, wanted.reshape(len(rows), -1), strict=True):
                means[row] -= shared * sds[row] ** 2 * site.slope_at(point)
        return dict(zip(self.locals, np.stack([means, sds], axis=1), strict=True))

    def poor(self, pulls: Mapping[str, Array]) -> dict[str, Array]:
        """The pulls of the subjects whose draws are from too far away."""
        shares = {name: sites.effective_share(own.draws, own.pull, pulls[name]) for name, own in self.locals.items()}
        return {name: pulls[name] for name, share in shares.items() if share < GOOD_SHARE}


def _common_ground(description: Description, occasions: Occasions, seed: int) -> tuple[Description, Anchors, Array]:
    """Priors and scales from all the data together, and the raw coordinates of a joint fit to a few subjects."""
    rng, each = np.random.default_rng(seed), list(occasions.data.values())
    data = Recordings.joined(occasions.data)
    model = resolve(description.model, data)
    pooled = Structure(model, data, priors=True, ordered=model.ordered)
    for name, own in occasions.data.items():
        require_same_terms(pooled, own, name)
    anchors = Anchors.of(pooled, np.zeros(len(pooled.layout)), model.ordered)
    occasions.population(description._replace(model=model), anchors)  # A wrong setting is refused before any fitting.

    shuffled = rng.permutation(len(each))
    count = max(np.searchsorted(np.cumsum([len(each[number]) for number in shuffled]), SAMPLE_STEPS), FEWEST_SUBJECTS)
    few = Recordings.joined({str(number): each[number] for number in shuffled[:count]})
    structure = Anchored(model, few, anchors, priors=True)
    found, lifted = order.settled(search(structure, rng), structure, rng)
    typical = found.structure.layout.constrain(found.modes[0].raw)
    anchors = Anchors.of(pooled, typical, bool(structure.layout.ordered) and lifted is None)
    directions = [coordinate.circular for coordinate in pooled.layout.coordinates]
    links = Anchored(model, few, anchors, priors=False).layout
    return description._replace(model=model), anchors, links.unconstrain(np.where(directions, anchors.centres, typical))


@threadpool_limits.wrap(limits=1, user_api="blas")  # the matrices are tiny, and idle BLAS threads spin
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
) -> Estimate:
    """Subjects that cannot be fitted are added to the ``failures``, and left out."""
    description, anchors, typical = _common_ground(description, occasions, seed)
    rounds = Rounds(description, anchors, occasions, run, seed, failures)
    varies = rounds.population.varies
    pulls = poor = dict.fromkeys(occasions.data, np.array([typical, np.where(varies, 1, 0.1)]))
    # Subjects find their own values at once, but a shared one moves only by a step in each round.
    while poor and rounds.count < MOST_CLIMBING * (1 if varies.all() else 5):
        poor = rounds.poor(pulls := rounds.refit(pulls, None))
    poor, last = pulls, rounds.count + MOST_SAMPLING
    while poor:
        if rounds.count == last:
            raise SamplingError(
                f"The fits of {', '.join(list(poor)[:5])} and the population keep moving each other, most likely "
                "because those subjects have several modes. Try fewer states, or share the least known parameters."
            )
        poor = rounds.poor(rounds.refit(poor, (chains, max(draws // 2, 400 // chains))))

    rng, mode = np.random.default_rng([seed, 2]), rounds.mode
    assert mode is not None
    ready = nuts.Chains([mode.nearby(rng) for _ in range(chains)], mode.covariance, warmup, None, None, funnelled=False)
    ready, _ = ready.pilot(mode.target, rng, rescue=True)
    result = replace(ready, target_accept=0.95 if ready.diverged else 0.85).sample(mode.target, rng, draws)
    values = rounds.population.layout.constrain(result.draws)
    return Estimate(description, anchors, rounds.occasions, rounds.locals, values, result.stats, seed)
