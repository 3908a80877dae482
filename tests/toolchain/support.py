import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from hsmm_stan.toolchain import sources

TOY_FOLDER = Path(__file__).parent / "stan"
ROOT = Path(__file__).parents[2]

_FAKE = """#!/bin/sh
here=$(dirname "$0")
case "$*" in
  --version) echo "fake {release}"; exit ;;
  *-march=native*-dM*) echo "#define __{processor}__ 1"; exit ;;
  *-dM*) echo "#define __x86_64__ 1"; exit ;;
esac
basename "$(pwd | sed 's,/source$,,')" | cut -d- -f1,2 >> "$here/log"
while [ -e "$here/hold" ]; do sleep 0.05; done
if [ -e "$here/fail" ]; then cat "$here/fail"; exit 1; fi
while [ "$1" != -o ]; do shift; done
echo "machine code" > "$2"
"""


class FakeCompiler:
    """Waits while a file `hold` is beside it, and fails with the text of a file `fail`."""

    def __init__(self, folder, release=1, processor="one"):
        folder.mkdir()
        self.folder, self.path = folder, folder / "c++"
        self.path.write_text(_FAKE.format(release=release, processor=processor))
        self.path.chmod(0o755)
        (folder / "log").touch()

    def stages(self):
        """The stages that it has run for since this was last asked."""
        log = self.folder / "log"
        lines = sorted(log.read_text().split())
        log.write_text("")
        return lines


def toy_data(**changes):
    empty = {"R": 0, "C": 0, "table": [], "counts": []}
    return {"N": 2, "y": np.array([3.0, 4.0]), "scale": [1.0, 2.0], "wall": np.inf} | empty | changes


def toy_options(**changes):
    start = {"x": [0.0, 0.0], "positive": 1.0}
    usual = {"inits": [start] * 3, "inv_metric": np.eye(3), "seed": 1, "warmup": 200, "draws": 100}
    return usual | changes


def start_python(code, **options):
    """Run `code` in another process, on the sources that this one is using."""
    preamble = (
        "import pathlib, signal\n"
        "from hsmm_stan.toolchain import *\n"
        "from hsmm_stan.toolchain import sources\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sources.FOLDER = pathlib.Path({str(sources.FOLDER)!r})\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", preamble + code], cwd=ROOT, process_group=0, **pipes, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
