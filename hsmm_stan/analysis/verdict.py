"""What a table of evidence, or of held-out scores, shows. Unreliable estimates are named, and never ranked."""

import math
from dataclasses import dataclass

import pandas as pd

# Kass and Raftery's (1995) grades, by the natural log of the Bayes factor.
_GRADES = ((5.0, "very strongly"), (3.0, "strongly"), (1.0, "moderately"))


@dataclass(frozen=True)
class Contest:
    """The best reliable model against a rival, by the ``gap`` between their logs and its Monte Carlo ``error``."""

    best: str
    rival: str
    gap: float
    error: float
    held_out: bool  # whether the logs are of the density of held-out steps, and not of the evidence
    some_left_out: bool

    @property
    def grade(self) -> str | None:
        """None if the gap, less twice its error, is too small to count."""
        return next((words for least, words in _GRADES if self.gap - 2 * self.error >= least), None)

    def __str__(self) -> str:
        basis, judge, gap = (
            ("scores", "held-out steps", "difference in log score")
            if self.held_out
            else ("evidence", "data", "log Bayes factor")
        )
        scope = f"Among the models with reliable {basis}, the" if self.some_left_out else "The"
        claim = (
            f"{self.grade} favour “{self.best}” over" if self.grade else f"do not clearly separate “{self.best}” from"
        )
        return f"{scope} {judge} {claim} “{self.rival}” ({gap} {self.gap:.1f} ± {self.error:.2f})."


@dataclass(frozen=True)
class NoResult:
    held_out: bool

    def __str__(self) -> str:
        basis = "scores" if self.held_out else "evidence"
        return f"Fewer than two models have reliable {basis}, so the comparison has no result."


@dataclass(frozen=True)
class Unranked:
    name: str
    problems: str
    above: bool  # whether its estimate is higher than every reliable one
    held_out: bool

    def __str__(self) -> str:
        basis = "score" if self.held_out else "evidence"
        ending = "; its estimate is above the others, so it may yet be the best." if self.above else "."
        return f"The {basis} for “{self.name}” is unreliable ({self.problems}), so it is not ranked{ending}"


def favoured(table: pd.DataFrame) -> str | None:
    """The first model of the table, if its estimate is reliable and so is that of a rival."""
    return table.index[0] if len(table) and table["reliable"].iloc[0] and table["reliable"].sum() > 1 else None


def verdicts(table: pd.DataFrame) -> list[Contest | NoResult | Unranked]:
    """On the table of ``hsmm_stan.compare`` or of held-out scores, whose best model is first."""
    held_out = "log_predictive" in table
    logs = table["log_predictive" if held_out else "log_evidence"]
    sound, doubtful = table.index[table["reliable"]], table.index[~table["reliable"]]
    found: list[Contest | NoResult | Unranked] = [NoResult(held_out)] if len(sound) < 2 <= len(table) else []
    for number, rival in enumerate(sound[1:3]):
        gap, error = logs[sound[0]] - logs[rival], math.hypot(table["se"][sound[0]], table["se"][rival])
        found.append(Contest(sound[0], rival, gap, error, held_out, some_left_out=not number and not doubtful.empty))
    for name in doubtful:
        found.append(Unranked(name, table["problems"][name], not sound.empty and logs[name] > logs[sound[0]], held_out))
    return found


def in_words(table: pd.DataFrame) -> list[str]:
    """The verdicts, and then any notes on what went into each estimate."""
    notes = [f"On “{name}”: {text}" for name, text in table.get("notes", {}).items() if text]
    return [*map(str, verdicts(table)), *notes]
