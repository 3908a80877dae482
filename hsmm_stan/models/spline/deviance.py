"""The deviance information criterion (Spiegelhalter et al., 2002), with the states summed out."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan.convergence import effective_size
from hsmm_stan.results.process import Process


def information_criterion(processes: Iterable[Process], mean_chain: recursion.Chain) -> pd.Series:
    """The estimate that is plugged in is the mean of each state's density, which unlike a mean of knots and weights
    exists however their number varies."""
    deviances, log_total = [], np.array(-np.inf)
    for process in processes:
        table, lengths = process.log_densities(), process.data.lengths
        deviances.append(-2 * recursion.log_likelihood(process.chain, table, lengths))
        log_total = np.logaddexp(log_total, table)
    mean = np.mean(deviances)
    effective = mean + 2 * recursion.log_likelihood(mean_chain, log_total - np.log(len(deviances)), lengths)
    error = 2 * np.std(deviances) / np.sqrt(effective_size(np.array([deviances])))
    return pd.Series({"dic": mean + effective, "se": error, "mean_deviance": mean, "effective_parameters": effective})
