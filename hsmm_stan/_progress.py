"""A progress bar on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(description: str, total: int, show: bool | None) -> Iterator[Callable[[int], None] | None]:
    """Yield a function that advances the bar, or None. By default it shows in a terminal or notebook, not in a log."""
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=description, total=total, leave=False) as bar:
        yield bar.update
