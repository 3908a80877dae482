"""Prior distributions.

Any argument may be one number for all states, or a list with a number for each state. A prior that reaches beyond
its parameter's range is truncated to it and normalised.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from hsmm_stan._checks import numbers
from hsmm_stan._spec import Spec
from hsmm_stan._types import Numbers
from hsmm_stan.errors import ModelError

__all__ = [
    "LKJ",
    "Beta",
    "BetaPrime",
    "Dirichlet",
    "Exponential",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Prior",
    "StudentT",
    "Uniform",
    "VonMises",
]


@dataclass(frozen=True, repr=False, eq=False)
class Prior(Spec):
    """The base of the priors on one number."""

    _code: ClassVar[str]  # in stan/functions/codes.stan
    _signed: ClassVar[tuple[str, ...]] = ()  # the arguments that need not be positive
    _range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    _width_powers: ClassVar[dict[str, int]] = {}  # of the factor by which each argument changes as the prior widens

    def __post_init__(self) -> None:
        for name, given in self._arguments().items():
            subject = f"{type(self).__name__}'s {name}"
            value = numbers(subject, given)
            if not value.size or not np.isfinite(value).all() or (name not in self._signed and (value <= 0).any()):
                raise ModelError(
                    f"{subject} must be {'finite' if name in self._signed else 'positive'}, not {given!r}."
                )
            self._set(name, value.tolist())

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        """A scipy distribution and its arguments."""
        raise NotImplementedError

    def _call(self, method: str, at: Numbers) -> Any:
        law, arguments = self._law()
        return getattr(law, method)(at, **arguments)

    def _bounds(self) -> tuple[float, float]:
        return self._range

    def _stan_arguments(self) -> list[Any]:
        return list(self._arguments().values())

    def _widened(self, factor: float) -> "Prior":
        """With the same peak on the link scale, and about this many times the width there."""
        arguments = self._arguments()
        return self._replace(
            **{name: np.multiply(arguments[name], factor**power) for name, power in self._width_powers.items()}
        )

    def _pick(self, subject: str, shape: tuple[int, ...], index: tuple[int, ...]) -> "Prior":
        """The prior of one element of a parameter whose first dimension is the state."""
        picked = {}
        for name, value in self._arguments().items():
            array = np.asarray(value)
            try:
                picked[name] = np.broadcast_to(array.reshape(array.shape + (1,) * (len(shape) - array.ndim)), shape)[
                    index
                ]
            except ValueError:
                raise ModelError(
                    f"The prior on {subject}, {self!r}, needs one {name} for all states or one for each of {shape[0]}."
                ) from None
        return self._replace(**picked)


ByState = Prior | Sequence[Prior | None] | None  # one prior for all states or one for each; None is the default


@dataclass(frozen=True, repr=False, eq=False)
class Normal(Prior):
    mean: Numbers
    sd: Numbers
    _code, _signed, _range = "prior_normal", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"sd": 1}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.norm, {"loc": self.mean, "scale": self.sd}


@dataclass(frozen=True, repr=False, eq=False)
class HalfNormal(Prior):
    """The positive half of a normal distribution about zero."""

    sd: Numbers
    _code, _width_powers = "prior_normal", {"sd": 1}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.norm, {"scale": self.sd}

    def _stan_arguments(self) -> list[Any]:
        return [0.0, self.sd]


@dataclass(frozen=True, repr=False, eq=False)
class StudentT(Prior):
    df: Numbers
    mean: Numbers
    scale: Numbers
    _code, _signed, _range = "prior_student_t", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"scale": 1}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.t, {"df": self.df, "loc": self.mean, "scale": self.scale}


@dataclass(frozen=True, repr=False, eq=False)
class LogNormal(Prior):
    """Its log is normal with this mean and sd."""

    meanlog: Numbers
    sdlog: Numbers
    _code, _signed, _width_powers = "prior_log_normal", ("meanlog",), {"sdlog": 1}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.lognorm, {"s": self.sdlog, "scale": np.exp(self.meanlog)}


@dataclass(frozen=True, repr=False, eq=False)
class Gamma(Prior):
    """Its mean is shape / rate."""

    shape: Numbers
    rate: Numbers
    _code, _width_powers = "prior_gamma", {"shape": -2, "rate": -2}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.gamma, {"a": self.shape, "scale": np.divide(1, self.rate)}


@dataclass(frozen=True, repr=False, eq=False)
class Exponential(Prior):
    rate: Numbers
    _code = "prior_gamma"

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.expon, {"scale": np.divide(1, self.rate)}

    def _stan_arguments(self) -> list[Any]:
        return [1.0, self.rate]

    def _widened(self, factor: float) -> Prior:
        return Gamma(1.0, self.rate)._widened(factor)


@dataclass(frozen=True, repr=False, eq=False)
class InverseGamma(Prior):
    """Its reciprocal is Gamma(shape, rate=scale)."""

    shape: Numbers
    scale: Numbers
    _code, _width_powers = "prior_inverse_gamma", {"shape": -2, "scale": -2}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.invgamma, {"a": self.shape, "scale": self.scale}


@dataclass(frozen=True, repr=False, eq=False)
class Beta(Prior):
    a: Numbers
    b: Numbers
    _code, _range, _width_powers = "prior_beta", (0.0, 1.0), {"a": -2, "b": -2}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.beta, {"a": self.a, "b": self.b}


@dataclass(frozen=True, repr=False, eq=False)
class BetaPrime(Prior):
    """The odds p / (1 - p) of a probability that is Beta(a, b)."""

    a: Numbers
    b: Numbers
    _code, _width_powers = "prior_beta_prime", {"a": -2, "b": -2}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.betaprime, {"a": self.a, "b": self.b}


@dataclass(frozen=True, repr=False, eq=False)
class Uniform(Prior):
    lower: Numbers
    upper: Numbers
    _code, _signed = "prior_uniform", ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.lower) in ((), np.shape(self.upper)) and np.any(np.less_equal(self.upper, self.lower)):
            raise ModelError(f"{self!r} needs lower below upper.")

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.uniform, {"loc": self.lower, "scale": np.subtract(self.upper, self.lower)}

    def _bounds(self) -> tuple[float, float]:
        lower, upper = self._arguments().values()
        return lower, upper


@dataclass(frozen=True, repr=False, eq=False)
class VonMises(Prior):
    """For a direction in radians. A concentration near zero is uniform on the circle."""

    mean: Numbers
    concentration: Numbers
    _code, _signed, _range = "prior_von_mises", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"concentration": -2}

    def _law(self) -> tuple[Any, dict[str, Any]]:
        return stats.vonmises, {"kappa": self.concentration, "loc": self.mean}


@dataclass(frozen=True, repr=False, eq=False)
class Fixed(Prior):
    """Holds a parameter at a known ``value``, in place of a prior. It is then neither estimated nor counted."""

    value: Numbers
    _code, _signed, _range = "prior_fixed", ("value",), (-np.inf, np.inf)

    def _call(self, method: str, at: Numbers) -> Any:
        assert method == "ppf"
        return np.zeros(np.shape(at)) + self.value


@dataclass(frozen=True, repr=False, eq=False)
class Dirichlet(Spec):
    """For the switching matrix: one concentration for every move, or a matrix of them with a zero diagonal.

    A zero elsewhere forbids that move.
    """

    concentration: Numbers = 1.0

    def __post_init__(self) -> None:
        value = numbers("Dirichlet's concentration", self.concentration)
        square = value.ndim == 2 and value.shape[0] == value.shape[1]
        if not (np.isfinite(value).all() and ((square and (value >= 0).all()) or (value.ndim == 0 and value > 0))):
            raise ModelError(
                "Dirichlet takes a positive number, or a square matrix with a row for each state and no negative "
                f"entry, not {self.concentration!r}."
            )
        if square and value.diagonal().any():
            raise ModelError("Dirichlet's matrix needs a zero diagonal: how long a state lasts is set by its dwell.")
        self._set("concentration", value.tolist())


@dataclass(frozen=True, repr=False, eq=False)
class LKJ(Spec):
    """For a correlation matrix: uniform at ``eta`` = 1, and nearer the identity as it grows."""

    eta: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.eta, int | float) or not 0 < self.eta < np.inf:
            raise ModelError(f"LKJ's eta must be a positive number, not {self.eta!r}.")
