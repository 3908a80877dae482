"""Plots in matplotlib. Each draws on the axes given as ``ax``, or on new ones, and returns them."""

from hsmm_stan.plots.daily import actogram, daily_profile
from hsmm_stan.plots.distributions import dwell, emissions, residuals, switching
from hsmm_stan.plots.models import comparison, cross_validation, expected_dwell
from hsmm_stan.plots.style import state_colours
from hsmm_stan.plots.timeline import forecast, probabilities, series

__all__ = [
    "actogram",
    "comparison",
    "cross_validation",
    "daily_profile",
    "dwell",
    "emissions",
    "expected_dwell",
    "forecast",
    "probabilities",
    "residuals",
    "series",
    "state_colours",
    "switching",
]
