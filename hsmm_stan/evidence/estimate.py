"""A marginal likelihood with its error."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum


class Doubt(StrEnum):
    """A reason not to rely on an estimate. It is its own text, so it can be joined and stored as such."""

    CHAINS_DISAGREE = "the chains disagree"
    DIVERGENCES = "many draws were divergent"
    UNCONFIRMED_MODE = "another search may find a higher mode"
    ROUGH_SAMPLING = "the sampler diverged or mixed slowly, as it does in a funnel"
    MISSED_MODE = "the draws leave out another mode of the posterior"
    NO_PRIOR = "a parameter seems to have no prior"
    TRUNCATED_PRIOR = "a bounded or ordered parameter seems to have a prior that is not normalised"
    BRIDGE_UNSETTLED = "the bridge iteration did not converge"
    POOR_OVERLAP = "the proposal and the posterior overlap poorly"
    UNCERTAIN_PERIOD = "the period is too uncertain to integrate over"
    MANY_RELABELLINGS = "the states can be relabelled in too many ways to sum over"
    THIN_RELABELLINGS = "a few draws carry the sum over relabellings"
    ANNEALING_DISAGREES = "the annealing runs disagree, so fit with more draws"
    POORLY_SAMPLED_SUBJECT = "a subject's posterior could not be sampled well"
    ROUGH_SITES = "the subjects' likelihoods are too far from normal to be approximated"
    LARGE_ERROR = "the error is too large to judge a Bayes factor by"
    STATES_ALIKE = "too many states are alike"
    LOW_BALLS = "the balls lie mostly where the posterior is low"
    THIN_MEAN = "a few draws dominate the mean"
    THIN_SCORE = "few draws carry the score"
    UNCHECKED_SCORE = "the refits have too many parameters to be checked against their evidence"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a fit's `evidence` returns: the log of the marginal likelihood, with its precision.

    The marginal likelihood is the density of the data under the model, averaged over the priors. The difference in its
    log between two models of the same data is their log Bayes factor, which `compare` tabulates.

    Attributes
    ----------
    log_evidence : float
        The natural log of the marginal likelihood. Higher is better.
    se : float
        Its Monte Carlo standard error, which comes from using a finite number of draws.
    method : str
        The name of the estimator.
    problems : tuple of str
        The reasons not to trust the estimate, if there are any.
    rejected : int
        The number of the estimator's trial values at which the model had no density. They get zero weight.
    notes : tuple of str
        What else went into the figure, such as the penalty for a period that was estimated.
    """

    log_evidence: float
    se: float
    method: str
    problems: tuple[Doubt, ...] = ()
    rejected: int = 0
    notes: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        """Whether the estimate passed every check, so that `problems` is empty."""
        return not self.problems

    def _doubted_(self, *problems: Doubt) -> "Evidence":
        """Return the same estimate with these problems added."""
        return replace(self, problems=tuple(dict.fromkeys((*self.problems, *problems))))

    def _shifted_(self, log_factor: float, se: float = 0.0, *notes: str) -> "Evidence":
        """With an independent factor, whose log has this error."""
        total, error = self.log_evidence + log_factor, math.hypot(self.se, se)
        return replace(self, log_evidence=total, se=error, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else "UNRELIABLE: " + "; ".join(self.problems)
        return "\n".join([f"Evidence(log_evidence={self.log_evidence:.3f}, se={self.se:.3f}, {verdict})", *self.notes])
