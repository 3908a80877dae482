"""What `hsmm-stan doctor` looks at."""

import ctypes
import os
import platform
import subprocess
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from hsmm_stan._version import __version__
from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import builds, cache, sources
from hsmm_stan.toolchain.compiler import INSTALL_COMPILER, CommandError, find_compiler, processor_flags, run
from hsmm_stan.toolchain.official import OfficialStan, require_make
from hsmm_stan.toolchain.prebuilt import Prebuilt

_VECTOR_UNITS = {
    "__AVX512F__": "AVX-512",
    "__AVX2__": "AVX2",
    "__AVX__": "AVX",
    "__SSE2__": "SSE2",
    "__ARM_NEON": "NEON",
}
_TRIAL = "#include <optional>\nint main() { return std::optional<int>(0).value(); }\n"


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool
    text: str  # what was found, or what is wrong and its remedy


def diagnose() -> list[Finding]:
    """Check all that a fit needs. A check that depends on one that failed is left out."""
    findings = [_check("system", _system), _check("packages", _packages)]
    if ready := builds.chosen_prebuilt():
        return [*findings, _check("programs", lambda: _prebuilt(ready)), Finding("compiler", True, _optional())]
    findings.append(_check("compiler", _compiler))
    if findings[-1].ok:
        findings.append(_check("processor", _processor))
    findings.append(_check("Stan", _stan))
    if all(finding.ok for finding in findings):
        findings.append(_check("programs", _programs))
    return [*findings, _check("cache", _cache)]


def _check(subject: str, look: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, True, look())
    except (ToolchainError, OSError) as error:
        return Finding(subject, False, str(error))


def _system() -> str:
    return f"hsmm-stan {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"


def _packages() -> str:
    try:
        return ", ".join(f"{name} {metadata.version(name)}" for name in ("cmdstanpy", "bridgestan"))
    except metadata.PackageNotFoundError as error:
        raise ToolchainError(f"{error.name} is missing. Run `pip install {error.name}`.") from None


def _compiler() -> str:
    compiler = find_compiler()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.cpp").write_text(_TRIAL)
        try:
            run([*compiler.command, "-std=c++17", "trial.cpp", "-o", "trial"], Path(folder), threading.Event())
        except CommandError as error:
            reason = error.output.partition("\n")[0]
            raise ToolchainError(
                f"{compiler.command[0]} cannot build a C++17 program ({reason}). {INSTALL_COMPILER}."
            ) from None
    return f"{compiler.version} at {compiler.command[0]}"


def _processor() -> str:
    flags, macros = processor_flags(find_compiler())
    unit = next((name for macro, name in _VECTOR_UNITS.items() if f"{macro} " in macros), "no known vector unit")
    return f"{builds.usable_cores()} cores; kernel flags: {' '.join(flags) or 'none'} ({unit})"


def _stan() -> str:
    stan = builds.find_stan()
    if isinstance(stan, OfficialStan):
        require_make()
    try:
        subprocess.run([stan.stanc, "--version"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise ToolchainError(f"{stan.stanc} does not run ({error}). Reinstall it.") from None
    return stan.describe()


def _programs() -> str:
    ready = {name: builds.is_ready(name) for name in sources.program_names()}
    text = ", ".join(f"{name} {'built' if built else 'not built'}" for name, built in ready.items())
    return text if all(ready.values()) else f"{text} (`hsmm-stan compile` or a first fit builds them)"


def _prebuilt(ready: Prebuilt) -> str:
    for name, files in ready.files.items():
        ctypes.CDLL(str(ready.path(name, "library")))
        if "sampler" in files and subprocess.run([ready.path(name, "sampler"), "info"], capture_output=True).returncode:
            raise ToolchainError(f"{ready.path(name, 'sampler')} does not run. Reinstall hsmm-stan.")
    return f"{ready.describe()}; {builds.usable_cores()} cores"


def _optional() -> str:
    """With a wheel, only a user's own Stan code needs a toolchain."""
    checks = _check("Stan", _stan), _check("compiler", _compiler)
    if all(finding.ok for finding in checks):
        return f"for custom families and StanModel: {'; '.join(finding.text for finding in checks)}"
    return "not needed, except by custom families and StanModel: they take hsmm-stan[compile] and a C++ compiler"


def _cache() -> str:
    folder = cache.cache_folder()
    description = f"{folder}, {cache.cached_bytes() / 1e6:.0f} MB"
    if folder.is_dir() and not os.access(folder, os.W_OK) and all(map(builds.is_ready, sources.program_names())):
        return f"{description}, read-only"
    cache.prepare_cache()
    return description
