"""Plots of fits and their results, in matplotlib.

Each draws on the axes given as `ax`, or on new ones, and returns them so that you can change or save the figure. A
state has the same colour in every plot.

Examples
--------
>>> import hsmm_stan as hs
>>> y = hs.examples.activity(days=2)["activity"] ** 0.5
>>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
>>> ax = hs.plots.series(fit)
>>> ax.figure.savefig("states.png")
"""

from hsmm_stan.plots.breathing import apneas
from hsmm_stan.plots.curves import curve, occupancy, transitions
from hsmm_stan.plots.daily import actogram, daily_profile
from hsmm_stan.plots.distributions import dwell, emissions, residuals, switching
from hsmm_stan.plots.models import comparison, cross_validation, expected_dwell
from hsmm_stan.plots.rhythms import dominant_frequency, signal, state_counts
from hsmm_stan.plots.splines import knot_counts, two_levels
from hsmm_stan.plots.style import state_colours
from hsmm_stan.plots.timeline import forecast, probabilities, series
from hsmm_stan.plots.tracks import track

__all__ = [
    "actogram",
    "apneas",
    "comparison",
    "cross_validation",
    "curve",
    "daily_profile",
    "dominant_frequency",
    "dwell",
    "emissions",
    "expected_dwell",
    "forecast",
    "knot_counts",
    "occupancy",
    "probabilities",
    "residuals",
    "series",
    "signal",
    "state_colours",
    "state_counts",
    "switching",
    "track",
    "transitions",
    "two_levels",
]
