import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import hsmm_stan as hs
from hsmm_stan.cohort import subjects, work
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.toolchain import builds
from tests.cli.support import run
from tests.toolchain.support import has_ended, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")

MODEL = hs.HSMM(2, dwell=hs.dwell.Geometric())
SAMPLING = {"chains": 2, "draws": 100, "warmup": 50}
NAMES = ("=cmd()", "ann", "bob", "cy")


def recording(seed):
    return hs.examples.activity(2, seed=seed).iloc[::4]


def in_a_thread(data, models=MODEL, threads=1, **options):
    with ThreadPoolExecutor(threads) as executor:
        return hs.fit_many(data, models, executor=executor, **SAMPLING | options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed, name in enumerate(NAMES):
        recording(seed)["activity"].to_csv(folder / f"{name}.csv")
    return folder


@pytest.fixture(scope="module")
def reference(study, tmp_path_factory):
    return in_a_thread(study, threads=3, folder=tmp_path_factory.mktemp("reference"))


def test_each_subject_is_measured_and_pooled(reference):
    truth = [24 * (recording(seed)["state"] == "rest").mean() for seed in range(4)]
    rest = reference.table.query("quantity == 'rest_per_day'")
    assert tuple(rest["subject"]) == NAMES
    np.testing.assert_allclose(rest["mean"], truth, atol=0.35)
    pooled = reference.population.set_index("quantity")
    assert pooled["lower"]["mean[0]"] < 1 < pooled["upper"]["mean[0]"] < 1.3
    assert len({reference.fit(name).seed for name in NAMES}) == 4


def test_a_subject_does_not_depend_on_the_others_or_on_being_a_file(reference):
    data = {"bob": np.sqrt(recording(2)["activity"]), "flat": np.ones(50), "gone": "no such file.csv"}
    with pytest.warns(DataWarning, match="2 subject"):
        cohort = in_a_thread(data)
    pd.testing.assert_frame_equal(cohort.table, reference.table.query("subject == 'bob'").reset_index(drop=True))
    assert [error.split()[:4] for error in cohort.failures["error"]] == [
        ["The", "series", "is", "constant"],
        ["No", "such", "file", "or"],
    ]


def test_only_what_changed_is_redone(study, reference, tmp_path, monkeypatch):
    copied, folder = (
        shutil.copytree(study, tmp_path / "study"),
        shutil.copytree(reference._store.folder, tmp_path / "out"),
    )
    asked = []

    def note(job):
        asked.extend((job.subject, name) for name in job.models)
        return work.Outcome()

    def redone(models=MODEL, **options):
        asked.clear()
        in_a_thread(copied, models, folder=folder, **options)
        return list(asked)

    monkeypatch.setattr(work, "run", note)
    assert redone() == []
    assert redone({"HSMM": MODEL, "new": hs.HSMM(3)}) == [(name, "new") for name in NAMES]
    for change in ({"models": hs.HSMM(2)}, {"seed": 1}, {"draws": 101}, {"transform": None}, {"rest": 1}):
        assert redone(**change) == [(name, "HSMM") for name in NAMES]
    assert len(redone(read_options={"timezone": "UTC"})) == 4

    recording(9)["activity"].to_csv(copied / "ann.csv")
    next(folder.glob("subjects/bob-*/*.json")).write_text('{"key": ')
    next(folder.glob("subjects/cy-*/*.nc")).unlink()
    assert redone() == [("ann", "HSMM"), ("bob", "HSMM"), ("cy", "HSMM")]


def test_a_job_keeps_to_its_share_of_the_cores(monkeypatch):
    seen, before = [], builds.usable_cores()
    monkeypatch.setattr(work, "run", lambda job: seen.append(builds.usable_cores()) or work.Outcome())
    in_a_thread({"a": [1.0, 2.0]})
    assert seen == [1] and builds.usable_cores() == before


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_a_killed_script_leaves_no_process_and_resumes(study, reference, tmp_path):
    folder, script = tmp_path / "out", tmp_path / "unguarded.py"
    # The script halts once it has saved one fit, so how much is finished does not depend on when the signal arrives.
    script.write_text(
        "import threading, hsmm_stan as hs\n"
        "from hsmm_stan.cohort.store import Store\n"
        "put = Store.put\n"
        "Store.put = lambda *given: (put(*given), print('saved', flush=True), threading.Event().wait())\n"
        f"hs.fit_many({str(study)!r}, hs.HSMM(2, dwell=hs.dwell.Geometric()), folder={str(folder)!r}, workers=2, "
        f"**{SAMPLING})\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() == b"saved\n"
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGKILL)
    assert children
    wait_until(lambda: all(map(has_ended, children)))

    finished = {path: path.stat().st_mtime_ns for path in folder.glob("subjects/*/*.json")}
    cohort = in_a_thread(study, folder=folder)
    assert len(cohort.resumed) == len(finished) == 1
    assert all(path.stat().st_mtime_ns == when for path, when in finished.items())
    pd.testing.assert_frame_equal(cohort.table, reference.table)


class Fatal:
    """Ends the process that unpickles it, as running out of memory would."""

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_costs_only_its_own_subject():
    fatal = pd.DataFrame({"y": [1.0, 2.0]})
    fatal.attrs["payload"] = Fatal()
    with pytest.warns(DataWarning):
        cohort = hs.fit_many({"a": fatal, "b": np.ones(5)}, MODEL, workers=1)
    assert [error.split(",")[0].split(" (")[0] for error in cohort.failures["error"]] == [
        "Its process was killed",
        "The series is constant",
    ]


def test_the_command_on_a_dask_cluster(study, reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    copied = shutil.copytree(study, tmp_path / "study")
    (copied / "broken.awd").write_bytes(b"\0\1\2")
    options = "--states 2 --dwell geometric --no-zero-inflated --chains 2 --draws 100 --warmup 50 --json"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster:
        line = f"cohort {{}} -o {{}} {options} --scheduler {cluster.scheduler_address}"
        result = run(line, copied, tmp_path / "out").json()
        assert cluster.scheduler.n_tasks == 5
    assert [row["subject"] for row in result["failures"]] == ["broken"]
    np.testing.assert_array_equal([row["mean"] for row in result["table"]], reference.table["mean"])
    assert set(pd.read_csv(tmp_path / "out" / "table.csv")["subject"]) == {"'=cmd()", "ann", "bob", "cy"}


def test_how_subjects_are_found_and_named(tmp_path):
    for name in ("a.csv", "a.awd", "b.csv.gz", ".hidden", "site/c.csv", "out/table.csv", f"out/{subjects.MARKER}"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert list(subjects.gather(tmp_path, "*", {})) == ["a.awd", "a.csv", "b"]
    assert list(subjects.gather(tmp_path, "**/*.csv", {})) == ["a", "site/c"]

    (tmp_path / "all.csv").write_text("subject,activity\nx,1\nx,2\ny,3\ny,4\n")
    found = subjects.gather(tmp_path / "all.csv", "*", {})
    assert {name: content.frame({})["activity"].sum() for name, content in found.items()} == {"x": 3, "y": 7}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"models": 3}, ModelError, "must be a model"),
        ({"drawz": 3}, ModelError, "drawz"),
        ({"chains": 0}, ModelError, "chains"),
        ({"rest": "asleep"}, ModelError, "rest= must name"),
        ({"read_options": {"zone": "UTC"}}, DataError, "options of read"),
        ({"executor": "dask"}, ModelError, "executor must be"),
    ],
)
def test_a_mistake_for_all_subjects_is_an_error(study, options, error, words):
    with pytest.raises(error, match=words):
        hs.fit_many(study, **{"models": MODEL, **options})
