"""The same models fitted to each subject of a study. See docs/reference/cohorts.md."""

from hsmm_stan.cohort.results import Cohort
from hsmm_stan.cohort.running import fit_many

__all__ = ["Cohort", "fit_many"]
