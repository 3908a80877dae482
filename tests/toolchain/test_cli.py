import subprocess
import sys
import warnings

import pytest

from hsmm_stan import __version__
from hsmm_stan.cli import main
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.toolchain import cache, diagnosis, prebuilt
from tests.toolchain.support import ROOT


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        return (stopped.value.code, *capsys.readouterr())

    return run


def test_version(command):
    assert command("--version") == (0, f"hsmm-stan {__version__}\n", "")


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "hsmm_stan", "--help"]
    result = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "doctor" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "matplotlib", "arviz", "cmdstanpy"}


def test_compile_lists_builds_forces_and_cleans(command, compiler):
    assert "toy: not built" in command("compile", "--list")[1]
    assert compiler.stages() == []
    assert "toy: built" in command("compile")[1]
    assert {"toy-library", "kernel-library"} <= set(compiler.stages())
    assert command("compile", "toy")[::2] == (0, "")
    assert compiler.stages() == []
    command("compile", "toy", "--force")
    assert compiler.stages() == ["cpp-kernel", "kernel-library", "toy-library", "toy-model"]
    assert command("compile", "--clean", "--list")[0] == 2
    assert command("compile", "toy", "--clean")[0] == 2
    assert command("compile", "--clean")[0] == 0
    assert not list(cache.cache_folder().iterdir())
    assert command("compile", "yot") == (1, "", "error: There is no Stan program called 'yot'. Choose from: toy.\n")


def test_doctor_passes_here_and_fails_without_a_compiler(command, workshop, monkeypatch):
    monkeypatch.setattr(prebuilt, "FOLDER", workshop / "absent")  # a wheel's own programs would need no compiler
    status, output, _ = command("doctor")
    assert status == 0
    assert "toy not built" in output
    monkeypatch.setenv("CXX", "no-such-compiler")
    status, output, _ = command("doctor")
    assert status == 1
    assert [line.split()[1] for line in output.splitlines() if line.startswith("PROBLEM")] == ["compiler"]


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (DataError("No rows."), 1, "error: No rows.\n"),
        (FileNotFoundError(2, "No such file", "a.csv"), 1, "error: a.csv: No such file\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_errors_and_warnings_are_plain(command, monkeypatch, error, status, message):
    def fail():
        warnings.warn("Two rows were dropped.", DataWarning, stacklevel=1)
        raise error

    monkeypatch.setattr(diagnosis, "diagnose", fail)
    assert command("doctor") == (status, "", f"warning: Two rows were dropped.\n{message}")
