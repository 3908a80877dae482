"""A study as its user meets it."""

import itertools
import pickle
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import DataError, ModelError, SamplingError
from hsmm_stan.models.hierarchical import approximation, fitting, subject
from tests.models.hierarchical.support import fitted
from tests.simulators import study_cases
from tests.support import quick_fit

pytestmark = pytest.mark.slow
MARKOV = hs.HSMM(2, dwell=dwell.Geometric())
POPULATION = {name: own for name, own in study_cases.POPULATION.items() if name != "dwell_shape"}
POPULATION["mean"] = np.asarray, [1, 6], [0, 2], [0.3, 0.3]
MADE = study_cases.simulate(8, 300, 0, POPULATION, MARKOV)
TABLE = MADE.table.assign(age=[30.0, 41, 52, 33, 64, 25, 46, 57], site=list("abcabcab"))
RISING = itertools.count(0, 2)
FEW = dict(list(MADE.recordings.items())[:3])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def study(folder):
    return fitted(hs.Hierarchical(MARKOV, "group + age"), MADE.recordings, TABLE, folder=folder)


def test_the_population_and_its_contrasts_are_recovered(study):
    population, contrast = study.population(), study.contrast("group")
    assert set(population.index) == set(study.subject("S000").summary().index) == set(contrast.index)
    for table, column in ((population, "value"), (contrast, "contrast")):
        assert ((table["mean"] - MADE.truth[column]).abs() < 3.5 * table["sd"]).all()
    assert contrast.loc["mean[1]", "probability_positive"] > 0.99 and contrast.loc["mean[1]", "sd"] < 0.5
    assert contrast["reliable"].all() and contrast["probability_differs"].idxmax() == "mean[1]"
    assert contrast.attrs["probability_differs"] > 0.9 > 0.5 > study.contrast("age").attrs["probability_differs"]
    swapped = study.contrast("group", ["patient", "control"])
    np.testing.assert_allclose(swapped["lower"], -contrast["upper"])
    a_year, a_decade = (study.contrast("age", ages).loc["mean[0]", "mean"] for ages in (None, [40, 50]))
    assert a_decade == pytest.approx(10 * a_year)
    labels = [label.get_text() for label in study.plot().get_yticklabels()]
    assert labels == list(contrast.index) and "patient minus control" in plt.gca().get_title("left")
    plt.close("all")


def test_evidence_finds_where_the_groups_differ(study):
    fits = {
        str(formula): fitted(hs.Hierarchical(MARKOV, formula), MADE.recordings, TABLE)
        for formula in (None, {"mean[1]": "group"})
    }
    fits |= {"all": study, "one fit": quick_fit(MARKOV, MADE.recordings, draws=300)}
    table = hs.compare(fits)
    assert table.index[0] == "{'mean[1]': 'group'}" and table.index[-1] == "one fit" and table["reliable"].all()
    assert table.loc["None", "log_bayes_factor"] < -3
    assert (fits[table.index[0]].contrast("group")["sd"] > 0).sum() == 1


def test_a_study_in_which_all_is_shared_is_one_fit():
    shared = fitted(hs.Hierarchical(MARKOV, shared=["mean", "sd", "dwell_mean"]), FEW)
    joint = quick_fit(MARKOV, FEW, draws=1000)
    difference = (shared.population()["mean"] - joint.summary()["mean"]) / joint.summary()["sd"]
    assert difference.abs().max() < 0.25 and not shared.population()["between_sd"].any()
    assert shared.evidence().log_evidence == pytest.approx(joint.evidence().log_evidence, abs=0.3)
    np.testing.assert_allclose(*(shared.subject(name).posterior["sd"] for name in ("S000", "S001")), rtol=1e-5)


def test_it_is_saved_whole(study, tmp_path):
    study.save(tmp_path / "study.nc")
    for again in (hs.load(tmp_path / "study.nc"), pickle.loads(pickle.dumps(study))):
        for part in (
            hs.Study.population,
            lambda own: own.contrast("group"),
            lambda own: own.subject("S003").decode(draws=3),
        ):
            pd.testing.assert_frame_equal(part(again), part(study))
        assert again.evidence() == study.evidence() and "8 subjects" in repr(again)
    study.subject("S003").save(tmp_path / "subject.nc")
    with pytest.raises(ModelError, match="no evidence of its own"):
        hs.load(tmp_path / "subject.nc").evidence()


def test_it_resumes_and_redoes_only_what_is_damaged(study, folder, tmp_path, monkeypatch):
    copy, done, refit = shutil.copytree(folder, tmp_path / "copy"), [], subject.Refit.__call__
    monkeypatch.setattr(subject.Refit, "__call__", lambda task: done.append(task) or refit(task))
    next(path for path in sorted(copy.glob("subjects/*/*")) if "log_proposed" in np.load(path)).write_bytes(b"PK")
    again = fitted(hs.Hierarchical(MARKOV, "group + age"), dict(reversed(MADE.recordings.items())), TABLE, folder=copy)
    assert len(done) == 1
    pd.testing.assert_frame_equal(again.population(), study.population())


