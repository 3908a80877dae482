"""Choosing a toolchain, and building whatever a request still lacks."""

import math
import os
import sys
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from hsmm_stan._waiting import results
from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import cache, sources
from hsmm_stan.toolchain.bundled import BundledStan, find_bundled
from hsmm_stan.toolchain.cache import Stage
from hsmm_stan.toolchain.compiler import find_compiler
from hsmm_stan.toolchain.kernel import kernel_shared_library
from hsmm_stan.toolchain.official import OfficialStan, find_official
from hsmm_stan.toolchain.prebuilt import KERNEL, Prebuilt, find_prebuilt

SAMPLED_PROGRAMS = ("hsmm",)  # run by NUTS; the others are only ever evaluated
CORE_LIMIT: ContextVar[int | None] = ContextVar("core_limit", default=None)  # for a fit that runs beside others


@dataclass(frozen=True)
class Artefacts:
    library: Path  # for bridgestan
    sampler: Path | None  # for cmdstanpy; None unless asked for
    prebuilt: bool = False

    @property
    def remedy(self) -> str:
        """Say what to do when they do not run."""
        if self.prebuilt:
            return "Reinstall hsmm-stan, on a disk that allows running programs."
        return (
            "Run `hsmm-stan compile --force`; if the cache is on a disk that forbids running programs, "
            "set HSMM_STAN_CACHE to another folder."
        )


def build(
    name: str, *, sampler: bool = False, overrides: Mapping[str, str] | None = None, force: bool = False
) -> Artefacts:
    """Build the Stan program `name`, or find it in the cache.

    `overrides` replaces the text of included Stan files, by relative path. `force` compiles the program and the
    kernel again even if they are cached.
    """
    if not force and (ready := _in_wheel(name, overrides)):
        return Artefacts(ready.path(name, "library"), ready.path(name, "sampler") if sampler else None, prebuilt=True)
    library, executable = program_stages(name, overrides)
    both = sampler or (name in SAMPLED_PROGRAMS and (force or not cache.is_built(library)))
    make([library, executable] if both else [library], sources.title(name), force)
    return Artefacts(library.path, executable.path if sampler else None)


def kernel_library() -> Path:
    """Return the C++ kernel alone, as a shared library for ctypes."""
    if ready := _in_wheel(None):
        return ready.path(KERNEL, "library")
    stage = kernel_shared_library(find_compiler())
    make([stage], "the C++ kernel", False)
    return stage.path


def build_all(names: Sequence[str], *, force: bool = False) -> None:
    """Build all that fits of these programs need, side by side."""
    if force and chosen_prebuilt():
        raise ToolchainError(
            "This package uses the programs that came built with it. To compile your own in their place, install "
            "the extra hsmm-stan[compile] and a C++ compiler, and set HSMM_STAN_TOOLCHAIN=bundled."
        )
    names = [name for name in names if not _in_wheel(name)]
    targets = [stage for name in names for stage in _needed(name)]
    kernel = [] if _in_wheel(None) else [kernel_shared_library(find_compiler())]
    make([*targets, *kernel], ", ".join([*names, "the C++ kernel"]), force)


def is_ready(name: str) -> bool:
    """Return whether a fit of this program would compile nothing."""
    return _in_wheel(name) is not None or all(map(cache.is_built, _needed(name)))


def chosen_prebuilt() -> Prebuilt | None:
    """Return a wheel's own programs, unless the environment asks for a toolchain or for flags, and so for a build."""
    asked = os.environ.get("HSMM_STAN_TOOLCHAIN", "").strip() or "HSMM_STAN_KERNEL_FLAGS" in os.environ
    return None if asked else find_prebuilt()


def _in_wheel(name: str | None, overrides: Mapping[str, str] | None = None) -> Prebuilt | None:
    """None as the name stands for the kernel."""
    ready = chosen_prebuilt()
    return ready if ready and ready.holds(sources.read_program(name, overrides) if name else None) else None


def program_stages(name: str, overrides: Mapping[str, str] | None = None) -> tuple[Stage, Stage]:
    """Return the stages that end in a program's shared library and in its sampler."""
    program = sources.read_program(name, overrides)
    return find_stan().stages(program, find_compiler())


def find_stan() -> BundledStan | OfficialStan:
    """Return the toolchain that HSMM_STAN_TOOLCHAIN names, or else the bundled one wherever httpstan is installed."""
    chosen = os.environ.get("HSMM_STAN_TOOLCHAIN", "").strip().lower()
    if chosen not in ("", "bundled", "official"):
        raise ToolchainError(f"HSMM_STAN_TOOLCHAIN is {chosen!r}. Set it to 'bundled' or 'official', or unset it.")
    if chosen == "bundled" or (not chosen and find_spec("httpstan")):
        return find_bundled()
    try:
        return find_official()
    except ToolchainError as error:
        if chosen:
            raise
        reason = "Your own code must be compiled, which needs Stan." if find_prebuilt() else "No Stan was found."
        raise ToolchainError(
            f"{reason} On x86-64 Linux and on macOS, install the extra hsmm-stan[compile] (`pip install httpstan`) "
            f"and a C++ compiler. Elsewhere: {error}"
        ) from None


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, CORE_LIMIT.get() or cores)


def _needed(name: str) -> Sequence[Stage]:
    return program_stages(name)[: 2 if name in SAMPLED_PROGRAMS else 1]


def make(targets: Sequence[Stage], subject: str, force: bool) -> None:
    targets = [stage for stage in targets if force or not cache.is_built(stage)]
    if not targets:
        return
    cache.prepare_cache()
    needs = {need.key: need for stage in targets for need in stage.needs}.values()
    # Entry points belong to no one program, so forcing one leaves them alone.
    objects = [need for need in needs if (force and not need.label.endswith("-entry")) or not cache.is_built(need)]
    rounds = [sorted(objects, key=lambda stage: -stage.seconds), targets]
    print(
        f"Compiling {subject}, which takes {_duration(rounds)}. It is kept in {cache.cache_folder()} for next time.",
        file=sys.stderr,
        flush=True,
    )
    for stages in rounds:
        make_together(stages, force)


def make_together(stages: Sequence[Stage], force: bool) -> None:
    stop = threading.Event()
    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            results([pool.submit(cache.make_stage, stage, stop, force=force) for stage in stages])
        finally:  # after a failure or Ctrl-C, this ends the other compilers
            stop.set()


def _duration(rounds: Sequence[Sequence[Stage]]) -> str:
    costs = [[stage.seconds for stage in stages] for stages in rounds if stages]
    seconds = sum(max(*cost, sum(cost) / usable_cores()) for cost in costs)
    if seconds < 20:
        return "a few seconds"
    return "about a minute" if seconds <= 60 else f"about {math.ceil(seconds / 60)} minutes"
