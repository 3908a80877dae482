"""Running jobs on an executor, a few at a time, so that memory does not grow with their number."""

import os
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from itertools import chain, islice
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from hsmm_stan._checks import whole_number
from hsmm_stan._waiting import first_done
from hsmm_stan.errors import HSMMError, HSMMWarning, ModelError, SamplingError, ToolchainError
from hsmm_stan.samplers.parallel import ONE_THREAD, follow_parent
from hsmm_stan.toolchain import builds

UNKNOWN_WIDTH = 64  # workers assumed of an executor that does not say
Job = TypeVar("Job", bound=Callable[[], object])


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) if isinstance(error, HSMMError) else f"{type(error).__name__}: {error}"


class Workers:
    """The caller's executor or Dask client, which is left open; or else local processes, which last until the exit.

    There are no more local ``workers`` than ``subjects``, and the ``programs`` are built before they start.
    """

    def __init__(self, executor: Any, workers: int | None, subjects: int, programs: Sequence[str]) -> None:
        width = None if workers is None else whole_number("workers", workers, most=100_000)
        cores = builds.usable_cores()
        self.remote, self._programs, self._pool = executor is not None, programs, executor
        if executor is None:
            self._window = min(width or cores, max(subjects, 1))
        elif hasattr(executor, "get_executor"):  # a Dask client, whose cluster may yet grow
            self._pool = executor.get_executor(pure=False)
            self._window = 2 * (width or max(sum(executor.nthreads().values()), UNKNOWN_WIDTH))
        elif hasattr(executor, "submit"):
            self._window = 2 * (width or getattr(executor, "_max_workers", UNKNOWN_WIDTH))
        else:
            raise ModelError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
        self._cores = 1 if self.remote else max(cores // self._window, 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._close(kill=kind is not None)

    def _close(self, *, kill: bool) -> None:
        if not self.remote and self._pool is not None:
            self._pool.shutdown(kill_workers=kill)
            self._pool = None

    def _executor(self) -> Executor:
        if self._pool is None:
            # Unlike the standard library's, these processes do not import the caller's script.
            from loky import ProcessPoolExecutor

            builds.build_all(self._programs)  # here it has every core, and a failure is reported once
            self._pool = ProcessPoolExecutor(
                self._window, initializer=_start_worker, initargs=(os.getpid(),), env=ONE_THREAD
            )
        return self._pool

    def run(self, jobs: Iterator[Job], receive: Callable[[Job, Any], None]) -> None:
        """``receive`` is given each job with its result, or with a sentence that says why it has none.

        If a worker dies, the jobs under way are tried again one at a time, so that only the one at fault is lost.
        """
        while (first := list(islice(jobs, 1))) and (lost := self._drain(chain(first, jobs), self._window, receive)):
            for job in lost:
                if self._drain(iter([job]), 1, receive):
                    receive(job, "Its process was killed, most likely for lack of memory.")

    def _drain(self, jobs: Iterator[Job], window: int, receive: Callable[[Job, Any], None]) -> list[Job]:
        """Until the jobs are done or the executor breaks. Returns those that were lost with it."""
        broken = False
        executor, running, lost = self._executor(), dict[Future[object], Job](), list[Job]()
        try:
            with warnings.catch_warnings():  # workers that are threads change the filters of this process
                while True:
                    for job in islice(jobs, 0 if lost else window - len(running)):
                        try:
                            running[executor.submit(_quietly, job, self._cores)] = job
                        except BrokenExecutor:
                            lost, broken = [*lost, job], True
                            break
                    if not running and broken and self.remote:
                        raise SamplingError(
                            "The executor stopped working, most likely because a worker or the scheduler was killed. "
                            "Run again: subjects that were saved in a folder are not redone."
                        )
                    if not running:
                        return lost
                    for future in first_done(running):
                        job = running.pop(future)
                        try:
                            result = future.result()
                        except (BrokenExecutor, CancelledError):
                            lost, broken = [*lost, job], True
                            continue
                        except ToolchainError:
                            raise
                        except Exception as error:
                            # Dask blames every job that was queued on a worker that died, and goes on working.
                            if type(error).__name__ == "KilledWorker":
                                lost.append(job)
                                continue
                            result = describe(error)
                        receive(job, result)
        finally:
            for future in running:
                future.cancel()
            if lost:
                self._close(kill=True)


def _quietly(job: Callable[[], object], cores: int) -> object:
    """A job keeps its own warnings in its result."""
    token = builds.CORE_LIMIT.set(cores)
    try:
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore", HSMMWarning)
            return job()
    finally:
        builds.CORE_LIMIT.reset(token)


def _start_worker(parent: int) -> None:
    """The parent answers Ctrl-C for its workers, and they end if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    follow_parent(parent)
