"""The shapes of what a cohort keeps of each fit, in types that JSON holds. States are given by their position."""

from typing import Any, TypedDict

from hsmm_stan.pipeline.measures import Estimate


class Row(Estimate, total=False):
    """One quantity. A parameter has a "variable", and gets its name as a "quantity" once states are matched."""

    quantity: str
    variable: str
    states: list[int]
    labels: list[str]
    against: int | None  # This is the state to which the move leads that these odds are against.
    scale: str | None  # It is pooled on this scale, on which it has this centre and error.
    centre: float
    error: float
    rests_on: dict[str, str]  # This and the next are as in ``terms.Meaning``.
    why_not: str | None
    converged: bool  # A row of the sleep model's has this, in place of the record's.
    unusual: bool  # Unusual sleep is marked as not reliable. It is still pooled, since it may be what a study is about.
    usable: bool


class States(TypedDict):
    """What is needed to match a fit's states with those of other subjects."""

    names: list[str]
    labelled: list[int]
    ordered: bool
    symmetries: list[list[int]]
    contrasts: dict[str, list[list[float]]]
    references: list[int] | None
    rest: list[int]


class Daily(TypedDict):
    """The daily measures if these states turn out to be the resting ones."""

    rest: list[int]
    rows: list[Row]
    why_not: str | None


class Record(TypedDict, total=False):
    """One model of one subject. A model that finds its own states has no "states" and no "daily"."""

    rows: list[Row]
    states: States
    daily: list[Daily]
    converged: bool
    evidence: Any  # It is None, or else the log evidence, its error and its problems.
    evidence_notes: list[str]
    likelihood_of: list[str]  # Evidence compares only between records that agree in this.
    step_seconds: float | None
    notes: list[str]
    warnings: list[str]
    attempts: int
    earlier: list[float]  # These are the log evidences of the earlier attempts.
    slot: str  # This says where the store holds the fit, and the next tells it from any other.
    fit_digest: str
