"""A semi-Markov model with covariates as a dense Markov chain over ages, from scipy alone."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

LAWS = {
    "NegativeBinomial": lambda rate, shape: stats.nbinom(shape, shape / (shape + rate)),
    "Poisson": lambda rate, shape: stats.poisson(rate),
    "Geometric": lambda rate, shape: stats.nbinom(1, 1 / (1 + rate)),
}


@dataclass
class Dense:
    """``dwell`` and ``moves`` give the log rates and the log odds at a step, which may lie before the first."""

    law: str
    threshold: int
    dwell: object
    moves: object
    shape: tuple = (2.0, 4.0, 0.7)
    centre: object = None  # the log rates at the average covariates, if covariates act during a stay
    earliest: float = -np.inf  # a stay that began before this step is taken to have begun there

    def hazard(self, state, age, step):
        """Of leaving, in the move into a step."""
        begun = max(step - age - 1, self.earliest)
        log_rate = self.dwell(begun)[state] if self.centre is None else self.centre[state]
        law = LAWS[self.law](np.exp(log_rate), self.shape[state])
        hazard = law.pmf(age) / law.sf(age - 1)
        return hazard if self.centre is None else expit(logit(hazard) - (self.dwell(step) - self.centre)[state])

    def matrix(self, step):
        size, leads = self.threshold, softmax(self.moves(step), axis=1)
        matrix = np.zeros((len(leads) * size,) * 2)
        for state, age in np.ndindex(len(leads), size):
            hazard = self.hazard(state, age, step)
            matrix[state * size + age, ::size] += hazard * leads[state]
            matrix[state * size + age, state * size + min(age + 1, size - 1)] += 1 - hazard
        return matrix

    def periodic(self, steps):
        """The long-run distribution at each step of a cycle."""
        matrices = [self.matrix(step + 1) for step in range(steps)]
        distributions = [np.linalg.matrix_power(reduce(np.matmul, matrices), 2**12)[0]]
        for matrix in matrices[:-1]:
            distributions.append(distributions[-1] @ matrix)
        return np.array(distributions) / np.sum(distributions, axis=1, keepdims=True)

    def filter(self, start, densities):
        """The log likelihood, and the smoothed and the filtered probabilities of the states."""
        self.earliest, densities = 0, np.repeat(densities, self.threshold, axis=1)
        matrices, forward = [self.matrix(step) for step in range(1, len(densities))], [start * densities[0]]
        for matrix, density in zip(matrices, densities[1:], strict=True):
            forward.append(forward[-1] @ matrix * density)
        backward = [np.ones(len(start))]
        for matrix, density in zip(matrices[::-1], densities[:0:-1], strict=True):
            backward.append(matrix @ (density * backward[-1]))
        self.earliest, forward = -np.inf, np.array(forward)
        both = [
            weights.reshape(len(weights), -1, self.threshold).sum(axis=2)
            for weights in (forward * backward[::-1], forward)
        ]
        return np.log(forward[-1].sum()), *(weights / weights.sum(axis=1, keepdims=True) for weights in both)
