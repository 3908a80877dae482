"""Python's keywords and the command's flags have the same names. This module spells the one as the other."""

import re
import shlex
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_SAME = """time timezone separator decimal encoding missing sheet channel subject subject_column column transform labels
    rest holdout subsample seed chains draws warmup target_accept pattern retries combine valid_day markers dates
    subjects within shared max_speed nonwear force reference diary fewest_nights cut_points"""
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()} | {
    "epoch": "--file-epoch",
    "day_first": "--day-first or --month-first",
    "interval": "--epoch",
}
_KEYWORD = re.compile(
    rf"(?<![\w(/-])({'|'.join(_FLAGS)})=(?:(?:True|False)(?: or (?:\1=)?(?:True|False))?)?(?=(['\"\w])?)"
)
# Pieces of code that a message may name, and that are not a keyword with its value.
_CODE = {
    "raw=True": "--raw",
    "sleep=True": "--sleep",
    "markers=True": "--markers",
    "raw=False": "--no-raw",
    "zero_inflated=True": "--zero-inflated",
    "zero_inflated=False": "--no-zero-inflated",
    "read_subjects": "hsmm-stan cohort",
    "target_accept": "--target-accept",
}
_NAMED = re.compile(rf"\b({'|'.join(_CODE)})\b(?!=)")
_CALL = re.compile(r"`hs\.[^`]*`")


def with_flags(message: str) -> str:
    """Spell the code that a message recommends as flags. The words around it do not matter.

    A whole call between backticks is meant for Python, and is left as it is.
    """
    if call := _CALL.search(message):
        return with_flags(message[: call.start()]) + call[0] + with_flags(message[call.end() :])
    message = _NAMED.sub(lambda match: _CODE[match[1]], message)
    return _KEYWORD.sub(lambda match: _FLAGS[match[1]] + (" " if match[2] else ""), message)


def several(value: Any) -> list[Any]:
    """Return the values of a keyword that takes none, one or a list."""
    return [] if value is None else list(value) if isinstance(value, list | tuple | range) else [value]


def split_at_commas(value: Any) -> list[str]:
    """Return the distinct items of a keyword whose values may each be a list with commas, as "2,3" is."""
    items = (item.strip() for text in several(value) for item in str(text).split(","))
    return list(dict.fromkeys(filter(None, items)))


def as_typed(keywords: Mapping[str, Any]) -> list[str]:
    """Return the flags that stand for some keywords. A file is given by its name, since a page may be passed on."""
    words = []
    for name, value in keywords.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else "--month-first" if name == "day_first" else f"--no-{flag[2:]}")
        else:
            words += [word for item in several(value) for word in (flag, item.name if isinstance(item, Path) else item)]
    return list(map(str, words))


def as_command(command: str, source: str, keywords: Mapping[str, Any]) -> str:
    """Return a command, quoted for this system's shell. That of Windows knows no single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["hsmm-stan", command, source, *as_typed(keywords)])
