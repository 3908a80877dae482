"""The speed of models in continuous time, on 5,000 uneven points with three states. H is as in ``speed.hsmm``."""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed import hsmm
from benchmarks.speed.families import CHAIN, NORMAL
from hsmm_stan import dwell, switching

# Each has the parts of its model, the mean gap between rows, and its target for a gradient. Stays last 8 to 20.
CASES = {
    "exponential": ({"dwell": dwell.Exponential()}, 1, 2),
    "exponential, with gaps as long as the stays": ({"dwell": dwell.Exponential()}, 12, 2),
    "a formula on the dwell": ({"dwell": dwell.Exponential(formula="x")}, 1, 2),
    "a formula on each rate": ({"dwell": dwell.Exponential(), "switching": switching.Logit("x")}, 1, 2),
    "Erlang, shape 2": ({"dwell": dwell.Erlang(2)}, 1, np.nan),
    "Erlang, shape 5": ({"dwell": dwell.Erlang(5)}, 1, np.nan),
}


def simulated(parts, gap):
    rng, model = np.random.default_rng(0), hs.HSMM(3, **parts)
    x = pd.DataFrame({"x": rng.normal(size=5000)}, np.cumsum(rng.exponential(gap, 5000)))
    return model, model.simulate(x.index, CHAIN | NORMAL, covariates=x, seed=1)["y"], x


def gradients():
    """One log density with its gradient."""
    rows = {}
    for name, (parts, gap, target) in CASES.items():
        model, y, x = simulated(parts, gap)
        ours, unit = hsmm.seconds(hsmm.gradient_of(model, y, CHAIN | NORMAL, x), hsmm.yardstick())
        rows[name] = {"H": ours / unit, "target (H)": target}
    return pd.DataFrame(rows).T


def fits():
    """A default fit with its evidence."""
    rows = {}
    for name in ("exponential", "Erlang, shape 2", "Erlang, shape 5"):
        model, y, _ = simulated(*CASES[name][:2])
        rows[name] = hsmm.timed(lambda model=model, y=y: model.fit(y, seed=1).evidence())[1]
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    study.run(__doc__, {part.__name__: (part, None) for part in (gradients, fits)})
