"""The switching of a model: which moves are allowed, and their parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from hsmm_stan._types import Array, Params, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.interface import BoundPart
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictor, Predictors
from hsmm_stan.predictors.regressed import formulas_in
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.priors import Dirichlet
from hsmm_stan.switching.logit import Logit
from hsmm_stan.switching.matrix import checked_matrix, concentrations, log_shares


class Moves(BoundPart):
    """``rate_slots`` are those of the geometric dwell rates, if staying is to be one of the logit's outcomes. In
    continuous time they are those of the mean stays, and the odds against staying are the rates of the moves.

    The predictors are of the log odds of each move. Their values at the average of the covariates have no slots of
    their own, but are put after the model's values.
    """

    def __init__(
        self, switching: Any, data: Recordings, names: tuple[State, ...], layout: Layout, rate_slots: Array | None
    ) -> None:
        self.switching, self.names, self.states = switching, names, len(names)
        self.concentration = concentrations(switching, self.states)
        self.allowed, self._continuous = self.concentration > 0, data.continuous
        self.first_slot = len(layout)
        self.slots = [
            layout.add(Coordinate.logit_of("switching", prior) for prior in codecs.stick_priors(row[row > 0]))
            for row in self.concentration
        ]
        self.predictors = Predictors(layout, data, self.states**2, absent=0.0)
        designs = self.predictors.designs
        designs |= {
            text: Design.of(text, data) for text in formulas_in(getattr(switching, "formula", None)) if self.states > 1
        }
        self.varies = any(map(len, designs.values()))
        self.rate_slots = rate_slots if self.varies else None
        self.formulas = self._formulas()
        constant = self.allowed & (self.formulas == "")
        self.reference = np.arange(self.states) if self.includes_staying else constant.argmax(axis=1)
        if self.varies:
            self._add_predictors()

    @property
    def includes_staying(self) -> bool:
        return self.rate_slots is not None

    def _formulas(self) -> Array:
        """Return the formula of each move, or "". Unless staying is an outcome, each state keeps one move without, as
        the reference.
        """
        formulas = np.full((self.states, self.states), "", dtype=object)
        if not self.varies:
            return formulas
        if isinstance(given_formula := self.switching.formula, str):
            formulas[self.allowed] = given_formula
        else:
            for move, formula in given_formula.items():
                if not set(move) <= set(self.names) or not self.allowed[cell := tuple(map(self.names.index, move))]:
                    raise ModelError(
                        f"Logit has a formula for {move}, which is no allowed move among {list(self.names)}."
                    )
                formulas[cell] = formula
        for name, row, allowed in zip(self.names, formulas, self.allowed, strict=True):
            if self.includes_staying or "" in (distinct := set(row[allowed])):
                continue
            if len(distinct) > 1:
                raise ModelError(f"Odds need a reference: leave one of the moves out of {name!r} without a formula.")
            if allowed.sum() == 1 and not isinstance(given_formula, str):
                raise _one_way_out(f"State {name!r}")
            row[allowed.argmax()] = ""
        if (formulas == "").all():
            raise _one_way_out("Each state")
        return formulas

    def _add_predictors(self) -> None:
        for cell, ((origin, target), formula) in enumerate(np.ndenumerate(self.formulas)):
            predictor = Predictor("switching", cell - self.states**2, self.predictors.constant)
            if self.allowed[origin, target] and target != self.reference[origin]:
                predictor = replace(predictor, variable="switching_coef", dimension="switching_term")
            if formula:
                coef, move = self.switching.coef, (self.names[origin], self.names[target])
                prior = coef.get(move) if isinstance(coef, Mapping) else coef
                predictor = self.predictors.with_slopes(predictor, formula, prior, origin, self.states)
            self.predictors.of[cell].append(predictor)

    def resolved(self) -> Dirichlet | Logit:
        if not self.varies:
            return self.switching
        formula, coef, designs = self.switching.formula, self.switching.coef, self.predictors.designs
        if isinstance(formula, str):
            return self.switching._replace(coef=coef or designs[formula].default_prior(1.0))
        given_priors = coef if isinstance(coef, Mapping) else dict.fromkeys(formula, coef)
        priors = {move: given_priors.get(move) or designs[text].default_prior(1.0) for move, text in formula.items()}
        return self.switching._replace(coef=priors)

    def dimensions(self) -> dict[str, Mapping[str, Any]]:
        of_coefficients = {
            name: {"to_state": self.names, **terms} for name, terms in self.predictors.dimensions().items()
        }
        return {"switching": {"to_state": self.names}, **of_coefficients}

    def _matrix(self, values: Array) -> Array:
        matrix = np.zeros((*values.shape[:-1], self.states, self.states))
        for origin, slots in enumerate(self.slots if self.states > 1 else []):
            matrix[..., origin, self.allowed[origin]] = codecs.from_sticks(values[..., slots])
        return matrix

    def _with_log_odds(self, values: Array) -> Array:
        """Return the values, followed by the log odds of each move against its reference at the average covariates."""
        with np.errstate(divide="ignore"):
            odds = np.log(self._matrix(values))
        if self.rate_slots is not None:
            odds[..., range(self.states), range(self.states)] = np.log(values[..., self.rate_slots])
        odds -= np.nan_to_num(odds[..., range(self.states), self.reference], neginf=0)[..., None]
        return np.concatenate([values, odds.reshape(*values.shape[:-1], -1)], axis=-1)

    def decode(self, values: Array) -> Params:
        params = self.predictors.decode(self._with_log_odds(values)) if self.varies else {}
        square = (*values.shape[:-1], self.states, self.states, -1)
        return {"switching": self._matrix(values)} | {name: flat.reshape(square) for name, flat in params.items()}

    def _against_reference(self, coefficients: Array) -> Array:
        return coefficients - coefficients[..., range(self.states), self.reference, :][..., None, :]

    def encode(self, params: Params, values: Array) -> None:
        for origin, slots in enumerate(self.slots):
            values[..., slots] = codecs.to_sticks(params["switching"][..., origin, self.allowed[origin]])
        if self.varies:
            relative = params | {"switching_coef": self._against_reference(params["switching_coef"])}
            flat = {
                name: relative[name].reshape(*values.shape[:-1], *shape)
                for name, shape in self.predictors.shapes().items()
            }
            self.predictors.encode(None, flat, values)

    def checked(self, params: Mapping[str, Any]) -> Params:
        """Under a formula the coefficients set the switching matrix, and the mean dwell if staying is an outcome."""
        if not self.varies:
            return {"switching": checked_matrix(params, self.allowed)}
        shapes = self.predictors.shapes()
        checked = {name: given(params, name, (self.states, self.states, size)) for name, (_, size) in shapes.items()}
        coefficients = self._against_reference(checked["switching_coef"])
        terms, odds = (
            self.predictors.dimensions()["switching_coef"]["switching_term"],
            np.full(self.allowed.shape, -np.inf),
        )
        for origin, target in np.argwhere(self.allowed):
            design, move_coefficients = (
                self.predictors.of[origin * self.states + target][0].design,
                coefficients[origin, target],
            )
            if move_coefficients[~np.isin(terms, design.labels)].any():
                move = self.names[origin], self.names[target]
                raise ModelError(f"switching_coef gives the move {move} a slope for a term that its formula lacks.")
            odds[origin, target] = design.at_centre(move_coefficients[[terms.index(label) for label in design.labels]])
        checked["switching"] = np.exp(log_shares(odds))
        if self.includes_staying:
            checked["dwell_mean"] = (0 if self._continuous else 1) + np.exp(-logsumexp(odds, axis=1))
        return checked

    def guess(self, counts: Array, values: Array) -> None:
        for origin, slots in enumerate(self.slots):
            values[slots] = codecs.to_sticks((counts + self.concentration + 0.5)[origin, self.allowed[origin]])

    def log_switching(self, values: Array, regressors: Array) -> Array:
        """Return the log probabilities (from, to), or under a formula (rows, from, to) at rows of the predictors'
        regressors.
        """
        if not self.varies:
            with np.errstate(divide="ignore"):
                return np.log(self._matrix(values))
        extended = self._with_log_odds(values)
        odds = np.array([predictor.at(extended, regressors) for predictor in self.predictors])
        return log_shares(odds.T.reshape(-1, self.states, self.states))

    def stan_data(self, data: Recordings, tables: Tables) -> dict[str, Any]:
        distinct, sets = self.predictors.sets(data)
        return {
            "allowed": self.allowed,
            "first_stick": self.first_slot + 1,
            "first_move": tables.add(self.predictors, distinct) if self.varies else 0,
            "switching_sets": len(distinct),
            "switching_set": sets + 1 if len(distinct) > 1 else [],
        }


def _one_way_out(subject: str) -> ModelError:
    return ModelError(
        f"{subject} has only one way out, so covariates cannot affect switching. Use dwell.Geometric() to let them "
        "affect leaving, or give the dwell family the formula."
    )
