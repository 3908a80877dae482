"""The programs that a platform wheel holds already built, and the choice among them for this processor."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import sources
from hsmm_stan.toolchain.cache import digest

FOLDER = Path(__file__).resolve().parents[1] / "built"  # absent from a checkout and from the sdist
MANIFEST = "manifest.json"
KERNEL = "kernel"  # stands beside the programs' names
# For each build beyond a platform's baseline, best first: the sets of numpy's names for processor features, any one
# of which shows that it can run. numpy 2.4 began to name them by level.
_NEEDS = {"AVX512": ({"AVX512_SKX"}, {"X86_V4"}), "AVX2": ({"AVX2", "FMA3"}, {"X86_V3"})}


@dataclass(frozen=True)
class Prebuilt:
    """The manifest has the digest of each program's sources, and for each processor the files of each program."""

    folder: Path
    version: str  # of Stan
    processor: str
    digests: dict[str, str]
    files: dict[str, dict[str, str]]

    def describe(self) -> str:
        return f"Stan {self.version}, built into the package, for {self.processor}"

    def holds(self, program: sources.Program | None) -> bool:
        """Return whether it was built from just these sources. None stands for the kernel alone."""
        return self.digests.get(program.name if program else KERNEL) == source_digest(program)

    def path(self, name: str, kind: str) -> Path:
        """``kind`` is "library" or "sampler"."""
        path = self.folder / self.files[name][kind]
        if not path.is_file():
            raise ToolchainError(f"{path} is missing; a virus scanner may have removed it. Reinstall hsmm-stan.")
        return path


def source_digest(program: sources.Program | None) -> str:
    program_files = [program.stan, program.header] if program else []
    return digest(program_files, sources.read_kernel() if program is None or program.header else {})


def find_prebuilt() -> Prebuilt | None:
    return _read(FOLDER)


@cache
def _read(folder: Path) -> Prebuilt | None:
    if not folder.is_dir():
        return None
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        builds = manifest["processors"]
        processor = best_processor(list(builds), processor_features())
        return Prebuilt(folder, manifest["stan"], processor, manifest["sources"], builds[processor])
    except (OSError, ValueError, KeyError) as error:
        raise ToolchainError(f"Cannot read {folder / MANIFEST} ({error}). Reinstall hsmm-stan.") from None


def best_processor(available: list[str], features: set[str]) -> str:
    """The first of ``available`` is the baseline, which needs nothing."""
    usable = (name for name, ways in _NEEDS.items() if name in available and any(way <= features for way in ways))
    return next(usable, available[0])


def processor_features() -> set[str]:
    """Return the processor's features as numpy found them.

    It asks the operating system too, which must save the wider registers.
    """
    import numpy as np

    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return {*extensions.get("baseline", ()), *extensions.get("found", ())}
