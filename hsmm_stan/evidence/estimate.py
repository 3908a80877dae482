"""A marginal likelihood with its error."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum


class Doubt(StrEnum):
    """A reason not to rely on an estimate. It is its own text, so it can be joined and stored as such."""

    CHAINS_DISAGREE = "the chains disagree"
    DIVERGENCES = "many draws were divergent"
    UNCONFIRMED_MODE = "another search may find a higher mode"
    BRIDGE_UNSETTLED = "the bridge iteration did not converge"
    POOR_OVERLAP = "the proposal and the posterior overlap poorly"
    UNCERTAIN_PERIOD = "the period is too uncertain to integrate over"
    MANY_RELABELLINGS = "the states can be relabelled in too many ways to sum over"
    THIN_RELABELLINGS = "a few draws carry the sum over relabellings"
    ANNEALING_DISAGREES = "the annealing runs disagree, so fit with more draws"
    STATES_ALIKE = "too many states are alike"
    LOW_BALLS = "the balls lie mostly where the posterior is low"
    THIN_MEAN = "a few draws dominate the mean"
    THIN_SCORE = "few draws carry the score"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The log marginal likelihood of a fit.

    ``se`` is its Monte Carlo standard error. ``problems`` says why it should not be trusted, and is empty if it is
    ``reliable``. ``rejected`` counts proposal draws at which the model had no density; they get zero weight.
    ``notes`` say what else went into the figure, such as the penalty for a period that was estimated.
    """

    log_evidence: float
    se: float
    method: str
    problems: tuple[Doubt, ...] = ()
    rejected: int = 0
    notes: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def _doubted(self, *problems: Doubt) -> "Evidence":
        return replace(self, problems=tuple(dict.fromkeys((*self.problems, *problems))))

    def _shifted(self, log_factor: float, se: float = 0.0, *notes: str) -> "Evidence":
        """With an independent factor, whose log has this error."""
        total, error = self.log_evidence + log_factor, math.hypot(self.se, se)
        return replace(self, log_evidence=total, se=error, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else "UNRELIABLE: " + "; ".join(self.problems)
        return "\n".join([f"Evidence(log_evidence={self.log_evidence:.3f}, se={self.se:.3f}, {verdict})", *self.notes])
