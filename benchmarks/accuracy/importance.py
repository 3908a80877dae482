"""The default fit beside a long run of NUTS, on every real series with each dwell family, and on hard simulations.

Weights cannot see mass that the proposal never visits, so only another sampler can check them. Means and sds are
compared on the unconstrained scale, since some priors leave a parameter itself without a variance.
"""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.accuracy.real_series import SERIES
from hsmm_stan import dwell

DWELLS = {
    "geometric": dwell.Geometric(),
    "negative binomial": dwell.NegativeBinomial(),
    "Poisson": dwell.Poisson(),
    "truncated Poisson": dwell.ZeroTruncatedPoisson(),
    "two Poissons": dwell.PoissonMixture(),
    "free": dwell.Free(threshold=4),
}
LARGEST = {"shift": 0.2, "sd error": 0.15, "evidence error": 0.2}


def compared(model, y, seed=1, **data):
    """How the default fit was made, and if by importance, how far it lies from NUTS with the same thresholds."""
    fit = model.fit(y, seed=seed, **data)
    if fit.method == "nuts":
        return {"method": "nuts"}
    reference = fit.model.fit(y, seed=seed + 1, method="nuts", draws=2000, init=fit.params, **data)
    return {"method": "importance", **differences(fit, reference)}


def differences(fit, reference):
    layout = fit._structure.layout.centred_on(np.median(fit._values, axis=0))
    ours, theirs = (layout.unconstrain(each._values) for each in (fit, reference))
    return {
        "least ESS": fit.summary()["ess_bulk"].min(),
        "R-hat of NUTS": reference.summary()["r_hat"].max(),
        "shift": (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max(),
        "sd error": np.abs(ours.std(axis=0) / theirs.std(axis=0) - 1).max(),
        "evidence error": abs(fit.evidence().log_evidence - reference.evidence().log_evidence),
    }


def summarised(rows):
    """Print each fit that is too far out, and give the counts and the largest differences for each kind."""
    table = pd.DataFrame(rows).T.infer_objects().reindex(columns=["method", "least ESS", "R-hat of NUTS", *LARGEST])
    table["outside"] = (table[list(LARGEST)] > pd.Series(LARGEST)).any(axis=1)
    print(table[table["outside"]].to_string(float_format="{:.3g}".format))
    kinds = table.assign(nuts=table["method"] == "nuts").groupby(level=0, sort=False)
    return kinds.agg(
        {"method": "size", "nuts": "sum", "outside": "sum", "least ESS": "min"} | dict.fromkeys(LARGEST, "max")
    )


def real():
    """Every real series with each dwell family."""
    series = {name: (read(), states, emission) for name, (read, states, emission) in SERIES.items()}
    return summarised(
        {
            (kind, name): compared(hs.HSMM(states, emission=emission, dwell=family), y)
            for kind, family in DWELLS.items()
            for name, (y, states, emission) in series.items()
        }
    )


def hard_cases(rng):
    """By name, a model, a series and its covariates."""
    truth = {"mean": [0, 3], "sd": [1, 1], "dwell_mean": [12, 7], "dwell_shape": [4, 2]}
    two, markov = hs.HSMM(2), hs.HSMM(2, dwell=dwell.Geometric())
    groups = pd.DataFrame({"g": np.repeat(list("abcdefgh"), 40)})
    rising = np.repeat(np.tile([-4.0, 0, 4, 0], 4), 12) + rng.normal(0, 0.3, 192)
    by_group = hs.HSMM(2, emission=hs.emissions.Gaussian(formula="(1 | g)"), dwell=dwell.Geometric())
    return {
        "40 steps": (two, two.simulate(40, truth, seed=rng)["y"], None),
        "overlapping states": (two, two.simulate(400, truth | {"mean": [0, 1.2]}, seed=rng)["y"], None),
        "a spare state": (hs.HSMM(3, dwell=dwell.Geometric()), two.simulate(400, truth, seed=rng)["y"], None),
        "a funnel": (by_group, two.simulate(320, truth, seed=rng)["y"], groups),
        "two modes": (markov, [rising, -rising], None),
    }


def hard(replicates):
    """Short series, overlapping and spare states, a random effect whose scale is zero, and two equal modes."""
    return summarised(
        {
            (name, seed): compared(model, y, seed, covariates=covariates)
            for seed in range(replicates)
            for name, (model, y, covariates) in hard_cases(np.random.default_rng(seed)).items()
        }
    )


if __name__ == "__main__":
    study.run(__doc__, {"real": (real, None), "hard": (hard, 10)})
