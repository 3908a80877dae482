"""Doing a piece of work for each subject, unless the store holds its result already."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from hsmm_stan._progress import progress_bar
from hsmm_stan.pipeline.store import Arrays, Store
from hsmm_stan.pipeline.workers import Workers

log = logging.getLogger("hsmm_stan")  # The command prints what is told here as its progress.
Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Task:
    """Work on one subject. Its result fills a ``slot`` of the store, and its ``key`` changes whenever that would."""

    subject: str
    slot: str
    key: str
    work: Callable[[], Arrays]

    def __call__(self) -> Arrays:
        return self.work()


@dataclass(frozen=True)
class Runner:
    workers: Workers
    store: Store | None
    progress: bool | None

    def holds(self, subject: str, slot: str, key: str) -> Arrays | None:
        """Return the stored result of a task, if it is up to date."""
        arrays = self.store and self.store.get(subject, slot)
        return arrays if arrays and str(arrays.pop("key", None)) == key else None

    def run(
        self, title: str, count: int, tasks: Iterable[Task], keep: Callable[[Task, Arrays], Kept]
    ) -> tuple[dict[str, Kept], dict[str, str]]:
        """Return by subject what ``keep`` makes of each result, and why each other task has none.

        A result is stored as soon as it arrives.
        """
        results, failures = dict[str, Kept](), dict[str, str]()
        with progress_bar(title, count, self.progress) as advance:

            def receive(task: Task, result: Arrays | str, status: str = "done") -> None:
                if isinstance(result, str):
                    failures[task.subject], status = result, "failed"
                else:
                    if self.store is not None and status == "done":
                        self.store.put(task.subject, task.slot, task.key, result)
                    results[task.subject] = keep(task, result)
                if advance:
                    advance(1)
                else:
                    log.info(f"{title}, {len(results) + len(failures)} of {count}: {task.subject}: {status}")

            def pending() -> Iterator[Task]:
                for task in tasks:
                    if (stored := self.holds(task.subject, task.slot, task.key)) is None:
                        yield task
                    else:
                        receive(task, stored, "kept from an earlier run")

            self.workers.run(pending(), receive)
        return dict(sorted(results.items())), dict(sorted(failures.items()))


@contextmanager
def running(
    folder: Any, executor: Any, workers: int | None, subjects: int, programs: Sequence[str], progress: bool | None
) -> Iterator[Runner]:
    """Yield a runner, with its workers and the lock on its folder, if it has one."""
    store = None if folder is None else Store(folder)
    with Workers(executor, workers, subjects, programs) as pool, store.locked() if store else nullcontext():
        yield Runner(pool, store, progress)
