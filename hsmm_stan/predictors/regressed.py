"""The settings by which any family's parameters follow covariates or are shared by states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from hsmm_stan._checks import shared_names
from hsmm_stan._spec import Spec, parts_of
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import check_prior
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.formula import variables_of


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Regressed(Spec):
    """The base of the emission and dwell families.

    Parameters
    ----------
    formula : str or dict, optional
        A formula for the first parameter, or a dict of formulas by parameter, as in ``{"mean": "x", "sd": "z"}``.
        It acts on the log of a positive parameter and on the logit of a probability. The parameter itself, and its
        prior, then refer to the average of the covariates.
    coef : prior, list of priors or dict, optional
        The prior on the slopes: one for all, a list by state, or a dict of those by parameter.
    shared : str or list of str, optional
        Parameters that are the same in all states, slopes included. Name the coefficients, as in "mean_coef", to
        share only the slopes.
    """

    formula: str | Mapping[str, str] | None = None
    coef: Any = None
    shared: str | Sequence[str] = ()

    _prefix_: ClassVar[str] = ""  # of its parameters' names, which a user may leave out
    _slope_sd_: ClassVar[float] = 1.0  # how far one sd of a term moves a predictor under the default prior

    def __post_init__(self) -> None:
        self._set("shared", shared_names(self.shared))
        kind, formulas = type(self).__name__, self._formulas_()
        for formula in formulas_in(self.formula):
            variables_of(formula)
        if strange := [name for name in formulas if name not in self._regressable_()]:
            choice = ", ".join(map(repr, self._regressable_())) or "none of its parameters"
            raise ModelError(f"{kind} takes a formula for {choice}, not for {strange[0]!r}.")
        priors = self._by_name(self.coef) if isinstance(self.coef, Mapping) else dict.fromkeys(formulas, self.coef)
        if self.coef is not None and (not formulas or set(priors) - set(formulas)):
            raise ModelError("coef is the prior on the slopes of a formula: give the formula too.")
        for prior in priors.values():
            check_prior("coef", prior)

    def _regressable_(self) -> list[str]:
        """Return the parameters that may follow a formula. The first does where the formula names none."""
        return []

    def _coefficients_(self, name: str) -> tuple[str, str]:
        """Return the variable that holds a parameter's coefficients, and the dimension of its terms."""
        return f"{name}_coef", f"{name}_term"

    def _full_name(self, name: object) -> str:
        return self._prefix_ + str(name).removeprefix(self._prefix_)

    def _by_name(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {self._full_name(name): value for name, value in settings.items() if value is not None}

    def _formulas_(self) -> dict[str, str]:
        """Return the formula of each parameter that has one."""
        if isinstance(self.formula, Mapping):
            return self._by_name(self.formula)
        return {} if self.formula is None else {next(iter(self._regressable_()), "its first"): self.formula}

    def _coef_(self, name: str) -> Any:
        """Return the prior on a parameter's slopes, or None for the default."""
        return self._by_name(self.coef).get(name) if isinstance(self.coef, Mapping) else self.coef

    def _design_(self, formula: str, data: Recordings) -> Design:
        """Build the design of one of its formulas on the fitted data."""
        return Design.of(formula, data)


def formulas_in(setting: object) -> list[Any]:
    """List the formulas in a part's ``formula``, which is None, one formula or a dict of them."""
    given = setting.values() if isinstance(setting, Mapping) else [setting]
    return [formula for formula in given if formula is not None]


def formulas_of(model: object) -> list[str]:
    """List the formulas of all the parts of a model, or of a dict of models."""
    return [formula for part in parts_of(model) for formula in formulas_in(getattr(part, "formula", None))]


def variables_in(model: object) -> set[str]:
    """Return the covariates that the formulas of a model, or of a dict of models, name."""
    return {name for formula in formulas_of(model) for name in variables_of(formula)}
