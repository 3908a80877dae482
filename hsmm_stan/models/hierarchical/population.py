"""The population's parameters: their priors, their places among the stored values, and what they expect."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError, SamplingError
from hsmm_stan.models.hierarchical.anchors import Anchored, labels_of
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.gibbs import Draws, Hierarchy
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.models.hierarchical.sites import REACH

WIDEST_CENTRE = 10.0  # This is the largest sd, in raw units, of the normal curve that stands in for a prior.
NO_DENSITY = "The priors give the subjects' average parameters no density. Widen them."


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
        self.selects = description.sparse and bool(self.acts.any())

        subject = np.zeros(len(regression.x), int)
        for number, rows in enumerate(subjects):
            subject[rows] = number
        terms = pd.factorize(np.array([re.sub(r"\[[^][]*\]", "", term) for term in regression.terms], object))[0]
        scales = self.acts * description.effect_scale / regression.x.std(axis=0)
        self.hierarchy = Hierarchy(
            regression.x, terms, subject, self.varies, scales, description.between_scale, description.correlated
        )

    def _named(self, names: Sequence[str], setting: str) -> Array:
        """The coordinates of some parameters, such as "dwell_mean", or of single ones, such as "dwell_mean[0]"."""
        variables = [label.partition("[")[0] for label in self.labels]
        known = list(dict.fromkeys([*variables, "switching"]))
        if strange := [name for name in names if name not in known + self.labels]:
            raise ModelError(f"{setting} names {strange[0]!r}, but the model's parameters are {known}.")
        return np.isin(variables, names) | np.isin(self.labels, names)

    def parameters(self, values: Array) -> Parameters:
        ends = np.cumsum([len(self.links.layout), self.acts.sum(), self.varies.sum()])
        typical, *parts = np.split(values, ends, axis=-1)
        centre = self.links.layout.unconstrain(typical)
        effects, between, within = np.zeros((*centre.shape, self.acts.shape[1])), 0 * centre, 0 * centre
        effects[..., self.acts], between[..., self.varies], within[..., self.varies & self.repeated] = parts
        return Parameters(centre, effects, between, within)

    def values(self, draws: Draws) -> Array:
        """This is the reverse of ``parameters``."""
        sds = np.sqrt(np.diagonal(draws.covariances, axis1=2, axis2=3)).reshape(len(draws), -1)
        return np.hstack([self.links.layout.constrain(draws.centre), draws.effects[:, self.acts], sds])

    def _log_priors(self, raw: Array) -> Array:
        """Return each raw coordinate's log prior as that of the typical subject, without the order or its constant."""
        links, coordinates = self.links.layout, self.typical.layout.coordinates
        values = links.constrain(raw)
        with np.errstate(all="ignore"):
            logs = np.column_stack([coordinates[slot].log_density(values[:, slot]) for slot in links.free])
        # A direction's prior repeats, so it is cut opposite the typical one.
        turned = [coordinates[slot].circular for slot in links.free] & (np.abs(raw) > np.pi)
        return np.where(turned, -np.inf, logs + links.log_jacobians(raw))

    def first_stand_in(self) -> Array:
        """Return the mean and variance of a normal curve that the sampler can take for the typical subject's prior."""
        layout, links = self.typical.layout, self.links.layout
        levels = ndtr(np.array([-1.0, 1.0]))
        low, high = links.unconstrain(np.transpose([coordinate.quantile(levels) for coordinate in layout.coordinates]))
        circular = [layout.coordinates[slot].circular for slot in layout.free]
        moments = np.array([(low + high) / 2, np.minimum((high - low) / 2, WIDEST_CENTRE) ** 2])
        return np.where(circular, np.array([[0], [np.pi**2]]), moments)

    def matched_stand_in(self, stand_in: Array, centres: Array) -> Array:
        """Return the curve that gives each coordinate the mean and variance that the true prior would."""
        standard, mean, variance = np.linspace(-6, 6, 241)[:, None], centres.mean(axis=0), centres.var(axis=0)
        grid = mean + np.sqrt(variance) * standard
        logs = self._log_priors(grid) + (grid - stand_in[0]) ** 2 / stand_in[1] / 2
        if not np.isfinite(logs).any(axis=0).all():
            raise SamplingError(NO_DENSITY)
        normal, weights = softmax(-(standard**2) / 2, axis=0), softmax(logs - standard**2 / 2, axis=0)
        shift = (weights * grid).sum(axis=0) - mean
        wanted = np.maximum((weights * (grid - mean - shift) ** 2).sum(axis=0), variance / 100)
        slope = (stand_in[0] - mean) / stand_in[1] + shift / variance
        curvature = 1 / stand_in[1] + 1 / wanted - 1 / (normal * (grid - mean) ** 2).sum(axis=0)
        curvature = np.maximum(curvature, np.maximum(np.abs(slope) / REACH, WIDEST_CENTRE**-2))
        return np.array([mean + (slope + (curvature - 1 / stand_in[1]) * shift) / curvature, 1 / curvature])

    def log_prior_ratios(self, stand_in: Array, centres: Array) -> Array:
        """Return the log of the typical subject's true prior, with its order, over the stand-in at each draw."""
        layout = self.typical.layout
        normal = -((centres - stand_in[0]) ** 2 / stand_in[1] + np.log(2 * np.pi * stand_in[1])) / 2
        in_order = (np.diff(self.links.layout.constrain(centres)[:, layout.ordered], axis=1) > 0).all(axis=1)
        logs = np.where(in_order, (self._log_priors(centres) - normal).sum(axis=1) + layout.log_constant(), -np.inf)
        if not np.isfinite(logs).any():
            raise SamplingError(NO_DENSITY)
        return logs
