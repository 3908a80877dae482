"""Simulation-based calibration (Talts et al., 2018) of HSMM.fit, for each dwell family and for covariate dwell.

Parameters are drawn with numpy, not by the package. If the fit is right, the rank of each true value among the
posterior draws is uniform. The rank plots go to calibration.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import study
from tests.references.calibration import BINS, DRAWS, FAMILIES, p_values, ranks


def families(replicates):
    """The smallest p-value among each family's parameters, and the one that 5% over all of them would allow."""
    tables = {name: ranks(name, replicates, seed) for seed, name in enumerate(FAMILIES)}
    figure, axes = plt.subplots(len(tables), 10, figsize=(20, 13), sharex=True, sharey=True, layout="constrained")
    for row, (name, table) in zip(axes, tables.items(), strict=True):
        row[0].set_ylabel(name)
        for ax, parameter in zip(row, table, strict=False):
            ax.hist(table[parameter], np.linspace(-0.5, DRAWS + 0.5, BINS + 1), color="#0072B2")
            ax.axhspan(*stats.binom.interval(0.99, replicates, 1 / BINS), color="grey", alpha=0.3)
            ax.set_title(parameter, fontsize=9)
        for ax in row[table.shape[1] :]:
            ax.set_axis_off()
    figure.savefig("calibration.png", dpi=70)
    allowed = 0.05 / sum(table.shape[1] for table in tables.values())
    return pd.DataFrame(
        {
            name: {"smallest p": p_values(table).min(), "allowed": allowed, "by NUTS": (table.index == "nuts").sum()}
            for name, table in tables.items()
        }
    ).T


if __name__ == "__main__":
    study.run(__doc__, {"families": (families, 100)})
