"""Other programs' fits of a Gaussian hidden Markov model by EM. Each gives the best log likelihood of its starts."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from hmmlearn.hmm import GaussianHMM

MOST_ITERATIONS, TOLERANCE = 200, 0.01  # The tolerance is hmmlearn's own, in nats.


def hmmlearn(y, states, starts, seed):
    options = {"n_iter": MOST_ITERATIONS, "tol": TOLERANCE, "implementation": "scaling"}
    models = (GaussianHMM(states, random_state=starts * seed + start, **options) for start in range(starts))
    return max(model.fit(y[:, None]).score(y[:, None]) for model in models)


@cache
def _dynamax_step(states):
    """The model, and one compiled step of its EM. Its own `fit_em` has no rule for stopping, and compiles each time."""
    import jax
    from dynamax.hidden_markov_model import DiagonalGaussianHMM

    jax.config.update("jax_enable_x64", True)
    model = DiagonalGaussianHMM(states, 1)

    def step(params, properties, y):
        statistics, log_likelihood = jax.vmap(lambda series: model.e_step(params, series))(y[None])
        state = model.initialize_m_step_state(params, properties)
        return model.m_step(params, properties, statistics, state)[0], log_likelihood.sum()

    return model, jax.jit(step)


def dynamax(y, states, starts, seed):
    import jax

    (model, step), values, best = _dynamax_step(states), jax.numpy.asarray(y[:, None]), -np.inf
    for key in jax.random.split(jax.random.PRNGKey(seed), starts):
        (params, properties), height = model.initialize(key, method="kmeans", emissions=values), -np.inf
        for _ in range(MOST_ITERATIONS):
            before, (params, height) = height, step(params, properties, values)
            if height - before < TOLERANCE:
                break
        best = max(best, float(height))
    return best


def depmix(y, states, starts):
    """The R package depmixS4, if it is installed. It is timed in R, so this gives the seconds too."""
    if not has_depmix():
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(series := Path(folder, "y.txt"), y)
        command = ["Rscript", Path(__file__).with_name("depmix_fit.R"), series, str(states), str(starts)]
        return tuple(map(float, subprocess.check_output(command, text=True).split()[-2:]))


def has_depmix():
    loading = ["Rscript", "-e", "library(depmixS4)"]
    return shutil.which("Rscript") and not subprocess.run(loading, capture_output=True).returncode
