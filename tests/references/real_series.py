"""The real activity series on which default fits are tried."""

import numpy as np

import hsmm_stan as hs
from tests.simulators import cases

RECORDINGS = ["activity/S16.csv", "activity/chest.temp.RA.exp1.csv"]


def real_series():
    """The square root of five-minute means, or of the recorded epochs if that leaves too few."""
    for path in sorted([*(cases.REAL_DATA / name for name in RECORDINGS), *(cases.REAL_DATA / "devices").iterdir()]):
        frame = hs.read(path)
        counts = frame["activity" if "activity" in frame else "chest.activity"]
        means = hs.io.change_epoch(hs.io.mask_nonwear(counts), "5min")
        yield path.name, np.sqrt(means if len(means) >= 150 else counts)
    nights = hs.io.read_subjects(cases.REAL_DATA / "sleep" / "walch_30s_psg.csv")
    yield "walch_30s_psg.csv, first night", np.sqrt(next(iter(nights.values()))["count_smoothed"])
