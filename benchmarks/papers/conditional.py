"""The conditional model of Chen and Finkenstädt on real recordings."""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed.hsmm import timed
from tests.references.sleep_records import diary_weeks
from tests.simulators.cases import REAL_DATA

WEEKS = ("test_sample_rpx_eng.csv", "test_sample_rpx_ger_with_light.csv", "test_sample_awlp.AWD", "example_01.AWD")
STAGES = {0: "wake", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "REM"}


def _fitted(counts):
    fit, row = timed(lambda: hs.ConditionalHMM().fit(counts, seed=1))
    for level, summary in (("main", fit.main.summary()), ("sub", fit.sub.summary())):
        of_knots = summary.index.isin(["knot_count", "concentration"])
        row |= {f"{level} R-hat": summary["r_hat"][~of_knots].max(), f"{level} knots": summary["r_hat"][of_knots].max()}
    print(row, *fit.warnings, sep="\n", flush=True)
    return row


def weeks():
    """The default fit of the first week of each device's export. The targets are 45,000 H and an R-hat under 1.05."""
    counts = {name: hs.read(REAL_DATA / "devices" / name)["activity"] for name in WEEKS}
    return pd.DataFrame({name: _fitted(y[y.index < y.index[0] + pd.Timedelta("7D")]) for name, y in counts.items()}).T


def other_weeks(replicates):
    """The same for the weeks of Guidolin et al. (2025), which had no part in designing the sampler."""
    return [_fitted(week["activity"]) for week, _ in diary_weeks(REAL_DATA)[:replicates]]


def stages():
    """The sub-states against polysomnography, as in the paper's first table, on the nights of Walch et al. (2019).

    These recordings hold only the time in bed, so the sub-model is fitted to each whole night.
    """
    table, decoded = pd.read_csv(REAL_DATA / "sleep" / "walch_30s_psg.csv"), []
    for _, night in table.groupby("subject"):
        counts = night.set_index(pd.to_timedelta(30 * night["epoch"], unit="s"))["count_smoothed"]
        fit = hs.ConditionalHMM().sub.fit(counts, chains=2, draws=300, warmup=150, seed=1)
        decoded.append(pd.Series(np.asarray(fit.decode()["state"]), night.index))
    counts = pd.crosstab(pd.concat(decoded), table["psg"].map(STAGES))[list(dict.fromkeys(STAGES.values()))]
    shares = counts.div(counts.sum(axis=1), axis=0).assign(epochs=counts.sum(axis=1))
    return pd.concat([shares, (counts.loc["still"] / counts.sum()).to_frame("share that is still").T])


if __name__ == "__main__":
    study.run(__doc__, {"weeks": (weeks, None), "other_weeks": (other_weeks, 6), "stages": (stages, None)})
