"""When a wheel's own programs are used, and which of them. tests/test_wheel.py runs real ones."""

import json

import pytest

from hsmm_stan.errors import ToolchainError
from hsmm_stan.toolchain import build, builds, kernel_library, prebuilt, sources


@pytest.fixture
def wheel(compiler, tmp_path, monkeypatch):
    """The folder of a wheel that holds the toy program, for a processor with AVX2 and for one without."""
    folder = tmp_path / "built"
    folder.mkdir()
    files = {
        processor: {
            name: {kind: f"{name}-{processor}-{kind}" for kind in ("library", "sampler")} for name in ("toy", "kernel")
        }
        for processor in ("SSE2", "AVX2")
    }
    for name in (name for by_platform in files.values() for kinds in by_platform.values() for name in kinds.values()):
        (folder / name).touch()
    digests = {"toy": prebuilt.source_digest(sources.read_program("toy")), "kernel": prebuilt.source_digest(None)}
    (folder / prebuilt.MANIFEST).write_text(json.dumps({"stan": "2.35.0", "sources": digests, "processors": files}))
    monkeypatch.setattr(prebuilt, "FOLDER", folder)
    monkeypatch.setattr(prebuilt, "processor_features", lambda: {"X86_V2", "X86_V3"})
    monkeypatch.delenv("HSMM_STAN_TOOLCHAIN")
    return folder


def test_nothing_is_compiled_or_cached(wheel, tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    builds.build_all(["toy"])
    assert build("toy", sampler=True).sampler == wheel / "toy-AVX2-sampler"
    assert kernel_library() == wheel / "kernel-AVX2-library"
    assert builds.is_ready("toy") and not (tmp_path / "my cache").exists()


@pytest.mark.parametrize(
    ("features", "chosen"),
    [
        (set(), "SSE2"),
        ({"AVX", "AVX2"}, "SSE2"),
        ({"X86_V2"}, "SSE2"),
        ({"AVX2", "FMA3"}, "AVX2"),
        ({"X86_V3"}, "AVX2"),
        ({"AVX2", "FMA3", "AVX512F"}, "AVX2"),
        ({"AVX2", "FMA3", "AVX512F", "AVX512_SKX"}, "AVX512"),
        ({"X86_V3", "X86_V4"}, "AVX512"),
    ],
)
def test_the_processor_gets_the_best_build_that_it_can_run(features, chosen):
    assert prebuilt.best_processor(["SSE2", "AVX2", "AVX512"], features) == chosen
    assert prebuilt.best_processor(["NEON"], features) == "NEON"


@pytest.mark.parametrize("variable", [("HSMM_STAN_TOOLCHAIN", "bundled"), ("HSMM_STAN_KERNEL_FLAGS", "")])
def test_the_environment_can_ask_for_a_native_build(wheel, compiler, monkeypatch, variable):
    with pytest.raises(ToolchainError, match="HSMM_STAN_TOOLCHAIN=bundled"):
        builds.build_all(["toy"], force=True)
    monkeypatch.setenv(*variable)
    assert not build("toy").prebuilt and "toy-model" in compiler.stages()


def test_other_sources_are_compiled(wheel, workshop):
    shift = (workshop / "functions" / "shift.stan").read_text()
    assert not build("toy", overrides={"functions/shift.stan": f"{shift}\n"}).prebuilt
    assert build("toy").prebuilt
    with (workshop / "cpp" / "kernel" / "square.hpp").open("a") as file:
        file.write("\n")
    assert not build("toy").prebuilt and kernel_library().parent != wheel


def test_a_damaged_installation_says_so(wheel):
    (wheel / "toy-AVX2-library").unlink()
    with pytest.raises(ToolchainError, match="Reinstall"):
        build("toy")
