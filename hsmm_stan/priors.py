"""Prior distributions, which say what values of a parameter are plausible before the data are seen.

Pass one to the keyword that is named after the parameter, as in `emissions.Gaussian(mean=priors.Normal(0, 2))`. It is
in the units of that parameter. An argument may be one number for all states, or a list with a number for each state. A
prior that reaches beyond its parameter's range is cut off there and rescaled to integrate to one.

Examples
--------
>>> import hsmm_stan as hs
>>> hs.emissions.Gaussian(mean=hs.priors.Normal([1, 3, 5], 0.5))
Gaussian(mean=Normal(mean=[1, 3, 5], sd=0.5))
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from hsmm_stan._checks import numbers, positive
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
    """This is the base class of the priors on one number. Use one of its subclasses, such as `Normal`."""

    _code_: ClassVar[str]  # This is the name of its number in stan/functions/codes.stan.
    _signed: ClassVar[tuple[str, ...]] = ()  # These arguments need not be positive.
    _range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    _width_powers: ClassVar[dict[str, int]] = {}  # As the prior widens, each argument takes this power of the factor.

    def __post_init__(self) -> None:
        for name, given in self._arguments_().items():
            subject = f"{type(self).__name__}'s {name}"
            value = numbers(subject, given)
            if not value.size or not np.isfinite(value).all() or (name not in self._signed and (value <= 0).any()):
                raise ModelError(
                    f"{subject} must be {'finite' if name in self._signed else 'positive'}, not {given!r}."
                )
            self._set(name, value.tolist())

    def _arguments_(self) -> dict[str, Any]:
        """Return the prior's arguments by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        """Return a scipy distribution and its arguments."""
        raise NotImplementedError

    def _call_(self, method: str, at: Numbers) -> Any:
        """Evaluate a method of the scipy distribution, such as "cdf"."""
        law, arguments = self._law_()
        return getattr(law, method)(at, **arguments)

    def _bounds_(self) -> tuple[float, float]:
        """Return the lowest and highest value that the prior allows."""
        return self._range

    def _stan_arguments_(self) -> list[Any]:
        """Return the arguments in the order that Stan's ``prior_log_density`` takes them."""
        return list(self._arguments_().values())

    def _widened_(self, factor: float) -> "Prior":
        """Return a prior with the same peak on the link scale, and about this many times the width there."""
        arguments = self._arguments_()
        return self._replace(
            **{name: np.multiply(arguments[name], factor**power) for name, power in self._width_powers.items()}
        )

    def _pick_(self, subject: str, shape: tuple[int, ...], index: tuple[int, ...]) -> "Prior":
        """Return the prior of one element of a parameter whose first dimension is the state."""
        picked = {}
        for name, value in self._arguments_().items():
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
    """A normal prior.

    Parameters
    ----------
    mean : float or list
        The centre, in the units of the parameter.
    sd : float or list
        The standard deviation, which must be positive.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    mean: Numbers
    sd: Numbers
    _code_, _signed, _range = "prior_normal", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"sd": 1}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.norm, {"loc": self.mean, "scale": self.sd}


@dataclass(frozen=True, repr=False, eq=False)
class HalfNormal(Prior):
    """The positive half of a normal distribution about zero, for a positive parameter that may be small.

    Parameters
    ----------
    sd : float or list
        The standard deviation of the whole normal distribution, which must be positive.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    sd: Numbers
    _code_, _width_powers = "prior_normal", {"sd": 1}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.norm, {"scale": self.sd}

    def _stan_arguments_(self) -> list[Any]:
        return [0.0, self.sd]


@dataclass(frozen=True, repr=False, eq=False)
class StudentT(Prior):
    """A Student t prior, which is like a normal one but allows values far from its centre.

    Parameters
    ----------
    df : float or list
        The degrees of freedom, which must be positive. Fewer give heavier tails.
    mean : float or list
        The centre, in the units of the parameter.
    scale : float or list
        The width, which must be positive. With many degrees of freedom it is the standard deviation.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    df: Numbers
    mean: Numbers
    scale: Numbers
    _code_, _signed, _range = "prior_student_t", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"scale": 1}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.t, {"df": self.df, "loc": self.mean, "scale": self.scale}


@dataclass(frozen=True, repr=False, eq=False)
class LogNormal(Prior):
    """A prior for a positive parameter whose natural log is normal.

    Parameters
    ----------
    meanlog : float or list
        The mean of the log, so that the median of the parameter is `exp(meanlog)`.
    sdlog : float or list
        The standard deviation of the log, which must be positive.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    meanlog: Numbers
    sdlog: Numbers
    _code_, _signed, _width_powers = "prior_log_normal", ("meanlog",), {"sdlog": 1}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.lognorm, {"s": self.sdlog, "scale": np.exp(self.meanlog)}


@dataclass(frozen=True, repr=False, eq=False)
class Gamma(Prior):
    """A gamma prior for a positive parameter, with mean `shape / rate` and variance `shape / rate**2`.

    Parameters
    ----------
    shape : float or list
        A positive number. The larger it is, the narrower the prior is relative to its mean.
    rate : float or list
        A positive number, which is the reciprocal of the scale.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    shape: Numbers
    rate: Numbers
    _code_, _width_powers = "prior_gamma", {"shape": -2, "rate": -2}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.gamma, {"a": self.shape, "scale": np.divide(1, self.rate)}


@dataclass(frozen=True, repr=False, eq=False)
class Exponential(Prior):
    """An exponential prior for a positive parameter.

    Parameters
    ----------
    rate : float or list
        A positive number, which is the reciprocal of the mean.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    rate: Numbers
    _code_ = "prior_gamma"

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.expon, {"scale": np.divide(1, self.rate)}

    def _stan_arguments_(self) -> list[Any]:
        return [1.0, self.rate]

    def _widened_(self, factor: float) -> Prior:
        return Gamma(1.0, self.rate)._widened_(factor)


