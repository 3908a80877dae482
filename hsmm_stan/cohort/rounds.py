"""Running the rounds of a study on workers, and keeping each result so that a later run need not redo it."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsmm_stan._progress import progress_bar
from hsmm_stan._version import __version__
from hsmm_stan.analysis import outputs
from hsmm_stan.cohort.executors import Workers
from hsmm_stan.cohort.store import REVISION
from hsmm_stan.models.hierarchical.subject import Arrays


def digest(*parts: object) -> str:
    """Of arrays, and of whatever JSON holds or prints in full."""

    def plain(part: object) -> str:
        return hashlib.sha256(part.tobytes()).hexdigest() if isinstance(part, np.ndarray) else str(part)

    return hashlib.sha256(json.dumps([__version__, REVISION, *parts], default=plain).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Keyed:
    """A task, with a key that changes whenever its result would."""

    name: str
    key: str
    task: Callable[[], Arrays]

    def __call__(self) -> Arrays:
        return self.task()


@dataclass(frozen=True)
class Runner:
    """Results are files named by their keys in ``folder``, if there is one. ``say`` is told of each round."""

    workers: Workers
    folder: Path | None
    progress: bool | None
    say: Callable[[str], None]

    def keyed(
        self, title: str, count: int, tasks: Iterable[Keyed], on_disk: Container[str] = ()
    ) -> dict[str, Arrays | str]:
        """By name, each task's result or why it has none. The arrays named ``on_disk`` are left for ``kept``."""
        results: dict[str, Arrays | str] = {}
        self.say(f"{title}: {count} recording(s)")
        with progress_bar(title, count, self.progress) as advance:

            def receive(task: Keyed, result: Arrays | str, *, new: bool = True) -> None:
                if new and self.folder is not None and not isinstance(result, str):
                    np.savez(buffer := io.BytesIO(), **result)  # type: ignore[arg-type]
                    outputs.write(self.folder / f"{task.key}.npz", buffer.getvalue())
                if not isinstance(result, str):
                    result = {name: own for name, own in result.items() if name not in on_disk}
                results[task.name] = result
                if advance:
                    advance(1)

            def pending() -> Iterator[Keyed]:
                for task in tasks:
                    if (earlier := self.kept(task.key)) is None:
                        yield task
                    else:
                        receive(task, earlier, new=False)

            self.workers.run(pending(), receive)
        return dict(sorted(results.items()))

    def within(self, key: str) -> Callable[[str, Mapping[str, Callable[[], Arrays]]], dict[str, Arrays | str]]:
        """For the rounds of a fit whose every step follows from ``key``."""
        return lambda title, tasks: self.keyed(
            title, len(tasks), (Keyed(name, digest(key, title, name), task) for name, task in tasks.items())
        )

    def kept(self, key: str) -> Arrays | None:
        """None if there is no such file, or it is damaged."""
        if self.folder is None:
            return None
        try:
            with (self.folder / f"{key}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
