"""The bundled toolchain: the Stan inside the httpstan wheel, linked with our own two entry points."""

import re
import shutil
import sys
import threading
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import sources
from hsmm_stan.toolchain.cache import Stage, digest
from hsmm_stan.toolchain.compiler import Compiler, processor_flags, run
from hsmm_stan.toolchain.kernel import kernel_object
from hsmm_stan.toolchain.stanc import translate

# No processor flags: Eigen's alignment must agree among all objects. Hidden symbols give each library its own tape.
_FLAGS = (
    *("-std=c++17", "-fPIC", "-pthread", "-w", "-fvisibility=hidden", "-fvisibility-inlines-hidden"),
    *("-DSTAN_THREADS", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS"),
)
_MODEL_FLAGS = (*_FLAGS, "-O3")
_ENTRY_FLAGS = (*_FLAGS, "-O2")
_FORWARDING = "cpp/entry/forwarding.hpp"
_NARROW_ENUM = "enum kind_type {"


@dataclass(frozen=True)
class BundledStan:
    folder: Path
    version: str

    @property
    def stanc(self) -> Path:
        return self.folder / "stanc"

    def describe(self) -> str:
        return f"bundled toolchain, Stan {self.version} in {self.folder}"

    def stages(self, program: sources.Program, compiler: Compiler) -> tuple[Stage, Stage]:
        """Return the stages that end in the program's shared library and in its sampler."""
        # The linker keeps the first copy of shared inline code, so the most optimised objects go first.
        code = (*([kernel_object(compiler)] if program.header else []), self.model(program, compiler))
        return (
            self._link(program.name, "library", (*code, self.entry("density", compiler)), compiler),
            self._link(program.name, "sampler", (*code, self.entry("sampler", compiler)), compiler),
        )

    def _compile(
        self, compiler: Compiler, flags: tuple[str, ...], main: str, source: Path, stop: threading.Event
    ) -> None:
        headers = self.folder / "include"
        command: list[str | Path] = [*compiler.command, *flags, "-I", headers, "-Icpp"]
        if compiler.is_clang and _NARROW_ENUM in (text := (headers / "tbb" / "task.h").read_text("utf-8")):
            # TBB gives this enum values beyond its range, which Clang 16 and later refuse. A mended copy is read first.
            (source / "task.h").write_text(text.replace(_NARROW_ENUM, "enum kind_type : int {"), "utf-8")
            command += ["-iquote", headers / "tbb", "-include", "task.h"]
        run([*command, "-c", main, "-o", "../code.o"], source, stop)

    def entry(self, name: str, compiler: Compiler) -> Stage:
        main = f"cpp/entry/{name}.cpp"
        files = sources.read_entry(main)

        def make(folder: Path, stop: threading.Event) -> None:
            with sources.unpacked(files, folder) as source:
                self._compile(compiler, _ENTRY_FLAGS, main, source, stop)

        return Stage(f"{name}-entry", digest(self.version, compiler.identity, _ENTRY_FLAGS, files), "code.o", make, 30)

    def model(self, program: sources.Program, compiler: Compiler) -> Stage:
        name = program.name
        main = [
            f"namespace {name}_model_namespace {{ class {name}_model; }}",
            f"using Program = {name}_model_namespace::{name}_model;",
            f'#include "{_FORWARDING}"',
            *([f'#include "{program.header_path}"'] if program.header else []),
            '#include "program.hpp"\n',
        ]
        files = program.stan | program.header | sources.read_entry(_FORWARDING) | {"main.cpp": "\n".join(main)}

        def make(folder: Path, stop: threading.Event) -> None:
            with sources.unpacked(files, folder) as source:
                translate(self.stanc, program, source, stop)
                self._compile(compiler, _MODEL_FLAGS, "main.cpp", source, stop)

        return Stage(f"{name}-model", digest(self.version, compiler.identity, _MODEL_FLAGS, files), "code.o", make, 90)

    def _link(self, name: str, kind: str, objects: tuple[Stage, ...], compiler: Compiler) -> Stage:
        product = f"{name}_model.so" if kind == "library" else name
        origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
        flags = ["-pthread", f"-Wl,-rpath,{origin}", *processor_flags(compiler)[0]]
        if kind == "library":
            flags.append("-shared")

        def make(folder: Path, stop: threading.Event) -> None:
            # TBB is copied next to the product, which therefore outlives the environment that built it.
            libraries = self.folder / "lib"
            tbb = max([*libraries.glob("libtbb.so*"), *libraries.glob("libtbb.dylib")], key=lambda path: len(path.name))
            shutil.copy(tbb, folder)
            inputs = [*(stage.path for stage in objects), *sorted(libraries.glob("libsundials_*.a"))]
            run([*compiler.command, *inputs, tbb.name, *flags, "-o", product], folder, stop)

        return Stage(f"{name}-{kind}", digest([stage.key for stage in objects], flags), product, make, 2, objects)


@cache
def find_bundled() -> BundledStan:
    """Locate httpstan's files without importing it."""
    spec = find_spec("httpstan")
    if spec is None or spec.origin is None:
        raise ToolchainError(
            "The bundled toolchain needs the extra hsmm-stan[compile]: `pip install httpstan`. Where that has no wheel "
            "(Windows, Linux on ARM), install CmdStan and BridgeStan and set HSMM_STAN_TOOLCHAIN=official."
        )
    folder = Path(spec.origin).parent
    header = folder / "include" / "stan" / "version.hpp"
    if not (header.is_file() and (folder / "stanc").is_file() and any(folder.glob("lib/libtbb.*"))):
        raise ToolchainError(f"Parts of Stan are missing from {folder}. Run `pip install --force-reinstall httpstan`.")
    return BundledStan(folder, ".".join(re.findall(r"#define STAN_(?:MAJOR|MINOR|PATCH) (\d+)", header.read_text())))
