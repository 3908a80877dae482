"""An installed platform wheel, used with no compiler. These tests suit every platform, and a checkout skips them."""

import os
import subprocess
import sys
import time
from importlib import metadata
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
from packaging.requirements import Requirement

import hsmm_stan as hs
from hsmm_stan.toolchain import prebuilt
from tests.released.release import RELEASES
from tests.support import quick_fit

pytestmark = pytest.mark.skipif(not prebuilt.FOLDER.is_dir(), reason="not installed from a platform wheel")
EVERY_MODEL = """
import hsmm_stan as hs
ys = {f"S{seed}": hs.examples.activity(1, seed=seed)["activity"] ** 0.5 for seed in range(4)}
sizes, y = {"chains": 2, "draws": 60, "warmup": 60, "seed": 1}, ys["S0"]
print(hs.compare([model.fit(y, **sizes) for model in (hs.HSMM(2), hs.SplineHMM(2))]))
print(hs.HarmonicHMM().fit(y, **sizes).decode())
print(hs.fit_many(ys, hs.HSMM(2), folder="cohort", **sizes))
print(hs.Hierarchical(hs.HSMM(2, dwell=hs.dwell.Geometric())).fit(ys, **sizes).summary())
"""


@pytest.fixture
def bare(tmp_path):
    """Starts Python with nothing on the PATH, in folders whose names a Windows code page cannot hold."""
    home, scratch, work = (tmp_path / f"{name} 李é" for name in ("home", "scratch", "work"))
    for folder in (home, scratch, work):
        folder.mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("HSMM_", "XDG_", "MPL", "CXX"))}
    kept |= dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA", "APPDATA"), str(home))
    kept |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch)) | {"PATH": "", "PYTHONIOENCODING": "utf-8"}

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8", "errors": "replace"}
        return subprocess.Popen([sys.executable, *arguments], cwd=work, env=kept, **pipes)

    start.home, start.work = home, work
    return start


def finished(process):
    output = process.communicate()[0]
    assert process.returncode == 0 and "Compiling" not in output, output
    return output


def test_it_does_not_ask_for_stan():
    needs = [Requirement(line) for line in metadata.requires("hsmm-stan")]
    assert all("extra" in str(need.marker) for need in needs if need.name == "httpstan")
    assert any(file.name == "stan-and-stan-math.txt" for file in metadata.files("hsmm-stan"))


def test_a_report_writes_only_its_output(bare):
    hs.examples.activity(days=7)[["activity"]].to_csv(bare.work / "week.csv")
    assert "built into the package" in finished(bare("-m", "hsmm_stan", "doctor"))
    finished(bare("-m", "hsmm_stan", "report", "week.csv", "--draws", "100", "--chains", "2"))
    assert list(bare.work.rglob("*.html"))
    # ArviZ 0.23 notes the date of its own notice as it is imported.
    assert {path.name for path in bare.home.rglob("*") if path.is_file()} <= {"daily_warning"}


def test_every_kind_of_model_runs(bare):
    assert "log_bayes_factor" in finished(bare("-W", "ignore", "-c", EVERY_MODEL))


def test_the_stan_library_and_its_examples_are_exported(bare):
    finished(bare("-m", "hsmm_stan", "export", "--kernel", "--examples"))
    assert {"hsmm.stanfunctions", "hsmm_kernel.hpp", "activity.stan"} <= {path.name for path in bare.work.iterdir()}


def test_the_posterior_is_that_of_a_native_build():
    stored = RELEASES[0].fit("default")
    fit = quick_fit(stored.model, **RELEASES[0].arguments("y"), draws=500)
    old, new = stored.summary(), fit.summary()
    assert (np.abs(new["mean"] - old["mean"]) <= 4 * np.hypot(new["mcse_mean"], old["mcse_mean"])).all()
    assert fit.evidence().log_evidence == pytest.approx(stored.evidence().log_evidence, abs=4 * stored.evidence().se)


@pytest.mark.parametrize(("model", "method"), [("HSMM", "method='nuts'"), ("SplineHMM", "")])
def test_chains_end_when_python_is_killed(bare, model, method):
    arguments = f"hs.examples.activity(1)['activity'], draws=900_000, chains=2, {method}"
    code = f"import hsmm_stan as hs; hs.{model}(2).fit({arguments})"
    process, deadline = bare("-c", code), time.monotonic() + 600

    def busy():
        children = psutil.Process(process.pid).children(recursive=True)
        return [child for child in children if child.cpu_times().user > 4 and not child.children()]

    try:
        while not (chains := busy()):
            assert process.poll() is None and time.monotonic() < deadline, "no chain started"
            time.sleep(0.5)
    finally:
        process.kill()
    while any(chain.is_running() and chain.status() != psutil.STATUS_ZOMBIE for chain in chains):
        assert time.monotonic() < deadline, "a chain went on"
        time.sleep(0.1)


@pytest.mark.skipif(find_spec("httpstan") is not None, reason="the extra is installed")
def test_a_user_s_own_stan_code_names_the_extra():
    family = hs.emissions.Custom(
        "real own_lpdf(real y, real m) { return -square(y - m); }", {"m": hs.priors.Normal(0, 1)}
    )
    with pytest.raises(hs.errors.ToolchainError, match=r"hsmm-stan\[compile\]"):
        hs.HSMM(2, emission=family).fit(np.arange(30.0), seed=1)
    with pytest.raises(hs.errors.ToolchainError, match=r"hsmm-stan\[compile\]"):
        hs.StanModel(code="parameters { real x; } model { x ~ std_normal(); }").fit(seed=1)
