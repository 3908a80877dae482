"""Whether a fit recovers the three rhythms of Hadj-Amar et al. (2021, section 4.1)."""

import numpy as np

from tests.simulators.harmonic_cases import FREQUENCIES

TOLERANCE = 3e-4


def recovery(fit):
    """What was found, and whether it is three states with 1, 1 and 2 frequencies, each within the tolerance."""
    table = fit.frequencies()
    counts = table.groupby("state").size().tolist()
    error = np.abs(table["frequency"] - np.concatenate(FREQUENCIES)).max() if counts == [1, 1, 2] else np.inf
    return {"P(3 states)": fit.state_counts()[3], "frequencies": counts, "error": error, "right": error < TOLERANCE}
