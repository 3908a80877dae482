"""What a notebook shows."""

import pickle

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan.results import display
from tests.released.release import Release

RELEASE = Release("0.1.0")


def test_a_fit_shows_its_warnings_before_its_table():
    shown = RELEASE.fit("default")._repr_html_()
    assert shown.index("Warning:") < shown.index("<table") and "r_hat" in shown and "mcse" not in shown
    assert "NaN" not in RELEASE.fit("maximum-likelihood")._repr_html_()


def test_a_comparison_shows_its_problems_in_full_and_is_otherwise_a_data_frame():
    table = hs.compare({"<b>": RELEASE.fit("default")})
    table["problems"] = "a long reason " * 10 + "and its end"
    shown = table._repr_html_()
    assert "and its end" in shown and "&lt;b&gt;" in shown and f">{table['log_evidence'].item():.2f}<" in shown
    assert type(table.reset_index()) is pd.DataFrame and pickle.loads(pickle.dumps(table)).equals(table)


def test_a_long_table_says_that_it_is_cut():
    shown = display.table(pd.DataFrame({"mean": np.linspace(0.5, 12345.6, 100)}))
    assert "60 of the 100 rows" in shown and ">0.5000<" in shown and ">12346<" in shown


def test_a_cohort_shows_its_evidence():
    shown = RELEASE.cohort._repr_html_()
    assert "Cohort of 2 fitted subjects" in shown and "<th>semi-markov</th>" in shown
