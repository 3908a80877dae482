"""What a user says about a spline model, checked."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hsmm_stan import priors
from hsmm_stan._checks import checked_states, listed, numbers, one_of, value_range, whole_number
from hsmm_stan._types import Array, State
from hsmm_stan.dwell import Geometric
from hsmm_stan.dwell.belief import Prior
from hsmm_stan.dwell.dwells import check_dwell
from hsmm_stan.errors import ModelError
from hsmm_stan.results.interface import Model, Result
from hsmm_stan.switching.matrix import concentrations

LEAST_KNOTS, MOST_KNOTS, MOST_MASSES = 2, 500, 100
ROUNDING = 1e-12  # A value is at a point mass if they differ by this share, as log(1.1) and log1p(0.1) may.
CONCENTRATIONS = (0.01, 100)  # The paper cuts its prior at the first, and at the second all weights are nearly equal.


@dataclass(frozen=True, repr=False, eq=False)
class Description(Model[Result]):
    """These are the fields of ``SplineHMM``, which describes them.

    The code that fits one needs no more of it than this.
    """

    states: int | Sequence[State]
    _: KW_ONLY
    knots: str = "shared"
    point_masses: Sequence[float] | str = ()
    bounds: Sequence[float] | None = None
    min_spacing: float | None = None
    max_knots: int = 50
    min_concentration: float = 0.2
    dwell: Any = Geometric()
    switching: priors.Dirichlet = priors.Dirichlet()
    start: str = "stationary"

    def __post_init__(self) -> None:
        self._set("states", checked_states(self.states))
        one_of("knots", self.knots, ("shared", "per_state"))
        self._set("max_knots", whole_number("max_knots", self.max_knots, LEAST_KNOTS, MOST_KNOTS))
        self._set("point_masses", _checked_masses(self.point_masses))
        if self.bounds is not None:
            self._set("bounds", value_range("bounds", self.bounds))
        if self.min_spacing is not None:
            if (spacing := numbers("min_spacing", self.min_spacing)).ndim or not 0 < spacing < np.inf:
                raise ModelError(f"min_spacing must be a positive number, not {self.min_spacing!r}.")
            self._set("min_spacing", float(spacing))
        low, high = CONCENTRATIONS
        if (least := numbers("min_concentration", self.min_concentration)).ndim or not low <= least <= high:
            raise ModelError(f"min_concentration must lie between {low} and {high}, not {self.min_concentration!r}.")
        self._set("min_concentration", float(least))
        self._set("switching", _checked_switching(self.switching, len(self._names)))
        one_of("start", self.start, ("stationary", "uniform"))
        self._set("dwell", _checked_dwell(self.dwell, len(self._names)))

    @property
    def _names(self) -> tuple[State, ...]:
        return tuple(range(self.states) if isinstance(self.states, int) else self.states)


def _checked_dwell(given: object, states: int) -> Geometric | list[Geometric]:
    dwell = listed(given, "dwell")
    items = dwell if isinstance(dwell, list) else [dwell]
    if dwell is None or isinstance(dwell, Prior) or all(isinstance(item, priors.Prior) for item in items):
        items = [dwell := Geometric(dwell)]
    if not all(isinstance(item, Geometric) and item.formula is None and not item.shared for item in items):
        raise ModelError(
            "A spline model's stays are geometric and have no covariates, so dwell must be a dwell.Prior, a prior on "
            f"the rate, or dwell.Geometric with either, not {given!r}. For other dwell, use HSMM with "
            "emissions.PSpline."
        )
    check_dwell(dwell, states)
    return dwell


def _checked_switching(given: object, states: int) -> priors.Dirichlet:
    switching = priors.Dirichlet() if given is None else given
    if not isinstance(switching, priors.Dirichlet):
        raise ModelError(
            f"A spline model's switching must be a priors.Dirichlet, not {given!r}. For covariates, use HSMM with "
            "emissions.PSpline."
        )
    if np.count_nonzero(concentrations(switching, states)) < states * (states - 1):
        raise ModelError(
            "A spline model's switching prior cannot forbid a move. Give every move a positive concentration, or use "
            "HSMM with emissions.PSpline."
        )
    return switching


def _checked_masses(given: object) -> str | list[float]:
    if isinstance(given, str):
        return one_of("point_masses, if not numbers,", given, ("frequent",))
    masses = np.sort(np.ravel(numbers("point_masses", () if given is None else given)))
    if isinstance(given, bool) or not np.isfinite(masses).all() or len(masses) > MOST_MASSES:
        raise ModelError(f"point_masses must be at most {MOST_MASSES} finite values, such as [0], not {given!r}.")
    if (mass_numbers(masses, masses) != np.arange(len(masses))).any():
        raise ModelError(f"point_masses must all differ, not {given!r}.")
    return (masses + 0.0).tolist()


def mass_numbers(y: Array, masses: Sequence[float] | Array) -> Array:
    """Return which point mass each value is at, or -1."""
    numbers = np.full(len(y), -1)
    for number, mass in enumerate(masses):
        numbers[np.abs(y - mass) <= ROUNDING * abs(mass)] = number
    return numbers
