import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.cli.printing import evidence_text
from hsmm_stan.pipeline.keywords import with_flags
from tests.cli.support import QUICK, TINY, counts, run
from tests.pipeline.test_verdict import table_of
from tests.support import quick_fit


def test_the_evidence_is_that_of_the_library(recording, tmp_path):
    options = f"--column ACTIVITY --epoch 10min --transform sqrt --states 1 --states 2,1 --dwell geometric {QUICK}"
    ran = run(f"compare {{}} {options} --seed 1 --json --plot plot.png", recording)
    y = np.sqrt(counts(0)["activity"].resample("10min").mean())
    expected = quick_fit(hs.HSMM(2, dwell=hs.dwell.Geometric()), y, draws=300).evidence()

    best, other = ran.json()["models"]
    assert (best["states"], other["states"]) == (2, 1)
    assert best["log_evidence"] == pytest.approx(expected.log_evidence, abs=1e-6)
    assert ran.json()["best"] == best["model"] == "2 states, geometric"
    assert "Fitting 2 states, geometric (2 of 2)" in ran.err
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_models_without_evidence_compare_by_prediction(recording):
    options = f"--model hsmm,hdp --states 4 --dwell geometric --epoch 20min --transform sqrt --holdout 0.25 {TINY}"
    ran = run(f"compare {{}} {options} -q", recording)
    header, *rows = ran.out.splitlines()
    assert header.split() == ["log_predictive", "difference", "reliable", "se"]
    assert sorted(row.split("  ")[0] for row in rows) == ["4 states, geometric", "HDPHMM, up to 4 states"]
    assert "Fitting" not in ran.err


def test_the_table_shows_no_bayes_factor_that_is_unreliable():
    lines = evidence_text(table_of(stuck=(-50, "the chains disagree"), a=(-100, ""), b=(-104, ""))).splitlines()
    assert [line.split() for line in lines[1:]] == [
        ["stuck", "-50.00", "0.010", "NO"],
        ["a", "-100.00", "0.010", "0.00", "yes"],
        ["b", "-104.00", "0.010", "-4.00", "yes"],
    ]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("compare absent.csv", 1, "absent.csv"),
        ("compare {} --states two", 2, "whole numbers"),
        ("compare {} --states 0", 1, "at least 1"),
        ("compare {} --states 5000", 1, "limit is 50"),
        ("compare {} --dwell poison", 1, "Did you mean poisson?"),
        ("compare {} --column steps", 1, "no column 'steps'"),
        ("compare {} --column truth", 1, "not a number"),
        ("compare {} --transform log", 1, "has no logarithm"),
        ("compare {} --transform cube", 1, "'sqrt'"),
        ("compare {} --epoch 90s", 1, "whole multiple"),
        ("compare {} --epoch soon", 1, "length of time"),
        ("compare {} --timezone Mars", 1, "--timezone 'Mars' is unknown"),
        ("compare {} --model hdp", 1, "--holdout"),
        ("compare {} --holdout 2", 1, "--holdout 2"),
        ("compare {} --emission gaussian,poisson", 1, "cannot be compared"),
        ("compare {} --model hsmm,conditional", 1, "of its kind"),
        ("compare {} --model spline --dwell poisson", 1, "no choice of dwell"),
        ("compare {} --model spline --target-accept 0.9", 1, "cannot be fitted with --target-accept"),
        ("compare {} --plot plot.doc", 1, ".png"),
        ("fit {} --states 2,3", 1, "one model"),
        ("fit {0} --output {0} --force", 1, "is an input"),
        ("fit {} --output .", 1, "not a plain file"),
        ("fit {0} --output {0}/fit.nc", 1, "Cannot write"),
        ("report {} --rest asleep", 1, "--rest must name"),
        ("decode {}", 1, "cannot be read as a saved fit"),
        ("cohort {} --workers 0", 2, "--workers"),
        ("cohort . --output .", 1, "among the recordings"),
        ("cohort . --output elsewhere", 1, "holds no recording"),
    ],
)
def test_a_mistake_is_explained_before_any_fit(recording, tmp_path, line, status, words):
    ran = run(line, recording)
    assert (ran.status, ran.out) == (status, "")
    assert words in " ".join(ran.err.split())
    assert "Fitting" not in ran.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "existing"),
    [("compare {} --plot p.png", "p.png"), ("fit {}", "subject-fit.nc"), ("report {} -o .", "bouts.csv")],
)
def test_nothing_is_replaced_without_force(recording, tmp_path, line, existing):
    (tmp_path / existing).write_text("mine")
    ran = run(line, recording)
    assert ran.status == 1 and "--force" in ran.err and "Fitting" not in ran.err
    assert (tmp_path / existing).read_text() == "mine"


def test_reader_options_are_named_as_flags(tmp_path):
    (tmp_path / "a.csv").write_text("time,activity\n" + "".join(f"03/04/2021 10:{m:02d},{m}\n" for m in range(30)))
    assert "--day-first or --month-first" in run("fit a.csv").err
    assert run(f"fit a.csv --states 1 --day-first {TINY}").status == 0
    assert hs.load("a-fit.nc").decode().index[0].month == 4


def test_help_loads_no_numerical_library():
    code = "import sys, atexit, hsmm_stan.cli as c; atexit.register(lambda: print('numpy' in sys.modules)); c.main()"
    ran = subprocess.run([sys.executable, "-c", code, "report", "--help"], capture_output=True, text=True, check=True)
    assert "nonwear" in ran.stdout and ran.stdout.split()[-1] == "False"


def test_the_charge_for_an_estimated_period_is_told(tmp_path):
    time = np.arange(200)
    y = 2 * np.cos(2 * np.pi * time / 37) + np.random.default_rng(2).normal(size=200)
    pd.DataFrame({"y": y}).to_csv("wave.csv", index=False)
    options = f"--states 1 --dwell geometric --emission gaussian,harmonic {QUICK}"
    result = run(f"report wave.csv -o . {options} --json").json()
    wave, level = result["comparison"]
    assert "period of 'y' was estimated" in wave["notes"] and level["notes"] == ""
    assert result["conclusion"][-1] == f"On “{wave['model']}”: {wave['notes']}"
    assert "was estimated, so the evidence is integrated" in (tmp_path / "report.html").read_text("utf-8")
    ran = run(f"compare wave.csv {options}")
    assert wave["notes"] in ran.err and "notes" not in ran.out


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Try a higher target_accept, or target_accept=0.9.", "Try a higher --target-accept, or --target-accept 0.9."),
        ("Use zero inflation (zero_inflated=True).", "Use zero inflation (--zero-inflated)."),
        ("Pass raw=True, or call read_subjects.", "Pass --raw, or call hsmm-stan cohort."),
    ],
)
def test_code_in_a_message_becomes_an_option_whatever_words_surround_it(message, expected):
    assert with_flags(message) == expected
