"""Waiting for other threads and processes in a way that Ctrl-C can end.

On Windows an interrupt does not wake a thread that waits without a time limit, so these wait in short spells.
"""

from collections.abc import Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

Result = TypeVar("Result")
SPELL = 0.2  # seconds


def first_done(futures: Collection[Future[Result]]) -> set[Future[Result]]:
    """Return the futures that have ended, as soon as any has."""
    while not (done := wait(futures, SPELL, FIRST_COMPLETED).done) and futures:
        pass
    return done


def results(futures: Sequence[Future[Result]]) -> list[Result]:
    """Return the results in order.

    An error is raised as soon as it happens, and the caller must then end the others.
    """
    pending = set(futures)
    while pending:
        for future in first_done(pending):
            future.result()
            pending.remove(future)
    return [future.result() for future in futures]
