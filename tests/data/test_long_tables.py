"""Several subjects in one DataFrame."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions
from hsmm_stan.errors import DataError, DataWarning

MODEL = hs.HSMM(2, emission={"y": emissions.Gaussian()}, dwell=dwell.Poisson(threshold=30))
PARAMS = {"y_mean": [0, 5], "y_sd": 1, "dwell_mean": [9, 5]}
TIMES = pd.date_range("2024-01-01", periods=80, freq="1min", name="time")
PARTS = {name: MODEL.simulate(TIMES, PARAMS, seed=seed) for seed, name in enumerate(["elk-2", "elk-10", "elk-7"])}
LONG = pd.concat(PARTS, names=["ID"]).reset_index()
SHAPES = {
    "stacked": LONG,
    "no times": LONG.drop(columns="time"),
    "in turn": LONG.sort_values("time", kind="stable", ignore_index=True),
    "in turn with no times": LONG.sort_values("time", kind="stable", ignore_index=True).drop(columns="time"),
    "shuffled": LONG.sample(frac=1, random_state=1),
    "on a time index": LONG.set_index("time"),
    "categorical": LONG.astype({"ID": "category"}),
}


@pytest.mark.parametrize("table", SHAPES.values(), ids=SHAPES)
def test_each_subject_is_a_recording_with_its_own_labels(table):
    expected = sum(MODEL.log_likelihood(part, PARAMS, labels=part["state"]) for part in PARTS.values())
    assert MODEL.log_likelihood(table, PARAMS, labels=table["state"], subject="ID") == pytest.approx(expected)
    with pytest.raises(DataError, match=r"'ID' tells 3 subjects apart\. Pass subject='ID'"):
        MODEL.fit(table)


def test_a_numeric_id_is_not_fitted_as_a_channel_and_covariates_give_subjects_away():
    table = LONG[["y"]].assign(ID=np.repeat([115, 163, 287], 80))
    with pytest.raises(DataError, match="subject='ID'"):
        hs.HSMM(2).fit(table)
    assert hs.HSMM(1).fit_ml(table, subject="ID", seed=1).params["mean"] == pytest.approx([table["y"].mean()])
    with pytest.warns(DataWarning, match="'ID' may tell subjects apart"):
        MODEL.log_likelihood(table["y"], PARAMS, covariates=table)
    assert MODEL.log_likelihood([table], PARAMS) == MODEL.log_likelihood(table["y"], PARAMS)


def test_a_fit_splits_new_tables_alike_and_formulas_may_use_the_subject(tmp_path):
    model = MODEL._replace(emission={"y": emissions.Gaussian(formula="ID")})
    model.fit_ml(LONG, subject="ID", seed=1).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    decoded = fit.decode(LONG[80:])
    assert decoded.index.tolist() == list(LONG[80:][["ID", "time"]].itertuples(index=False))
    pd.testing.assert_frame_equal(decoded.reset_index(drop=True), fit.decode()[80:].reset_index(drop=True))


@pytest.mark.parametrize(
    ("y", "subject", "message"),
    [
        (LONG, "animal", "no column 'animal'"),
        (PARTS, "ID", "one long DataFrame"),
        (LONG.mask(LONG == "elk-7"), "ID", "Row 160 has no"),
    ],
)
def test_a_subject_column_that_cannot_serve_is_named(y, subject, message):
    with pytest.raises(DataError, match=message):
        MODEL.fit(y, subject=subject)


def test_an_id_that_numbers_the_rows_draws_a_warning_that_the_fit_keeps(tmp_path):
    model = hs.HSMM(2, dwell=hs.dwell.Geometric())
    table = model.simulate(120, {"mean": [0, 5], "sd": 1, "dwell_mean": 20}, seed=1)[["y"]].assign(id=range(120))
    with pytest.warns(hs.errors.ModelWarning, match="120 of the 120 recordings are one step long.*'id'"):
        fit = model.fit_ml(table, subject="id", seed=1)
    fit.save(tmp_path / "fit.nc")
    assert "one step long" in hs.load(tmp_path / "fit.nc").warnings[0]
    few_short = model.fit_ml(table.assign(id=table["id"].clip(upper=5)), subject="id", seed=1)
    assert not any("one step" in text for text in few_short.warnings)
