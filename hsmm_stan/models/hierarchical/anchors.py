"""Scales that all subjects have in common, so that one raw coordinate means the same in each.

Without priors or an order, a raw coordinate is a parameter on its link scale, in units of a large difference.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.parameters.layout import Layout


@dataclass(frozen=True)
class Anchors:
    """What a structure would otherwise take from its own data."""

    centres: list[float]  # of each coordinate
    spreads: list[float]
    averages: list[list[float]]  # of each design's columns
    ordered: bool  # whether the usual order tells the population's states apart

    @classmethod
    def of(cls, pooled: Structure, typical: Array, ordered: bool) -> "Anchors":
        """A direction is counted from its ``typical`` value."""
        coordinates = pooled.layout.coordinates
        if any(coordinate.scale is not None for coordinate in coordinates):
            raise ModelError("The model of a subject cannot hold a term whose scale is learned, such as s(x).")
        directions = np.angle(np.exp(1j * typical)).tolist()
        return cls(
            [own if c.circular else float(c.centre) for c, own in zip(coordinates, directions, strict=True)],
            [float(c.spread) for c in coordinates],
            [design.centre.tolist() for design in pooled.designs],
            ordered,
        )


class Anchored(Structure):
    """A structure on the common scales. A ``pull`` (mean and sd) is a normal prior on its raw coordinates."""

    def __init__(
        self, model: Description, data: Recordings, anchors: Anchors, *, priors: bool, pull: Array | None = None
    ) -> None:
        super().__init__(model, data, priors=priors, ordered=priors and anchors.ordered)
        self.anchors, self.layout.pull = anchors, pull
        self.layout.coordinates = [
            replace(own, centre=centre, spread=spread, circular=own.circular and own.prior is not None)
            for own, centre, spread in zip(self.layout.coordinates, anchors.centres, anchors.spreads, strict=True)
        ]
        for design, average in zip(self.designs, anchors.averages, strict=True):
            design.centre = np.array(average)

    def rebuilt(self, model: Description | None = None, **changes: bool) -> "Anchored":
        anchors = replace(self.anchors, ordered=changes.get("ordered", self.anchors.ordered))
        priors = changes.get("priors", self.layout.priors)
        return Anchored(model or self.model, self.data, anchors, priors=priors, pull=self.layout.pull)


def require_same_terms(pooled: Structure, data: Recordings, name: str) -> None:
    """Refuse a formula whose columns would mean something else in one subject than in the whole study."""
    own = Structure(pooled.model, data, priors=False, ordered=False) if any(map(len, pooled.designs)) else pooled
    for common, alone in zip(pooled.designs, own.designs, strict=True):
        columns = [design.matrix(data) + design.centre for design in (common, alone)]
        if common.terms != alone.terms or not np.allclose(columns[0], columns[1]):
            raise DataError(
                f"The terms {common.terms} mean something else in the data of {name} than in the whole study. That "
                "happens with scale(), curves whose knots follow the data, a factor that lacks a level, and "
                "emissions.Harmonic. Compute such terms as columns of numbers, or use harmonic(hour, 24)."
            )


def governors(links: Structure) -> dict[str, Array]:
    """For each name in a summary, say which raw coordinates move it."""
    layout: Layout = links.layout
    point = np.linspace(0.1, 0.6, len(layout.free))
    moved = links.dataset(layout.constrain(np.vstack([point, point + 0.1 * np.eye(len(point))]))[None])
    return {
        name: ~np.isclose(draws[0, 1:], draws[0, 0], rtol=1e-9, atol=0) for name, draws in convergence.scalars(moved)
    }


def labels_of(links: Structure) -> list[str]:
    """For each raw coordinate, the name in a summary of the parameter that it governs most nearly alone."""
    layout, governed = links.layout, governors(links)
    labels: list[str] = []
    for number, slot in enumerate(layout.free):
        unused = [name for name, by in governed.items() if by[number] and name not in labels]
        labels.append(
            min(unused, key=lambda name: governed[name].sum(), default=f"{layout.coordinates[slot].name} {slot}")
        )
    return labels
