"""The official toolchain: an installed CmdStan and BridgeStan, driven by cmdstanpy and bridgestan."""

import json
import os
import re
import shutil
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import sources
from hsmm_stan.toolchain.cache import Stage, digest
from hsmm_stan.toolchain.compiler import CommandError, Compiler, explain, run
from hsmm_stan.toolchain.stanc import translate

_EXE = ".exe" if sys.platform == "win32" else ""
_OLDEST = (2, 35)
_HEADER = "cpp/user_header.hpp"

# No processor flags: the kernel is compiled with the model, whose Eigen alignment must match Stan's prebuilt objects.
_MAKE_VARIABLES = {
    "library": {"CXXFLAGS_LANG": "-std=c++17", "STAN_THREADS": "true"},
    "sampler": {"CXXFLAGS_LANG": "-std=c++17", "PRECOMPILED_HEADERS": "false"},
}
# Called in a child Python, because they cannot be interrupted and cmdstanpy changes the working directory.
_CALLS = {"library": "bridgestan.compile_model", "sampler": "cmdstanpy.compile_stan_file"}


@dataclass(frozen=True)
class OfficialStan:
    cmdstan: Path
    bridgestan: Path
    version: str  # of CmdStan

    @property
    def stanc(self) -> Path:
        return _stanc(self.cmdstan)

    def describe(self) -> str:
        return f"official toolchain, CmdStan {self.version} in {self.cmdstan}, BridgeStan in {self.bridgestan}"

    def stages(self, program: sources.Program, compiler: Compiler) -> tuple[Stage, Stage]:
        """Return the stages that make the program's shared library and its sampler."""
        files = program.stan | program.header
        if program.header:
            included = ["<stan/model/model_header.hpp>", f'"{program.name}.hpp"', '"kernel.cpp"']
            files |= sources.read_kernel() | {_HEADER: "".join(f"#include {path}\n" for path in included)}
        return (
            _stage(program, "library", files, compiler, self.bridgestan),
            _stage(program, "sampler", files, compiler, self.cmdstan),
        )


def find_official() -> OfficialStan:
    """Locate both installations. Nothing is downloaded, so each must hold its stanc already."""
    import cmdstanpy
    from bridgestan.download import CURRENT_BRIDGESTAN

    try:
        cmdstan = Path(cmdstanpy.cmdstan_path()).absolute()
    except ValueError:
        raise ToolchainError(
            "CmdStan was not found. Run `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to its folder."
        ) from None
    bridgestan = Path(os.environ.get("BRIDGESTAN") or CURRENT_BRIDGESTAN).absolute()
    if not (bridgestan / "Makefile").is_file():
        raise ToolchainError(
            f"BridgeStan was not found in {bridgestan}. Set BRIDGESTAN to its folder, or fetch it with "
            '`python -c "import bridgestan.compile as c; c.get_bridgestan_path()"`.'
        )
    for home in (cmdstan, bridgestan):
        if not _stanc(home).is_file():
            raise ToolchainError(f"{_stanc(home)} is missing. Run `make bin/stanc{_EXE}` in {home}.")
    version = re.search(r"CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", _read(cmdstan / "makefile"))
    if not version or (int(version[2]), int(version[3])) < _OLDEST:
        raise ToolchainError(
            f"{cmdstan} is not CmdStan {_OLDEST[0]}.{_OLDEST[1]} or later. Run `python -m cmdstanpy.install_cmdstan`."
        )
    return OfficialStan(cmdstan, bridgestan, version[1])


def require_make() -> None:
    for name in {os.environ.get("MAKE", default) for default in ("make", "mingw32-make" if _EXE else "make")}:
        if not shutil.which(name):
            raise ToolchainError(f"The official toolchain needs {name}. Install GNU make, or name it in MAKE.")


def _stage(program: sources.Program, kind: str, files: sources.Files, compiler: Compiler, home: Path) -> Stage:
    product = f"{program.name}_model.so" if kind == "library" else f"{program.name}{_EXE}"

    def make(folder: Path, stop: threading.Event) -> None:
        require_make()
        with (
            tempfile.TemporaryDirectory(prefix="hsmm-stan-", ignore_cleanup_errors=True) as scratch,
            sources.unpacked(files, _without_spaces(scratch)) as source,
        ):
            translate(_stanc(home), program, source, stop)
            call = _CALLS[kind]
            script = f"import json, sys, {call.partition('.')[0]}; {call}(sys.argv[1], **json.loads(sys.argv[2]))"
            options = json.dumps(_options(kind, source, bool(program.header)))
            variables = {"BRIDGESTAN" if kind == "library" else "CMDSTAN": str(home)}
            try:
                run([sys.executable, "-c", script, source / f"{program.name}.stan", options], source, stop, variables)
            except CommandError as error:
                raise ToolchainError(f"The build in {home} failed:\n{explain(error.output)}") from None
            shutil.copy(source / product, folder)

    # The product finds TBB inside `home`, so that path is part of the key.
    settings = [_read(home / name) for name in ("stan/src/stan/version.hpp", "src/version.hpp", "make/local")]
    key = digest(str(home), settings, compiler.identity, _MAKE_VARIABLES[kind], files)
    return Stage(f"{program.name}-{kind}", key, product, make, 200)


def _options(kind: str, source: Path, has_header: bool) -> dict[str, object]:
    """Return keyword arguments of the function in `_CALLS`."""
    variables = dict(_MAKE_VARIABLES[kind])
    if has_header:
        variables |= {"USER_HEADER": (source / _HEADER).as_posix(), "CPPFLAGS_LANG": f"-I{(source / 'cpp').as_posix()}"}
    if kind == "sampler":
        undefined = {"allow-undefined": True} if has_header else {}
        return {"stanc_options": {"include-paths": [str(source)], **undefined}, "cpp_options": variables}
    return {
        "stanc_args": [f"--include-paths={source.as_posix()}", *(["--allow-undefined"] if has_header else [])],
        "make_args": [f"{name}={value}" for name, value in variables.items()],
    }


def _without_spaces(folder: str) -> Path:
    path = Path(folder).resolve()
    if re.search(r"\s", str(path)):
        raise ToolchainError(f"make cannot build in {path.parent}. Set TMPDIR to a folder with no space in its path.")
    return path


def _stanc(home: Path) -> Path:
    return home / "bin" / f"stanc{_EXE}"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
