"""Unreliable fits are tried again, and the rest are accounted for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import Cohort
from hsmm_stan.errors import SamplingError
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.pipeline import fitting, workers
from tests.cli.support import run
from tests.study.cohort.support import fitted, markov, rhythm, said
from tests.study.cohort.test_population import record

DATA = {"a": np.random.default_rng(0).normal(size=80)}
SOUND = {name: {"a": record(-10), "b": record(-20)} for name in ("one", "two")}


@pytest.fixture
def runs(monkeypatch):
    """The options of each fit that is made."""
    seen, fit_one = [], fitting.fit_one

    def noted(model, data, origin, options):
        seen.append(options)
        return fit_one(model, data, origin, options)

    monkeypatch.setattr(fitting, "fit_one", noted)
    return seen


def doubt(monkeypatch, when):
    estimate = HSMMFit.evidence
    monkeypatch.setattr(
        HSMMFit, "evidence", lambda fit: estimate(fit)._doubted_("doubt") if when(fit) else estimate(fit)
    )


def test_an_unreliable_fit_is_retried_reproducibly_and_a_run_resumes_among_its_retries(monkeypatch, runs, tmp_path):
    doubt(monkeypatch, lambda fit: fit.posterior.sizes["draw"] < 600)
    assert fitted(DATA, markov(1), folder=tmp_path, retries=1).evidence.empty
    resumed = fitted(DATA, markov(1), folder=tmp_path)
    assert [(options["draws"], options["warmup"]) for options in runs] == [(150, 80), (300, 160), (600, 320)]
    assert len({options["seed"] for options in runs}) == 3
    assert resumed.evidence["subjects"].item() == 1 and "3 attempts" in said(resumed)
    pd.testing.assert_frame_equal(resumed.table, fitted(DATA, markov(1)).table)


def test_retries_are_bounded_and_not_repeated(monkeypatch, runs, tmp_path):
    doubt(monkeypatch, lambda fit: True)
    for _ in range(2):
        cohort = fitted(DATA, markov(1), folder=tmp_path)
    assert len(runs) == 3 and cohort.resumed == ("a",)


def test_a_fit_that_cannot_be_sampled_is_retried_and_a_failed_retry_loses_nothing(monkeypatch):
    fit_one = fitting.fit_one

    def only_the_second(model, data, origin, options):
        if options["draws"] != 300:
            raise SamplingError("No luck.")
        return fit_one(model, data, origin, options)

    monkeypatch.setattr(fitting, "fit_one", only_the_second)
    doubt(monkeypatch, lambda fit: True)
    cohort = fitted(DATA, markov(1))
    assert cohort.subjects == ("a",) and cohort.failures.empty


@pytest.mark.parametrize(("gap", "settled"), [(-3, True), (50, False)])
def test_how_far_an_unreliable_subject_could_move_the_sum(gap, settled):
    cohort = Cohort(["a", "b"], SOUND | {"x": {"a": record(-100), "b": record(-100 + gap, ["doubt"])}}, {}, [], None)
    row, reach = cohort.evidence.loc["b"], 5 + 2 * 3 * 0.3
    assert row[["log_bayes_factor", "shift_lower", "shift_upper"]].tolist() == pytest.approx(
        [-20, gap - reach, gap + reach]
    )
    assert cohort.evidence["rank_settled"].tolist() == [settled] * 2
    assert ("could change the ranking" in repr(cohort)) == (not settled)


def test_a_model_that_failed_could_move_the_sum_without_limit():
    records = {**SOUND, "x": {"a": record(-100)}, "unreadable": {}}
    cohort = Cohort(["a", "b"], records, {"x": {"b": "No luck."}, "unreadable": {"": "Empty."}}, [], None)
    assert cohort.evidence.loc["b", ["left_out", "shift_upper", "rank_settled"]].tolist() == [1, np.inf, False]
    del records["x"]
    assert Cohort(["a", "b"], records, {"unreadable": {"": "Empty."}}, [], None).evidence["rank_settled"].all()


def test_the_command_warns_that_the_ranking_could_change(monkeypatch, tmp_path):
    def in_this_process(pool, jobs, receive):
        for job in jobs:
            receive(job, workers._quietly(job, 1))

    monkeypatch.setattr(workers.Workers, "run", in_this_process)
    rng = np.random.default_rng(0)
    (study := tmp_path / "study").mkdir()
    for name, gap in (("weak", 0), ("strong", 20)):
        pd.DataFrame({"y": rng.normal(gap * (np.arange(100) // 10 % 2))}).to_csv(study / f"{name}.csv", index=False)

    def judged(fit):
        sound = replace(estimate(fit), problems=())
        return sound._doubted_("doubt") if np.ptp(fit.params["mean"]) > 10 else sound

    estimate = HSMMFit.evidence
    monkeypatch.setattr(HSMMFit, "evidence", judged)
    line = "cohort {} -o {} --states 1 --states 2 --dwell geometric --chains 2 --draws 150 --warmup 80 --retries 0"
    ran = run(line, study, tmp_path / "out")
    assert "shift_upper" in ran.out and "could change the ranking" in ran.out, ran.err
    assert not pd.read_csv(tmp_path / "out" / "evidence.csv")["rank_settled"].any()


def test_notes_on_the_evidence_are_among_the_messages():
    cohort = fitted({"a": rhythm("2024-01-01")}, markov(1, emission=hs.emissions.Harmonic()), retries=0)
    assert "was estimated, so the evidence is integrated" in said(cohort)
