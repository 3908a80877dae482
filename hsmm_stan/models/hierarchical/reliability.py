"""Where a contrast could mislead: in a state that a group lacks, and in a difference that no few parameters hold."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import permutations

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.models.hierarchical import pooling, tables
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.results.fit import evenly_chosen

MOST_LOOKED_AT = 30  # This many recordings of a group show what is usual in it.
FEWEST_STEPS = 3.0  # A recording that is expected to spend fewer steps in a state is taken not to enter it.
MARGIN = 0.25  # Two states are told apart by what they emit if their log densities differ by this much a step.
CLEAR, LIKELY = 0.975, 0.75  # A plain mean's sign is clear at the first, and the model agrees at the second.
PLAIN_DRAWS = 4000


def diffuse_differences(estimate: Estimate) -> list[Caution]:
    """Warn where the simplest test, of each recording's plain mean, finds a difference that the model does not."""
    population, regression, cautions = estimate.population, estimate.population.regression, []
    wording = (
        "The recordings' plain mean of {channel} differs with {column} (its sign has the probability {plain:.3f}), but "
        "the probability that the model's parameters differ is only {model:.2f}. The model looks for a difference in a "
        "few of its {count} parameters, and has little power against a small shift in many. So neither that "
        "probability nor the evidence shows that there is no difference."
    )
    data = list(estimate.occasions.data.values())
    for channel, means in zip(
        data[0].channels, np.transpose([np.nanmean(d.values, axis=0) for d in data]), strict=True
    ):
        given = means, 0 * means, False, regression.x, population.hierarchy.subject, PLAIN_DRAWS
        if estimate.included is None or not (draws := pooling.regression_draws(*given)):
            continue
        for column in regression.table:
            rows = np.array([*regression.contrasted(column, None).values()])
            model = tables.probabilities_of_differing(population, estimate.included, rows)[1]
            plain = 0.5 + np.abs((draws[0][:, 1:] @ (rows[1:] - rows[0]).T > 0).mean(axis=0) - 0.5).max()
            if plain > CLEAR and model < LIKELY:
                facts = {"channel": channel, "column": column, "count": int(population.acts.any(axis=1).sum())}
                cautions.append(Kind.DIFFUSE_DIFFERENCE.caution(wording, plain=plain, model=model, **facts))
    return cautions


class States:
    """Each recording's decoded states, which are worked out when they are first asked for."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._names = estimate, list(estimate.thresholds)
        self._decoded: dict[int, tuple[HSMMProcess, Array]] = {}
        self._states = estimate.population.typical.states

    def _of(self, row: int) -> tuple[HSMMProcess, Array]:
        """Return a recording's model at its median parameters, and each state's probability at each observed step."""
        if row not in self._decoded:
            estimate, name = self._estimate, self._names[row]
            links = estimate.links(data := estimate.occasions.data[name], estimate.thresholds[name])
            values = links.layout.constrain(np.median(estimate.subject_draws(name), axis=(0, 1)))
            process = HSMMProcess(links, values, data)
            table = recursion.with_labels(process.log_densities(), links.labels)
            self._decoded[row] = process, recursion.smooth(process.chain, table, data.lengths) * data.informed[:, None]
        return self._decoded[row]

    def _resemblance(self, rows: Array, x: Array) -> Array:
        """Return the mean log density of some recordings' steps in each state, under each state of the typical subject
        at a row of regressors, (states, states)."""
        raw, sums, steps = np.median(self._estimate.drawn.expected(x[None])[:, 0], axis=0), 0.0, 0.0
        for process, shares in map(self._of, rows):
            table = HSMMProcess(
                process.structure, process.structure.layout.constrain(raw), process.data
            ).log_densities()
            sums, steps = sums + shares.T @ np.maximum(table, -1e6), steps + shares.sum(axis=0)
        return sums / np.maximum(steps, FEWEST_STEPS)[:, None]

    def faults(self, column: str, levels: Mapping[Hashable, Array]) -> Iterator[tuple[State, str]]:
        """Yield each state that cannot be compared between two levels of a column, with the reason.

        Each level has its row of regressors. The levels of an amount have no members, so they stand for everyone.
        """
        if len(self._states) < 2:
            return
        regression, members, entered = self._estimate.population.regression, {}, {}
        grouped = bool(regression.groups(column))
        for level in levels:
            rows = np.flatnonzero(regression.table[column] == level) if grouped else np.arange(0)
            who = f"Most recordings whose {column} is {level}" if len(rows) else "Most recordings"
            rows = rows if len(rows) else np.arange(len(self._names))
            members[level] = rows = rows[evenly_chosen(MOST_LOOKED_AT, len(rows))]
            entered[level] = (
                np.mean([self._of(row)[1].sum(axis=0) >= FEWEST_STEPS for row in rows.tolist()], axis=0) >= 0.5
            )
            for state in np.flatnonzero(~entered[level]):
                yield self._states[state], f"{who} never enter the state {self._states[state]}."
        for level, other in permutations(levels, 2) if grouped else ():
            logs = self._resemblance(members[level], levels[other])
            for state in np.flatnonzero(entered[level] & (logs.max(axis=1) > np.diag(logs) + MARGIN)):
                named, like = self._states[state], self._states[logs[state].argmax()]
                reason = (
                    f"The state {named} where {column} is {level} is more like the state {like} where it is {other}, "
                    "so these states may not mean the same in both."
                )
                yield from ((named, reason), (like, reason))
