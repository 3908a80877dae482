"""One fit reduced to the numbers that a cohort keeps."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import logit

from hsmm_stan import convergence
from hsmm_stan._checks import interval_tails
from hsmm_stan.pipeline import measures
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.subject import Subject
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model
from hsmm_stan.study.cohort.contrasts import contrasts
from hsmm_stan.study.cohort.parameters import Parameter, parameters
from hsmm_stan.study.cohort.shapes import Daily, Record, Row, States
from hsmm_stan.study.cohort.symmetries import symmetries

# The scale on which a parameter's posterior, and its spread between subjects, is nearest to normal.
_SCALES = {
    **dict.fromkeys(("mean_stay", "dwell_shape", "sd", "sdlog", "scale", "shape", "df", "concentration"), "log"),
    **dict.fromkeys(("probability", "switching", "transition", "component_weight", "dwell_hazard"), "logit"),
}
FORWARD: dict[str, Any] = {
    "linear": np.asarray,
    "log": lambda draws: np.log(np.maximum(draws, 1e-300)),
    "logit": lambda draws: logit(np.clip(draws, 1e-12, 1 - 1e-12)),
}


def record(fit: Fit, model: Model, subject: Subject, protocol: Protocol) -> Record:
    """Summarise a fit of the ``model`` that was asked for.

    The daily measures are given for each set of states that could turn out to be the resting ones once the subjects'
    states are matched. Where the sleep model was used they are its own, whichever those states are.
    """
    main, tails = fit._main_, interval_tails(protocol.level)
    resting = [main.states.index(state) for state in measures.states_named(protocol.rest, main.states)]
    evidence = None if main.model._finds_states_ else main.evidence()
    result = Record(
        converged=fit._chains_agree_(),
        evidence=evidence and (float(evidence.log_evidence), float(evidence.se), list(map(str, evidence.problems))),
        likelihood_of=[hashlib.sha256(main._data_.values.tobytes()).hexdigest(), *map(str, main._measures_())],
        evidence_notes=[] if evidence is None else list(evidence.notes),
        step_seconds=subject.source["step_seconds"],
        notes=subject.notes,
        warnings=fit.warnings + [caution["text"] for night in subject.sleep for caution in night["cautions"]],
    )
    if main.model._finds_states_:
        daily = _resting_in(resting, main, subject, protocol.level)
        result["warnings"] += [f"There are no daily measures. {daily['why_not']}"] if daily["why_not"] else []
        return result | {"rows": [*daily["rows"], *_of_unmatched_states(main, tails)]}
    rows = [*_stays(main, tails), *(_row(parameter, tails) for parameter in parameters(main, model._main_))]
    anatomy, numbers = main._anatomy_(), main._data_.label_numbers(main.states)
    labelled = [] if numbers is None else np.unique(numbers[numbers >= 0]).tolist()
    states = States(
        names=list(map(str, main.states)),
        labelled=labelled,
        ordered=bool(getattr(main.model, "ordered", True)),
        symmetries=symmetries(anatomy, labelled),
        contrasts={name: feature.tolist() for name, feature in contrasts(main, rows).items()},
        references=None if anatomy.references is None else anatomy.references.tolist(),
        rest=resting,
    )
    choices = sorted({tuple(sorted(order[state] for state in resting)) for order in states["symmetries"]})
    daily_measures = [_resting_in(choice, main, subject, protocol.level) for choice in choices]
    return result | {"rows": rows, "states": states, "daily": daily_measures}


def _resting_in(states: Sequence[int], fit: Fit, subject: Subject, level: float) -> Daily:
    """Return the daily measures if these states are rest or, with none given, the least active."""
    if subject.sleep:
        sleep = subject.sleep[0]
        values, reason = sleep["measures"], None
        about = {"converged": sleep["converged"], "unusual": sleep["converged"] and not sleep["reliable"]}
    else:
        table, reason = measures.rest_by_states(fit, subject.source, [fit.states[k] for k in states] or None, level)
        values, about = {} if table is None else measures.estimates(table), {}
    basis = {"rests_on": {"whether the sleep model measured their rest": str(bool(subject.sleep))}, **about}
    rows: list[Any] = [
        {"quantity": name, **value, "centre": value["mean"], "error": value["sd"], **basis}
        | {"scale": "circular" if value["unit"] == "hour of day" else "linear"}
        for name, value in values.items()
    ]
    return {"rest": list(states), "rows": rows, "why_not": reason}


def _stays(fit: Fit, tails: tuple[float, float]) -> Iterator[Row]:
    if stays := measures.mean_stays(fit):
        for state, draws in enumerate(stays[0].T):
            if np.isfinite(draws).all():
                yield _row(Parameter("mean_stay", (state,), (), draws), tails, stays[1])


def _of_unmatched_states(fit: Any, tails: tuple[float, float]) -> Iterator[Row]:
    """Where a model finds its own states, those of one subject do not correspond to another's."""
    count = Parameter("state_count", (), (), fit.all_draws["state_count"].to_numpy())
    yield _row(count, tails, "states") | {"quantity": "state_count"}
    rows = {f"mean_stay[{fit.states[row['states'][0]]}]": row for row in _stays(fit, tails)}
    for name, draws in convergence.scalars(fit._quoted_().drop_vars("dwell_mean", errors="ignore")):
        rows[name] = _row(Parameter(name, (), (), draws), tails)
    for name, row in rows.items():
        yield row | {"quantity": name, "scale": None, "why_not": "the model finds each subject's own states"}


def _row(parameter: Parameter, tails: tuple[float, float], unit: str = "") -> Row:
    draws, meaning = parameter.draws, parameter.meaning
    variable = "_" + parameter.variable  # A column's name may stand before the parameter's.
    scale = parameter.scale or next((to for name, to in _SCALES.items() if variable.endswith(f"_{name}")), "linear")
    (lower, upper), working = np.quantile(draws, tails).tolist(), FORWARD[scale](draws)
    return Row(
        variable=parameter.variable,
        states=list(parameter.states),
        labels=list(parameter.labels),
        against=parameter.against,
        mean=float(draws.mean()),
        sd=float(draws.std()),
        lower=lower,
        upper=upper,
        unit=unit,
        centre=float(working.mean()),
        error=float(working.std()),
        scale=None if meaning.why_not else scale,
        rests_on=meaning.rests_on,
        why_not=meaning.why_not,
    )
