"""What a user says about a hierarchical model, checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from hsmm_stan._checks import flag, positive, shared_names
from hsmm_stan._spec import Spec, to_plain
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.sleep.model import SleepHSMM
from hsmm_stan.predictors.formula import parse, variables_of
from hsmm_stan.predictors.regressed import formulas_in


@dataclass(frozen=True, repr=False, eq=False)
class Description(Spec):
    """The fields of ``Hierarchical``, which describes them."""

    model: HSMM | Any  # It may be a ``SleepHSMM``, which never reaches the code that needs an HSMM.
    formula: str | Mapping[str, str] | None = None
    _: KW_ONLY
    shared: Sequence[str] = ()
    effect_scale: float = 0.25
    between_scale: float = 0.5
    correlated: bool = True
    sparse: bool = True
    _scores_sleep_ = False

    def __post_init__(self) -> None:
        if not isinstance(self.model, HSMM | SleepHSMM):
            raise ModelError(
                f"Hierarchical takes an HSMM, such as HSMM(3), or a SleepHSMM, not a {type(self.model).__name__}."
            )
        if self.model._scores_sleep_:
            self._check_for_measures_alone()
        self._set("shared", shared_names(self.shared))
        for name in ("effect_scale", "between_scale"):
            self._set(name, positive(name, getattr(self, name)))
        for name in ("correlated", "sparse"):
            self._set(name, flag(name, getattr(self, name)))
        for formula in self.formula.values() if isinstance(self.formula, Mapping) else [self.formula]:
            if formula is None:
                continue
            variables_of(formula)
            if parse(formula).offsets or not parse(formula).has_intercept:
                raise ModelError(
                    "The formula of a Hierarchical model must keep its intercept, and takes no offset. Its contrast "
                    "method gives the value in each group."
                )
            if parse(formula).by_group:
                raise ModelError(
                    "Every parameter of a Hierarchical model already varies between subjects, so its formula takes no "
                    "term such as (1 | subject). If a subject has several recordings, give fit the column as within=."
                )
            if parse(formula).smooths:
                raise ModelError("The formula of a Hierarchical model takes no smooth. Use one such as cr(age, df=3).")

    def _check_for_measures_alone(self) -> None:
        if isinstance(self.formula, Mapping):
            raise ModelError('With a SleepHSMM every measure has the same formula. Give one, such as "group + age".')
        for field in fields(self):
            if field.kw_only and to_plain(getattr(self, field.name)) != to_plain(field.default):
                raise ModelError(f"A study of measures alone has no model of states to set {field.name} for.")


def columns_of(description: Description) -> list[str]:
    """The columns of the table of subjects that the formulas read."""
    return sorted({name for formula in formulas_in(description.formula) for name in parse(formula).names})


def columns_as_written(description: Description) -> list[str]:
    """Return those columns in the order of the formula, whose first is taken for the study's question."""
    text = " ".join(formulas_in(description.formula))
    places = {name: re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", text) for name in columns_of(description)}
    return sorted(places, key=lambda name: place.start() if (place := places[name]) else len(text))
