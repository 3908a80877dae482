"""A study of measures alone, its nights and days, what it left out, and its page."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hierarchical.account import Account, as_plain, from_plain
from hsmm_stan.models.hierarchical.pooling import regression_draws
from hsmm_stan.pipeline import diaries, fitting, workers
from hsmm_stan.pipeline.store import digest
from hsmm_stan.report import figures
from hsmm_stan.report.quantities import Quantity
from hsmm_stan.study import attrition, daily
from tests.cli.support import run
from tests.report.test_report import Page
from tests.simulators import sleep_cases

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
NAMES = [f"S{number}" for number in range(7)]
TABLE = pd.DataFrame(
    {"group": list("abababb"), "age": [31, 45, 52, 38, 64, 29, 47], "naps": list("xyzxyzx")},
    pd.Index(NAMES, name="id"),
)
LINE = "cohort {} -o {} --subjects {} --diary {} --formula 'group + age' --measures-only --fewest-nights 2"


@pytest.fixture(scope="module", autouse=True)
def cheaply():
    """The work is done in this process, and no figure is drawn."""
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as thread:
        patch.setattr(workers.Workers, "_executor", lambda _: thread)
        patch.setattr(figures, "drawn", lambda *arguments: "data:,")
        yield


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Group b falls asleep three hours later. S5 has no diary, and S6 has one night."""
    (files := (root := tmp_path_factory.mktemp("measures")) / "files").mkdir()
    rows = []
    for seed, (name, group) in enumerate(TABLE["group"].items()):
        wearer = sleep_cases.Wearer(nights=((22.5 + 3 * (group == "b"), 31),), days=1 if name == "S6" else 3)
        recording, nights = sleep_cases.simulate(wearer, seed)
        recording["activity"].rename_axis("time").to_csv(files / f"{name}.csv")
        in_bed = {"start": nights["onset"] - pd.Timedelta("20min"), "end": nights["offset"]}
        rows += [pd.DataFrame({"id": name, **in_bed})] * (name != "S5")
    pd.concat(rows).to_csv(files / "diary.csv", index=False)
    TABLE.to_csv(root / "table.csv")
    ran = run(f"{LINE} --no-pages --level 0.95", files, root / "out", root / "table.csv", files / "diary.csv")
    assert ran.status == 0 and "b minus a, with 95% intervals" in ran.out, ran.err
    return root


@pytest.fixture(scope="module")
def study(root):
    return hs.load(root / "out" / "study.nc")


def test_the_contrast_is_that_of_least_squares_on_the_subjects_means(study):
    means = study.night_table().groupby("subject")["onset_hour"].mean()
    x = np.column_stack([np.ones(6), TABLE["group"][:6] == "b", TABLE["age"][:6]])
    row = study.contrast("group").loc["onset"]
    assert row["mean"] == pytest.approx(np.linalg.lstsq(x, means)[0][1], abs=0.1)
    assert row["lower"] < 3 < row["upper"] and row["lower"] > 0 and row["reliable"]
    assert not study.contrast("group")["reliable"]["latency_minutes"]  # Two of group b have a diary.
    assert isinstance(study, hs.Study) and "measures of sleep" in repr(pickle.loads(pickle.dumps(study)))
    assert len(study.summary()) and study.days().shape == (12, 49)
    with pytest.raises(ModelError, match="no evidence"):
        study.evidence()


def test_python_gives_what_the_command_gave_and_reads_nothing_again(root, study, monkeypatch):
    monkeypatch.setattr(fitting, "fit_one", None)
    model, given = hs.Hierarchical(hs.SleepHSMM(), "group + age"), {"diary": root / "files" / "diary.csv"}
    again = model.fit(root / "files", TABLE, **given, fewest_nights=2, folder=root / "out")
    pd.testing.assert_frame_equal(again.contrast("group"), study.contrast("group"))
    pd.testing.assert_frame_equal(again.night_table(), study.night_table(), check_dtype=False)
    assert model.fit(root / "files", TABLE, **given, folder=root / "out").failures.empty


def test_the_nights_and_days_are_those_of_each_subjects_fit(root, study):
    nights, days, fit = study.night_table(), study.day_table(), study.subject("S1")
    assert list(nights)[:6] == ["name", "subject", "group", "age", "naps_in_table", "night"]
    alone, mine = hs.wearables.nights(fit).query("complete"), nights.query("subject == 'S1'")
    assert mine["onset"].tolist() == alone["onset"].tolist() and set(mine["age"]) == {45}
    assert mine["total_sleep_hours"].tolist() == alone["total_sleep_hours"].tolist()
    assert nights["onset_hour"].max() - nights["onset_hour"].min() < 7
    assert days.query("subject == 'S1'")["day"].tolist() == hs.wearables.days(fit).query("valid").index.tolist()
    assert len(pd.read_csv(root / "out" / "nights.csv")) == len(nights)


