"""Work on all cores, for functions that spend their time in compiled calls, which let other threads run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, TypeVar

from hsmm_stan._waiting import results
from hsmm_stan.toolchain.builds import usable_cores

Result = TypeVar("Result")


def map_threads(function: Callable[[Any, Event], Result], items: Sequence[Any]) -> list[Result]:
    """The function's second argument is set after an error or Ctrl-C, and it should then return soon."""
    stop = Event()
    pool = ThreadPoolExecutor(max(min(len(items), usable_cores()), 1))
    try:
        return results([pool.submit(function, item, stop) for item in items])
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
