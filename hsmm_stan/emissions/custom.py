"""An emission written by the user in Stan."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import expit

from hsmm_stan._checks import listed, value_range
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.emissions.numerical import NumericalLaw
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, UNIT, Coordinate, as_logit, check_prior, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import Beta, Fixed

_DECLARATION = re.compile(r"\breal\s+(\w+_lp[dm]f)\s*\(\s*(?:data\s+)?(real|int)\b([^)]*)")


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
    data : str or list of str, optional
        Columns of the covariates whose value at each step the function takes after its parameters, as `real` or `int`.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, or with a dict any of them. It acts on the logit of a parameter
        with a `priors.Beta`, on the log of one with a prior on positive numbers, and otherwise on the parameter itself.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If the code declares no such function or has an `#include`, a parameter has no prior or a reserved name, or a
        formula could take a parameter out of its range.
    """

    code: str
    parameters: Any
    support: Any = None
    data: str | Sequence[str] = ()
    _code_, _supports_ = "emission_custom", {}

    def __post_init__(self) -> None:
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
        self._set("data", self._checked_data())
        super().__post_init__()
        for name in self._formulas_():
            ranges = set(map(_range_for_formula, self._priors(name)))
            if ranges not in ({REAL}, {POSITIVE}, {UNIT}):
                raise ModelError(
                    f"A formula needs to know the range of {name} from its prior. Give it in every state a prior on "
                    "all numbers, one on positive numbers, or a priors.Beta."
                )

    def _checked_data(self) -> list[str]:
        names = [self.data] if isinstance(self.data, str) else listed(() if self.data is None else self.data, "data")
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ModelError(f"data takes the name of a column, or a list of them, not {self.data!r}.")
        if len({*names, *self.parameters}) < len(names) + len(self.parameters):
            raise ModelError(f"The data {names} and the parameters {list(self.parameters)} need different names.")
        if names and len(self._arguments()) != len(self.parameters) + len(names):
            raise ModelError(f"After y, the Stan function must take {', '.join([*self.parameters, *names])}.")
        return names

    def _declaration(self) -> tuple[str, str, str]:
        """Return the density's name, the type of its value, and the text of its other arguments."""
        return _DECLARATION.findall(self.code)[-1]

    def _arguments(self) -> list[str]:
        """Return the declarations of the density's arguments after the value."""
        return self._declaration()[2].split(",")[1:]

    def _data_are_ints(self) -> list[bool]:
        """Say for each of ``data`` whether the density takes it as an int."""
        return ["int" in text.split() for text in self._arguments()[len(self.parameters) :]] if self.data else []

    def _priors(self, name: str) -> Sequence[Any]:
        return prior if isinstance(prior := self.parameters[name], list | tuple) else [prior]

    def _is_logit(self, name: str) -> bool:
        """Only a probability that follows a formula is held as its logit."""
        return name in self._formulas_() and isinstance(self._priors(name)[0], Beta)

    def _call(self) -> str:
        """Return the Stan that evaluates the density from ``y``, ``theta`` and a row of data, ``given``."""
        arguments = [
            f"inv_logit(theta[{number}])" if self._is_logit(name) else f"theta[{number}]"
            for number, name in enumerate(self.parameters, 1)
        ]
        for number, is_int in enumerate(self._data_are_ints(), 1):
            arguments.append(f"to_int(given[{number}])" if is_int else f"given[{number}]")
        return f"{self._declaration()[0]}({'to_int(y)' if self._discrete_ else 'y'} | {', '.join(arguments)})"

    @property
    def _discrete_(self) -> bool:  # type: ignore[override]
        return self._declaration()[1] == "int"

    def _row_data_(self) -> dict[str, str]:
        return {name: name for name in self.data}

    def _refused_with_(self, y: Array, row_data: Params) -> list[tuple[Array, str]]:
        reason = "the Stan function takes {!r} as an int, and it is no whole number there."
        return [(row_data[name] % 1 > 0, reason.format(name)) for name in compress(self.data, self._data_are_ints())]

    def _decode_(self, theta: Array) -> Params:
        return {
            name: expit(value) if self._is_logit(name) else value for name, value in super()._decode_(theta).items()
        }

    def _encode_(self, params: Params) -> Array:
        return super()._encode_(
            params | {name: as_logit(params[name]) for name in self.parameters if self._is_logit(name)}
        )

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
            plain = Coordinate(name, prior, prior._bounds_(), middle, max(high - low, 1e-6))
            coordinates.append(Coordinate.logit_of(name, prior) if self._is_logit(name) else plain)
        return coordinates

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        """The first parameter is taken for a location, and the rest start at their prior medians."""
        medians = {name: float(np.mean(self._priors(name)[0]._call_("ppf", 0.5))) for name in self.parameters}
        if self._is_logit(first := self._names_()[0]):  # The values need not lie in its range, but rise with it.
            return medians | {first: expit((y.mean() - scales.mean) / scales.sd)}
        return medians | {first: y.mean()}

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        return {name: given(params, name, (states,)) for name in self.parameters}

    def _numerical_law_(self, log_density: Callable[[Array, Array], Array], params: Params, scales: Scales) -> Law:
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
        columns = np.broadcast_arrays(*(params[name] for name in (*self.parameters, *self.data)))
        theta = self._encode_(dict(zip(self.parameters, columns, strict=False)))
        settings = np.stack([*np.moveaxis(theta, -1, 0), *columns[len(self.parameters) :]], axis=-1)
        return NumericalLaw(log_density, settings.astype(float), grid, discrete=self._discrete_)


def _range_for_formula(prior: Any) -> tuple[float, float] | None:
    """Return the range of a prior, if a link keeps a formula within it."""
    if isinstance(prior, Beta | Fixed):
        return UNIT if isinstance(prior, Beta) else None
    return next((known for known in (REAL, POSITIVE) if np.array_equal(prior._bounds_(), known)), None)


def stan_overrides(families: Sequence[Custom]) -> dict[str, str] | None:
    """Return the replacement for functions/custom.stan that numbers these families from 0."""
    if not families:
        return None
    calls = [f"  if (number == {number}) return {family._call()};" for number, family in enumerate(families)]
    heading = "real custom_log_density(int number, data real y, vector theta, data row_vector given) {"
    dispatch = [heading, *calls, "  return 0;", "}"]
    return {"functions/custom.stan": "\n".join([*dict.fromkeys(family.code for family in families), *dispatch, ""])}
