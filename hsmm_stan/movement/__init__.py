"""Animal tracks: from fixes to the steps and turns that a model sees."""

from hsmm_stan.movement.tracks import steps

__all__ = ["steps"]