def test_each_subject_has_their_own_rows_of_the_diary(study):
    latency = study.night_table().groupby("subject")["latency_minutes"].median()
    assert np.isnan(latency["S5"]) and latency.drop("S5").between(5, 40).all()
    assert "no diary, and are analysed without one: 'S5'" in " ".join(study.warnings)


def test_every_exclusion_is_listed_and_the_counts_add_up(study):
    listed, flow = study.exclusions(), study.exclusions(by="group")
    subject = listed.query("kind == 'subject'")
    assert subject[["subject", "group"]].to_numpy().tolist() == [["S6", "b"]] and "asks for 2" in subject["reason"][0]
    assert flow.loc["subject"].to_numpy().tolist() == [[3, 4, 7], [0, 1, 1], [3, 3, 6]]
    for kind, table in (("night", study.night_table), ("day", study.day_table)):
        assert flow["all"][kind]["given"] == len(table(excluded=True)) == len(table()) + (listed["kind"] == kind).sum()
        assert flow["b"][kind]["used"] == (table()["group"] == "b").sum()
    assert flow["b"]["night"]["its subject was left out"] == 1


def test_the_page_answers_first_and_states_its_methods(root, study):
    text = Page((root / "out" / "study.html").read_text("utf-8")).text
    order = ["The groups differ.", "Sleep a night", "group’s day", "what was left out", "Every measure, by age"]
    assert sorted(order, key=text.index) == order and "is later in “b” than in “a”" in text
    assert "95% interval" in text and "age higher by 10" in text and "0 to about 2" not in text
    methods = (root / "out" / "methods.txt").read_text("utf-8")
    stated = ["diaries for 5 recordings", "at least 2 such nights", "central 95%", hs.__version__, "Witting, W."]
    assert all(words in methods and words in text for words in stated)
    groups = pd.read_csv(root / "out" / "groups.csv").query("column == 'group' and quantity == 'IV'")
    values = study.subject_table()["mean"].xs("IV", level="quantity").groupby(TABLE["group"])
    np.testing.assert_allclose(groups[["n", "mean", "sd"]], values.agg(["size", "mean", "std"]))


def test_a_subjects_warnings_are_in_the_studys_row_and_on_their_page(study, tmp_path):
    study.write_report(tmp_path)
    doubts = study.messages.query("kind == 'warning' and name != ''")
    assert len(list(tmp_path.glob("reports/*"))) == 6
    for name in NAMES[:6]:
        page = next(tmp_path.glob(f"reports/{name}-*")).read_text("utf-8")
        assert page.count('<p class="note">') == (doubts["name"] == name).sum() and "Total sleep" in page


def test_what_has_no_meaning_without_states_is_refused():
    for options in ({"formula": {"mean": "group"}}, {"shared": "sd"}, {"effect_scale": 1}):
        with pytest.raises(ModelError, match=r"SleepHSMM|measures alone"):
            hs.Hierarchical(hs.SleepHSMM(), **options)
    with pytest.raises(ModelError, match="no use for transform="):
        hs.Hierarchical(hs.SleepHSMM()).fit({}, transform="log")


def judged(values, names):
    table = pd.DataFrame({"name": names, "waso_minutes": values, "left_out": ""})
    means = table.groupby("name")["waso_minutes"].mean()
    about = {
        name: {"measures": {"waso_minutes": {"mean": mean, "sd": 0.0, "drawn_in": False}}}
        for name, mean in means.items()
    }
    daily.judge(about, table)
    return pd.DataFrame([one["measures"]["waso_minutes"] for one in about.values()], list(about))


def test_a_mean_is_judged_by_the_number_of_its_nights_and_how_they_vary():
    steady, erratic = [49, 51] * 4, [10, 90] * 4
    errors = judged([*steady, *erratic, 50], ["steady"] * 8 + ["erratic"] * 8 + ["once"])
    pooled = (np.var(steady, ddof=1) + np.var(erratic, ddof=1)) / 2
    np.testing.assert_allclose(errors["sd"][["steady", "erratic", "once"]], np.sqrt(pooled / np.array([8, 8, 1])))
    assert errors["personal_sd"]["erratic"] == pytest.approx(stats.sem(erratic), rel=0.1)
    assert errors["personal_sd"]["erratic"] > 2 * errors["personal_sd"]["steady"]


