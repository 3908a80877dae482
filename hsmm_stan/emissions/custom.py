"""An emission written by the user in Stan."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm_stan._checks import value_range
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, check_prior, prior_of
from hsmm_stan.parameters.given import given

_DECLARATION = re.compile(r"\breal\s+(\w+_lp[dm]f)\s*\(\s*(?:data\s+)?(real|int)\b")
MASS_TOLERANCE = 0.02  # The grid may miss this much of the mass. More means a missing constant or a wrong support.


class _NumericalLaw(Law):
    """Its distribution function and draws come from the density on a grid."""

    def __init__(self, log_density: Callable[[Array], Array], grid: Array, discrete: bool) -> None:
        self._log_density, self._grid, self._discrete = log_density, grid, discrete

    def log_density(self, y: Array) -> Array:
        return self._log_density(y)

    def _cumulative(self) -> Array:
        points = self._grid if self._discrete else (self._grid[1:] + self._grid[:-1]) / 2
        mass = np.exp(self._log_density(points)) * (1 if self._discrete else np.diff(self._grid))
        if not abs(mass.sum() - 1) < MASS_TOLERANCE:
            raise ModelError(
                f"The custom density integrates to {mass.sum():.3g} where it was sought, not 1. Include every "
                "constant in the Stan function, and give its support."
            )
        return np.cumsum(mass if self._discrete else np.r_[0, mass]) / mass.sum()

    def cdf(self, y: Array) -> Array:
        return np.interp(y, self._grid, self._cumulative(), left=0)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self._discrete:
            return self._grid[np.searchsorted(self._cumulative(), rng.random(size))]
        return np.interp(rng.random(size), self._cumulative(), self._grid)


@dataclass(frozen=True, repr=False, eq=False)
class Custom(Family):
    """An emission family whose density you write in the Stan language.

    Each distinct piece of code is compiled once, when it is first used.

    Parameters
    ----------
    code : str
        Stan functions, of which the last density is the one used. It is declared as
        `real NAME_lpdf(real y, real a, real b, ...)`, or for counts as `real NAME_lpmf(int y, ...)`, and returns the
        log density with every constant included.
    parameters : dict
        A prior for each of `a`, `b` and so on, by name and in the function's order. The range of each prior becomes
        that of its parameter. The states are ordered by the first.
    support : (float, float), optional
        The lowest and highest possible observation. By default any number is possible, or any count from zero.
    formula, coef : None
        The parameters of this family cannot depend on covariates, so leave these out.
    shared : str or list of str, optional
        The names of parameters that have the same value in all states.

    Raises
    ------
    ModelError
        If the code declares no such function or has an `#include`, or a parameter has no prior or a reserved name.
    """

    code: str
    parameters: Any
    support: Any = None
    _code_, _supports_ = "emission_custom", {}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.code, str) or not _DECLARATION.search(self.code) or "#include" in self.code:
            raise ModelError("Custom needs Stan code, without #include, that defines `real NAME_lpdf(real y, ...)`.")
        if not isinstance(self.parameters, Mapping) or not self.parameters or None in self.parameters.values():
            raise ModelError("Custom needs a dict with a prior for each parameter, in the order of the Stan function.")
        for name, prior in self.parameters.items():
            check_prior(name, prior)
            if not str(name).isidentifier() or name.startswith(("dwell_", "switching")) or name in ("state", "draw"):
                raise ModelError(f"{name!r} cannot name a parameter of an emission.")
        if self.support is not None:
            self._set("support", value_range("support", self.support, finite=False))

    @property
    def _discrete_(self) -> bool:  # type: ignore[override]
        return _DECLARATION.findall(self.code)[-1][1] == "int"

    def _regressable_(self) -> list[str]:
        return []

    def _law_(self, params: Params) -> Law:
        raise NotImplementedError("Only Stan has this density, so a model makes its law by _numerical_law_.")

    def _limits(self) -> Sequence[float]:
        return self.support or (POSITIVE if self._discrete_ else REAL)

    def _names_(self) -> list[str]:
        return list(self.parameters)

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        lower, upper = self._limits()
        return [
            ((y < lower) | (y > upper), f"it is outside the custom emission's support, {lower:g} to {upper:g}."),
            ((y % 1 > 0) & self._discrete_, "an _lpmf takes whole numbers. Use the raw counts, or write an _lpdf."),
        ]

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {}

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        coordinates = []
        for name, given_prior in self.parameters.items():
            prior = prior_of(name, given_prior, (states,), (state,))
            assert prior is not None
            low, middle, high = prior._call_("ppf", [0.25, 0.5, 0.75])
            coordinates.append(Coordinate(name, prior, prior._bounds_(), middle, max(high - low, 1e-6)))
        return coordinates

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        """The first parameter is taken for a location, and the rest start at their prior medians."""
        priors = {
            name: prior[0] if isinstance(prior, list | tuple) else prior for name, prior in self.parameters.items()
        }
        medians = {name: float(np.mean(prior._call_("ppf", 0.5))) for name, prior in priors.items()}
        return medians | {self._names_()[0]: y.mean()}

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        return {name: given(params, name, (states,)) for name in self.parameters}

    def _numerical_law_(self, log_density: Callable[[Array], Array], scales: Scales) -> Law:
        """The grid is fine over the data and coarsens far beyond them."""
        lower, upper = self._limits()
        if self._discrete_:
            reach = min(max(1000, 50 * scales.range), 200_000)
            grid = np.arange(np.ceil(max(lower, scales.mean - reach)), min(upper, scales.mean + reach) + 0.5)
        else:
            grid = scales.mean + 2 * scales.sd * np.sinh(np.linspace(-9, 9, 20_001))
            near = scales.sd * np.geomspace(1e-9, 0.1, 500)
            grid = np.unique(
                np.clip(np.r_[grid, lower + near, upper - near], max(lower, grid[0]), min(upper, grid[-1]))
            )
        return _NumericalLaw(log_density, grid, self._discrete_)


def stan_overrides(families: Sequence[Custom]) -> dict[str, str] | None:
    """Return the replacement for functions/custom.stan that numbers these families from 0."""
    if not families:
        return None
    calls = []
    for number, family in enumerate(families):
        arguments = ", ".join(f"theta[{i + 1}]" for i in range(len(family.parameters)))
        name = _DECLARATION.findall(family.code)[-1][0]
        calls.append(
            f"  if (number == {number}) return {name}({'to_int(y)' if family._discrete_ else 'y'} | {arguments});"
        )
    heading = "real custom_log_density(int number, data real y, vector theta, data row_vector given) {"
    dispatch = [heading, *calls, "  return 0;", "}"]
    return {"functions/custom.stan": "\n".join([*dict.fromkeys(family.code for family in families), *dispatch, ""])}
