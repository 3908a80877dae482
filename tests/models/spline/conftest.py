import warnings

import pytest

from hsmm_stan.errors import ConvergenceWarning
from hsmm_stan.samplers import parallel


@pytest.fixture(scope="package", autouse=True)
def one_process():
    """Short chains take less time than starting workers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "usable_cores", lambda: 1)
        yield


def quick_fit(model, y, chains=1, draws=60, warmup=40, seed=1):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(y, chains=chains, draws=draws, warmup=warmup, seed=seed)
