"""Running jobs on an executor, a few at a time, so that memory does not grow with their number."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from itertools import islice

from hsmm_stan.cohort.work import Job, Outcome, describe, run
from hsmm_stan.errors import SamplingError, ToolchainError
from hsmm_stan.samplers.parallel import ONE_THREAD

Receive = Callable[[Job, Outcome], None]


def on_executor(executor: Executor, width: int, jobs: Iterator[Job], receive: Receive) -> None:
    """On the caller's executor, which is left open."""
    if _drain(executor, jobs, 2 * width, receive):
        raise SamplingError(
            "The executor stopped working, most likely because a worker or the scheduler was killed. Run again: "
            "subjects that were saved in a folder are not redone."
        )


def on_local_processes(workers: int, jobs: Iterator[Job], receive: Receive) -> None:
    """If a worker dies, the jobs under way are tried again one at a time, so that only the one at fault is lost."""
    while suspects := _on_new_pool(jobs, workers, receive):
        for job in suspects:
            if _on_new_pool(iter([job]), 1, receive):
                receive(job, Outcome(errors={"": "Its process was killed, most likely for lack of memory."}))


def _on_new_pool(jobs: Iterator[Job], workers: int, receive: Receive) -> list[Job]:
    # Unlike the standard library's, these processes do not import the caller's script.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_follow_parent, initargs=(os.getpid(),), env=ONE_THREAD)
    finished = False
    try:
        lost = _drain(pool, jobs, workers, receive)
        finished = not lost
        return lost
    finally:
        pool.shutdown(kill_workers=not finished)


def _follow_parent(parent: int) -> None:
    """The parent answers Ctrl-C for its workers, and they end if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":  # elsewhere a process keeps its dead parent's number
        threading.Thread(target=watch, daemon=True).start()


def _drain(executor: Executor, jobs: Iterator[Job], window: int, receive: Receive) -> list[Job]:
    """Until the jobs are done or the executor breaks. Returns those that were lost with it."""
    running: dict[Future[Outcome], Job] = {}
    lost: list[Job] = []
    try:
        while True:
            for job in islice(jobs, 0 if lost else window - len(running)):
                try:
                    running[executor.submit(run, job)] = job
                except BrokenExecutor:
                    lost.append(job)
                    break
            if not running:
                return lost
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                try:
                    outcome = future.result()
                except (BrokenExecutor, CancelledError):
                    lost.append(job)
                    continue
                except ToolchainError:
                    raise
                except Exception as error:
                    outcome = Outcome(errors={"": describe(error)})
                receive(job, outcome)
    finally:
        for future in running:
            future.cancel()
