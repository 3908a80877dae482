"""Build stages of the C++ kernel, which needs a compiler but no Stan."""

import sys
import threading
from pathlib import Path

from hsmm_stan.toolchain import sources
from hsmm_stan.toolchain.cache import Stage, digest
from hsmm_stan.toolchain.compiler import Compiler, processor_flags, run

_FLAGS = ("-std=c++17", "-O3", "-fPIC", "-fno-math-errno")


def kernel_object(compiler: Compiler, elsewhere: tuple[str, ...] | None = None) -> Stage:
    """Compile the kernel for this processor, or with the flags ``elsewhere`` for another."""
    chosen, processor = processor_flags(compiler) if elsewhere is None else (elsewhere, "")
    # GCC would otherwise share the statics of inline functions among all the builds that a process has loaded.
    private = ["-fno-gnu-unique"] if sys.platform == "linux" else []
    # Clang fuses a multiplication and an addition only within one expression unless told, and GCC everywhere.
    flags = [*_FLAGS, *(["-ffp-contract=fast"] if compiler.is_clang else private), *chosen]
    files = sources.read_kernel()

    def make(folder: Path, stop: threading.Event) -> None:
        with sources.unpacked(files, folder) as source:
            run([*compiler.command, *flags, "-Icpp", "-c", sources.KERNEL, "-o", "../kernel.o"], source, stop)

    return Stage("cpp-kernel", digest(compiler.identity, flags, processor, files), "kernel.o", make, 10)


def kernel_shared_library(compiler: Compiler) -> Stage:
    code = kernel_object(compiler)
    product = "kernel.dll" if sys.platform == "win32" else "kernel.so"
    flags = ["-shared", *processor_flags(compiler)[0], *(["-static"] if sys.platform == "win32" else [])]

    def make(folder: Path, stop: threading.Event) -> None:
        run([*compiler.command, code.path, *flags, "-o", product], folder, stop)

    return Stage("kernel-library", digest(code.key, flags), product, make, 1, (code,))
