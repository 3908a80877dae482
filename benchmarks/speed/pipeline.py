"""From files to a page. Run it on an otherwise idle machine. H is as in ``speed.hsmm``."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.speed import hsmm
from tests.simulators import cases, sleep_cases


def command(*words):
    """The times of a command in a new process, with its imports and its workers."""
    line, before = [sys.executable, "-m", "hsmm_stan", *map(str, words), "--quiet"], os.times()
    times = hsmm.timed(lambda: subprocess.run(line, check=True, capture_output=True))[1]
    used = sum(os.times()[2:4]) - sum(before[2:4])
    return times | {"processor seconds": used, "processor H": used * times["H"] / times["seconds"]}


def report():
    """`hsmm-stan report` on a real week of 30-second counts, from start to finish. The target is 8,000 H."""
    with tempfile.TemporaryDirectory() as folder:
        week = cases.REAL_DATA / "devices" / "test_sample_rpx_eng.csv"
        return [command("report", week, "-o", Path(folder, str(run))) for run in range(2)]


def measures_alone(most):
    """Studies of measures alone, of simulated weeks, without subjects' pages. The target is 1,500 H a subject."""
    rows = {}
    for count in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            (files := Path(folder, "files")).mkdir()
            for seed in range(count):
                week = sleep_cases.simulate(sleep_cases.Wearer(), seed)[0]["activity"]
                week.rename_axis("time").to_csv(files / f"S{seed}.csv")
            table = {"id": [f"S{seed}" for seed in range(count)], "group": np.arange(count) % 2}
            pd.DataFrame(table).to_csv(path := Path(folder, "table.csv"), index=False)
            flags = ["--subjects", path, "--formula", "group", "--measures-only", "--no-pages"]
            times = command("cohort", files, *flags, "-o", Path(folder, "out"))
        rows[count] = times | {"processor H a subject": times["processor H"] / count}
    return pd.DataFrame(rows).T.rename_axis("subjects")


def hierarchical(count):
    """A study of real weeks from its folder to its pages, with the default model. The target is 8,000 H a subject."""
    studies = cases.REAL_DATA / "studies"
    table = pd.read_csv(studies / "depresjon_subjects.csv", index_col="subject").query("days >= 7")
    table = table.groupby("group").head(count // 2)[["group"]]
    minutes = pd.read_csv(studies / "depresjon.csv.gz", index_col="timestamp").groupby("subject")["activity"]
    with tempfile.TemporaryDirectory() as folder:
        (files := Path(folder, "files")).mkdir()
        for name in table.index:
            minutes.get_group(name)[: 7 * 24 * 60].to_csv(files / f"{name}.csv")
        table.to_csv(path := Path(folder, "table.csv"))
        flags = ["--subjects", path, "--formula", "group", "--workers", 1]
        times = command("cohort", files, *flags, "-o", Path(folder, "out"))
    return [times | {"processor H a subject": times["processor H"] / len(table)}]


if __name__ == "__main__":
    study.run(
        __doc__, {"report": (report, None), "measures_alone": (measures_alone, 100), "hierarchical": (hierarchical, 12)}
    )
