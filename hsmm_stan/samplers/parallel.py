"""Chains of a Python sampler, side by side in worker processes."""

import multiprocessing
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._progress import progress_bar
from hsmm_stan.errors import SamplingError
from hsmm_stan.toolchain.builds import usable_cores

Advance = Callable[[int], None]
Result = TypeVar("Result")
_SETTINGS = ("HSMM_STAN_", "CXX", "CMDSTAN", "BRIDGESTAN")  # the environment variables that choose a build


def run_chains(
    chain: Callable[[Any, np.random.Generator, Advance], Result],
    tasks: Sequence[Any],
    *,
    seed: int,
    steps: int,
    progress: bool | None = None,
    description: str = "Sampling",
) -> list[Result]:
    """``chain(task, rng, advance)`` for each task, in order. Each calls ``advance(n)`` until it has done ``steps``.

    A task's generator depends on the seed and its position alone, so the number of cores changes no result. Tasks and
    results must pickle, and warnings are not passed on. Build the Stan program first, so that workers find it cached.
    Inside a worker process, whose siblings already use the cores, the chains run one after another.
    """
    generators = np.random.default_rng(seed).spawn(len(tasks))
    workers = 1 if multiprocessing.parent_process() is not None else min(len(tasks), usable_cores())
    with progress_bar(description, steps * len(tasks), progress) as update:
        if workers <= 1:
            with threadpool_limits(1):
                return [chain(task, rng, update or _ignore) for task, rng in zip(tasks, generators, strict=True)]
        with _counters(len(tasks), update) as path:
            return _in_workers(chain, tasks, generators, workers, path)


def _ignore(count: int) -> None:
    pass


def _in_workers(chain: Any, tasks: Sequence[Any], generators: Any, workers: int, path: Path | None) -> list[Any]:
    from joblib import Parallel, delayed, parallel_config

    jobs = (
        delayed(_work)(chain, task, rng, number, path, os.getpid(), _settings())
        for number, (task, rng) in enumerate(zip(tasks, generators, strict=True))
    )
    try:
        with parallel_config("loky", inner_max_num_threads=1):
            return Parallel(workers, batch_size=1, max_nbytes=None)(jobs)
    except BrokenProcessPool as error:
        raise SamplingError(
            "A process running a chain was killed, most likely for lack of memory. Use fewer draws or shorter data."
        ) from error


def _settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(_SETTINGS)}


def _work(chain: Any, task: Any, rng: Any, number: int, path: Path | None, parent: int, settings: Any) -> Any:
    for name in _settings().keys() - settings.keys():  # a worker may be left from an earlier fit
        del os.environ[name]
    os.environ.update(settings)
    done = None if path is None else np.memmap(path, np.int64, "r+")
    is_child = os.getppid() == parent

    def advance(count: int) -> None:
        if is_child and os.getppid() != parent:  # the parent was killed, so nobody waits for this chain
            os._exit(1)
        if done is not None:
            done[number] += count

    with threadpool_limits(1):
        return chain(task, rng, advance)


@contextmanager
def _counters(count: int, update: Advance | None) -> Iterator[Path | None]:
    """A file in which each chain counts its steps, and a thread that moves the bar to their sum."""
    if update is None:
        yield None
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path, stop = Path(folder) / "steps", threading.Event()
        done = np.memmap(path, np.int64, "w+", shape=count)

        def follow() -> None:
            shown, finished = 0, False
            while not finished:
                finished = stop.wait(0.1)
                total = int(done.sum())
                update(total - shown)
                shown = total

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield path
        finally:
            stop.set()
            thread.join()
