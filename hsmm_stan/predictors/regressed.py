"""The settings by which any family's parameters follow covariates or are shared by states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Self

from hsmm_stan._checks import listed, shared_names
from hsmm_stan._spec import Spec, parts_of
from hsmm_stan._types import State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import check_prior
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.formula import variables_of

Formulas = str | Sequence[str | None] | None  # one for all states, or one for each


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Regressed(Spec):
    """The base of the emission and dwell families.

    Parameters
    ----------
    formula : str, list or dict, optional
        A formula for the first parameter, or a dict of formulas by parameter, as in ``{"mean": "x", "sd": "z"}``.
        It acts on the log of a positive parameter and on the logit of a probability. The parameter itself, and its
        prior, then refer to the average of the covariates. In place of a formula, a list has one or None for each
        state. Within a dict by parameter, so may a dict by the states' names.
    coef : prior, list of priors or dict, optional
        The prior on the slopes: one for all, a list by state, or a dict of those by parameter.
    shared : str, list of str or dict, optional
        Parameters that are the same in all states, slopes included. Name the coefficients, as in "mean_coef", to
        share only the slopes. A dict ties the states that have the same entry, as in ``{"mean": [0, 1, 0, 1]}``.
    """

    formula: Formulas | Mapping[str, Formulas | Mapping[State, str]] = None
    coef: Any = None
    shared: str | Sequence[str] | Mapping[str, Sequence[int | str | None]] = ()

    _prefix_: ClassVar[str] = ""  # of its parameters' names, which a user may leave out
    _slope_sd_: ClassVar[float] = 1.0  # how far one sd of a term moves a predictor under the default prior

    def __post_init__(self) -> None:
        if isinstance(self.shared, Mapping) and self.shared:
            self._set("shared", {name: _checked_ties(name, ties) for name, ties in self.shared.items()})
        else:
            self._set("shared", shared_names(self.shared))
        kind, formulas = type(self).__name__, self._formulas_()
        for formula in formulas_in(self.formula):
            variables_of(formula)
        if strange := [name for name in formulas if name not in self._regressable_()]:
            choice = ", ".join(map(repr, self._regressable_())) or "none of its parameters"
            hint = " For one state, give a list such as [None, 'x']." * bool(self._regressable_())
            raise ModelError(f"{kind} takes a formula for {choice}, not for {strange[0]!r}.{hint}")
        priors = self._by_name(self.coef) if isinstance(self.coef, Mapping) else dict.fromkeys(formulas, self.coef)
        if self.coef is not None and (not formulas or set(priors) - set(formulas)):
            raise ModelError("coef is the prior on the slopes of a formula: give the formula too.")
        for prior in priors.values():
            check_prior(
                "coef", [each for each in prior if each is not None] if isinstance(prior, list | tuple) else prior
            )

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

    def _formulas_(self) -> dict[str, Any]:
        """Return the formula, or the formulas by state, of each parameter that has any."""
        if isinstance(self.formula, Mapping):
            return self._by_name(self.formula)
        return {} if self.formula is None else {next(iter(self._regressable_()), "its first"): self.formula}

    def _for_states_(self, states: Sequence[State]) -> Self:
        """Return the family with a list in place of each dict by state, once the lists are known to fit."""
        formulas, names = self._formulas_(), [str(state) for state in states]
        by_name = {name: dict(each) for name, each in formulas.items() if isinstance(each, Mapping)}
        for name, given in by_name.items():
            if strange := [state for state in given if str(state) not in names]:
                raise ModelError(f"The formula for {name} names {strange[0]!r}, but the states are {list(states)}.")
            formulas[name] = list(map({str(state): text for state, text in given.items()}.get, names))
        for setting, lists in (("formula", formulas), ("shared", self._ties())):
            for name, each in lists.items():
                if isinstance(each, list | tuple) and len(each) != len(states):
                    raise ModelError(
                        f"{setting} gives {name} the list {list(each)}, which needs an entry for each of the "
                        f"{len(states)} states."
                    )
        return self._replace(formula=formulas) if by_name else self

    def _formula_(self, name: str, state: int) -> str | None:
        """Return one state's formula for a parameter, once ``_for_states_`` has turned any names into places."""
        formula = self._formulas_().get(name)
        return formula[state] if isinstance(formula, list | tuple) else formula

    def _ties(self) -> dict[str, Any]:
        return self._by_name(self.shared if isinstance(self.shared, Mapping) else dict.fromkeys(self.shared, 0))

    def _tie_(self, name: str, state: int) -> int | str | None:
        """Return what a state has in common with those that share a parameter with it, or None if it is its own."""
        ties = self._ties().get(name)
        return ties[state] if isinstance(ties, list) else ties

    def _outcomes_(self) -> Mapping[str, Sequence[Any]]:
        """If a formula acts on several coordinates of one name, return a dimension for them, with their labels.

        They are the last of that name.
        """
        return {}

    def _row_data_(self) -> dict[str, str]:
        """Return the column of each number that its law reads at every step, by the name that the law gives it."""
        return {}

    def _coef_(self, name: str) -> Any:
        """Return the prior on a parameter's slopes, or None for the default."""
        return self._by_name(self.coef).get(name) if isinstance(self.coef, Mapping) else self.coef

    def _design_(self, formula: str, data: Recordings) -> Design:
        """Build the design of one of its formulas on the fitted data."""
        return Design.of(formula, data)


def _checked_ties(name: object, given: object) -> list[int | str | None]:
    ties = listed(given, "shared")
    is_list = isinstance(name, str) and isinstance(ties, list)
    if not is_list or not all(isinstance(tie, Integral | str | None) and not isinstance(tie, bool) for tie in ties):
        raise ModelError(
            "A dict for shared gives a parameter a list with a whole number for each state, and ties the states that "
            f"have the same one, as in {{'mean': [0, 1, 0, 1]}}. It cannot give {name!r} {given!r}."
        )
    return [int(tie) if isinstance(tie, Integral) else tie for tie in ties]


def formulas_in(setting: object) -> list[Any]:
    """List the formulas in a part's ``formula``, which is None, one formula, or lists and dicts of them."""
    formulas: list[Any] = []
    for each in setting.values() if isinstance(setting, Mapping) else [setting]:
        formulas += each.values() if isinstance(each, Mapping) else each if isinstance(each, list | tuple) else [each]
    return [formula for formula in formulas if formula is not None]


def formulas_of(model: object) -> list[str]:
    """List the formulas of all the parts of a model, or of a dict of models."""
    return [formula for part in parts_of(model) for formula in formulas_in(getattr(part, "formula", None))]


def variables_in(model: object) -> set[str]:
    """Return the covariates that the formulas and families of a model, or of a dict of models, read."""
    read = {name for part in parts_of(model) if isinstance(part, Regressed) for name in part._row_data_().values()}
    return read.union(*map(variables_of, formulas_of(model)))
