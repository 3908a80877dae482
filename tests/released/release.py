"""The folder that one release wrote, which is named after its version."""

import json
import lzma
import shutil
import tarfile
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan.data.imputations import Imputations
from hsmm_stan.errors import HSMMWarning

HERE = Path(__file__).parent


def fit_cohort(folder):
    """Fit the files in "study" into "results", or resume from what is there."""
    models = {"markov": hs.HSMM(2, dwell=hs.dwell.Geometric()), "semi-markov": hs.HSMM(2, dwell=hs.dwell.Poisson())}
    options = {"chains": 2, "draws": 300, "warmup": 100, "progress": False}
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        return hs.fit_many(folder / "study", models, folder=folder / "results", executor=executor, **options)


class Release:
    def __init__(self, version):
        self.version, self.folder, self._fits = version, HERE / version, {}

    @cached_property
    def _scratch(self):
        return tempfile.TemporaryDirectory()

    def record(self, name):
        """The "inputs" of a fit, some "given" parameters and points, and the "values" that the release computed."""
        return json.loads((self.folder / f"{name}.json").read_text("utf-8"))

    @property
    def names(self):
        return sorted(path.name.removesuffix(".nc.xz") for path in self.folder.glob("*.nc.xz"))

    def fit(self, name):
        if name not in self._fits:
            path = Path(self._scratch.name, f"{name}.nc")
            path.write_bytes(lzma.decompress((self.folder / f"{name}.nc.xz").read_bytes()))
            self._fits[name] = hs.load(path)
        return self._fits[name]

    @cached_property
    def cohort_folder(self):
        with tarfile.open(self.folder / "cohort.tar.xz") as archive:
            archive.extractall(self._scratch.name, filter="data")
        return Path(self._scratch.name, "cohort")

    @cached_property
    def cohort(self):
        """Resumed in a copy, so that ``cohort_folder`` stays as the release left it."""
        return fit_cohort(Path(shutil.copytree(self.cohort_folder, Path(self._scratch.name, "resumed"))))

    def arguments(self, y, *, clock=False, uneven=False, split=False, covariates=False, labels=None):
        """What ``fit`` takes, from the columns of data.csv. The clock goes forward an hour within the recording.

        In place of columns, "wrist" is the recording in wrist.csv, and "study" cuts the column "y" into four subjects.
        "imputed" gives three versions of that column, and "probabilities" a classifier's view of it.
        """
        if y == "wrist":
            return {"y": pd.read_csv(self.folder / "wrist.csv", index_col=0, parse_dates=True)}
        table = pd.read_csv(self.folder / "data.csv")
        if y == "study":
            recordings = {f"S{number}": table["y"][30 * number : 30 * number + 30] for number in range(4)}
            return {"recordings": recordings, "subjects": pd.DataFrame({"group": list("abab")}, list(recordings))}
        if y == "imputed":
            return {"y": Imputations([{"track": table[["y"]] + shift} for shift in (0, 0.05, -0.05)])}
        if y == "probabilities":
            high = 1 / (1 + np.exp(2 * (2.5 - table["y"])))
            table, y = table.assign(low=1 - high, high=high), ["low", "high"]
        if uneven:
            table = table.set_axis(pd.Index(np.cumsum(0.1 + table["x"].to_numpy() / 5), name="time"))
        if clock:
            times = pd.date_range("2024-03-30 12:00", periods=len(table), freq="15min", tz="Europe/Paris", name="time")
            table = table.set_axis(times)
        parts = {"first": table.iloc[:50], "second": table.iloc[57:]}

        def pick(columns):
            return {name: part[columns] for name, part in parts.items()} if split else table[columns]

        wanted = {"y": y, "covariates": ["x", "z", "g"] if covariates else None, "labels": labels}
        return {name: pick(columns) for name, columns in wanted.items() if columns is not None}


RELEASES = [Release(path.parent.name) for path in sorted(HERE.glob("*/interface.txt"))]
