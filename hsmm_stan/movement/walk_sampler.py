"""Drawing paths from the walk's posterior, so that they carry the doubt about its parameters and gaits too.

A sweep moves some of the parameters with the path integrated out, and then draws in turn the path, the sizes of
errors that are only roughly known, the chances of changing gait, and each interval's gait.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.errors import SamplingError
from hsmm_stan.movement.accuracy import TAILS
from hsmm_stan.movement.walk import Gaits, Nodes, Paths, Seen

# One gait would shake a resting animal as hard as a travelling one. With two or three, the steps would form clumps
# that a model could take for states.
GAITS = 6
# Which gait a stretch has changes slowly, so the paths come from several runs that each sort the gaits afresh. Long
# tracks get fewer, to keep the nodes of all runs to about this number.
FEWEST_RUNS, MOST_RUNS, NODES_IN_RUNS = 3, 10, 30_000
WARMUP, SPACING = 100, 8  # So many sweeps open a run, or twice as many the first, and so many lead to each path.
MOVES = 2  # So many of the parameters get a move in each sweep.
ACCEPTED = 0.44  # This share of accepted moves is best for one parameter at a time.
LONGEST_STRIDE = 1.5  # A parameter that hardly matters at first would else get strides that never suit it later.
# The parameters are the log of a move's sd in typical moves, the log of the decay, and the log odds of straying's share
# in a move's variance. Each is free in the slowest gait and in the fastest, and those between are evenly spaced.
PRIOR_MEANS, PRIOR_SDS = np.array([[0.0], [0.0], [-3.0]]), np.array([[2.0], [1.5], [2.0]])
# Beyond these the walk hardly changes, and its precision matrix could not be factored.
LOWEST, HIGHEST = np.array([[-5.0], [-4.0], [-12.0]]), np.array([[6.0], [4.0], [3.0]])
STAYING = 4.0  # The prior counts so many intervals after which a gait went on, for one after which it changed.
TRUST = 2.0  # This is the shape of the gamma prior on the factor by which a kind of rough error's precision is out.
DOUBTED = 1e-4  # A rough fix that looks like an outlier starts with this weight, or the path would be drawn through it.


@dataclass(frozen=True, eq=False)
class Sightings:
    """The fixes on a plane, in units of a typical move."""

    nodes: Nodes
    places: Array  # (2, fixes)
    precisions: Array  # (2, 2, fixes) of the errors
    kinds: Array  # (fixes,) that share the doubt about the size of their errors, or -1 for an error that is known
    suspect: Array  # (fixes,) whether each looks like an outlier


@dataclass(frozen=True, eq=False)
class Drawn:
    positions: Array  # (2, nodes)
    parameters: Gaits
    factors: Array  # (kinds,) by which the sds of rough errors are multiplied


class Sampler:
    def __init__(self, fixes: Sightings, rng: np.random.Generator, gaits: int = GAITS) -> None:
        self.fixes, self.rng, self.rough = fixes, rng, np.flatnonzero(fixes.kinds >= 0)
        self.weights = np.where(fixes.suspect & (fixes.kinds >= 0), DOUBTED, 1.0)
        self.factors = np.ones(fixes.kinds.max() + 1)
        self.count, self.logs = gaits, np.tile(PRIOR_MEANS, min(gaits, 2))
        self.strides, self.turn = np.full(self.logs.shape, 0.3), 0

    def _start(self) -> None:
        """Sort the intervals into gaits by the speed along a path of one gait."""
        nodes = self.fixes.nodes
        order = np.arange(len(nodes.ticks))
        line = np.array([np.interp(order, nodes.of_fix, axis) for axis in self.fixes.places])
        self.path, self.gaits = np.array([line, np.zeros_like(line)]), np.zeros(nodes.lengths.sum(), int)
        self.path = self._possible(self._paths(self._seen(), PRIOR_MEANS)).draw(self.rng)
        moves = np.array(
            [np.bincount(nodes.interval, np.r_[axis * (nodes.spans > 0), 0]) for axis in np.diff(self.path[0])]
        )
        sizes = np.log(np.maximum(uniform_filter1d((moves**2).mean(axis=0), 3), np.exp(2 * LOWEST[0]))) / 2
        self.logs[0] = np.minimum(np.quantile(sizes, [0.05, 0.95] if self.count > 1 else 0.5), HIGHEST[0])
        self.gaits = np.abs(sizes[:, None] - np.log(self._parameters(self.logs).spread)).argmin(axis=1)

    def _parameters(self, logs: Array) -> Gaits:
        size, decay, odds = np.exp(np.linspace(logs[:, 0], logs[:, -1], self.count, axis=1))
        return Gaits(size / np.sqrt(1 + odds), decay, size * np.sqrt(odds / (1 + odds) / 2))

    def _seen(self) -> Seen:
        return Seen.of(self.fixes.nodes, self.fixes.places, self.fixes.precisions * self.weights)

    def _paths(self, seen: Seen, logs: Array) -> Paths:
        return Paths(seen, self._parameters(logs), self.gaits, self.path)

    @staticmethod
    def _possible(paths: Paths) -> Paths:
        if not np.isfinite(paths.log_likelihood):
            raise SamplingError(
                "No walk can be fitted to these fixes, whose moves or errors differ too much in size. Check error=, "
                "and leave out wild fixes with max_speed=."
            )
        return paths

    def sweep(self, *, tuning: bool) -> Array:
        """Return where the animal was at each node."""
        seen = self._seen()
        paths = self._paths(seen, self.logs)
        for _ in range(MOVES):
            paths = self._moved(seen, paths, tuning)
        self.path = self._possible(paths).draw(self.rng)
        places = paths.places(self.path, self.rng)
        if len(self.rough):
            self._draw_errors(places)
            seen = self._seen()
        self._draw_gaits(seen)
        return places

    def _moved(self, seen: Seen, paths: Paths, tuning: bool) -> Paths:
        """Make a Metropolis move of the parameter whose turn it is."""
        logs, which = self.logs.copy(), self.turn % self.logs.size
        self.turn += 1
        logs.flat[which] += self.strides.flat[which] * self.rng.choice([-1, 1]) * self.rng.uniform(0.5, 1.5)
        accepted = False
        if ((logs >= LOWEST) & (logs <= HIGHEST)).all():
            proposed = self._paths(seen, logs)
            prior_gain = (((self.logs - PRIOR_MEANS) ** 2 - (logs - PRIOR_MEANS) ** 2) / PRIOR_SDS**2).sum() / 2
            accepted = proposed.log_likelihood + prior_gain + self.rng.exponential() > paths.log_likelihood
        if accepted:
            self.logs, paths = logs, proposed
        if tuning:
            self.strides.flat[which] = min(self.strides.flat[which] * np.exp((accepted - ACCEPTED) / 2), LONGEST_STRIDE)
        return paths

    def _draw_gaits(self, seen: Seen) -> None:
        nodes, count = self.fixes.nodes, self.count
        follows = np.ones(len(self.gaits) - 1, bool)
        follows[np.cumsum(nodes.lengths)[:-1] - 1] = False
        changes = np.bincount((self.gaits[:-1] * count + self.gaits[1:])[follows], minlength=count**2)
        chances = self.rng.gamma(
            changes.reshape(count, count) + np.where(np.eye(count), STAYING, 1 / max(count - 1, 1))
        )
        chain = recursion.Chain.markov(chances / chances.sum(axis=1, keepdims=True), np.full(count, 1 / count))
        densities = seen.log_densities(self._parameters(self.logs), self.path)
        self.gaits = recursion.sample_paths(chain, densities, nodes.lengths, rng=self.rng)[0].astype(int)

    def _draw_errors(self, places: Array) -> None:
        """Student's t is a normal law whose precision has a gamma weight, which is small for an outlier."""
        fixes, rough, kinds = self.fixes, self.rough, self.fixes.kinds[self.rough]
        misses = fixes.places[:, rough] - places[:, fixes.nodes.of_fix[rough]]
        squares = np.einsum("af,abf,bf->f", misses, fixes.precisions[..., rough], misses)
        own = self.rng.gamma(TAILS / 2 + 1, 2 / (TAILS + squares / self.factors[kinds] ** 2))
        shared = self.rng.gamma(TRUST + np.bincount(kinds), 1 / (TRUST + np.bincount(kinds, own * squares) / 2))
        self.factors, self.weights[rough] = shared**-0.5, own * shared[kinds]

    def draws(self, count: int) -> list[Drawn]:
        runs = int(np.clip(NODES_IN_RUNS // len(self.fixes.nodes.ticks), FEWEST_RUNS, MOST_RUNS))
        drawn: list[Drawn] = []
        for run in np.array_split(np.arange(count), min(runs, -(-count // 2))):
            self._start()
            for _ in range(WARMUP if drawn else 2 * WARMUP):
                self.sweep(tuning=True)
            for _ in run:
                for _ in range(SPACING):
                    places = self.sweep(tuning=False)
                drawn.append(Drawn(places, self._parameters(self.logs), self.factors))
        return drawn
