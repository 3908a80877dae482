"""What an emission family must say about itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import expit

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, UNIT, Coordinate, as_logit, check_prior, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.predictors.regressed import Regressed
from hsmm_stan.priors import Beta, ByState, Normal, Prior


@dataclass(frozen=True)
class Scales:
    """What default priors know of a series."""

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
    """One state's distribution, here a scipy one. Its arguments may be arrays as long as the values."""

    def __init__(self, distribution: Any, **arguments: Any) -> None:
        self._distribution, self._arguments = distribution, arguments

    def log_density(self, y: Array) -> Array:
        discrete = isinstance(self._distribution, stats.rv_discrete)
        return (self._distribution.logpmf if discrete else self._distribution.logpdf)(y, **self._arguments)

    def cdf(self, y: Array) -> Array:
        return self._distribution.cdf(y, **self._arguments)

    def below(self, y: Array) -> Array:
        """P(Y < y) of a law that is not of counts."""
        return self.cdf(y)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._distribution.rvs(size=size, random_state=rng, **self._arguments)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Family(Regressed):
    """A family for one channel. A simple one sets the class variables and ``_law``, ``_defaults`` and ``_guess``.

    "theta" is the vector of a state's own coordinates, in the order that its branch of
    stan/functions/emissions.stan takes them. It holds a parameter between 0 and 1 as a logit.
    """

    _code: ClassVar[str]  # in stan/functions/codes.stan
    _supports: ClassVar[dict[str, tuple[float, float]]]  # by parameter; the first is the location
    _discrete: ClassVar[bool] = False
    _order_by: ClassVar[int | None] = 0  # the coordinate that increases from state to state

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, support in self._supports.items():
            check_prior(f"{type(self).__name__}'s {name}", getattr(self, name), Beta if support == UNIT else Prior)

    def _law(self, params: Params) -> Law:
        raise NotImplementedError

    def _defaults(self, y: Array) -> dict[str, Any]:
        """A value for each field that may be left out, from the observed values in order."""
        raise NotImplementedError

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        """Rough parameters of a state that emitted ``y``, within a series with these scales."""
        raise NotImplementedError

    def _refused(self, y: Array) -> list[tuple[Array, str]]:
        """Masks of values that the family cannot produce, each with the reason and the remedy."""
        return []

    def _scales(self, y: Array) -> Scales:
        """On the scale of the location parameter."""
        return Scales.of(y)

    def _names(self) -> list[str]:
        return list(self._supports)

    def _coordinates(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        coordinates = []
        for number, (name, support) in enumerate(self._supports.items()):
            prior = prior_of(name, getattr(self, name), (states,), (state,))
            plain = (name, prior, support, scales.mean, 1.0 if number else scales.sd)
            coordinates.append(Coordinate.logit_of(name, prior) if support == UNIT else Coordinate(*plain))
        return coordinates

    def _learned_scale(self, state: int, states: int) -> Coordinate | None:
        """The sd of those coordinates that have no prior of their own. It is no part of theta."""
        return None

    def _dimensions(self) -> dict[str, dict[str, Any]]:
        """For parameters that have one after the state: its name and labels."""
        return {}

    def _decode(self, theta: Array) -> Params:
        own = {name: theta[..., number] for number, name in enumerate(self._names())}
        return {name: expit(value) if self._supports.get(name) == UNIT else value for name, value in own.items()}

    def _encode(self, params: Params) -> Array:
        own = [as_logit(params[name]) if self._supports.get(name) == UNIT else params[name] for name in self._names()]
        return np.stack(own, axis=-1)

    def _checked(self, params: Mapping[str, Any], states: int) -> Params:
        rules = {POSITIVE: "positive", UNIT: "between 0 and 1"}
        return {name: given(params, name, (states,), rules.get(own, "finite")) for name, own in self._supports.items()}

    def _regressable(self) -> list[str]:
        return self._names()

    def _coefficients(self, name: str) -> tuple[str, str]:
        variable, dimension = super()._coefficients(name)
        return variable, "mean_term" if name == self._regressable()[0] else dimension

    def _basis(self, y: Array) -> Array:
        """For a mixture of fixed densities, each of them at each value."""
        return np.empty((len(y), 0))

    def _masses(self) -> tuple[float, ...]:
        """The values to which its law gives a probability, beside a density."""
        return ()

    def _resultant(self, params: Params) -> Array | None:
        """For a family of angles, the mean of exp(iy)."""
        return None

    def _resolved(self, y: Array, data: Recordings) -> "Family":
        """The same family with every default filled in."""
        return self._replace(
            **{name: value for name, value in self._defaults(y).items() if getattr(self, name) is None}
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Inflatable(Family):
    """A family that may be ``zero_inflated``: each state gives an exact zero with its own ``zero_probability``."""

    zero_inflated: bool = False
    zero_probability: ByState = None

    def __post_init__(self) -> None:
        check_prior("zero_probability", self.zero_probability, Beta)
        if not isinstance(self.zero_inflated, bool):
            raise ModelError(f"zero_inflated is True or False, not {self.zero_inflated!r}.")
        if self.zero_probability is not None:
            self._set("zero_inflated", True)
        super().__post_init__()

    def _regressable(self) -> list[str]:
        return [*super()._regressable(), *["zero_probability"] * self.zero_inflated]
