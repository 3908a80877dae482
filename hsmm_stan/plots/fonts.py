"""Fonts for the names that Matplotlib's own cannot draw, such as those in Chinese."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import FigureBase
from matplotlib.text import Text

from hsmm_stan._checks import warn
from hsmm_stan.errors import DataWarning

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")
PLACEHOLDERS = ("last resort", "lastresort", "adobe blank")  # These claim every character, and draw a box or nothing.


def legible(plot: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Make a plotting function finish by finding fonts for its texts, and warn if there are none."""

    @wraps(plot)
    def with_fonts(*arguments: Arguments.args, **options: Arguments.kwargs) -> Drawn:
        axes: Any = plot(*arguments, **options)
        if lacking := add_fallback_fonts(np.ravel(axes)[0].figure):
            warn(
                f"No installed font has the characters {lacking!r}, so they are drawn as boxes. Install one that has, "
                "such as Noto Sans CJK for Chinese, Japanese and Korean, or use other names.",
                DataWarning,
            )
        return axes

    return with_fonts


def add_fallback_fonts(figure: FigureBase) -> str:
    """Give each text of a figure installed fonts for the characters that its own lack. Return those that none has."""
    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        for character in filter(str.isprintable, text.get_text()):
            if any(_has(_file_of(family), character) for family in families):
                continue
            if (family := _family_with(character)) is None:
                lacking.add(character)
            else:
                families.append(family)
        text.set_fontfamily(families)
    return "".join(sorted(lacking))


def _file_of(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


def _has(path: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):  # A font may be damaged, or gone since Matplotlib listed it.
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


def _installed() -> Iterator[font_manager.FontEntry]:
    """Yield the fonts that Matplotlib knows, plainest first, and then any installed since it made its list."""
    known = font_manager.fontManager.ttflist
    yield from sorted(known, key=lambda font: (font.style != "normal", "Serif" in font.name, font.name))
    count = len(known)
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in known}):
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)
    yield from known[count:]


@cache
def _family_with(character: str) -> str | None:
    for font in _installed():
        real = not font.name.lower().lstrip(".").startswith(PLACEHOLDERS)
        if real and _has(font.fname, character) and _has(_file_of(font.name), character):
            return font.name
    return None
