"""A folder shows one run and no other, and Python and the command take the same road to it."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.models.hierarchical import subject
from hsmm_stan.pipeline import fitting, workers
from hsmm_stan.pipeline.store import Store
from hsmm_stan.report import figures
from hsmm_stan.report.wording import duration
from tests.cli.support import run
from tests.report.test_report import Page
from tests.simulators import sleep_cases

pytestmark = pytest.mark.filterwarnings(
    *(f"ignore::hsmm_stan.errors.{kind}Warning" for kind in ("Convergence", "Model"))
)
SHOWN = pytest.mark.filterwarnings("always::hsmm_stan.errors.DataWarning")
SIZES = {"chains": 2, "draws": 100, "warmup": 60}
FLAGS = "--states 2 --dwell geometric --chains 2 --draws 100 --warmup 60"
STUDY = f"cohort {{}} -o {{}} --subjects {{}} --formula group {FLAGS}"
MODEL = hs.HSMM(["low", "high"], dwell=hs.dwell.Geometric())
NAMES = ["ann", "bob", "cy", "dee"]


@pytest.fixture(scope="module", autouse=True)
def cheaply():
    """The work is done in this process, and no figure is drawn."""

    def here(pool, jobs, receive):
        for job in jobs:
            try:
                receive(job, workers._quietly(job, 1))
            except DataError as error:
                receive(job, str(error))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers.Workers, "run", here)
        patch.setattr(figures, "drawn", lambda *arguments: "data:,")
        yield


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Four wrists, whose table cuts the first one short, and the folder that the command makes of them."""
    (files := (root := tmp_path_factory.mktemp("folders")) / "files").mkdir()
    for seed, name in enumerate(NAMES):
        activity = sleep_cases.simulate(sleep_cases.Wearer(days=2), seed)[0]["activity"]
        activity.rename_axis("time").to_csv(files / f"{name}.csv")
    stops = [str(activity.index[-300]), None, None, None]
    pd.DataFrame({"group": list("abab"), "stop": stops}, pd.Index(NAMES, name="id")).to_csv(root / "table.csv")
    assert (ran := run(STUDY, files, root / "out", root / "table.csv")).status == 0, ran.err
    return root


@pytest.fixture
def root(made, tmp_path):
    return shutil.copytree(made, tmp_path / "copy")


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def page_of(folder, name):
    return Page(next(folder.glob(f"reports/{name}-*.html")).read_text("utf-8")).text


def test_a_second_run_does_not_change_the_fits_of_the_first(tmp_path):
    y = hs.examples.activity(1, seed=1)["activity"]
    options = {"models": MODEL, "folder": tmp_path, "retries": 0, **SIZES}
    first = hs.fit_many({"a": y}, transform="sqrt", **options)
    before = first.fit("a").params["mean"]
    second = hs.fit_many({"a": y}, transform=None, **options)
    assert second.fit("a").params["mean"][1] > 2 * before[1]
    np.testing.assert_array_equal(first.fit("a").params["mean"], before)
    assert hs.load(next(tmp_path.glob("subjects/*/*.nc"))).params["mean"][1] > 2 * before[1]

    hs.fit_many({"a": 2 * y}, transform="sqrt", **options)
    with pytest.raises(ModelError, match="replaced or removed"):
        first.fit("a")


