"""Messages of the library, for readers who used the command line."""

import re

_SAME = """time timezone separator decimal encoding missing sheet channel subject subject_column column transform labels
    rest holdout subsample seed chains draws warmup target_accept pattern retries combine"""
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()} | {
    "epoch": "--file-epoch",
    "day_first": "--day-first or --month-first",
    "dates": "--dates",
}
_KEYWORD = re.compile(
    rf"(?<![\w(/-])({'|'.join(_FLAGS)})=(?:(?:True|False)(?: or (?:\1=)?(?:True|False))?)?(?=(['\"\w])?)"
)
_PHRASES = {
    "raw=True": "--raw",
    "raw=False": "--no-raw",
    "an emission with zero_inflated=True": "--zero-inflated",
    "zero_inflated=True": "--zero-inflated",
    "read_subjects for all": "hsmm-stan cohort for all",
    "Raise target_accept": "Raise --target-accept",
}


def with_flags(message: str) -> str:
    """Spells the keywords that a message recommends as options."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(lambda match: _FLAGS[match[1]] + (" " if match[2] else ""), message)
