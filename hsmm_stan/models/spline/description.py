"""What a user says about a spline model, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hsmm_stan import priors
from hsmm_stan._checks import checked_states, listed, numbers, one_of, value_range, whole_number
from hsmm_stan._types import Array, State
from hsmm_stan.dwell import Geometric
from hsmm_stan.dwell.belief import Prior
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.handed import stays_model
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.results.interface import Model, Result
from hsmm_stan.switching import Logit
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
    switching: priors.Dirichlet | Logit = priors.Dirichlet()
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
        one_of("start", self.start, ("stationary", "uniform"))
        checked = stays_model(self.states, _as_families(self.dwell), self.switching, self.start)
        self._set("dwell", checked.dwell)
        self._set("switching", checked.switching)
        if len(self._names) == 1 and not self._markov:
            raise ModelError("A model with one state never leaves it, so leave out dwell and switching.")

    @property
    def _stays_model(self) -> HSMM:
        return stays_model(self.states, self.dwell, self.switching, self.start)

    @property
    def _markov(self) -> bool:
        """Say whether the states follow a plain transition matrix in which every move is possible."""
        families, states = self.dwell if isinstance(self.dwell, list) else [self.dwell], len(self._names)
        return (
            all(isinstance(each, Geometric) and each.formula is None and not each.shared for each in families)
            and isinstance(self.switching, priors.Dirichlet)
            and int(np.count_nonzero(concentrations(self.switching, states))) == states * (states - 1)
        )

    @property
    def _names(self) -> tuple[State, ...]:
        return tuple(range(self.states) if isinstance(self.states, int) else self.states)


def _as_families(given: object) -> Any:
    """Priors alone are those of geometric dwell."""
    dwell = given if isinstance(given, Mapping) else listed(given, "dwell")
    items = dwell if isinstance(dwell, list) else [dwell]
    bare = dwell is None or isinstance(dwell, Prior) or all(isinstance(item, priors.Prior) for item in items)
    return Geometric(dwell) if bare else dwell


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
