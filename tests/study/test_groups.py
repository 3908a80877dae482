"""What the table of subjects says is what is contrasted, and where it may not be, the study says so."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelWarning
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.pipeline import subject
from hsmm_stan.pipeline.sleep import SleepSettings
from hsmm_stan.study import roster
from tests.models.hierarchical.support import fitted

MODEL = hs.HSMM(1)
TABLE = pd.DataFrame(
    {"study arm": [1, 2, 3] * 3, "age": [31.0, 45, 52, 38, 64, 29, 47, 58, 40], "site": list("xyzzxyyzx")},
    [f"S{number}" for number in range(9)],
).assign(age_group=[1, 2, 3, 1, 3, 1, 2, 3, 1], g=[1, 2, 3] * 3, share=np.linspace(0.05, 0.4, 9))
RECORDINGS = {name: np.random.default_rng(n).normal(3 * (n % 3 == 1), 1, 40) for n, name in enumerate(TABLE.index)}
QUICK = {"draws": 100, "warmup": 60}


def regression(formula, table=TABLE):
    return Regression(hs.Hierarchical(MODEL, formula), table)


def said(formula, kept=TABLE.index, table=TABLE):
    columns = [name for name in table if name in formula.replace("C(", "").replace(")", "").split(" + ")]
    fitted_to, planned = regression(formula, table.loc[kept, columns]), regression(formula, table[columns])
    return " ".join(caution.text for caution in fitted_to.cautions(planned, dict(zip(kept, kept, strict=True))))


@pytest.mark.parametrize(
    ("formula", "column", "levels"),
    [
        ("C(`study arm`)", "study arm", [1, 2, 3]),
        ("age + C(age_group)", "age", [TABLE["age"].mean() - 0.5, TABLE["age"].mean() + 0.5]),
        ("age + C(age_group)", "age_group", [1, 2, 3]),
        ("age:C( g )", "g", [1, 2, 3]),
        ('C(site, Treatment("z"))', "site", ["z", "x", "y"]),
        ("age * C(g, Treatment(2))", "g", [2, 1, 3]),
        ("C(site, Sum)", "site", ["x", "y", "z"]),
        ("log(share)", "share", [0.05, 0.4]),
        ("I(age > 50)", "age", [29, 64]),
    ],
)
def test_the_design_says_what_is_contrasted(formula, column, levels):
    assert list(regression(formula).contrasted(column, None)) == levels


def test_a_formula_that_cannot_be_contrasted_is_refused_before_any_file_is_read(monkeypatch):
    monkeypatch.setattr(subject, "prepare", None)
    with pytest.raises(DataError, match="cannot be applied"):
        hs.Hierarchical(MODEL, 'C(site, Treatment("w"))').fit(RECORDINGS, TABLE)


def test_groups_that_are_not_as_they_seem_are_named():
    assert "write C(g) in the formula" in said("g") and not said("C(g)") and not said("age") and not said("site")
    assert "So the reference is 'y', and not 'x'." in said("site", TABLE.index[TABLE["site"] != "x"])
    assert "Only one subject has the 'site' 'x'" in said("site", TABLE.index.drop(["S0", "S4"]))


def test_a_number_may_be_the_reference_and_its_loss_is_kept_with_the_study():
    broken = RECORDINGS | {name: np.ones(40) for name in ("S2", "S5", "S8")}
    study = fitted(hs.Hierarchical(MODEL, "g"), broken, TABLE.astype({"g": float}), reference={"g": 3}, **QUICK)
    assert study.contrast("g").attrs["contrasts"] == ["2 minus 1"] and study.contrast("g")["lower"]["mean[0]"] > 1
    assert "So the reference is '1', and not '3'." in " ".join(study.warnings)
    with pytest.raises(DataError, match=r"have the same 'g', so it has no contrast\. S2: The series is constant"):
        fitted(hs.Hierarchical(MODEL, "g"), broken, TABLE.assign(g=TABLE["g"] == 3), **QUICK)


def test_ids_in_a_file_stay_text(tmp_path):
    ids = ["01", "1", "1.10", "1.1"] * 2
    (path := tmp_path / "table.csv").write_text("name,person\n" + "".join(f"S{n},{id}\n" for n, id in enumerate(ids)))
    study = fitted(hs.Hierarchical(MODEL), dict(list(RECORDINGS.items())[:8]), path, within="person", **QUICK)
    assert study.subjects["subject"].tolist() == ids


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.DataWarning")
def test_a_stray_word_that_makes_an_amount_a_factor_is_kept_with_the_study(tmp_path):
    doses = ["about 10", *[10, 20] * 4]
    TABLE.assign(dose=doses)[["dose"]].rename_axis("id").to_csv(path := tmp_path / "table.csv")
    study = fitted(hs.Hierarchical(MODEL, "dose"), RECORDINGS, path, **QUICK)
    assert "table.csv: Row 2 of column 'dose' holds 'about 10', which is not a number" in " ".join(study.warnings)


def test_times_in_a_table_are_not_guessed_at():
    table = pd.DataFrame({"Start": ["01/03/2024 12:00", None, "02/03/2024 12:00"]}, list("abc"))
    listed, given = roster.match(dict.fromkeys("abc", ""), table, [], None), SleepSettings(start={"c": "2025"})
    with pytest.raises(DataError, match="day_first"):
        listed.with_cuts(given, None)
    assert listed.with_cuts(given, True).start == {"a": pd.Timestamp("2024-03-01 12:00"), "c": "2025"}


@pytest.mark.parametrize("family", [hs.emissions.Gaussian, hs.emissions.Gamma])
def test_heaped_zeros_get_a_probability_in_every_family_that_has_one(family):
    activity = {name: pd.Series(np.exp(y) * (np.arange(40) % 5 > 0), name="activity") for name, y in RECORDINGS.items()}
    activity, model = (
        {name: activity[name] for name in ("S0", "S2", "S3")},
        hs.Hierarchical(hs.HSMM(1, emission=family())),
    )
    with pytest.warns(ModelWarning, match="many exact zeros"), ThreadPoolExecutor(1) as thread:
        study = model.fit(activity, executor=thread, chains=2, **QUICK)
    assert study.population()["mean"]["zero_probability[0]"] == pytest.approx(0.2, abs=0.05)
