"""What Windows does differently. The release workflow runs these on every platform."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import outputs
from hsmm_stan.study import subjects

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds an open file in place")

# A notebook on Windows interrupts by interrupt_main, which sends no signal, wakes nothing and reaches no child.
INTERRUPTED = """
import _thread, signal, threading, time
from contextlib import suppress
import psutil
import hsmm_stan as hs
from hsmm_stan.samplers import parallel
from hsmm_stan.toolchain import builds

def working():
    with suppress(psutil.Error):
        children = psutil.Process().children(recursive=True)
        return {{child for child in children if "resource_tracker" not in " ".join(child.cmdline())}}

def interrupt():
    before = None
    while not (found := working()) or found != before:
        before = found
        time.sleep(3)
    chains.extend(found)
    _thread.interrupt_main()

# A notebook installs this handler. A process started in the background inherits an ignored SIGINT instead, under which
# interrupt_main does nothing.
signal.signal(signal.SIGINT, signal.default_int_handler)
builds.build_all(["hsmm", "spline_hmm"])
parallel.usable_cores = lambda: 2
y, endless, chains = hs.examples.activity(1)["activity"], dict(draws=900_000, chains=2), []
threading.Thread(target=interrupt, daemon=True).start()
try:
    {call}
except KeyboardInterrupt:
    print("interrupted, with", len(psutil.wait_procs(chains, timeout=30)[1]), "left")
"""


@pytest.mark.parametrize(
    "call",
    [
        "hs.HSMM(2).fit(y, method='nuts', **endless)",
        "threading.Timer(5, _thread.interrupt_main).start(); hs.HSMM(2).fit(y, draws=9_000_000)",
        "hs.SplineHMM(2).fit(y, **endless)",
        "hs.fit_many(dict(a=y), hs.SplineHMM(2), **endless)",
    ],
    ids=["Stan", "threads", "Python", "cohort"],
)
def test_an_interrupt_without_a_signal_ends_a_fit(call):
    code = INTERRUPTED.format(call=call)
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=150)
    assert "interrupted, with 0 left" in ended.stdout, ended.stderr


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_refusal_to_replace_is_waited_out_or_explained(refusals, tmp_path, monkeypatch):
    (target := tmp_path / "nights.csv").write_text("old")
    left, replace = iter(range(refusals)), Path.replace

    def refusing(partial, other):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied", str(partial))
        return replace(partial, other)

    monkeypatch.setattr(Path, "replace", refusing)
    if refusals == 2:
        outputs.write(target, "new")
    else:
        with pytest.raises(PermissionError, match=r"Close any program.*nights\.csv"):
            outputs.write(target, "new")
    assert target.read_text() == ("new" if refusals == 2 else "old")
    assert list(tmp_path.iterdir()) == [target]


@on_windows
def test_an_open_file_is_replaced_once_it_is_closed(tmp_path):
    (target := tmp_path / "nights.csv").write_text("old")
    threading.Timer(0.2, target.open().close).start()
    outputs.write(target, "new")
    assert target.read_text() == "new"


@on_windows
def test_a_file_that_excel_holds_is_refused_before_the_work(tmp_path):
    import _winapi

    (target := tmp_path / "nights.csv").write_text("old")
    others_may_read = 1
    handle = _winapi.CreateFile(str(target), _winapi.GENERIC_WRITE, others_may_read, 0, _winapi.OPEN_EXISTING, 0, 0)
    with pytest.raises(DataError, match="open in another program"):
        outputs.claim([target], force=True)
    _winapi.CloseHandle(handle)
    outputs.claim([target], force=True)


def test_the_files_that_windows_hides_are_no_subjects(tmp_path):
    for name in ("S1.csv", "desktop.ini", "Thumbs.db", "~$S1.xlsx"):
        (tmp_path / name).touch()
    assert list(subjects.gather(tmp_path, "*", {})) == ["S1"]


def test_a_pattern_reaches_the_command_as_typed(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "subjects.csv").touch()
    folder = "~\\study" if sys.platform == "win32" else "study"
    command = [sys.executable, "-m", "hsmm_stan", "cohort", folder, "--pattern", "*.csv"]
    ended = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"USERPROFILE": str(tmp_path)}, capture_output=True, text=True
    )
    assert "study holds no recording that matches '*.csv'" in ended.stderr and "~" not in ended.stderr
