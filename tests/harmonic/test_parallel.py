import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from hsmm_stan.errors import ModelError
from hsmm_stan.samplers import parallel


def chain(task, rng, advance):
    if task == "fail":
        raise ModelError("no good")
    for _ in range(5):
        advance(2)
    return task, rng.random(), os.getpid()


def test_results_and_progress_do_not_depend_on_the_cores(monkeypatch):
    counts = []

    @contextmanager
    def bar(description, total, show):
        counts.append([total])
        yield counts[-1].append

    monkeypatch.setattr(parallel, "progress_bar", bar)
    runs = []
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "usable_cores", lambda cores=cores: cores)
        runs.append(parallel.run_chains(chain, "abc", seed=4, steps=10))
    expected = [(task, rng.random()) for task, rng in zip("abc", np.random.default_rng(4).spawn(3), strict=True)]
    assert [[result[:2] for result in run] for run in runs] == [expected, expected]
    assert [os.getpid() in {result[2] for result in run} for run in runs] == [True, False]
    assert [(count[0], sum(count[1:])) for count in counts] == [(30, 30), (30, 30)]
    with pytest.raises(ModelError, match="no good"):
        parallel.run_chains(chain, ["a", "fail"], seed=4, steps=10)


SCRIPT = """
import os, pathlib, time
from hsmm_stan.samplers import parallel
parallel.usable_cores = lambda: 2
def chain(task, rng, advance):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    for _ in range(2000):
        time.sleep(0.05)
        advance(1)
parallel.run_chains(chain, range(2), seed=1, steps=2000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_script_without_a_main_guard_leaves_no_worker_when_stopped(tmp_path, stop):
    def running(pid):
        try:
            with open(f"/proc/{pid}/stat") as file:
                return file.read().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    def eventually(condition):
        return any(condition() or time.sleep(0.1) for _ in range(600))

    (tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SCRIPT
    )
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stderr=subprocess.DEVNULL) as script:
        started = eventually(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        script.send_signal(stop)
    assert started
    assert eventually(lambda: not any(running(path.stem) for path in tmp_path.glob("*.pid")))
