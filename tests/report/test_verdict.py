from dataclasses import replace

import pandas as pd
import pytest

from hsmm_stan.analysis.verdict import favoured, in_words, verdicts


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


def test_verdicts_have_fields_and_held_out_scores_allow_for_their_error():
    table = table_of(0.3, a=(0, ""), b=(-4, ""), c=(-9, "few draws carry the score"))
    contest, unranked = verdicts(table.rename(columns={"log_evidence": "log_predictive"}))
    assert (contest.best, contest.rival, contest.gap, contest.grade) == ("a", "b", 4, "strongly")
    assert contest.error == pytest.approx(0.3 * 2**0.5) and "(difference in log score 4.0 ± 0.42)" in str(contest)
    assert (unranked.name, unranked.above) == ("c", False) and replace(contest, error=1.6).grade is None
