"""What can be checked of a program for another platform without running it."""

import re
from pathlib import Path

import lief

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import prebuilt, sources
from wheels.platforms import Platform


def functions_of(name: str) -> set[str]:
    """Return the functions that Python may call in the library of a program, or of the kernel."""
    if name == prebuilt.KERNEL:
        return set(re.findall(r"^\w+ (hsmm_\w+)\(", sources.read_kernel()["cpp/kernel.h"], re.MULTILINE))
    entry = (sources.FOLDER / "cpp" / "entry" / "density.cpp").read_text("utf-8")
    text = "\n".join([entry, *sources.read_program(name).header.values()])
    return set(re.findall(r"^\w*EXPORT [^(=]*?(\w+)\(", text, re.MULTILINE))


def check(path: Path, platform: Platform, functions: set[str]) -> None:
    """Raise unless it exports the functions, needs only the system's libraries and, on Apple silicon, is signed."""
    lief.logging.disable()  # It complains of an unreadable value in every program for macOS, which LLVM reads in full.
    binary = lief.parse(path)
    if not isinstance(binary, lief.Binary):
        raise ToolchainError(f"{path.name} for {platform.tag} is not a program.")
    exported, needed = {str(function.name) for function in binary.exported_functions}, binary.abstract.libraries
    faults = []
    if isinstance(binary, lief.MachO.Binary):
        exported = {name.removeprefix("_") for name in exported}
        needed = [
            library.name for library in binary.libraries if library.command != lief.MachO.LoadCommand.TYPE.ID_DYLIB
        ]
        if platform.tag.endswith("arm64") and not binary.has_code_signature:
            faults.append("is not signed")
    if missing := functions - exported:
        faults.append(f"does not export {', '.join(sorted(missing))}")
    if foreign := [str(name) for name in needed if not re.fullmatch(platform.system_libraries, str(name))]:
        faults.append(f"needs {', '.join(foreign)}")
    if faults:
        raise ToolchainError(f"{path.name} for {platform.tag} {', and '.join(faults)}.")
