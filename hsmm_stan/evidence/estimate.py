"""A marginal likelihood with its error."""

import math
from dataclasses import dataclass, replace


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
    problems: tuple[str, ...] = ()
    rejected: int = 0
    notes: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def _doubted(self, *problems: str) -> "Evidence":
        return replace(self, problems=tuple(dict.fromkeys((*self.problems, *problems))))

    def _shifted(self, log_factor: float, se: float = 0.0, *notes: str) -> "Evidence":
        """With an independent factor, whose log has this error."""
        total, error = self.log_evidence + log_factor, math.hypot(self.se, se)
        return replace(self, log_evidence=total, se=error, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else "UNRELIABLE: " + "; ".join(self.problems)
        return "\n".join([f"Evidence(log_evidence={self.log_evidence:.3f}, se={self.se:.3f}, {verdict})", *self.notes])
