"""The three-state simulation of Hadj-Amar et al. (2021, section 4.1), with their settings and one chain."""

import argparse
import itertools
import time
import warnings

import pandas as pd

import hsmm_stan as hs
from tests.references.harmonic_recovery import recovery
from tests.simulators.harmonic_cases import illustrative


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10, help="seeds that visit all three states")
    parser.add_argument("--iterations", type=int, default=15_000, help="of which a fifth are warm-up")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    model, warmup, rows = hs.HarmonicHMM(max_states=7, max_frequency=0.25), options.iterations // 5, {}
    model.fit(illustrative(0)[0][:50], chains=1, draws=10, warmup=0, seed=0)  # compile and import before timing
    for seed in itertools.count(1):
        y, path, _ = illustrative(seed)
        if len(set(path)) == 3:
            wall, processor = time.perf_counter(), time.process_time()
            fit = model.fit(y, chains=1, draws=options.iterations - warmup, warmup=warmup, seed=seed)
            rows[seed] = recovery(fit) | {"seconds": time.perf_counter() - wall, "CPU": time.process_time() - processor}
        if len(rows) == options.replicates:
            break
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("seed")
    print(table.to_string(float_format="{:.3g}".format))
    print(f"Right in {table['right'].sum()} of {len(table)} (target: 9 of 10)")
    print(f"Median time: {table['seconds'].median():.1f} s (target for 15,000 iterations: 60 s; the paper: 31 minutes)")


if __name__ == "__main__":
    main()
