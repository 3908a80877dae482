"""One fit reduced to the numbers that a cohort keeps."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from hsmm_stan import convergence, wearables
from hsmm_stan.analysis import measures
from hsmm_stan.analysis.sleep import SleepResults
from hsmm_stan.cohort.contrasts import contrasts
from hsmm_stan.cohort.parameters import Parameter, parameters
from hsmm_stan.cohort.store import Record
from hsmm_stan.cohort.symmetries import symmetries
from hsmm_stan.errors import DataError
from hsmm_stan.models.harmonic.hdp_fit import HDPFit
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model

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


def record(fit: Fit, model: Model, rest: Sequence[str], sleep: SleepResults | None = None) -> Record:
    """Each row has a summary, and its "centre" and "error" on the "scale" on which it is pooled, if it is.

    ``model`` is the one that was asked for. The "states" are described for matching with those of other subjects, and
    the "daily" measures are given for each set of states that could turn out to be the ones that ``rest`` names. With
    ``sleep``, they are the sleep model's whichever those are, and each row says whether that fit has "converged".
    """
    main, source = fit._main_, measures.origin_of(fit).source
    resting = [main.states.index(state) for state in measures.states_named(rest, main.states)]
    evidence = None if main.model._finds_states_ else main.evidence()
    common = {
        "converged": fit._chains_agree_(),
        "evidence": evidence and [float(evidence.log_evidence), float(evidence.se), list(map(str, evidence.problems))],
        "likelihood_of": [hashlib.sha256(main._data_.values.tobytes()).hexdigest(), *map(str, main._measures_())],
        "evidence_notes": [] if evidence is None else list(evidence.notes),
        "step_seconds": source["step_seconds"],
        "notes": source["notes"] + ([] if sleep is None else [sleep.left_out()]),
        "warnings": fit.warnings + ([] if sleep is None else sleep.fit.warnings),
    }
    if isinstance(main, HDPFit):
        daily = _resting_in(resting, main, source, sleep)
        warnings = fit.warnings + ([f"There are no daily measures. {daily['why_not']}"] if daily["why_not"] else [])
        return common | {"rows": [*daily["rows"], *_of_found_states(main)], "warnings": warnings}
    rows = [*_stays(main), *map(_row, parameters(main, model._main_))]
    anatomy, numbers = main._anatomy_(), main._data_.label_numbers(main.states)
    labelled = [] if numbers is None else np.unique(numbers[numbers >= 0]).tolist()
    orders = symmetries(anatomy, labelled)
    states = {
        "names": list(map(str, main.states)),
        "labelled": labelled,
        "ordered": bool(getattr(main.model, "ordered", True)),
        "symmetries": orders,
        "contrasts": {name: feature.tolist() for name, feature in contrasts(main, rows).items()},
        "references": None if anatomy.references is None else anatomy.references.tolist(),
        "rest": resting,
    }
    choices = sorted({tuple(sorted(order[state] for state in resting)) for order in orders})
    return common | {
        "rows": rows,
        "states": states,
        "daily": [_resting_in(own, main, source, sleep) for own in choices],
    }


def _resting_in(states: Sequence[int], fit: Fit, source: dict[str, Any], sleep: SleepResults | None) -> Record:
    """The daily measures if these states are rest, or with none given, the least active."""
    if sleep is not None:
        own = {"converged": sleep.fit._chains_agree_()}
        return {"rest": list(states), "rows": [row | own for row in _daily(sleep.measures)], "why_not": None}
    named = [fit.states[state] for state in states] or None
    rows, reason = [], measures.why_no_rest(fit, source, named)
    if reason is None:
        try:
            rows = list(_daily(wearables.rest_measures(fit, rest=named, level=measures.LEVEL)))
        except DataError as error:
            reason = str(error)
    return {"rest": list(states), "rows": rows, "why_not": reason}


def _daily(table: pd.DataFrame) -> Iterator[Record]:
    """A measure that is not known is left out, and one that comes straight from the activity has no error."""
    table = table.dropna(subset="mean")
    for name, row in table.fillna({"sd": 0.0, "lower": table["mean"], "upper": table["mean"]}).iterrows():
        summary = {key: float(row[key]) for key in ("mean", "sd", "lower", "upper")}
        scale = "circular" if row["unit"] == "hour of day" else "linear"
        yield {
            "quantity": name,
            **summary,
            "unit": row["unit"],
            "scale": scale,
            "centre": summary["mean"],
            "error": summary["sd"],
        }


def _stays(fit: Fit) -> Iterator[Record]:
    if stays := measures.mean_stays(fit):
        for state, draws in enumerate(stays[0].T):
            if np.isfinite(draws).all():
                yield _row(Parameter("mean_stay", (state,), (), draws), stays[1])


def _of_found_states(fit: HDPFit) -> Iterator[Record]:
    """Where a model finds its own states, those of one subject do not correspond to another's."""
    count = Parameter("state_count", (), (), fit.all_draws["state_count"].to_numpy())
    yield _row(count, "states") | {"quantity": "state_count"}
    unpooled = {"scale": None, "why_not": "the model finds each subject's own states"}
    for row in _stays(fit):
        yield row | unpooled | {"quantity": f"mean_stay[{fit.states[row['states'][0]]}]"}
    for name, draws in convergence.scalars(fit._parameters_().drop_vars("dwell_mean", errors="ignore")):
        yield _row(Parameter(name, (), (), draws)) | unpooled | {"quantity": name}


def _row(parameter: Parameter, unit: str = "") -> Record:
    draws, meaning = parameter.draws, parameter.meaning
    lower, upper = np.quantile(draws, measures.TAILS)
    variable = "_" + parameter.variable  # a column's name may stand before the parameter's
    by_name = next((scale for known, scale in _SCALES.items() if variable.endswith(f"_{known}")), "linear")
    scale = parameter.scale or by_name
    working = FORWARD[scale](draws)
    numbers = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "lower": lower,
        "upper": upper,
        "centre": working.mean(),
        "error": working.std(),
    }
    return {
        "variable": parameter.variable,
        "states": list(parameter.states),
        "labels": list(parameter.labels),
        "against": parameter.against,
        **{key: float(value) for key, value in numbers.items()},
        "unit": unit,
        "scale": None if meaning.why_not else scale,
        "rests_on": meaning.rests_on,
        "why_not": meaning.why_not,
    }
