"""A cmdstanpy model whose sampler processes report their progress and can be stopped."""

import os
import re
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from hsmm_stan._waiting import results
from hsmm_stan.errors import SamplingError
from hsmm_stan.toolchain.builds import Artefacts

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # in notebooks, about a progress bar that we do not use
    from cmdstanpy import CmdStanMCMC, CmdStanModel
    from cmdstanpy.stanfit import RunSet

_ITERATION = re.compile(r"Iteration:\s*(\d+)")


class SupervisedModel(CmdStanModel):
    """This serves for one call of `sample`.

    cmdstanpy keeps no handle on the processes that it starts, and after an interrupt goes on to start the queued
    ones. So the one method that launches a chain is replaced.
    """

    def __init__(self, built: Artefacts, folder: Path, progress: Callable[[int], None] | None) -> None:
        if built.prebuilt and built.sampler and sys.platform == "win32":
            # cmdstanpy would insist on a CmdStan in which to find TBB, which a wheel's samplers do not use.
            os.environ.setdefault("STAN_TBB", str(built.sampler.parent))
        super().__init__(exe_file=built.sampler)
        self._built, self._folder = built, folder
        self.failure: tuple[int, str] | None = None  # exit status and output of the first chain that failed
        self.error: BaseException | None = None  # raised while launching a chain, or by `progress`
        self._progress = progress
        self._processes: list[subprocess.Popen[str]] = []
        self._stopped = False
        self._lock = threading.RLock()

    def sample_until_interrupted(self, **options: Any) -> CmdStanMCMC:
        """cmdstanpy waits for its chains in a way that Ctrl-C cannot end on Windows, so it gets a thread of its own."""
        with ThreadPoolExecutor(1) as pool:
            try:
                return results([pool.submit(self.sample, **options)])[0]
            finally:
                self.stop()

    def stop(self) -> None:
        """End the running chains, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._processes:
                process.kill()
        for process in self._processes:
            process.wait()

    def _run_cmdstan(self, runset: RunSet, idx: int, *_: Any, **__: Any) -> None:
        try:
            with self._lock:
                if self._stopped:
                    return
                Path(runset.stdout_files[idx]).touch()  # cmdstanpy insists on reading it
                process = _launch(runset.cmd(idx), self._folder, self._built.remedy)
                self._processes.append(process)
            runset._set_retcode(idx, self._watch(process))
        except BaseException as error:  # cmdstanpy's thread pool would swallow it
            self.error = self.error or error
            self.stop()

    def _watch(self, process: "subprocess.Popen[str]") -> int:
        assert process.stdout is not None
        done, lines = 0, []
        with process.stdout:
            for line in process.stdout:
                if not (match := _ITERATION.match(line)):
                    lines.append(line)
                    del lines[:-200]
                    continue
                newly, done = int(match[1]) - done, int(match[1])
                with self._lock:
                    if self._progress and not self._stopped:
                        self._progress(newly)
        status = process.wait()
        with self._lock:
            if not self._stopped and (status or not done):  # Stan exits with 0 when it finds no step size
                self.failure = (status, "".join(lines))
                self.stop()
        return status


def _relative(argument: str, folder: Path) -> str:
    """On Windows a C++ program cannot open a path in every script, and the temporary folder's has the user's name."""
    key, _, value = argument.partition("=")
    with suppress(ValueError):  # on another drive
        if os.path.isabs(value):
            return f"{key}={os.path.relpath(os.path.realpath(value), folder)}"
    return argument


def _launch(command: list[str], folder: Path, remedy: str) -> "subprocess.Popen[str]":
    try:
        return subprocess.Popen(
            [command[0], *(_relative(word, folder) for word in command[1:])],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # Under Spyder, each would open a console.
        )
    except OSError as error:
        raise SamplingError(f"Cannot start the sampler ({error}). {remedy}") from None
