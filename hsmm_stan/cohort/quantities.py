"""One fit reduced to the numbers that a cohort keeps."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logit

from hsmm_stan import convergence, wearables
from hsmm_stan._types import Array
from hsmm_stan.analysis import fitting, measures
from hsmm_stan.analysis.candidates import parts_of
from hsmm_stan.cohort.store import Record
from hsmm_stan.emissions import VonMises
from hsmm_stan.errors import DataError
from hsmm_stan.results.fit import Fit

# The scale on which a parameter's posterior, and its spread between subjects, is nearest to normal.
_SCALES = {
    **dict.fromkeys(("mean_stay", "dwell_shape", "sd", "sdlog", "scale", "shape", "df", "concentration"), "log"),
    **dict.fromkeys(("zero_probability", "switching", "transition", "component_weight", "dwell_hazard"), "logit"),
}
_FORWARD: dict[str, Any] = {
    "linear": np.asarray,
    "log": lambda draws: np.log(np.maximum(draws, 1e-300)),
    "logit": lambda draws: logit(np.clip(draws, 1e-12, 1 - 1e-12)),
}


def record(fit: Fit, rest: Sequence[str]) -> Record:
    """Each row has a summary, and its "centre" and "error" on the "scale" on which it is pooled, if it is."""
    main, source = fitting.main_level(fit), fit._details["source"]
    named = measures.states_named(rest, main.states) or None
    rows, reason = list(_parameters(main)), measures.why_no_rest(main, source, named)
    if reason is None:
        try:
            rows = [*_daily(main, named), *rows]
        except DataError as error:
            reason = str(error)
    evidence = main.evidence() if fitting.has_evidence(main.model) else None
    return {
        "rows": rows,
        "converged": fitting.chains_agree(fit),
        "evidence": evidence and [float(evidence.log_evidence), float(evidence.se), list(evidence.problems)],
        "likelihood_of": [hashlib.sha256(main._data.values.tobytes()).hexdigest(), *main._measure()],
        "step_seconds": source["step_seconds"],
        "notes": source["notes"],
        "warnings": fit.warnings + ([] if reason is None else [f"There are no daily measures. {reason}"]),
    }


def _daily(fit: Fit, rest: Any) -> Iterator[Record]:
    for name, row in wearables.rest_measures(fit, rest=rest, level=measures.LEVEL).iterrows():
        summary = {key: float(row[key]) for key in ("mean", "sd", "lower", "upper")}
        scale = "circular" if name == "centre_of_rest" else "linear"
        yield {
            "quantity": name,
            **summary,
            "unit": row["unit"],
            "scale": scale,
            "centre": summary["mean"],
            "error": summary["sd"],
        }


def _parameters(fit: Fit) -> Iterator[Record]:
    # Where a model finds its own states, those of one subject do not correspond to another's.
    pooled = not hasattr(fit, "state_counts")
    if not pooled:
        yield _row("state_count", fit.all_draws["state_count"].to_numpy(), "states", True)  # type: ignore[attr-defined]
    if stays := measures.mean_stays(fit):
        for state, draws in zip(fit.states, stays[0].T, strict=True):
            if np.isfinite(draws).all():
                yield _row(f"mean_stay[{state}]", draws, stays[1], pooled)
    for name, draws in convergence.scalars(fit._summarised().drop_vars("dwell_mean", errors="ignore")):
        yield _row(name, draws, "", pooled and name.partition("[")[0] not in _angles(fit.model))


def _angles(model: Any) -> set[str]:
    """The parameters that are directions, which no straight scale can pool."""
    emission = getattr(model, "emission", None)
    by_prefix = {f"{name}_": own for name, own in emission.items()} if isinstance(emission, Mapping) else {"": emission}
    return {
        f"{prefix}mean"
        for prefix, own in by_prefix.items()
        if any(isinstance(part, VonMises) for part in parts_of(own))
    }


def _row(name: str, draws: Array, unit: str, pooled: bool) -> Record:
    lower, upper = np.quantile(draws, measures.TAILS)
    variable = "_" + name.partition("[")[0]  # a column's name may stand before the parameter's
    scale = next((scale for known, scale in _SCALES.items() if variable.endswith(f"_{known}")), "linear")
    working = _FORWARD[scale](draws)
    numbers = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "lower": lower,
        "upper": upper,
        "centre": working.mean(),
        "error": working.std(),
    }
    return {
        "quantity": name,
        **{key: float(value) for key, value in numbers.items()},
        "unit": unit,
        "scale": scale if pooled else None,
    }
