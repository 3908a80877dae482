"""Messages of the library, for readers who used the command line."""

import re

_SAME = """time timezone separator decimal encoding missing sheet channel subject subject_column column transform labels
    rest holdout subsample seed chains draws warmup target_accept pattern retries combine valid_day markers
    subjects within shared max_speed"""
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()} | {
    "epoch": "--file-epoch",
    "day_first": "--day-first or --month-first",
    "dates": "--dates",
    "interval": "--epoch",
}
_KEYWORD = re.compile(
    rf"(?<![\w(/-])({'|'.join(_FLAGS)})=(?:(?:True|False)(?: or (?:\1=)?(?:True|False))?)?(?=(['\"\w])?)"
)
# Pieces of code that a message may name, and that are not a keyword with its value.
_CODE = {
    "raw=True": "--raw",
    "markers=True": "--markers",
    "raw=False": "--no-raw",
    "zero_inflated=True": "--zero-inflated",
    "read_subjects": "hsmm-stan cohort",
    "target_accept": "--target-accept",
}
_NAMED = re.compile(rf"\b({'|'.join(_CODE)})\b(?!=)")


def with_flags(message: str) -> str:
    """Spells the code that a message recommends as options. The words around it do not matter."""
    message = _NAMED.sub(lambda match: _CODE[match[1]], message)
    return _KEYWORD.sub(lambda match: _FLAGS[match[1]] + (" " if match[2] else ""), message)
