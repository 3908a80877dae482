"""What the words in a column's name, or in its labels, suggest. They settle only what the data leave open."""

import re
import unicodedata
from collections.abc import Hashable

_SUBJECT = re.compile(
    r"(subject|subj|participant|patient|person|user|animal|individual|series|recording|track|proband|sujet|sujeto)"
    r"(id|no|nr|number|name|code|localidentifier)?|id|pid|seqn|mesaid"
)
_WEARER = re.compile(
    r"(.* )?(subject|participant|patient|person|animal|individual|child|infant|athlete|player|volunteer|bird|mouse|"
    r"rat|cow|sheep|pig|dog|cat|horse|fish|fly|seal|whale|collar|ptt)( ?(id|no|nr|num|number|name|code))?|name|who"
)
_IDENTIFIER = re.compile(r"\w*(?<!val)(?<!gr)(?<!hum)(?<!flu)(?<!rap)(?<!sol)(?<!liqu)id|ident|identifier|serial")
_EQUIPMENT = re.compile(r"device|sensor|transmitter|serial|logger|file|filename|source|firmware|version")
_PERIODS = """date day weekday dow doy jour dia giorno dag night nacht nuit noche week month year season hour hr minute
    min second sec ms am pm time tod zt epoch sample index idx seq counter quarter lap phase period cycle session trial
    block run bout event trip dive burst segment interval visit wave part window chunk packet batch workout log frame"""
_STATES = """stage state status behavior behaviour label annotation class category activity sleep wake rest resting walk
    walking active posture position mode condition baseline treatment dose drug diet task exercise protocol dark"""
_READINGS = """intensity level light lux battery voltage temp temperature pressure altitude step count distance calorie
    value flag marker quality fix lc type note comment"""
_GROUPS = """group sex gender age species site location room habitat zone timezone study cohort colony receiver antenna
    station regime arm cond"""
_CALENDAR = r"\w*day|(day|night|week)(no|nr|num|number|index)|mon|tue|wed|thu|fri|sat|sun"
_CIRCUMSTANCE = re.compile(f"({'|'.join(f'{_PERIODS} {_STATES} {_READINGS} {_GROUPS}'.split())})s?|{_CALENDAR}")
_ROW_KIND = re.compile(r"type|typ|tipo|kind|variable|measure|measurement|parameter|metric|signal|channel|record|source")
_TIME = re.compile(r"t|(time|timestamp|datetime|date|year|month|week|day|hour|minute|second)s?")
_CODE = re.compile(r"[^\W\d]|(?=.*\d)(?=.*[^\W\d])[\w .#/-]{2,40}|0\d+|(?!(19|20)\d\d$)\d{4,}")


def words_of(name: Hashable) -> list[str]:
    """Split a name into words in lower case and without accents: "DeployID" and "deploy-id" are both
    ["deploy", "id"].
    """
    text = "".join(letter for letter in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(letter))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _has_word(name: Hashable, words: re.Pattern[str]) -> bool:
    return any(map(words.fullmatch, words_of(name)))


def names_subject(name: Hashable) -> bool:
    """Say whether the name leaves no doubt, whatever the data look like."""
    return bool(_SUBJECT.fullmatch("".join(words_of(name))))


def names_wearer(name: Hashable) -> bool:
    return bool(_WEARER.fullmatch(" ".join(words_of(name))))


def names_identifier(name: Hashable) -> bool:
    """Say whether the name suggests a wearer or a serial number, and not that of a day, a trip or the like."""
    return names_wearer(name) or (_has_word(name, _IDENTIFIER) and not names_circumstance(name))


def names_circumstance(name: Hashable) -> bool:
    """Say whether the name suggests what changes within one subject, or is shared by several."""
    return _has_word(name, _CIRCUMSTANCE) and not names_wearer(name)


def names_time(name: Hashable) -> bool:
    return _has_word(name, _TIME)


def names_equipment(name: Hashable) -> bool:
    return _has_word(name, _EQUIPMENT)


def names_row_type(name: Hashable) -> bool:
    others = [word for word in words_of(name) if word not in ("type", "event")]
    return _has_word(name, _ROW_KIND) and not any(map(_CIRCUMSTANCE.fullmatch, others))


def is_code(label: str) -> bool:
    """Say whether a label is made like a serial number ("b", "F07", "40213") and not like a word or a small count."""
    return bool(_CODE.fullmatch(label)) and not names_circumstance(label)
