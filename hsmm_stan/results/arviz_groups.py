"""The groups that ArviZ reads, laid out so that its functions need no further arguments."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import convergence, recursion
from hsmm_stan._checks import one_of, whole_number
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.results import leave_one_out
from hsmm_stan.results.interface import Groups
from hsmm_stan.results.process import Process

# These three settle the number of draws where it is not given.
USUAL_DRAWS = 1000
MOST_NUMBERS = 20_000_000  # in a group: 160 MB
FEWEST_DRAWS = 100  # below which ArviZ cannot judge its importance weights
SAMPLE = ("chain", "draw")


def container(groups: Groups) -> Any:
    """Return an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    arviz = convergence.arviz()
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)


def kept_draws(draws: int | None, chains: int, length: int, values: int) -> Array:
    """Return the evenly spaced draws to keep of each chain, so that all chains together have at most ``draws``."""
    if draws is None:
        draws = max(min(USUAL_DRAWS, MOST_NUMBERS // max(values, 1)), FEWEST_DRAWS + chains - 1)
    count = min(whole_number("draws", draws, least=chains) // chains, length)
    return np.arange(count) * length // count


def free_parameters(draws: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """Return the draws without the elements that are fixed or undefined in ``like``, on which ArviZ's diagnostics and
    plots fail.

    A variable that loses only some has the rest along one dimension of its own, under the labels of ``summary``.
    """
    variables = {}
    for name, variable in draws.items():
        dims, reference = variable.dims[2:], like[name].to_numpy()
        free = [at for at in np.ndindex(*variable.shape[2:]) if convergence.is_free(reference[(..., *at)])]
        if len(free) == reference[0, 0].size:
            variables[name] = variable
        elif free:
            labels = [", ".join(str(variable[d].to_numpy()[i]) for d, i in zip(dims, at, strict=True)) for at in free]
            coords = {dim: variable[dim].to_numpy() for dim in SAMPLE} | {f"{name}_entry": labels}
            variables[name] = xr.DataArray(variable.to_numpy()[(..., *np.transpose(free))], coords, list(coords))
    return xr.Dataset(variables).copy(deep=True)


class Observations:
    """The values that are not missing, channel after channel, along the one dimension "observation".

    Channels go by name, so that fits which list them in different orders can be compared value by value.
    """

    def __init__(self, data: Recordings, channel: str | None, progress: bool | None) -> None:
        names = sorted(data.channels) if channel is None else [one_of("channel", channel, data.channels)]
        self.data, self.columns = data, [data.channels.index(name) for name in names]
        self._seen, self._progress = ~np.isnan(data.values[:, self.columns].T), progress

    def __len__(self) -> int:
        return int(self._seen.sum())

    def _dataset(self, variables: dict[str, Array], sample: dict[str, Array] | None = None) -> xr.Dataset:
        coords = (sample or {}) | {"observation": np.arange(len(self))}
        return xr.Dataset({name: (tuple(coords), values) for name, values in variables.items()}, coords)

    def described(self) -> Groups:
        """Return the values, and where each is from.

        A file cannot hold a time zone, so times that have one are in UTC.
        """
        data, (numbers, rows) = self.data, np.nonzero(self._seen)
        columns = np.array(self.columns)[numbers]
        about = {"step": data.position[rows]}
        if all(isinstance(index, pd.DatetimeIndex) for index in data.indexes):
            about["time"] = np.concatenate([index.to_numpy("datetime64[ns]") for index in data.indexes])[rows]
        if data.names is not None:
            about["recording"] = np.array([str(name) for name in data.names], object)[data.recording_of[rows]]
        if len(data.channels) > 1:
            about["channel"] = np.array(data.channels, object)[columns]
        return {
            "observed_data": self._dataset({"y": data.values[rows, columns]}),
            "constant_data": self._dataset(about),
        }

    def _filled(self, names: list[str], draws: Iterable[Array], sample: dict[str, Array]) -> Groups:
        """Return groups from one array (groups, channels, steps) for each draw, of which only one is held at a time."""
        shape = len(sample["chain"]), len(sample["draw"])
        arrays = np.empty((len(names), *shape, len(self)))
        with progress_bar("Predicting", shape[0] * shape[1], self._progress) as advance:
            for at, by_group in zip(np.ndindex(shape), draws, strict=True):
                arrays[:, *at] = by_group[:, self._seen]
                if advance:
                    advance(1)
        return {name: self._dataset({"y": array}, sample) for name, array in zip(names, arrays, strict=True)}

    def left_out(
        self, processes: Iterator[Process], labels: Array | None, sample: dict[str, Array], rng: np.random.Generator
    ) -> Groups:
        """Return the log density of each value given all others, and a replicate of it from the same law.

        ArviZ's ``loo_pit`` weights the replicates by those densities, so replicates of whole recordings would not do.
        """
        pairs = (list(leave_one_out.given_the_rest(process, labels, self.columns, rng)) for process in processes)
        return self._filled(["log_likelihood", "posterior_predictive"], (np.swapaxes(p, 0, 1) for p in pairs), sample)

    def replicated(self, processes: Iterator[Process], sample: dict[str, Array], rng: np.random.Generator) -> Groups:
        """Return whole new recordings, for a fit that has no law of one value given the others."""

        def recording(process: Process) -> Array:
            chain = process.chain.without_data()
            table = np.zeros((len(self.data), len(chain.thresholds)))
            path = recursion.sample_paths(chain, table, self.data.lengths, rng=rng)[0]
            return process.emit(path, rng).T[None, self.columns]

        return self._filled(["posterior_predictive"], map(recording, processes), sample)
