"""The spline model's evidence against brute force on tiny data, and its stated error against its spread over seeds.

python -m benchmarks.accuracy.spline_evidence --replicates 10
"""

import argparse
import warnings

import numpy as np

import hsmm_stan as hs
from tests.references.spline_evidence import SETTINGS, TINY, UNEVEN, brute_force
from tests.simulators.spline_cases import CASES


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--cases", nargs="*", default=["model-1"], choices=CASES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    cases = ((1, "shared", {}), (2, "shared", {}), (3, "shared", {}), (2, "per_state", {}), (3, "shared", UNEVEN))
    for states, knots, uneven in cases:
        model = hs.SplineHMM(states, knots=knots, **SETTINGS, **uneven)
        fit, (truth, error) = (
            model.fit(TINY, chains=2, draws=400, seed=1),
            brute_force(model, TINY, np.random.default_rng(1), 100_000),
        )
        estimates = [
            f"{e.method} {e.log_evidence:.2f} ± {e.se:.2f}{'' if e.reliable else ' (unreliable)'}"
            for e in (fit.evidence(), fit.evidence(method="harmonic"))
        ]
        name = f"{states} states, {knots} knots{', priors by state' if uneven else ''}"
        print(f"{name}: brute force {truth:.2f} ± {error:.2f},", ", ".join(estimates), flush=True)
    for name in options.cases:
        y, model = CASES[name].simulate(0)[0], hs.SplineHMM(CASES[name].states)
        estimates = [
            model.fit(y, chains=2, draws=400, warmup=150, seed=seed).evidence() for seed in range(options.replicates)
        ]
        spread, stated = (
            np.std([e.log_evidence for e in estimates], ddof=1),
            np.sqrt(np.mean([e.se**2 for e in estimates])),
        )
        print(f"{name}, {options.replicates} seeds: spread {spread:.2f}, stated error {stated:.2f}", flush=True)


if __name__ == "__main__":
    main()
