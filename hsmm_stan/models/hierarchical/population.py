"""The population's parameters: their priors, their density given the subjects' sites, and what they expect."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hierarchical import curves
from hsmm_stan.models.hierarchical.anchors import Anchored, labels_of
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.models.hierarchical.sites import Site, selection
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate
from hsmm_stan.priors import StudentT
from hsmm_stan.samplers.target import Target

TAILS = 4  # degrees of freedom of the priors on effects and sds, so that a large one is not shrunk


@dataclass(frozen=True)
class Parameters:
    """On the subjects' raw coordinates, which are the last dimension but for the effects' terms."""

    centre: Array
    effects: Array
    between: Array
    within: Array  # between the occasions of one subject

    def expected(self, x: Array) -> Array:
        """At some rows of regressors, (..., rows, size)."""
        return self.centre[..., None, :] + x @ self.effects.swapaxes(-1, -2)


class Population:
    """Its values are those of a typical subject, with the model's own priors, and then the effects and the sds.

    ``subjects`` lists each subject's rows of the regression.
    """

    def __init__(
        self, description: Description, typical: Anchored, regression: Regression, subjects: Sequence[Array]
    ) -> None:
        self.typical, self.regression, self.subjects = typical, regression, subjects
        self.links = Anchored(typical.model, typical.data, typical.anchors, priors=False)
        self.labels = labels_of(self.links)
        self.varies = ~self._named(description.shared, "shared")
        self.repeated = any(len(rows) > 1 for rows in subjects)
        self.acts = np.zeros((len(self.labels), len(regression.terms)), bool)
        if isinstance(description.formula, Mapping):
            for name, formula in description.formula.items():
                terms = [] if formula is None else regression.designs[formula].terms
                self.acts |= np.outer(self._named([name], "formula"), np.isin(regression.terms, terms))
        else:
            self.acts[self.varies] = True

        self.layout = copy.deepcopy(typical.layout).centred_on(np.array(typical.anchors.centres))
        scales = np.broadcast_to(description.effect_scale / regression.x.std(axis=0), self.acts.shape)[self.acts]
        self._effects = self.layout.add(Coordinate("effect", StudentT(TAILS, 0, s), spread=s) for s in scales.tolist())
        sd = Coordinate("sd", StudentT(TAILS, 0, description.between_scale), POSITIVE)
        self._between = self.layout.add([sd] * int(self.varies.sum()))
        self._within = self.layout.add([sd] * (len(self._between) * self.repeated))

    def _named(self, names: Sequence[str], setting: str) -> Array:
        """The coordinates of some parameters, such as "dwell_mean", or of single ones, such as "dwell_mean[0]"."""
        variables = [label.partition("[")[0] for label in self.labels]
        known = list(dict.fromkeys([*variables, "switching"]))
        if strange := [name for name in names if name not in known + self.labels]:
            raise ModelError(f"{setting} names {strange[0]!r}, but the model's parameters are {known}.")
        return np.isin(variables, names) | np.isin(self.labels, names)

    def parameters(self, values: Array) -> Parameters:
        centre = self.links.layout.unconstrain(values[..., : len(self.links.layout)])
        effects, between, within = np.zeros((*centre.shape, self.acts.shape[1])), 0 * centre, 0 * centre
        effects[..., self.acts] = values[..., self._effects]
        between[..., self.varies] = values[..., self._between]
        within[..., self.varies & self.repeated] = values[..., self._within]
        return Parameters(centre, effects, between, within)

    def values(self, parameters: Parameters) -> Array:
        """The reverse of ``parameters``."""
        sds = parameters.between[..., self.varies], parameters.within[..., self.varies & self.repeated]
        typical = self.links.layout.constrain(parameters.centre)
        return np.concatenate([typical, parameters.effects[..., self.acts], *sds], axis=-1)

    def start(self, sites: Sequence[Site]) -> Array:
        """Raw coordinates from which to climb."""
        points = np.array([site.point for site in sites])
        sd = np.maximum(points.std(axis=0), 0.05)
        return self.layout.unconstrain(self.values(Parameters(points.mean(axis=0), 0.0 * self.acts, sd, sd)), 0.01)

    def target(self, sites: Sequence[Site]) -> Target:
        """Subjects with fewer occasions or bends than others are padded with zeros, which change nothing."""
        size, most = len(self.labels), max(map(len, self.subjects))
        chosen, splits = selection(most, self.varies, self.repeated), [site.split() for site in sites]
        bend_count = max(sum(len(splits[row][1]) for row in rows) for rows in self.subjects)

        def padded(array: Array, *shape: int) -> Array:
            return np.pad(array, [(0, wanted - own) for wanted, own in zip(shape, array.shape, strict=True)])

        each = [
            {
                "x": padded(self.regression.x[rows].T, self.acts.shape[1], most),
                "point": padded(np.concatenate([sites[row].point for row in rows]), most * size),
                "gradient": padded(np.concatenate([sites[row].gradient for row in rows]), most * size),
                "precision": padded(block_diag(*(splits[row][0] for row in rows)), most * size, most * size),
                "bends": padded(block_diag(*(splits[row][1] for row in rows)), bend_count, most * size),
            }
            for rows in self.subjects
        ]
        links, layout = self.links.layout, self.layout.stan_data()
        data = {name: np.array([own[name] for own in each]) for name in each[0]} | {
            **{
                name: layout[name] for name in ("P", "coordinate", "transform", "prior_arguments", "log_prior_constant")
            },
            "D": size,
            "centre_slot": np.array(links.free) + 1,
            "link": np.array(links.stan_data()["transform"])[links.free],
            "terms": self.acts.shape[1],
            "effects": len(self._effects),
            "effect": np.column_stack([self._effects, np.argwhere(self.acts)]) + 1,
            "subjects": len(each),
            "occasions": most,
            "deviations": chosen.shape[1],
            "selection": chosen,
            "scale_slot": np.concatenate([self._between, *[self._within] * most]) + 1,
            "bend_count": bend_count,
        }
        return Target("population", data | self._curves(sites))

    def _curves(self, sites: Sequence[Site]) -> dict[str, object]:
        """A "bundle" is the curves of one subject in one coordinate, at any of its occasions."""
        bundles, members = [], list[tuple[int, Site, int]]()
        between, within = np.zeros((2, len(self.labels)), int)
        between[self.varies], within[self.varies & self.repeated] = self._between + 1, self._within + 1
        for subject, rows in enumerate(self.subjects, 1):
            for own in np.flatnonzero(np.any([sites[row].units for row in rows], axis=0)):
                curved = [(number, sites[row], int(own)) for number, row in enumerate(rows, 1) if sites[row].units[own]]
                bundles.append([subject, own + 1, between[own], within[own], len(members) + 1, len(curved)])
                members += curved
        slopes = np.array([site.slopes[own] for _, site, own in members]).reshape(-1, len(curves.KNOTS))
        outer, inner = curves.quadrature(curves.NODES), curves.quadrature(curves.INNER_NODES)
        return {
            "bundles": len(bundles),
            "bundle": bundles,
            "curves": len(members),
            "curve_occasion": [number for number, _, _ in members],
            "curve_point": [site.point[own] for _, site, own in members],
            "curve_unit": [site.units[own] for _, site, own in members],
            "knots": len(curves.KNOTS),
            "knot": curves.KNOTS,
            "curve_slope": slopes,
            "curve_height": curves.heights_of(slopes),
            "node_count": [curves.NODES, curves.INNER_NODES],
            "outer": outer,
            "inner": inner,
        }
