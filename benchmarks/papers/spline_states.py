"""The choice of the number of states by the evidence, with a check of each Bayes factor that needs no annealing.

python -m benchmarks.papers.spline_states --cases model-1 --replicates 8
"""

import argparse
import warnings

import numpy as np

import hsmm_stan as hs
from tests.references.empty_states import by_empty_states
from tests.simulators.spline_cases import CASES


def fitted(case, states, seed, **sizes):
    model = hs.SplineHMM(states, knots="shared" if case.states < 4 else "per_state")
    return model.fit(case.simulate(seed)[0], seed=seed, **sizes)


def replicate(case, candidates, seed, draws, refit):
    """Prints a line for each candidate, and returns the table of ``compare``."""
    fits = {n: fitted(case, n, seed, chains=2, draws=draws, warmup=150) for n in candidates}
    if refit:
        fits |= {n: fitted(case, n, seed) for n, fit in fits.items() if not fit.evidence().reliable}
    table = hs.compare(fits)
    for n, row in table.sort_index().iterrows():
        line = f"  {n:2} states: {row.log_evidence - table['log_evidence'][case.states]:8.1f} ± {row.se:.1f}"
        if n > case.states:
            line += ", by empty states {:.1f} ± {:.1f}".format(*by_empty_states(fits[case.states], fits[n]))
        print(line, row.problems, flush=True)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=["model-1", "three-state", "four-state", "five-state"])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first replicate")
    parser.add_argument("--reach", type=int, default=8, help="how far from the truth to look, within 2 to 10 states")
    parser.add_argument("--draws", type=int, default=400, help="of each of two chains")
    parser.add_argument("--refit", action="store_true", help="at the default size, where the evidence is unreliable")
    parser.add_argument("--spare", action="store_true", help="fit only one state too many, and judge its evidence")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    for name in options.cases:
        case, tables = CASES[name], []
        if options.spare:
            for seed in range(options.first, options.first + options.replicates):
                fit = fitted(case, case.states + 1, seed, chains=2, draws=options.draws, warmup=150)
                print(name, seed, fit.evidence(), *fit.warnings[:1], flush=True)
            continue
        candidates = [n for n in range(2, 11) if abs(n - case.states) <= options.reach]
        for seed in range(options.first, options.first + options.replicates):
            print(f"{name}, replicate {seed}: log evidence less that of {case.states} states", flush=True)
            tables.append(replicate(case, candidates, seed, options.draws, options.refit))
        right, reliable = [t.index[0] == case.states for t in tables], np.array([t["reliable"] for t in tables])
        print(
            f"{name}: right in {sum(right)} of {len(tables)} (target 90%). The evidence is reliable for "
            f"{reliable[:, 0].sum()} of the winners and {reliable[:, 1:].sum()} of {reliable[:, 1:].size} others.\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
