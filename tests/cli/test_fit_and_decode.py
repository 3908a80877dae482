import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from tests.cli.support import TINY, counts, run
from tests.support import quick_fit


@pytest.fixture(scope="module")
def saved(recording, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "new folder" / "fit.nc"
    options = f"--states 2 --dwell geometric --zero-inflated --epoch 5min --nonwear 2h --transform sqrt {TINY} --json"
    result = run(f"fit {{}} -o {{}} {options}", recording, path).json()
    means = {row["parameter"]: row["mean"] for row in result["summary"]}
    assert means["mean[0]"] == pytest.approx(np.sqrt(10), abs=0.4)
    return path


def test_decode_prepares_new_data_as_the_fit_did(saved):
    other = counts(1)
    other.iloc[100:250, 0] = 0
    other.rename(columns={"activity": "Activity"}).to_csv("other.csv")
    table = run("decode {} other.csv", saved).table()

    by_hand = other["activity"].astype(float)
    by_hand.iloc[100:250] = np.nan
    y = np.sqrt(by_hand.resample("5min").mean())
    np.testing.assert_allclose(table["sqrt_activity"], y, rtol=1e-8)
    np.testing.assert_allclose(table["p_0"], hs.load(saved).decode(y)[0], atol=1e-8)
    assert list(np.flatnonzero(~table["observed"])) == list(range(20, 50))
    assert ((table["state"] == 0).to_numpy() == (other["truth"][::5] == "rest"))[50:].mean() > 0.97


def test_decode_writes_bouts_that_cover_the_recording(saved):
    assert run("decode {} --bouts -o bouts.csv", saved).out == ""
    assert pd.read_csv("bouts.csv")["duration_seconds"].sum() == 2 * 86400
    assert len(run("decode {} --method viterbi --json", saved).json()) == 576


def test_decode_says_when_new_data_are_of_another_kind(saved):
    counts(1)["activity"].resample("5min").sum().to_csv("sums.csv")
    assert "different scales" in run("decode {} sums.csv", saved).err
    counts(1)["activity"].to_csv("untimed.csv", index=False)
    assert "--file-epoch" in run("decode {} untimed.csv", saved).err
    assert len(run("decode {} untimed.csv --file-epoch 1min", saved).table()) == 576


def test_a_fit_saved_from_python_decodes_with_a_warning(recording):
    y = np.sqrt(counts(0)["activity"].resample("20min").mean())
    fit = quick_fit(hs.HSMM(2, dwell=hs.dwell.Geometric()), y, chains=1, draws=30, warmup=30)
    fit.save("fit.nc")
    assert "saved from Python" in run("decode fit.nc {}", recording).err
    ran = run("decode fit.nc {} --transform sqrt", recording)
    assert "warning" not in ran.err
    np.testing.assert_allclose(ran.table()["p_1"], fit.decode()[1], atol=1e-8)


def test_labels_covariates_and_counts_come_from_the_file(tmp_path):
    frame = counts(0, days=1).assign(light=np.random.default_rng(0).normal(size=1440))
    frame.to_csv("labelled.csv")
    (tmp_path / "model.toml").write_text('emission = { family = "negative-binomial", formula = "light" }')
    assert run(f"fit labelled.csv --spec model.toml --dwell geometric --labels truth --epoch 10min {TINY}").status == 0
    fit = hs.load("labelled-fit.nc")
    assert set(fit.states) == {"rest", "moderate", "high"}
    assert "mean_coef" in fit.posterior
    table = run("decode labelled-fit.nc labelled.csv").table()
    np.testing.assert_array_equal(table["value_activity"], frame["activity"].resample("10min").sum())


@pytest.mark.parametrize(
    ("model", "options", "section"),
    [
        ("spline", "--zero-inflated --epoch 10min --transform sqrt", "Exact values of 0"),
        ("conditional", "", "coloured by sub-state"),
        ("hdp", "--epoch 30min --transform sqrt", "each number of states"),
        ("harmonic", "--epoch 30min --transform sqrt", "Frequencies (Hz)"),
    ],
)
def test_every_model_is_fitted_saved_decoded_and_reported(recording, tmp_path, model, options, section):
    assert run(f"fit {{}} -o fit.nc --model {model} --states 3 {options} {TINY}", recording).status == 0
    assert type(hs.load("fit.nc").model).__name__.lower().startswith(model)
    of_fitted, again = run("decode fit.nc").table(), run("decode fit.nc {}", recording).table()
    pd.testing.assert_frame_equal(of_fitted, again)
    assert run("report fit.nc -o page.html").out == "page.html\n"
    assert section in (tmp_path / "page.html").read_text("utf-8")
    pd.testing.assert_frame_equal(pd.read_csv("page-states.csv"), of_fitted)