@pytest.mark.filterwarnings("ignore:Some states are empty")
def test_a_new_subject_is_decoded_from_the_population(study):
    new = MARKOV.simulate(60, {"mean": [1, 7], "sd": [0.8, 1.2], "dwell_mean": [15, 10]}, seed=5)
    assert (study.decode(new["y"], {"group": "patient", "age": 40})["state"] == new["state"]).mean() > 0.95
    # A recording that holds one state alone is not split in two, as it would be by a fit of its own.
    assert (study.decode(new["y"][new["state"] == 1].to_numpy())["state"] == 1).all()
    with pytest.raises(DataError, match=r"value for \['age'\]"):
        study.decode(new["y"], {"group": "patient"})


def test_bad_recordings_are_listed_and_a_factor_may_have_three_levels():
    recordings = MADE.recordings | {"S006": np.ones(50), "S007": "absent.csv"}
    found = fitted(hs.Hierarchical(MARKOV, {"mean": "site"}, shared="sd"), recordings, TABLE)
    assert found.failures["name"].tolist() == ["S006", "S007"] and len(found.subjects) == 6
    assert found.contrast("site").index.unique("site").tolist() == ["b", "c"]
    with pytest.raises(ModelError, match=r"left out of the study\. The series is constant"):
        found.subject("S006")


def test_states_mean_the_same_in_every_subject_without_an_order():
    rng, path = np.random.default_rng(1), np.arange(300) // 15 % 2
    recordings = {n: rng.normal(0, np.where(path == n % 2, 0.5, 3)) for n in range(4)}
    found = fitted(hs.Hierarchical(hs.HSMM(2, dwell=dwell.Geometric(), ordered=False)), recordings)
    narrow = found.params["sd"].argmin()
    assert all(found.subject(n).params["sd"][narrow] < 0.7 for n in recordings) and found.evidence().reliable


def test_directions_near_pi_and_covariates_with_other_averages():
    rng, recordings = np.random.default_rng(2), {}
    for n, direction in enumerate([2.9, -3.0, 3.1, -2.9]):
        x = rng.normal(3 * n, 1, 80)
        recordings[n] = pd.DataFrame({"y": rng.normal(1 + 0.5 * x), "angle": rng.vonmises(direction, 8, 80), "x": x})
    model = hs.HSMM(1, emission={"y": emissions.Gaussian(formula="x"), "angle": emissions.VonMises()})
    found = fitted(hs.Hierarchical(model, shared="y_mean_coef"), recordings)
    table = found.population()
    assert np.cos(table.loc["angle_mean[0]", "mean"]) < -0.98 and table.loc["angle_mean[0]", "between_sd"] < 0.5
    assert table.loc["y_mean[0]", "mean"] == pytest.approx(1 + 0.5 * 4.5, abs=0.2)
    assert table.loc["y_mean[0]", "between_sd"] < 0.4
    assert found.subject(3).params["y_mean_coef"][0] == pytest.approx([1, 0.5], abs=0.4)
    scaled = hs.HSMM(1, emission={"y": emissions.Gaussian(formula="scale(x)")})
    with pytest.raises(DataError, match="mean something else in the data of 0"):
        fitted(hs.Hierarchical(scaled), recordings)


@pytest.mark.parametrize(
    ("module", "threshold", "value", "problem", "warning"),
    [
        (fitting, "FEWEST_LEFT", 1e9, "could not be sampled well", "keep moving each other"),
        (
            subject,
            "top",
            lambda _: next(RISING),
            "may find a higher mode",
            "only one search of several",
        ),
        (approximation, "LEAST_SHARE", 1.1, "too far from normal", "too far from normal"),
    ],
)
def test_each_doubt_reaches_the_comparison_and_the_contrasts(
    monkeypatch, tmp_path, module, threshold, value, problem, warning
):
    monkeypatch.setattr(module, threshold, value)
    monkeypatch.setattr(fitting, "MOST_SAMPLING", 1)
    fitted(hs.Hierarchical(MARKOV, "age"), FEW, TABLE[:3], draws=100).save(tmp_path / "study.nc")
    study = hs.load(tmp_path / "study.nc")
    for table in (hs.compare([study]), study.contrast("age")):
        assert not table["reliable"].any() and table["problems"].str.contains(problem).all()
    assert warning in " ".join(study.warnings)


