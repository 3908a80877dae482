"""A table of evidence in plain words. Unreliable estimates are named, and never ranked."""

import pandas as pd

# Kass and Raftery's (1995) grades, by the natural log of the Bayes factor.
_GRADES = ((5.0, "very strongly"), (3.0, "strongly"), (1.0, "moderately"))


def favoured(table: pd.DataFrame) -> str | None:
    """The first model of the table, if its estimate is reliable and so is that of a rival."""
    return table.index[0] if len(table) and table["reliable"].iloc[0] and table["reliable"].sum() > 1 else None


def in_words(table: pd.DataFrame) -> list[str]:
    """Sentences on the table of ``hsmm_stan.compare``."""
    sound, doubtful = table[table["reliable"]], table[~table["reliable"]]
    sentences = []
    if len(sound) > 1:
        best = sound.iloc[0]
        scope = "Among the models with reliable evidence, the" if len(doubtful) else "The"
        for name, rival in sound.iloc[1:3].iterrows():
            gap = best["log_evidence"] - rival["log_evidence"]
            error = (best["se"] ** 2 + rival["se"] ** 2) ** 0.5
            grade = next((words for least, words in _GRADES if gap - 2 * error >= least), None)
            claim = f"{grade} favour “{best.name}” over" if grade else f"do not clearly separate “{best.name}” from"
            sentences.append(f"{scope} data {claim} “{name}” (log Bayes factor {gap:.1f} ± {error:.2f}).")
            scope = "The"
    elif len(table) > 1:
        sentences.append("Fewer than two models have reliable evidence, so the comparison has no result.")
    for name, row in doubtful.iterrows():
        above = len(sound) and row["log_evidence"] > sound["log_evidence"].iloc[0]
        sentences.append(
            f"The evidence for “{name}” is unreliable ({row['problems']}), so it is not ranked"
            + ("; its estimate is above the others, so it may yet be the best." if above else ".")
        )
    return sentences
