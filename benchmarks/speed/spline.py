"""Time and convergence of default fits: three states on 5,760 points.

python -m benchmarks.speed.spline [--evidence]
"""

import argparse
import resource
import sys
import time

import hsmm_stan as hs
from hsmm_stan import toolchain
from tests.simulators.spline_cases import CASES


def timed(name, target, work):
    start = time.perf_counter()
    result = work()
    print(f"{name}: {time.perf_counter() - start:.1f} s{target}", flush=True)
    return result


def convergence(fit):
    rows = fit.summary().filter(regex="^transition", axis=0)
    return f"transition: largest R-hat {rows['r_hat'].max():.3f}, smallest bulk ESS {rows['ess_bulk'].min():.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--evidence", action="store_true")
    options = parser.parse_args()
    toolchain.build("spline_hmm"), toolchain.kernel_library()

    y = CASES["shark-sized"].simulate(0)[0]
    fit = timed("3 states, 5,760 points", " (target 120 s)", lambda: hs.SplineHMM(3).fit(y, seed=1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"  {convergence(fit)} (targets 1.05 and 400)\n  peak memory of this process {peak:.0f} MB (target 1,000)")
    if options.evidence:
        print(" ", timed("its evidence", "", fit.evidence))


if __name__ == "__main__":
    main()
