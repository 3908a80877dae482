"""What a table of evidence, or of held-out scores, shows. Unreliable estimates are named, and never ranked."""

import math

import pandas as pd

# Kass and Raftery's (1995) grades, by the natural log of the Bayes factor.
_GRADES = ((5.0, "very strongly"), (3.0, "strongly"), (1.0, "moderately"))


def favoured(table: pd.DataFrame) -> str | None:
    """Return the first model of the table, if its estimate is reliable and so is that of a rival."""
    return table.index[0] if len(table) and table["reliable"].iloc[0] and table["reliable"].sum() > 1 else None


def in_words(table: pd.DataFrame | None) -> list[str]:
    """Judge the table of ``compare`` or of held-out scores, whose best model is first, and then give its notes."""
    if table is None or len(table) < 1:
        return []
    column, basis, single, judge, measure = (
        ("log_predictive", "scores", "score", "held-out steps", "difference in log score")
        if "log_predictive" in table
        else ("log_evidence", "evidence", "evidence", "data", "log Bayes factor")
    )
    logs, sound, doubtful = table[column], table.index[table["reliable"]], table.index[~table["reliable"]]
    sentences = []
    if len(sound) < 2 <= len(table):
        sentences.append(f"Fewer than two models have reliable {basis}, so the comparison has no result.")
    for rival in sound[1:3]:
        best = sound[0]
        gap, error = logs[best] - logs[rival], math.hypot(table["se"][best], table["se"][rival])
        grade = next((words for least, words in _GRADES if gap - 2 * error >= least), None)
        scope = f"Among the models with reliable {basis}, the" if len(doubtful) and not sentences else "The"
        claim = f"{grade} favour “{best}” over" if grade else f"do not clearly separate “{best}” from"
        sentences.append(f"{scope} {judge} {claim} “{rival}” ({measure} {gap:.1f} ± {error:.2f}).")
    for name in doubtful:
        above = len(sound) > 0 and logs[name] > logs[sound[0]]
        ending = "; its estimate is above the others, so it may yet be the best." if above else "."
        problems = table["problems"][name]
        sentences.append(f"The {single} for “{name}” is unreliable ({problems}), so it is not ranked{ending}")
    return sentences + [f"On “{name}”: {text}" for name, text in table.get("notes", {}).items() if text]
