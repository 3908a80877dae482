import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from hsmm_stan.errors import ModelError
from hsmm_stan.samplers import parallel
from tests.toolchain.support import has_ended, wait_until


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
    for _ in range(20_000):  # This is far longer than the test waits.
        time.sleep(0.05)
        advance(1)
parallel.run_chains(chain, range(2), seed=1, steps=2000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sends signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_script_without_a_main_guard_leaves_no_worker_when_stopped(tmp_path, stop):
    (tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SCRIPT
    )
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stderr=subprocess.DEVNULL) as script:
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            workers = [psutil.Process(int(path.stem)) for path in tmp_path.glob("*.pid")]
            script.send_signal(stop)
            wait_until(lambda: script.poll() is not None and all(map(has_ended, workers)))
        finally:
            script.kill()
