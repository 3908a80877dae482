"""The platforms that get a wheel."""

import platform
import sys
from dataclasses import dataclass

# The baseline comes first. hsmm_stan/toolchain/prebuilt.py knows what the others need of a processor.
_X86 = {"SSE2": (), "AVX2": ("-mcpu=x86_64_v3",)}
_X86_WIDE = _X86 | {"AVX512": ("-mcpu=x86_64_v4-prefer_256_bit",)}
_ARM: dict[str, tuple[str, ...]] = {"NEON": ()}


@dataclass(frozen=True)
class Platform:
    target: str  # as Zig names it
    tag: str  # as pip names it
    processors: dict[str, tuple[str, ...]]  # the flags of each build of the kernel
    library_suffix: str
    link_flags: tuple[str, ...]
    system_libraries: str  # a pattern for those that every machine of the platform has
    program_suffix: str = ""


_ELF = ".so", ("-Wl,--gc-sections", "-Wl,-Bsymbolic"), r"lib(c|m|dl|pthread)\.so\.\d|ld-linux-.*"
_MACH_O = ".dylib", ("-Wl,-dead_strip",), r"/usr/lib/libSystem\.B\.dylib"
# The stack is as deep as on the other platforms. The kernel alone marks no function for export, so all of its are.
_WINDOWS = ".dll", ("-Wl,--stack,8388608",), r"KERNEL32\.dll|api-ms-win-crt-.*", ".exe"
PLATFORMS = {
    "linux-x86_64": Platform("x86_64-linux-gnu.2.28", "manylinux_2_28_x86_64", _X86_WIDE, *_ELF),
    "linux-arm64": Platform("aarch64-linux-gnu.2.28", "manylinux_2_28_aarch64", _ARM, *_ELF),
    "windows-x86_64": Platform("x86_64-windows-gnu", "win_amd64", _X86_WIDE, *_WINDOWS),
    "macos-x86_64": Platform("x86_64-macos.11.0", "macosx_11_0_x86_64", _X86, *_MACH_O),
    "macos-arm64": Platform("aarch64-macos.11.0", "macosx_11_0_arm64", _ARM, *_MACH_O),
}


def this_platform() -> str:
    system = {"darwin": "macos", "win32": "windows"}.get(sys.platform, sys.platform)
    return f"{system}-{'arm64' if platform.machine().lower() in ('arm64', 'aarch64') else 'x86_64'}"
