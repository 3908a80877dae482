"""A progress bar on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET = 2.0  # seconds for which work that is usually quick shows no progress


@contextmanager
def progress_bar(
    description: str, total: int | None, show: bool | None, *, unit: str = "it", delay: float = 0.0
) -> Iterator[Callable[[int], None] | None]:
    """Yield a function that advances the bar, or None. By default it shows in a terminal or notebook, not in a log.

    Without a total it is a running count. It appears only after ``delay`` seconds.
    """
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, leave=False, unit=unit, delay=delay) as bar:
        yield bar.update
