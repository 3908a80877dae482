"""A spline model with a dwell family or with covariates: where its sampling starts, and its fit."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import criticism
from hsmm_stan.models.hsmm.anatomy import anatomy
from hsmm_stan.models.hsmm.handed import HandedStays, encoded
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.stay_fit import StayFit
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.models.spline.description import Description
from hsmm_stan.models.spline.fit import SplineFit
from hsmm_stan.models.spline.process import SplineStayProcess
from hsmm_stan.models.spline.sampler import start
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.results.interface import Anatomy

APART = 2.5  # Two means that are fewer sds apart would change places, if their order did not hold them.
CHECKED_DRAWS, CHECKED_PATHS = 60, 6


def with_stays(
    problem: Problem, model: Description, data: Recordings, histograms: start.Histograms, rng: np.random.Generator
) -> Problem:
    """Add the model's stays to a Markov problem, settled under the emissions that a chain would start from."""
    cursor = start.in_order(problem, histograms, rng)
    table = cursor.table()
    path = recursion.best_path(*cursor.recursion_inputs(table))
    return replace(problem, stays=HandedStays.settled(model._stays_model, data, problem.handed, table[1:], path, rng))


class SplineStayFit(StayFit, SplineFit):
    """What `SplineHMM.fit` returns if the model has a dwell family or a formula.

    It has the methods of any spline fit, and those for stays and covariates.
    """

    model: Description

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.model._stays_model, self._data_, priors=True, ordered=False)

    @cached_property
    def _values(self) -> Array:
        return encoded(self._structure, self._flat)

    def _process(self, draw: int, data: Recordings) -> SplineStayProcess:
        return SplineStayProcess(self._with_splines(draw), self._support, data, (self._structure, self._values[draw]))

    def _mean_chain(self, chosen: Array) -> recursion.Chain:
        layout = self._structure.layout
        centre = layout.constrain(layout.unconstrain(self._values[chosen]).mean(axis=0))
        return HSMMProcess(self._structure, centre, self._data_).chain

    def _anatomy_(self) -> Anatomy:
        whole = anatomy(self._structure)
        return replace(whole, parts=[part for part in whole.parts if part.family is None])

    def _watched(self) -> xr.Dataset:
        return self.posterior.drop_vars(["knot_count", "concentration"])

    def _problem(self) -> Problem:
        problem, raw = super()._problem(), self._structure.layout.unconstrain(self._values)
        return replace(problem, stays=HandedStays.around(self.model._stays_model, self._data_, problem.handed, raw))

    def _tied(self) -> Array:
        """Return the lower state of each pair of neighbours whose means press against their order."""
        gaps = np.diff(self._flat["mean"], axis=1)
        return np.flatnonzero(gaps.mean(axis=0) < APART * gaps.std(axis=0))

    def _stay_problems(self) -> list[Caution]:
        process, paths = self._process(self._count - 1, self._data_), self._paths_(self._data_, CHECKED_PATHS, 0)
        wording = (
            "The means of the states {one!r} and {other!r} are not clearly apart. This model keeps them in order, "
            "which biases both and leaves out part of the evidence. Try fewer states, or the default dwell and "
            "switching."
        )
        return [
            *criticism.of_stays(process, self._values[self._chosen(CHECKED_DRAWS)], paths),
            *(Kind.UNUSUAL_ORDER.caution(wording, one=self.states[k], other=self.states[k + 1]) for k in self._tied()),
        ]

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        if method == "harmonic":
            raise ModelError("method='harmonic' is for geometric dwell without a formula. Leave it out.")
        evidence = super()._estimate_evidence(method, rng)
        return evidence._doubted_(Doubt.STATES_ALIKE) if len(self._tied()) else evidence
