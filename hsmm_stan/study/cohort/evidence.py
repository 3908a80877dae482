"""Evidence summed over subjects, and how far the subjects who are left out could move it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hsmm_stan.study.cohort.shapes import Record

ERRORS = 3.0  # how many Monte Carlo errors any estimate may be off by
ALLOWANCE = 5.0  # nats more for an unreliable estimate, or the range of its attempts if that is wider
_SUMS = ["log_evidence", "se", "log_bayes_factor", "best_for", "subjects", "left_out"]
_COLUMNS = [*_SUMS, "shift_lower", "shift_upper", "rank_settled"]


def summed(models: Sequence[str], subjects: Sequence[Mapping[str, Record]]) -> pd.DataFrame:
    """``subjects`` hold their records by model. See ``Cohort.evidence``."""
    usable = [records for records in subjects if _is_usable(records, models)]
    if not usable:
        return pd.DataFrame(columns=_COLUMNS, index=pd.Index([], name="model"))
    logs, errors = np.array([[records[model]["evidence"][:2] for model in models] for records in usable]).T
    totals, wins = logs.sum(axis=1), np.bincount(logs.argmax(axis=0), minlength=len(logs))

    gains = np.zeros((len(models),) * 2)  # the most that the row's model could gain on the column's
    for records in subjects:
        if not _is_usable(records, models):
            lowest, highest = np.array([_range(records, model) for model in models]).T
            gains += np.subtract.outer(highest, lowest)
    np.fill_diagonal(gains, 0)
    behind, best = -np.subtract.outer(totals, totals), totals.argmax()
    overtakes = (behind >= 0) & (gains > behind)
    values = totals, np.sqrt((errors**2).sum(axis=1)), totals - totals.max(), wins
    counts = len(usable), len(subjects) - len(usable)
    shifts = 0.0 - gains[best], gains[:, best], ~(overtakes | overtakes.T).any(axis=1)
    table = pd.DataFrame(dict(zip(_COLUMNS, (*values, *counts, *shifts), strict=True)), pd.Index(models, name="model"))
    return table.sort_values("log_evidence", ascending=False, kind="stable")


def same_data(records: Mapping[str, Record]) -> bool:
    return len({tuple(record["likelihood_of"]) for record in records.values()}) == 1


def _is_usable(records: Mapping[str, Record], models: Sequence[str]) -> bool:
    sound = all(record["evidence"] and not record["evidence"][2] for record in records.values())
    return len(records) == len(models) and sound and same_data(records)


def _range(records: Mapping[str, Record], model: str) -> tuple[float, float]:
    """Where one subject's log evidence could lie. Nothing limits one that has no estimate."""
    if model not in records or not records[model]["evidence"] or not same_data(records):
        return -np.inf, np.inf
    value, error, problems = records[model]["evidence"]
    estimates = np.array([value, *(records[model].get("earlier", []) if problems else [])])
    reach = ERRORS * error + (max(ALLOWANCE, np.ptp(estimates)) if problems else 0)
    return (estimates.min() - reach, estimates.max() + reach) if np.isfinite(reach + value) else (-np.inf, np.inf)


def ranking_warning(table: pd.DataFrame) -> str | None:
    """In plain words, if the subjects who are left out of the sum could change the order of the models."""
    if table["rank_settled"].all():
        return None
    doubtful = table[~table["rank_settled"]]
    limitless = np.isinf(doubtful["shift_upper"]).any()
    return (
        f"The {table['left_out'].iloc[0]} subject(s) left out of the summed evidence could change the ranking of "
        f"{', '.join(map(repr, doubtful.index))}, so do not choose between these models by it. "
        + ("Where a model failed or saw other data, nothing limits the change: see the failures. " if limitless else "")
        + "More draws, or a higher retries=, may make their estimates reliable."
    )