def test_a_folder_that_is_in_use_is_refused(root):
    before = files_in(root / "out")
    script = f"from hsmm_stan.pipeline.store import Store\nwith Store({str(root / 'out')!r}).locked(): print(); input()"
    with subprocess.Popen([sys.executable, "-uc", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "Another run is using" in run(STUDY, root / "files", root / "out", root / "table.csv").err
        other.kill()  # A run that is killed leaves the folder free.
    with Store(root / "out").locked(), ThreadPoolExecutor(1) as thread, pytest.raises(DataError, match="Another run"):
        thread.submit(hs.fit_many, root / "files", MODEL, folder=root / "out").result()
    assert {name: content for name, content in files_in(root / "out").items() if name in before} == before


@pytest.mark.slow
def test_the_subjects_pages_follow_the_sleep_options_and_nothing_is_refitted(root, monkeypatch):
    monkeypatch.setattr(subject.Refit, "__call__", None)
    assert "needs 16h of wear" in page_of(root / "out", "bob")
    assert (
        run(f"{STUDY} --valid-day 10h --free-nights Mon", root / "files", root / "out", root / "table.csv").status == 0
    )
    assert all(words in page_of(root / "out", "bob") for words in ("needs 10h of wear", "nights are those of Mon."))


@SHOWN
def test_nothing_is_left_of_a_subject_who_withdraws_and_nothing_of_the_users_is_lost(root):
    out = root / "out"
    theirs = [out / "notes.txt", out / "reports" / "mine.html", next(out.glob("subjects/bob-*")) / "remarks.txt"]
    for path in theirs:
        path.write_text("mine")
    (root / "files" / "dee.csv").unlink()
    pd.read_csv(root / "table.csv")[:3].to_csv(root / "table.csv", index=False)
    assert "no longer given was removed: dee." in run(STUDY, root / "files", out, root / "table.csv").err
    assert not list(out.rglob("dee*")) and "dee" not in hs.load(out / "study.nc").subjects.index
    assert all(b"dee," not in path.read_bytes() for path in out.glob("*.csv"))
    assert len(list(out.glob("reports/*.html"))) == 4 and all(path.read_text() == "mine" for path in theirs)

    with pytest.warns(DataWarning, match="removed: bob, cy"):
        hs.fit_many([root / "files" / "ann.csv"], MODEL, folder=out, retries=0, **SIZES)
    left = {name for name in files_in(out) if not name.startswith((".", "subjects/ann-"))}
    assert left == {path.relative_to(out).as_posix() for path in theirs}


@SHOWN
@pytest.mark.slow
def test_a_plain_cohort_takes_a_studys_folder_whole_or_not_at_all(root):
    line, out = f"cohort {{}} -o {{}} {FLAGS} --retries 0", root / "out"
    before = files_in(out)
    assert "holds a study. Pass --force" in run(line, root / "files", out).err and files_in(out) == before
    (out / "contrasts.csv").write_text("with my remarks")
    assert "stay because they were edited" in run(f"{line} --force", root / "files", out).err
    tables = {f"{name}.csv" for name in ("table", "population", "evidence", "failures", "messages", "contrasts")}
    assert {name for name in files_in(out) if not name.startswith((".", "subjects/"))} == tables
    assert "contrasts.csv exists" in run(STUDY, root / "files", out, root / "table.csv").err

    cohort = hs.fit_many(root / "files", MODEL._with_zero_inflation_(), retries=0, **SIZES)
    np.testing.assert_allclose(pd.read_csv(out / "table.csv")["mean"], cohort.table["mean"], rtol=1e-9)


@pytest.mark.slow
def test_python_and_the_command_give_the_same_study(made, tmp_path):
    table = pd.read_csv(made / "table.csv", index_col=0)
    study = hs.Hierarchical(MODEL, "group").fit(made / "files", table, **SIZES)
    steps = study.subjects[["observed", "masked", "missing"]].sum(axis=1)
    assert steps["bob"] - steps["ann"] == 300 / 5
    study.save(tmp_path / "study.nc")
    assert hs.load(tmp_path / "study.nc").write_report(tmp_path / "out") == tmp_path / "out" / "study.html"
    for name in ("contrasts.csv", "population.csv", "table.csv", "subjects.csv", "messages.csv"):
        assert (tmp_path / "out" / name).read_text() == (made / "out" / name).read_text()
    assert page_of(tmp_path / "out", "cy") == page_of(made / "out", "cy").replace("2 states, geometric", "2 states")


def test_python_and_the_command_give_the_same_report(made, tmp_path):
    file = made / "files" / "bob.csv"
    written = hs.write_report(file, tmp_path / "python", states=2, dwell="geometric", **SIZES, valid_day="12h")
    printed = run(f"report {{}} -o {{}} --valid-day 12h {FLAGS} --json", file, tmp_path / "command").json()
    assert written.sleep_model and written.measures["mean"][0] == printed["measures"][0]["mean"]
    for path in written.files:
        if path.suffix == ".csv":
            assert path.read_text() == (tmp_path / "command" / path.name).read_text()
    with pytest.raises(DataError, match=r"exists\. Pass force=True"):
        hs.write_report(file, tmp_path / "python")
    with pytest.raises(ModelError, match="no option dwel="):
        hs.write_report(file, tmp_path / "other", dwel="geometric")


def test_rest_per_day_is_one_thing_in_the_table_and_on_the_subjects_page(made):
    values = pd.read_csv(made / "out" / "table.csv").query("name == 'bob'").set_index("quantity")["mean"]
    asleep, by_states = (duration(60 * values[name]) for name in ("rest_per_day", "rest_per_day_by_states"))
    text = page_of(made / "out", "bob")
    assert asleep != by_states and f"Rest per day{asleep}" in text and f"rest_per_day{asleep}{by_states}" in text
    assert "Rest is measured in two ways" in (made / "out" / "study.html").read_text("utf-8")


def test_the_page_gives_the_probability_that_each_parameter_differs(made):
    chance = hs.load(made / "out" / "study.nc").contrast("group").attrs["probability_differs"]
    text = Page((made / "out" / "study.html").read_text("utf-8")).text
    assert f"any of its parameters differs is {chance:.2f}" in text and "Probability that it differs" in text


def test_every_table_of_a_study_takes_a_level_and_shows_it(root, monkeypatch):
    study = hs.load(root / "out" / "study.nc")
    for table in (study.population, study.subject_table, study.summary, lambda **how: study.contrast("group", **how)):
        assert "80% intervals" in repr(table(level=0.8))
    monkeypatch.setattr(fitting, "fit_one", None)
    assert "with 50% intervals" in run(f"{STUDY} --level 0.5", root / "files", root / "out", root / "table.csv").out
    written = pd.read_csv(root / "out" / "contrasts.csv")
    np.testing.assert_allclose(written["upper"], study.contrast("group", level=0.5)["upper"], rtol=1e-9)
    assert set(written["level"]) == {0.5} and "50% interval" in page_of(root / "out", "ann")