@dataclass(frozen=True, repr=False, eq=False)
class InverseGamma(Prior):
    """An inverse gamma prior, which keeps a positive parameter such as a variance away from zero.

    The reciprocal of the parameter is `Gamma(shape, rate=scale)`.

    Parameters
    ----------
    shape : float or list
        A positive number. Smaller values give a longer upper tail.
    scale : float or list
        A positive number in the units of the parameter. The mode is `scale / (shape + 1)`.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    shape: Numbers
    scale: Numbers
    _code_, _width_powers = "prior_inverse_gamma", {"shape": -2, "scale": -2}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.invgamma, {"a": self.shape, "scale": self.scale}


@dataclass(frozen=True, repr=False, eq=False)
class Beta(Prior):
    """A beta prior for a probability, with mean `a / (a + b)`. `Beta(1, 1)` is uniform.

    Parameters
    ----------
    a, b : float or list
        Positive numbers, which act like earlier counts of successes and of failures.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    a: Numbers
    b: Numbers
    _code_, _range, _width_powers = "prior_beta", (0.0, 1.0), {"a": -2, "b": -2}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.beta, {"a": self.a, "b": self.b}


@dataclass(frozen=True, repr=False, eq=False)
class BetaPrime(Prior):
    """A prior for the odds `p / (1 - p)` of a probability `p` that is `Beta(a, b)`.

    Parameters
    ----------
    a, b : float or list
        The positive arguments of that beta distribution.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    a: Numbers
    b: Numbers
    _code_, _width_powers = "prior_beta_prime", {"a": -2, "b": -2}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.betaprime, {"a": self.a, "b": self.b}


@dataclass(frozen=True, repr=False, eq=False)
class Uniform(Prior):
    """A prior under which all values between two bounds are equally plausible.

    Parameters
    ----------
    lower, upper : float or list
        The bounds, in the units of the parameter.

    Raises
    ------
    ModelError
        If a bound is not finite, or `lower` is not below `upper`.
    """

    lower: Numbers
    upper: Numbers
    _code_, _signed = "prior_uniform", ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        comparable = len({np.shape(self.lower), np.shape(self.upper)} - {()}) < 2
        if comparable and np.any(np.less_equal(self.upper, self.lower)):
            raise ModelError(f"{self!r} needs lower below upper.")

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.uniform, {"loc": self.lower, "scale": np.subtract(self.upper, self.lower)}

    def _bounds_(self) -> tuple[float, float]:
        lower, upper = self._arguments_().values()
        return lower, upper


@dataclass(frozen=True, repr=False, eq=False)
class VonMises(Prior):
    """A prior for a direction, which is the counterpart on a circle of the normal distribution.

    Parameters
    ----------
    mean : float or list
        The most plausible direction, in radians.
    concentration : float or list
        A positive number that acts like the reciprocal of a variance. Near zero, all directions are equally plausible.

    Raises
    ------
    ModelError
        If an argument is not finite or is outside its range.
    """

    mean: Numbers
    concentration: Numbers
    _code_, _signed, _range = "prior_von_mises", ("mean",), (-np.inf, np.inf)
    _width_powers: ClassVar = {"concentration": -2}

    def _law_(self) -> tuple[Any, dict[str, Any]]:
        return stats.vonmises, {"kappa": self.concentration, "loc": self.mean}


@dataclass(frozen=True, repr=False, eq=False)
class Fixed(Prior):
    """Holds a parameter at a known value, in place of a prior. It is then neither estimated nor counted.

    Parameters
    ----------
    value : float or list
        The value, in the units of the parameter.

    Raises
    ------
    ModelError
        If the value is not finite.
    """

    value: Numbers
    _code_, _signed, _range = "prior_fixed", ("value",), (-np.inf, np.inf)

    def _call_(self, method: str, at: Numbers) -> Any:
        assert method == "ppf"
        return np.zeros(np.shape(at)) + self.value


@dataclass(frozen=True, repr=False, eq=False)
class Dirichlet(Spec):
    """The prior on which state comes next when a stay ends, for the `switching` argument of a model.

    Parameters
    ----------
    concentration : float or matrix
        A weight for each move, which acts like a count of earlier moves. Give one positive number for all moves, or a
        square matrix whose rows are the states left and whose columns are the states entered. Its diagonal must be
        zero, and a zero elsewhere forbids that move. A row of zeros makes a state absorbing, as death is: it is never
        left, and its "dwell_mean" is infinite. The default, 1, is uniform.

    Raises
    ------
    ModelError
        If a weight is negative, or the matrix is not square with a zero diagonal.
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
    """The prior of Lewandowski, Kurowicka and Joe on the correlation matrix of `emissions.MultivariateGaussian`.

    Parameters
    ----------
    eta : float
        At 1, all correlation matrices are equally plausible. Larger values favour correlations near zero.

    Raises
    ------
    ModelError
        If `eta` is not a positive number.
    """

    eta: float = 1.0

    def __post_init__(self) -> None:
        positive("LKJ's eta", self.eta)
