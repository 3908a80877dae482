"""All that the rest of the package may ask of an emission family, beyond its public fields.

The names have an underscore at each end, as those of a model do in results/interface.py. ``Regressed`` states those
that concern formulas. tests/emissions/test_emission_kit.py holds every family to what is stated here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import expit

from hsmm_stan._checks import flag
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.parameters.coordinate import POSITIVE, UNIT, Coordinate, as_logit, check_prior, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.predictors.regressed import Regressed
from hsmm_stan.priors import Beta, ByState, Normal, Prior


@dataclass(frozen=True)
class Scales:
    """This is what default priors know of a series."""

    mean: float
    sd: float
    range: float
    noise: float  # the typical sd within a state, from successive differences
    finest: float  # a difference smaller than most

    @classmethod
    def of(cls, y: Array) -> "Scales":
        if len(y) < 2 or np.ptp(y) == 0:
            return cls(float(y[0]) if len(y) else 0.0, 1.0, 1.0, 1.0, 1.0)
        jumps = np.abs(np.diff(y))
        finest, median = np.quantile(jumps[jumps > 0], [0.1, 0.5])
        return cls(float(y.mean()), float(y.std()), float(np.ptp(y)), float(median / 0.954), float(finest))

    def location_prior(self) -> Normal:
        return Normal(self.mean, max(2 * self.sd, self.range / 4))


class Law:
    """This is one state's distribution, here a scipy one. Its arguments may be arrays as long as the values."""

    def __init__(self, distribution: Any, **arguments: Any) -> None:
        self._distribution, self._arguments = distribution, arguments

    def log_density(self, y: Array) -> Array:
        discrete = isinstance(self._distribution, stats.rv_discrete)
        return (self._distribution.logpmf if discrete else self._distribution.logpdf)(y, **self._arguments)

    def cdf(self, y: Array) -> Array:
        return self._distribution.cdf(y, **self._arguments)

    def below(self, y: Array) -> Array:
        """Return P(Y < y) of a law that is not of counts."""
        return self.cdf(y)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._distribution.rvs(size=size, random_state=rng, **self._arguments)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Family(Regressed, ABC):
    """A family describes one channel. A new one sets ``_code_`` and ``_supports_``, gives the three abstract
    methods, and overrides what differs.

    "theta" is the vector of a state's own coordinates, in the order that its branch of
    stan/functions/emissions.stan takes them. It holds a parameter between 0 and 1 as a logit.
    """

    _code_: ClassVar[str]  # This is the name of its number in stan/functions/codes.stan.
    _supports_: ClassVar[dict[str, tuple[float, float]]]  # Each parameter has a range. The first is the location.
    _discrete_: ClassVar[bool] = False  # This is true if its values are whole numbers.
    _order_by_: ClassVar[int | None] = 0  # This coordinate, if any, increases from state to state.

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, support in self._supports_.items():
            check_prior(f"{type(self).__name__}'s {name}", getattr(self, name), Beta if support == UNIT else Prior)

    @abstractmethod
    def _law_(self, params: Params) -> Law:
        """Return the distribution of one state with these parameters, among which are any ``_row_data_``."""

    @abstractmethod
    def _defaults_(self, y: Array) -> dict[str, Any]:
        """Return a value for each field that may be left out, from the observed values in order."""

    @abstractmethod
    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        """Return rough parameters of a state that emitted ``y``, within a series with these scales."""

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        """Return masks of the values that the family cannot produce, each with the reason and the remedy."""
        return []

    def _refused_with_(self, y: Array, row_data: Params) -> list[tuple[Array, str]]:
        """Do the same for values that the other numbers of their rows rule out."""
        return []

    def _comparable_(self, y: Array, row_data: Params) -> Array:
        """Return the values in the form in which they compare between steps, which guesses and defaults are given."""
        return y

    def _scales_(self, y: Array) -> Scales:
        """Measure a series on the scale of the location parameter."""
        return Scales.of(y)

    def _names_(self) -> list[str]:
        """Return the names of the parameters, in the order of theta."""
        return list(self._supports_)

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        """Return the coordinates of one state's theta, each with its prior and range."""
        coordinates = []
        for number, (name, support) in enumerate(self._supports_.items()):
            prior = prior_of(name, getattr(self, name), (states,), (state,))
            plain = (name, prior, support, scales.mean, 1.0 if number else scales.sd)
            coordinates.append(Coordinate.logit_of(name, prior) if support == UNIT else Coordinate(*plain))
        return coordinates

    def _learned_scale_(self, state: int, states: int) -> Coordinate | None:
        """Return the sd of those coordinates that have no prior, if there are any. It is no part of theta."""
        return None

    def _dimensions_(self) -> dict[str, dict[str, Any]]:
        """Return the name and labels of each dimension that a parameter has after the state."""
        return {}

    def _decode_(self, theta: Array) -> Params:
        """Turn theta, which is the last axis, into named parameters."""
        coordinates = {name: theta[..., number] for number, name in enumerate(self._names_())}
        return {
            name: expit(value) if self._supports_.get(name) == UNIT else value for name, value in coordinates.items()
        }

    def _encode_(self, params: Params) -> Array:
        """Turn named parameters into theta, which becomes the last axis."""
        coordinates = [
            as_logit(params[name]) if self._supports_.get(name) == UNIT else params[name] for name in self._names_()
        ]
        return np.stack(coordinates, axis=-1)

    def _as_coefficients_(self, theta: Array) -> Array:
        """Return the same law as a theta whose elements are those that the intercepts of formulas report."""
        return theta

    def _as_coordinates_(self, theta: Array) -> Array:
        """This is the reverse of ``_as_coefficients_``."""
        return theta

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        """Return a user's parameters as arrays with a row for each state, or raise a ModelError."""
        rules = {POSITIVE: "positive", UNIT: "between 0 and 1"}
        return {
            name: given(params, name, (states,), rules.get(support, "finite"))
            for name, support in self._supports_.items()
        }

    def _regressable_(self) -> list[str]:
        return self._names_()

    def _coefficients_(self, name: str) -> tuple[str, str]:
        variable, dimension = super()._coefficients_(name)
        return variable, "mean_term" if name == self._regressable_()[0] else dimension

    def _basis_(self, y: Array) -> Array:
        """Return what else Stan needs of each value, (values, columns), such as fixed densities that are mixed.

        Any ``_row_data_`` follow it.
        """
        return np.empty((len(y), 0))

    def _masses_(self) -> tuple[float, ...]:
        """Return the values to which its law gives a probability, beside a density."""
        return ()

    def _resultant_(self, params: Params) -> Array | None:
        """For a family of angles, return the mean of exp(iy)."""
        return None

    def _category_names_(self) -> tuple[str, ...] | None:
        """Return the text that the data's codes stand for, or None if this is not a family of categories."""
        return None

    def _for_values_(self, y: Array, names: Sequence[str] | None) -> "Family":
        """Fill in what even the likelihood needs of a channel's values, such as its categories."""
        return self

    def _numerical_law_(self, log_density: Callable[[Array, Array], Array], params: Params, scales: Scales) -> Law:
        """Make a whole law for a family whose density only Stan can evaluate.

        ``log_density`` takes values, and for each a row of theta and then of its ``_row_data_``.
        """
        raise NotImplementedError

    def _resolved_(self, y: Array, data: Recordings) -> "Family":
        """Return the same family with every default filled in."""
        return self._replace(
            **{name: value for name, value in self._defaults_(y).items() if getattr(self, name) is None}
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Inflatable(Family):
    """Such a family may be ``zero_inflated``: each state gives an exact zero with its own ``zero_probability``."""

    zero_inflated: bool = False
    zero_probability: ByState = None

    def __post_init__(self) -> None:
        check_prior("zero_probability", self.zero_probability, Beta)
        self._set("zero_inflated", flag("zero_inflated", self.zero_inflated) or self.zero_probability is not None)
        super().__post_init__()

    def _regressable_(self) -> list[str]:
        return [*super()._regressable_(), *["zero_probability"] * self.zero_inflated]
