"""The Stan library in its two forms, on the paper's activity model. H is as in ``speed.hsmm``."""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.speed import hsmm
from hsmm_stan import toolchain
from hsmm_stan.toolchain import sources
from tests.simulators import stan_examples

PROGRAM = sources.SHIPPED / "examples" / "activity.stan"
PARAMETERS = {
    "mu": [0.93, 3.17, 5.38],
    "sigma2": [0.47, 1.28, 0.54],
    "lambda": [88, 12, 9],
    "dispersion": [1 / 0.67, 1 / 0.71, 1 / 1.25],
    "leads_to": [[0.5, 0.5], [0.2, 0.8], [0.2, 0.8]],
}


def gradients():
    """One log density with its gradient, emissions included. The target on the kernel is 1.5 H."""
    data, rows = stan_examples.activity(hsmm.activity(), "negative binomial"), {}
    results = []
    for form, kernel in {"kernel": True, "plain Stan": False}.items():
        overrides = sources.user_overrides(PROGRAM.read_text("utf-8"), kernel=kernel)
        model = toolchain.load_density(sources.USER, data, overrides=overrides)
        point = model.param_unconstrain_json(PARAMETERS)
        unit, taken = hsmm.seconds(hsmm.yardstick(), lambda m=model, p=point: m.log_density_gradient(p))
        results.append(np.hstack(model.log_density_gradient(point, propto=False)))
        rows[form] = {"H (ms)": 1e3 * unit, "H": taken / unit, "largest difference": np.ptp(results, axis=0).max()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    study.run(__doc__, {"gradients": (gradients, None)})
