"""Joint-distribution tests (Geweke, 2004) of the harmonic sampler, whole and move by move.

Short chains start at independent draws of parameters and data from the model, and alternate a move with new data.
A right move leaves the joint distribution as it was, so each statistic's mean change is zero.
"""

import argparse

import pandas as pd

from tests.references.harmonic_joint import (
    LIMIT,
    MOVES,
    small_target,
    z_scores,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000, help="short chains for each move")
    chains = parser.parse_args().replicates
    cases = {move: (move, 3) for move in MOVES} | {"Gaussian split-merge": ("split-merge", 0)}
    scores = {name: z_scores(move, small_target(most), chains, 5, 1) for name, (move, most) in cases.items()}
    for move in ("hdp", "split-merge", "sweep"):
        scores[f"{move}, with dwell"] = z_scores(move, small_target(2, durations=True), chains, 5, 1)
    table = pd.DataFrame(scores)
    print(table.to_string(float_format="{:.1f}".format, na_rep=""))
    print(f"Largest |z|: {table.abs().max().max():.1f} (target: under {LIMIT:g})")


if __name__ == "__main__":
    main()
