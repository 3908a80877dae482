"""Unsupervised sleep and wake against polysomnography, on the nights of Walch et al. (2019).

    python -m benchmarks.accuracy.spline_sleep walch_30s_psg.csv

The file has the columns subject, epoch (of 30 s), count_smoothed and psg (0 for wake). No model sees the stages.
"""

import argparse

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM

import hsmm_stan as hs


def agreement(awake, truth):
    awake = np.asarray(awake)
    sensitivity, specificity = np.mean(~awake[~truth]), np.mean(awake[truth])
    return {
        "accuracy": np.mean(awake == truth),
        "sleep sensitivity": sensitivity,
        "wake specificity": specificity,
        "balanced accuracy": (sensitivity + specificity) / 2,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--draws", type=int, default=400)
    options = parser.parse_args()
    table = pd.read_csv(options.file).sort_values(["subject", "epoch"])
    times = pd.to_timedelta(30 * table["epoch"], unit="s")
    counts, truth = table.set_index(["subject", times])["count_smoothed"], (table["psg"] == 0).to_numpy()
    logs, settings = np.log1p(counts), {"chains": options.chains, "draws": options.draws, "seed": 1}

    column, lengths = logs.to_numpy()[:, None], table.groupby("subject").size().to_numpy()
    gaussian = GaussianHMM(2, n_iter=100, random_state=0).fit(column, lengths)
    cuts = [agreement(counts > cut, truth) for cut in counts.quantile(np.linspace(0, 1, 401))]
    rows = {
        "hmmlearn, Gaussian, 2 states": agreement(gaussian.predict(column, lengths) == gaussian.means_.argmax(), truth),
        "best threshold, chosen with the stages": max(cuts, key=lambda row: row["balanced accuracy"]),
    }
    for states in (2, 3):
        fit = hs.SplineHMM(states, point_masses=[0]).fit(logs, **settings)
        rows[f"SplineHMM({states}), highest state as wake"] = agreement(fit.decode()["state"] == states - 1, truth)
    # These recordings are nights alone, whose lower main state holds nothing but zeros. So the upper one is refined.
    model = hs.ConditionalHMM(["quiet", "active"], ["stirring", "moving"], state="active")
    state = model.fit(counts, **settings).decode()["state"]
    rows["ConditionalHMM, active as wake"] = agreement(state != "quiet", truth)
    rows["ConditionalHMM, active.moving as wake"] = agreement(state == "active.moving", truth)
    print(f"{len(truth):,} epochs of {len(lengths)} nights, {truth.mean():.1%} of them wake")
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
