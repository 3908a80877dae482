"""Running the command line within the test's process, on small simulated files."""

import contextlib
import io
import json
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan import examples
from hsmm_stan.cli import main

QUICK = "--chains 2 --draws 300 --warmup 150"
TINY = "--chains 1 --draws 60 --warmup 50"


@dataclass
class Run:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err

        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


def run(line, *paths, command=main):
    """Each {} of the line stands for the next path."""
    words = shlex.split(line.format(*(shlex.quote(str(path)) for path in paths)))
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            command(words)
        except SystemExit as stop:
            return Run(stop.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def counts(seed, days=2):
    """Minute counts, with many zeros at rest, and the true state."""
    truth = examples.activity(days, seed=seed)
    index = pd.date_range(truth.index[0], periods=5 * len(truth), freq="min", name="time")
    rng, state = np.random.default_rng(seed), np.repeat(truth["state"].to_numpy(), 5)
    still = np.repeat((truth["state"] == "rest") & (rng.random(len(truth)) < 0.4), 5).to_numpy()
    values = rng.poisson(10 * np.repeat(truth["activity"].to_numpy(), 5)) * ~still
    return pd.DataFrame({"activity": values, "truth": state}, index)
