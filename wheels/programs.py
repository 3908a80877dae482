"""Cross-compiles the programs with Zig's Clang, from the stages and through the cache of the bundled toolchain."""

import json
import shutil
import sys
import threading
from importlib import metadata
from pathlib import Path

from hsmm_stan.toolchain import builds, prebuilt, sources
from hsmm_stan.toolchain.bundled import find_bundled
from hsmm_stan.toolchain.cache import Stage, digest
from hsmm_stan.toolchain.compiler import Compiler, run
from hsmm_stan.toolchain.kernel import kernel_object
from wheels import inspection
from wheels.platforms import Platform

# The header that this guard keeps out gives a tape to each of TBB's threads. The entry points make their own tapes,
# so that without_tbb.cpp can stand in for the library.
_FLAGS = ("-g0", "-fomit-frame-pointer", "-DNOMINMAX", "-DSTAN_MATH_REV_CORE_INIT_CHAINABLESTACK_HPP")


def build_into(folder: Path, platform: Platform) -> None:
    """Write every program for each of the platform's processors, and the manifest that lists them."""
    command = sys.executable, "-m", "ziglang", "c++", "-target", platform.target, *_FLAGS
    compiler = Compiler(command, f"Zig {metadata.version('ziglang')}", macros="#define __clang__ 1")
    programs = [sources.read_program(name) for name in sources.program_names()]
    links = {processor: _links(programs, processor, platform, compiler) for processor in platform.processors}
    stages = {
        stage.key: stage for by_program in links.values() for kinds in by_program.values() for stage in kinds.values()
    }
    builds.make(list(stages.values()), f"the programs for {platform.target}", force=False)
    folder.mkdir()
    for stage in stages.values():
        shutil.copy(stage.path, folder)
    for by_program in links.values():
        for name, kinds in by_program.items():
            for kind, stage in kinds.items():
                inspection.check(stage.path, platform, inspection.functions_of(name) if kind == "library" else set())
    manifest = {
        "stan": find_bundled().version,
        "sources": {prebuilt.KERNEL: prebuilt.source_digest(None)}
        | {program.name: prebuilt.source_digest(program) for program in programs},
        "processors": {
            processor: {
                name: {kind: stage.product for kind, stage in kinds.items()} for name, kinds in by_program.items()
            }
            for processor, by_program in links.items()
        },
    }
    (folder / prebuilt.MANIFEST).write_text(json.dumps(manifest, indent=1))


def _links(
    programs: list[sources.Program], processor: str, platform: Platform, compiler: Compiler
) -> dict[str, dict[str, Stage]]:
    stan, kernel = find_bundled(), kernel_object(compiler, platform.processors[processor])

    def link(name: str, kind: str, *objects: Stage) -> Stage:
        stem = f"{name}_{processor.lower()}" if kernel in objects else name
        product = stem + (platform.library_suffix if kind == "library" else platform.program_suffix)
        flags = ["-O2", "-s", *platform.link_flags, *(["-shared"] if kind == "library" else [])]

        def make(folder: Path, stop: threading.Event) -> None:
            run([*compiler.command, *(stage.path for stage in objects), *flags, "-o", product], folder, stop)

        return Stage(
            f"{name}-{kind}", digest([stage.key for stage in objects], flags, product), product, make, 2, objects
        )

    links = {prebuilt.KERNEL: {"library": link(prebuilt.KERNEL, "library", kernel)}}
    for program in programs:
        code = (
            *([kernel] if program.header else []),
            stan.model(program, compiler),
            stan.entry("without_tbb", compiler),
        )
        links[program.name] = {"library": link(program.name, "library", *code, stan.entry("density", compiler))}
        if program.name in builds.SAMPLED_PROGRAMS:
            links[program.name]["sampler"] = link(program.name, "sampler", *code, stan.entry("sampler", compiler))
    return links
