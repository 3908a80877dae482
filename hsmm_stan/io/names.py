"""Column names, compared without regard to case, accents and punctuation."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from hsmm_stan.errors import DataError

_ACTIVITY = """activity aktivitat activite actividad attivita activiteit atividade actividade aktivitet aktiivisuus
    aktivita aktywnosc активность 活动 活動 活動量 활동"""
_TIME = """time timestamp datetime date t zeit uhrzeit datum zeitstempel heure temps hora fecha data ora tijd tid
    datetimeutc timestamputc timeutc localtime unixtime ts"""

ACTIVITY_WORDS = frozenset(_ACTIVITY.split())
TIME_WORDS = frozenset(_TIME.split())


def plain(name: object) -> str:
    """Lower-case letters and digits only: "Date/Time" and "date_time" are both "datetime"."""
    letters = "".join(letter for letter in unicodedata.normalize("NFKD", str(name)) if letter.isalnum())
    return unicodedata.normalize("NFC", letters).casefold()


def without_unit(name: str) -> str:
    """The plain name, less a bracketed unit: "Time (UTC)" is "time"."""
    return plain(re.sub(r"[(\[].*", "", name))


def spelled_alike(labels: Iterable[str]) -> list[str]:
    """The labels that differ from another only in case, width or a last full stop."""
    forms = {label: unicodedata.normalize("NFKC", label).casefold().rstrip(".") for label in labels}
    counts = Counter(forms.values())
    return [label for label, form in forms.items() if counts[form] > 1]


def _shown(name: object) -> str:
    return str(name)[:200]


def listed(names: Iterable[object]) -> str:
    shown = [repr(_shown(name)) for name in names]
    return ", ".join(shown[:20]) + (f" and {len(shown) - 20} more" if len(shown) > 20 else "")


def choose(wanted: str, names: Iterable, what: str, option: str | None = None) -> str:
    """The name meant by `wanted`: exactly, else in any letter case, else with any punctuation, else as `listed`."""
    names = list(names)
    for form in (str, lambda name: str(name).strip().casefold(), plain, _shown):
        matches = [name for name in names if form(name) == form(wanted) != ""]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"{wanted!r} could mean {listed(matches)}. Give the exact name.")
    remedy = f"Set {option}= to" if option else "Choose"
    raise DataError(f"There is no {what} {wanted!r}. {remedy} one of {listed(names)}.")


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with empty ones numbered by position and repeated ones by occurrence."""
    result: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = base = " ".join(unicodedata.normalize("NFC", name).split()) or f"column_{position}"
        occurrence = 1
        while name in result:
            occurrence += 1
            name = f"{base}_{occurrence}"
        result[name] = None
    return list(result)
