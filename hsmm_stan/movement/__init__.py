"""Animal tracks: from fixes, which are recorded positions, to the step lengths and turns that a model sees."""

from hsmm_stan.movement.imputation import impute
from hsmm_stan.movement.tracks import steps

__all__ = ["impute", "steps"]
