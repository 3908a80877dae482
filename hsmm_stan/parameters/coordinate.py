"""One scalar parameter with its prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, log_expit, logit

from hsmm_stan._types import Array, Numbers
from hsmm_stan.errors import ModelError
from hsmm_stan.priors import Beta, Fixed, Prior, VonMises
from hsmm_stan.toolchain import codes

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
# A positive value is kept above this, so that it has a log even where a maximum of the likelihood takes it to zero.
TINY = 1e-300
LEAST_MASS = 1e-9  # A prior with less than this within its parameter's range cannot be rescaled accurately.


def as_logit(probability: Array) -> Array:
    """Return a logit that is finite even at zero and one."""
    return logit(np.clip(probability, TINY, 1 - 1e-16))


def check_prior(subject: str, prior: object, kind: type = Prior) -> None:
    """Refuse anything but None, a prior, or a list with a prior for each state."""
    items = prior if isinstance(prior, list | tuple) and prior else [prior]
    kinds = (kind, Fixed) if issubclass(kind, Prior) else kind
    if prior is not None and not all(isinstance(item, kinds) for item in items):
        wanted = "a prior such as priors.Normal(0, 1)" if kind is Prior else f"a priors.{kind.__name__}"
        raise ModelError(f"{subject} takes {wanted}, not {prior!r}.")


def prior_of(subject: str, prior: Any, shape: tuple[int, ...], index: tuple[int, ...]) -> Prior | None:
    """Return the prior of one element, from what ``check_prior`` accepts."""
    if isinstance(prior, list | tuple):
        if len(prior) != shape[0]:
            raise ModelError(f"{subject} has {len(prior)} priors, but there are {shape[0]} states.")
        prior, shape, index = prior[index[0]], (1, *shape[1:]), (0, *index[1:])
    return None if prior is None else prior._pick_(subject, shape, index)


@dataclass(frozen=True)
class Coordinate:
    name: str
    prior: Prior | None  # None where only the likelihood is wanted
    support: tuple[float, float] = REAL
    centre: float = 0.0  # of an unbounded value; with the spread, it brings the raw scale near that of a unit normal
    spread: float = 1.0
    squared: bool = False  # the prior is on the square
    is_logit: bool = False  # the prior, a Beta, is on the probability whose logit this is
    circular: bool = False
    scale: int | None = None  # of a penalised slope, which is normal about 0: the slot of its sd

    @classmethod
    def logit_of(cls, name: str, prior: Prior | None) -> "Coordinate":
        return cls(name, prior, is_logit=True)

    def __post_init__(self) -> None:
        if self.prior is None:
            return
        if isinstance(self.prior, Fixed):
            value, (lower, upper) = self.prior._arguments_()["value"], (0, 1) if self.is_logit else self.support
            if not (lower <= value <= upper if self.is_logit else lower < value < upper):
                raise ModelError(f"{self.name} cannot be fixed at {value:g}: its range is {lower:g} to {upper:g}.")
            return
        if self.circular != isinstance(self.prior, VonMises) or (self.is_logit and not isinstance(self.prior, Beta)):
            raise ModelError(f"{self.prior!r} does not suit {self.name}.")
        if self.bounds[0] >= self.bounds[1] or self.mass < LEAST_MASS:
            raise ModelError(f"The prior on {self.name}, {self.prior!r}, has no mass in its range {self.support}.")

    @property
    def fixed(self) -> float | None:
        """Return its value, if that is known."""
        return float(self.quantile(np.array(0.5))) if isinstance(self.prior, Fixed) else None

    @property
    def bounds(self) -> tuple[float, float]:
        if self.prior is None or self.is_logit or isinstance(self.prior, Fixed):
            return self.support
        lower, upper = self.prior._bounds_()
        if self.squared:
            lower, upper = np.sqrt(max(lower, 0)), np.sqrt(max(upper, 0))
        return max(lower, self.support[0]), min(upper, self.support[1])

    def _prior_cdf(self, value: Numbers) -> Array:
        assert self.prior is not None
        return self.prior._call_("cdf", np.square(value) if self.squared else value)

    @property
    def mass(self) -> float:
        """Return the share of the density in Stan that lies within the bounds."""
        if (
            self.prior is None
            or self.is_logit
            or self.circular
            or isinstance(self.prior, Fixed)
            or self.bounds == self.prior._law_()[0].support(**self.prior._law_()[1])
        ):
            return 1.0
        return float(np.diff(self._prior_cdf(self.bounds))[0])

    def cdf(self, value: Array) -> Array:
        return (self._prior_cdf(np.clip(value, *self.bounds)) - self._prior_cdf(self.bounds[0])) / self.mass

    def quantile(self, level: Array) -> Array:
        assert self.prior is not None
        if self.is_logit:
            return as_logit(self.prior._call_("ppf", level))
        if not self.circular and not isinstance(self.prior, Fixed):
            level = self._prior_cdf(self.bounds[0]) + level * self.mass
        value = self.prior._call_("ppf", level)
        return np.sqrt(value) if self.squared else value

    def log_density(self, value: Array) -> Array:
        """Return the log density of the prior, before it is divided by its ``mass``."""
        if self.prior is None or isinstance(self.prior, Fixed):
            return np.zeros(value.shape)
        if isinstance(self.prior, Beta) and self.is_logit:
            a, b = self.prior.a, self.prior.b
            return a * log_expit(value) + b * log_expit(-value) - betaln(a, b)
        logs = (
            self.prior._call_("logpdf", value**2) + np.log(2 * value)
            if self.squared
            else self.prior._call_("logpdf", value)
        )
        return np.where((value >= self.bounds[0]) & (value <= self.bounds[1]), logs, -np.inf)

    def stan_prior(self) -> tuple[int, list[float]]:
        """Return the code and three arguments of ``prior_log_density``."""
        if self.prior is None:
            return codes.code("prior_normal" if self.scale is None else "prior_penalised"), [0.0, 1.0, 0.0]
        name = "prior_logit_beta" if self.is_logit and isinstance(self.prior, Beta) else self.prior._code_
        return codes.code(name), [*self.prior._stan_arguments_(), 0.0, 0.0][:3]
