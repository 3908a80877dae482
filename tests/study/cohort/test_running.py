import os
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.pipeline import fitting, store, subject
from hsmm_stan.study import subjects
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

    def note(model, data, origin, options):
        asked.append((origin.source["file"].removesuffix(".csv"), origin.name))
        raise ModelError("It is only noted.")

    def redone(models=MODEL, **options):
        asked.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            in_a_thread(copied, models, folder=folder, **options)
        return list(asked)

    monkeypatch.setattr(fitting, "fit_one", note)
    for same_draws in ({}, {"rest": 1}, {"level": 0.5}, {"valid_day": "10h"}, {"retries": 3}):
        assert redone(**same_draws) == []
    assert redone({"HSMM": MODEL, "new": hs.HSMM(3)}) == [(name, "new") for name in NAMES]
    for change in ({"models": hs.HSMM(2)}, {"seed": 1}, {"draws": 101}, {"transform": None}):
        assert redone(**change) == [(name, "HSMM") for name in NAMES]
    assert len(redone(read_options={"timezone": "UTC"})) == 4
    assert redone(stop={"bob": recording(2).index[-9]}) == [("bob", "HSMM")]

    recording(9)["activity"].to_csv(copied / "ann.csv")
    next(folder.glob("subjects/bob-*/fit-*.npz")).write_text("PK")
    next(folder.glob("subjects/cy-*/*.nc")).unlink()
    assert redone() == [("ann", "HSMM"), ("bob", "HSMM")] and len(list(folder.glob("subjects/cy-*/*.nc"))) == 1


def test_an_upgrade_summarises_again_and_refits_nothing(study, reference, tmp_path, monkeypatch):
    folder, read, prepare = shutil.copytree(reference._store.folder, tmp_path / "out"), [], subject.prepare
    monkeypatch.setattr(subject, "prepare", lambda *given, **how: read.append(1) or prepare(*given, **how))
    monkeypatch.setattr(fitting, "fit_one", None)
    assert in_a_thread(study, folder=folder).resumed == NAMES and not read
    monkeypatch.setattr(subject, "code_digest", lambda: "of a later release")
    upgraded = in_a_thread(study, folder=folder)
    assert upgraded.resumed == NAMES and len(read) == 4
    pd.testing.assert_frame_equal(upgraded.table, reference.table)


def test_the_tables_take_a_level_and_show_it(study, reference, tmp_path):
    narrow = in_a_thread(study, folder=shutil.copytree(reference._store.folder, tmp_path / "out"), level=0.5)
    row = narrow.table.query("subject == 'ann' and quantity == 'mean[0]'")[["lower", "upper"]].to_numpy()
    np.testing.assert_allclose(row[0], np.quantile(narrow.fit("ann").posterior["mean"][..., 0], [0.25, 0.75]))
    for name in ("table", "population"):
        half, most = getattr(narrow, name), getattr(reference, name)
        assert "50% intervals" in repr(half) and "90% intervals" in repr(most)
        assert ((half["upper"] - half["lower"]) / (most["upper"] - most["lower"])).dropna().median() < 0.5


def test_a_job_keeps_to_its_share_of_the_cores(monkeypatch):
    seen, before = [], builds.usable_cores()
    monkeypatch.setattr(subject, "prepare", lambda *given, **how: seen.append(builds.usable_cores()))
    with pytest.warns(DataWarning):
        in_a_thread({"a": [1.0, 2.0]})
    assert seen == [1] and builds.usable_cores() == before


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.slow
def test_a_killed_script_leaves_no_process_and_resumes(study, reference, tmp_path):
    folder, script = tmp_path / "out", tmp_path / "unguarded.py"
    # The script halts once it has saved one fit, so how much is finished does not depend on when the signal arrives.
    script.write_text(
        "import threading, hsmm_stan as hs\n"
        "from hsmm_stan.pipeline.store import Store\n"
        "put = Store.put\n"
        "halt = lambda: (print('saved', flush=True), threading.Event().wait())\n"
        "Store.put = lambda *given: (put(*given), given[2].startswith('fit') and halt())\n"
        f"hs.fit_many({str(study)!r}, hs.HSMM(2, dwell=hs.dwell.Geometric()), folder={str(folder)!r}, workers=2, "
        f"**{SAMPLING})\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() == b"saved\n"
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGKILL)
    assert children
    wait_until(lambda: all(map(has_ended, children)))

    finished = {path: path.stat().st_mtime_ns for path in folder.glob("subjects/*/fit-*.npz")}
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


class FatalOnDask(Fatal):
    """The same, but only on a worker, since Dask's client and scheduler may unpickle a task too."""

    def __reduce__(self):
        again = f"__import__('sys').modules['{__name__}'].FatalOnDask()"
        return eval, (f"{again} if __import__('os').getpid() == {os.getpid()} else __import__('os')._exit(1)",)


@pytest.mark.slow
def test_a_dask_worker_that_dies_costs_only_its_own_subject(tmp_path):
    distributed = pytest.importorskip("distributed")
    fatal = pd.DataFrame({"y": [1.0, 2.0]})
    fatal.attrs["payload"] = FatalOnDask()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 1, "threads_per_worker": 1, "scheduler_kwargs": {"allowed_failures": 0}, **loopback}
    cluster = distributed.LocalCluster(local_directory=tmp_path, **options)
    with cluster, cluster.get_client() as client, pytest.warns(DataWarning):
        cohort = hs.fit_many({"a": fatal, "b": recording(1)["activity"]}, MODEL, executor=client, **SAMPLING)
    assert cohort.subjects == ("b",) and cohort.failures["error"].item().startswith("Its process was killed")


@pytest.mark.slow
def test_the_command_on_a_dask_cluster(study, reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    copied = shutil.copytree(study, tmp_path / "study")
    (copied / "broken.awd").write_bytes(b"\0\1\2")
    options = "--states 2 --dwell geometric --no-zero-inflated --chains 2 --draws 100 --warmup 50 --json"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster:
        line = f"cohort {{}} -o {{}} {options} --scheduler {cluster.scheduler_address}"
        result = run(line, copied, tmp_path / "out").json()
        assert cluster.scheduler.n_tasks >= 9
    assert [row["subject"] for row in result["failures"]] == ["broken"]
    np.testing.assert_array_equal([row["mean"] for row in result["table"]], reference.table["mean"])
    assert set(pd.read_csv(tmp_path / "out" / "table.csv")["subject"]) == {"'=cmd()", "ann", "bob", "cy"}


def test_how_subjects_are_found_and_named(tmp_path):
    for name in ("a.csv", "a.awd", "b.csv.gz", ".hidden", "site/c.csv", "out/table.csv", f"out/{store.MARKER}"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert list(subjects.gather(tmp_path, "*", {})) == ["a.awd", "a.csv", "b"]
    assert list(subjects.gather(tmp_path, "**/*.csv", {})) == ["a", "site/c"]

    (tmp_path / "all.csv").write_text("subject,activity\nx,1\nx,2\ny,3\ny,4\n")
    gathered = subjects.gather(tmp_path / "all.csv", "*", {})
    assert {name: content.frame({})["activity"].sum() for name, content in gathered.items()} == {"x": 3, "y": 7}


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