def test_a_state_that_one_group_lacks_is_not_contrasted():
    model, rng, recordings = hs.HSMM(["low", "middle", "top"], dwell=dwell.Geometric()), np.random.default_rng(0), {}
    for name, group in TABLE["group"].items():
        path = np.repeat(rng.integers(2 if group == "patient" else 3, size=40), 10)
        recordings[name] = rng.normal((np.array([1, 5, 9]) + rng.normal(0, 0.2, 3))[path], 0.8)
    contrast = fitted(hs.Hierarchical(model, "group"), recordings, TABLE).contrast("group")
    assert not contrast["reliable"][["mean[top]", "sd[top]", "dwell_mean[top]"]].any()
    # The patients' top state copies one of their other two.
    assert re.search(
        "top where group is patient is more like the state (low|middle)", contrast["problems"]["mean[top]"]
    )


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
def test_a_cohort_counts_the_prior_once():
    """Each of these recordings alone would leave the sd near the prior's 1, as would the average of them."""
    rng = np.random.default_rng(3)
    model = hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Fixed(0), sd=priors.LogNormal(0, 0.1)))
    y = rng.normal(0, 1.6, (16, 25))
    with ThreadPoolExecutor(1) as executor:
        cohort = hs.fit_many(dict(enumerate(y)), model, chains=2, draws=100, warmup=50, retries=0, executor=executor)
        (row,) = cohort.population.itertuples()
    assert cohort.table.query("quantity == 'sd[0]'")["mean"].mean() < 1.3
    assert row.method == "hierarchical" and row.lower > 1.3 and row.upper < 1.7


def test_one_fit_with_an_effect_for_each_subject():
    model = hs.HSMM(2, emission=emissions.Gaussian(formula="(1 | subject)"), dwell=dwell.Geometric())
    fit = quick_fit(model, {name: MADE.recordings[name] for name in ("S000", "S001", "S002", "S003")}, draws=100)
    effects = fit.posterior["mean_coef"].mean(("chain", "draw"))[1, 1:].to_numpy()
    assert min(effects[1::2]) > max(effects[::2]) + 1
    decoded = fit.decode({"S001": MADE.recordings["S001"]}, draws=5)
    pd.testing.assert_frame_equal(decoded, fit.decode(draws=5).loc[["S001"]], check_index_type=False)


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        (
            "group",
            TABLE.rename({"S001": "s1"}),
            {},
            "no row in the table: 'S001'. These have a row but no recording: 's1'",
        ),
        ("group", None, {}, "no table was given"),
        ("sex", TABLE, {}, "needs a column 'sex'"),
        ("age", TABLE.assign(age=TABLE["age"].where(TABLE["age"] != 52)), {}, "no 'age' for 'S002'"),
        ("group", pd.concat([TABLE, TABLE[:1]]), {}, "more than one row for 'S000'"),
        ("group + twin", TABLE.assign(twin=TABLE["group"]), {}, "cannot tell the terms"),
        ("group", TABLE.assign(group="all"), {}, "the same 'group'"),
        ("group", TABLE.assign(person="one"), {"within": "person"}, "at least 2 subjects"),
        ("group", TABLE.to_dict(), {}, "must be a DataFrame"),
    ],
)
def test_a_table_that_does_not_serve_is_explained(formula, table, options, message):
    with pytest.raises(DataError, match=message):
        fitted(hs.Hierarchical(MARKOV, formula), MADE.recordings, table, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hs.Hierarchical(hs.SplineHMM(2)), "takes an HSMM"),
        (lambda: hs.Hierarchical(MARKOV, "group + (1 | subject)"), "within="),
        (lambda: hs.Hierarchical(MARKOV, shared="variance"), "shared names 'variance'"),
        (lambda: hs.Hierarchical(MARKOV, {"dwell": "group"}), "formula names 'dwell'"),
        (lambda: hs.Hierarchical(MARKOV, sparse="no"), "sparse"),
        (lambda: hs.Hierarchical(MARKOV, between_scale=0), "positive number"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ModelError, match=message):
        fitted(make(), MADE.recordings, TABLE)


def test_a_model_of_counts_is_fitted_as_it_was_written():
    counts = {name: (y - 1).clip(0).round().rename("activity") for name, y in FEW.items()}
    model = hs.HSMM(2, emission=emissions.Poisson(), dwell=dwell.Geometric())
    assert "zero_probability[0]" not in fitted(hs.Hierarchical(model), counts).population().index


def test_no_state_shrinks_onto_a_repeated_value():
    floored = {name: y.where(y > 3, 0) for name, y in MADE.recordings.items()}
    with pytest.raises(SamplingError, match=r"would bias the study.*zero inflation"):
        fitted(hs.Hierarchical(MARKOV), dict(list(floored.items())[:4]))
    active = fitted(hs.Hierarchical(MARKOV), {name: (y - 0.9).clip(0).rename("activity") for name, y in FEW.items()})
    assert "zero_probability[0]" in active.population().index and not len(active.failures)

    stuck = MADE.recordings["S003"].where(MADE.recordings["S003"] > 3, 1.0)
    found = fitted(hs.Hierarchical(MARKOV), FEW | {"stuck": stuck})
    assert "shrunk onto one repeated value" in found.failures.set_index("name")["error"]["stuck"]
    assert found.population().loc["sd[0]", "mean"] == pytest.approx(0.8, abs=0.2)
