"""Work on all cores, for functions that spend their time in compiled calls, which let other threads run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from threading import Event
from typing import Any, TypeVar

from hsmm_stan._waiting import results
from hsmm_stan.toolchain.builds import usable_cores

Result = TypeVar("Result")


def map_threads(function: Callable[[Any, Event], Result], items: Sequence[Any]) -> list[Result]:
    """The function's second argument is set after an error or Ctrl-C, and it should then return soon."""
    stop = Event()
    if len(items) < 2 or usable_cores() < 2:
        return [function(item, stop) for item in items]
    pool = ThreadPoolExecutor(min(len(items), usable_cores()))
    try:  # Each thread inherits any limit on the cores, since it may start threads of its own.
        return results([pool.submit(copy_context().run, function, item, stop) for item in items])
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
