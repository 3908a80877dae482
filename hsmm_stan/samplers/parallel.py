"""Chains of a Python sampler, side by side in worker processes."""

import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._progress import progress_bar
from hsmm_stan._waiting import results
from hsmm_stan.errors import SamplingError
from hsmm_stan.toolchain.builds import usable_cores

Advance = Callable[[int], None]
Task = TypeVar("Task")
Result = TypeVar("Result")
Chain = Callable[[Task, np.random.Generator, Advance], Result]
IDLE_SECONDS = 300  # after which a worker ends
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SETTINGS = ("HSMM_STAN_", "CXX", "CMDSTAN", "BRIDGESTAN")  # the environment variables that choose a build


def run_chains(
    chain: Chain[Task, Result],
    tasks: Sequence[Task],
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
    jobs = list(zip(tasks, np.random.default_rng(seed).spawn(len(tasks)), strict=True))
    workers = 1 if multiprocessing.parent_process() is not None else min(len(tasks), usable_cores())
    with progress_bar(description, steps * len(tasks), progress) as update:
        if workers <= 1:
            with threadpool_limits(1):
                return [chain(task, rng, update or _ignore) for task, rng in jobs]
        with _counters(len(tasks), update) as path:
            return _in_workers(chain, jobs, workers, path)


def follow_parent(parent: int) -> None:
    """End this worker as soon as its parent is killed, since nobody then waits for its result."""

    def watch() -> None:
        if sys.platform == "win32":  # There a process keeps its dead parent's number.
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _ignore(count: int) -> None:
    pass


def _in_workers(
    chain: Chain[Task, Result], jobs: list[tuple[Task, np.random.Generator]], workers: int, path: Path | None
) -> list[Result]:
    # Unlike the standard library's, these processes do not import the caller's script, and they serve later fits too.
    from loky import get_reusable_executor

    pool = get_reusable_executor(
        workers, timeout=IDLE_SECONDS, env=ONE_THREAD, initializer=follow_parent, initargs=(os.getpid(),)
    )
    try:
        futures = [
            pool.submit(_work, chain, task, rng, number, path, _settings()) for number, (task, rng) in enumerate(jobs)
        ]
        return results(futures)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, BrokenProcessPool):
            raise SamplingError(
                "A process running a chain was killed, most likely for lack of memory. Use fewer draws or shorter data."
            ) from error
        raise


def _settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(_SETTINGS)}


def _work(
    chain: Chain[Task, Result],
    task: Task,
    rng: np.random.Generator,
    number: int,
    path: Path | None,
    settings: dict[str, str],
) -> Result:
    for name in _settings().keys() - settings.keys():  # a worker may be left from an earlier fit
        del os.environ[name]
    os.environ.update(settings)
    done = None if path is None else np.memmap(path, np.int64, "r+")

    def advance(count: int) -> None:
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
