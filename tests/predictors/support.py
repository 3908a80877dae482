import numpy as np
import pandas as pd

from hsmm_stan.data import as_recordings
from hsmm_stan.predictors.design import Design


def covariates(steps=200):
    rng = np.random.default_rng(1)
    numbers = {"x": rng.uniform(1, 9, steps), "z": rng.normal(size=steps), "a b": rng.uniform(size=steps)}
    return pd.DataFrame(numbers | {"g": rng.choice(list("abc"), steps), "k": rng.integers(1, 4, steps)})


FRAME = covariates()


def recordings(frame=FRAME):
    frame = pd.DataFrame(frame)
    return as_recordings(np.zeros(len(frame)), covariates=frame)


def design_of(formula, frame=FRAME):
    return Design.of(formula, recordings(frame))


def matrix_of(formula, frame=FRAME, new=None):
    """With the intercept first, and not centred."""
    design = design_of(formula, frame)
    values = design.matrix(recordings(frame if new is None else new)) + design.centre
    return np.c_[np.ones(len(values)), values]
