import pandas as pd
import pytest

from hsmm_stan.pipeline.verdict import favoured, in_words


def table_of(se=0.01, **models):
    """From each model's log evidence and problems, best first."""
    rows = {
        name: {"log_evidence": float(value), "se": se, "log_bayes_factor": 0.0, "reliable": not why, "problems": why}
        for name, (value, why) in models.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


@pytest.mark.parametrize(
    ("gap", "se", "words"),
    [
        (0.5, 0.01, "data do not clearly separate"),
        (2, 0.01, "data moderately favour"),
        (4, 0.01, "data strongly favour"),
        (6, 0.01, "data very strongly favour"),
        (2, 0.5, "data do not clearly separate"),
    ],
)
def test_the_grade_allows_for_the_error(gap, se, words):
    (sentence,) = in_words(table_of(se, a=(0, ""), b=(-gap, "")))
    assert f"{words} “a”" in sentence


def test_an_unreliable_estimate_is_never_favoured():
    table = table_of(stuck=(70, "the chains disagree"), a=(0, ""), b=(-9, ""))
    first, second = in_words(table)
    assert favoured(table) is None
    assert first.startswith("Among the models with reliable evidence") and "stuck" not in first
    assert "unreliable (the chains disagree)" in second and "may yet be the best" in second
    assert "no result" in in_words(table.drop("b"))[0]


def test_held_out_scores_allow_for_their_error():
    def said(se):
        table = table_of(se, a=(0, ""), b=(-4, ""), c=(-9, "few draws carry the score"))
        return in_words(table.rename(columns={"log_evidence": "log_predictive"}))

    contest, unranked = said(0.3)
    assert "held-out steps strongly favour “a” over “b” (difference in log score 4.0 ± 0.42)" in contest
    assert unranked == "The score for “c” is unreliable (few draws carry the score), so it is not ranked."
    assert "do not clearly separate" in said(1.2)[0]
