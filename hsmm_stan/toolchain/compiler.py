"""The C++ compiler: finding it, identifying it and the processor, and running build commands."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hsmm_stan.errors import ToolchainError

INSTALL_COMPILER = {
    "darwin": "Install one with `xcode-select --install`",
    "win32": "Install one with `python -m cmdstanpy.install_cxx_toolchain`",
}.get(sys.platform, "Install g++ (`sudo apt install g++` or `sudo dnf install gcc-c++`)")

# A compiler driver does not pass signals on to its children. This shell ends its whole process group once its
# standard input closes, which happens when we give up on the command and also when we are killed.
_TETHER = 'exec 3<&0; (read line <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'


class CommandError(ToolchainError):
    """A build command failed. `output` is what it printed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str
    macros: str  # predefined ones, which tell the compiler's release and target

    @property
    def identity(self) -> tuple[str, ...]:
        return (*self.command[1:], self.version, self.macros)

    @property
    def is_clang(self) -> bool:
        return "__clang__" in self.macros


def find_compiler() -> Compiler:
    return _find_compiler(os.environ.get("CXX", "").strip(), os.environ.get("PATH"))


@cache
def _find_compiler(chosen: str, search_path: str | None) -> Compiler:
    if chosen:
        candidates = [[chosen] if shutil.which(chosen, path=search_path) else _split("CXX", chosen)]
    else:
        candidates = [["clang++"], ["g++"]] if sys.platform == "darwin" else [["g++"], ["clang++"], ["c++"]]
    for program, *arguments in candidates:
        if path := shutil.which(program, path=search_path):
            command = (os.path.abspath(path), *arguments)
            version, macros = _ask(command, "--version"), _macros(command)
            if version and macros:
                return Compiler(command, version.splitlines()[0], macros)
    if chosen:
        raise ToolchainError(f"CXX is {chosen!r}, which is not a working C++17 compiler. Correct or unset CXX.")
    raise ToolchainError(f"No C++17 compiler was found. {INSTALL_COMPILER}, or name yours in the variable CXX.")


def processor_flags(compiler: Compiler) -> tuple[tuple[str, ...], str]:
    """Return the kernel's processor flags, and the macros that they switch on here, which identify the processor."""
    return _processor_flags(compiler, os.environ.get("HSMM_STAN_KERNEL_FLAGS"))


@cache
def _processor_flags(compiler: Compiler, chosen: str | None) -> tuple[tuple[str, ...], str]:
    candidates: list[tuple[str, ...]]
    if chosen is not None:
        candidates = [tuple(_split("HSMM_STAN_KERNEL_FLAGS", chosen))]
    elif "__x86_64__" in compiler.macros:
        candidates = [("-march=native",), ()]
    else:
        candidates = [("-mcpu=native",), ("-march=native",), ()]
    for flags in candidates:
        if macros := _macros((*compiler.command, *flags)):
            return flags, macros
    raise ToolchainError(f"The compiler does not accept HSMM_STAN_KERNEL_FLAGS={chosen!r}. Correct or unset it.")


def run(
    command: Sequence[str | Path], folder: Path, stop: threading.Event, variables: Mapping[str, str] | None = None
) -> None:
    """Run a build command in `folder` with extra environment `variables`, abandoning it as soon as `stop` is set."""
    posix = os.name == "posix"
    words = [*(["/bin/sh", "-c", _TETHER, "sh"] if posix else []), *map(str, command)]
    with tempfile.TemporaryFile(dir=folder) as log:
        with subprocess.Popen(
            words,
            cwd=folder,
            env={**os.environ, **(variables or {})},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            process_group=0 if posix else None,
        ) as process:
            while process.poll() is None:
                if stop.wait(0.02):
                    process.terminate()
        if process.returncode:
            log.seek(0)
            output = log.read().decode(errors="replace").strip()
            raise CommandError(f"{Path(command[0]).name} failed:\n{explain(output)}", output)


def explain(output: str) -> str:
    """Return the telling lines of a failed build's output, and a remedy."""
    lines = output.splitlines()
    errors = [line for line in lines if any(word in line for word in ("error:", "Error:", "undefined reference"))]
    # An error deep in Stan's templates means little without the place in our own code that led there.
    callers = [line for line in lines if line.startswith(("program.hpp:", "cpp/")) and "required from" in line]
    shown = "\n".join(line[:400] for line in [*callers[:2], *errors[:8]] or lines[-12:])
    if "No space left" in output:
        return f"{shown}\nFree some disk space, or set HSMM_STAN_CACHE and TMPDIR to folders on another disk."
    if "Killed" in output or "memory exhausted" in output or "out of memory" in output:
        return f"{shown}\nThe compiler seems to have run out of memory. Free about 4 GB and try again."
    return f"{shown}\nRun `hsmm-stan doctor` to check the toolchain."


def _split(variable: str, text: str) -> list[str]:
    try:
        return shlex.split(text, posix=os.name == "posix")
    except ValueError as error:
        raise ToolchainError(f"Cannot read {variable}={text!r} ({error}). Correct or unset it.") from None


def _macros(command: Sequence[str]) -> str:
    return "\n".join(sorted(_ask(command, "-std=c++17", "-dM", "-E", "-x", "c++", "-").splitlines()))


def _ask(command: Sequence[str], *arguments: str) -> str:
    """Return what the compiler prints, or nothing if it fails."""
    try:
        result = subprocess.run(
            [*command, *arguments], input=b"", capture_output=True, env=os.environ | {"LC_ALL": "C"}
        )
    except OSError:
        return ""
    return "" if result.returncode else result.stdout.decode(errors="replace")