def test_intervals_cover_when_nights_are_skewed_and_one_group_has_fewer():
    rng, group, covered = np.random.default_rng(1), np.arange(24) % 2, []
    for _ in range(120):
        names = np.repeat(np.arange(24), np.where(group, rng.integers(1, 4, 24), 7))
        subjects = judged(rng.gamma(3, rng.normal(40 + 10 * group, 6)[names] / 3), names)
        draws = regression_draws(*subjects[["mean", "sd"]].to_numpy().T, False, group[:, None], np.arange(24), 400)[0]
        covered.append(0.05 < np.mean(draws[:, 1] > 10) < 0.95)
    assert 0.8 < np.mean(covered) < 0.97


def test_the_usual_number_of_draws_gives_the_interval_of_very_many():
    rng = np.random.default_rng(2)
    given = rng.normal(size=27), np.zeros(27), False, rng.normal(size=(27, 2)), np.arange(27)
    few, many = (np.quantile(regression_draws(*given, n)[0], [0.025, 0.975], axis=0) for n in (2000, 50_000))
    np.testing.assert_allclose(np.diff(few, axis=0), np.diff(many, axis=0), rtol=0.015)


@pytest.mark.parametrize(
    ("long", "cut", "warned"),
    [([0, 4], [4, 0], True), ([2, 2], [3, 2], False), ([0, 0], [1, 12], True), ([0, 4], [25, 0], True)],
)
def test_uneven_exclusion_is_named_even_for_one_reason(long, cut, warned):
    table = pd.DataFrame({"subject": ["c", "p"], "group": ["control", "patient"]}, ["c", "p"])
    reasons = [why for a, b in zip(long, cut, strict=True) for why in ["long"] * a + ["cut"] * b + [""] * (50 - a - b)]
    nights = pd.DataFrame({"name": ["c"] * 50 + ["p"] * 50, "night": pd.Timestamp("2024-03-01"), "left_out": reasons})
    text = attrition.uneven(Account(table, {}, nights, pd.DataFrame(), {}, None), "group")
    assert ("of 50 in 'patient' against" in text) if warned else text is None


def test_a_day_sleeper_is_named_and_midnight_is_no_barrier():
    about = {name: {"measures": {"midpoint": {"mean": hour}}} for name, hour in zip("abc", [23.5, 1, 2], strict=True)}
    assert attrition.opposite_times(about) is None
    assert "sleep of 'd' lies" in attrition.opposite_times(about | {"d": {"measures": {"midpoint": {"mean": 13}}}})


def test_a_studys_diary_needs_ids_and_a_change_touches_only_its_subject():
    diary = pd.DataFrame({"id": ["01", "1", "x"], "start": "2024-03-01 23:00", "end": "2024-03-02 07:00"})
    ids = {"01": ["01"], "visit": ["visit", "1"]}
    before, unmatched = diaries.shares(diary, ids)
    after, _ = diaries.shares(diary.assign(end=["2024-03-02 07:00", "2024-03-02 08:00", "2024-03-02 07:00"]), ids)
    assert [digest(before[name]) == digest(after[name]) for name in ids] == [True, False]
    assert unmatched == ["These have a diary but no recording: 'x'."]
    assert list(diaries.shares({"1": diary[:1].drop(columns="id")}, ids)[0]) == ["visit"]
    with pytest.raises(DataError, match="whose each row is"):
        diaries.shares(diary.drop(columns="id"), ids)


def test_a_table_comes_back_from_json_as_it_was():
    table = pd.DataFrame({"f": pd.Categorical([3, None], [3, 1]), "x": [1.5, np.nan], "b": [True, False]})
    table["t"] = pd.Series(["2024-03-01 10:00", None], dtype="M8[us]")
    pd.testing.assert_frame_equal(from_plain(as_plain(table)), table)


def test_quantities_are_written_in_sensible_units():
    onset, stay = Quantity.of("onset", "hour of day", 5, ""), Quantity.of("dwell_mean[rest]", "", 5, "")
    assert onset.value(24.5, 0.75) == "00:30 (45 min)" and onset.difference(-0.5, -1, 0.1) == ("−30 min", "−60 to +6")
    assert (stay.title, stay.value(24, 2)) == ("Mean stay in “rest”", "2 h 00 min (10 min)")
    assert Quantity.of("new_measure", "mg", 5, "") == Quantity("New measure", "mg")
