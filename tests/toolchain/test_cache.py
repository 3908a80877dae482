import ctypes
import os
import shutil
import signal

import psutil
import pytest

from hsmm_stan.errors import ModelError, ToolchainError
from hsmm_stan.toolchain import build, builds, cache, kernel_library
from hsmm_stan.toolchain.bundled import BundledStan, find_bundled
from tests.toolchain.support import FakeCompiler, has_ended, start_python, wait_until

LIBRARY = ["cpp-kernel", "density-entry", "toy-library", "toy-model"]


def append(path, text="\n// edited\n"):
    path.write_text(path.read_text() + text)


def test_each_artefact_is_built_once_and_only_when_asked_for(compiler, capsys):
    first = build("toy")
    assert compiler.stages() == LIBRARY
    assert first.sampler is None
    assert capsys.readouterr().err.count("Compiling") == 1
    assert build("toy") == first
    assert compiler.stages() == []
    assert capsys.readouterr() == ("", "")
    assert build("toy", sampler=True).sampler.is_file()
    assert compiler.stages() == ["sampler-entry", "toy-sampler"]


def test_a_sampled_program_gets_its_sampler_in_the_same_go(compiler, monkeypatch):
    monkeypatch.setattr(builds, "SAMPLED_PROGRAMS", ("toy",))
    build("toy")
    assert compiler.stages() == sorted([*LIBRARY, "sampler-entry", "toy-sampler"])


@pytest.mark.parametrize(
    ("edited", "rebuilt"),
    [
        ("cpp/kernel/square.hpp", ["cpp-kernel", "toy-library"]),
        ("cpp/kernel.h", ["cpp-kernel", "toy-library", "toy-model"]),
        ("cpp/toy.hpp", ["toy-library", "toy-model"]),
        ("functions/shift.stan", ["toy-library", "toy-model"]),
        ("other.stan", ["other-library", "other-model"]),
    ],
)
def test_an_edit_rebuilds_only_what_includes_it(compiler, workshop, edited, rebuilt):
    (workshop / "other.stan").write_text("parameters { real x; } model { x ~ std_normal(); }")
    build("toy"), build("other"), compiler.stages()
    append(workshop / edited)
    build("toy"), build("other")
    assert compiler.stages() == rebuilt


def test_key_covers_processor_flags_compiler_and_stan_version(compiler, tmp_path, monkeypatch):
    build("toy"), compiler.stages()
    with monkeypatch.context() as patch:
        patch.setenv("HSMM_STAN_KERNEL_FLAGS", "-mno-avx")
        build("toy")
        assert compiler.stages() == ["cpp-kernel", "toy-library"]
    with monkeypatch.context() as patch:
        patch.setattr(builds, "find_bundled", lambda: BundledStan(find_bundled().folder, "2.99.0"))
        build("toy")
        assert compiler.stages() == ["density-entry", "toy-library", "toy-model"]
    for index, (change, rebuilt) in enumerate(
        [({}, []), ({"processor": "two"}, ["cpp-kernel", "toy-library"]), ({"release": 2}, LIBRARY)]
    ):
        other = FakeCompiler(tmp_path / f"compiler{index}", **change)
        monkeypatch.setenv("CXX", str(other.path))
        build("toy")
        assert other.stages() == rebuilt


def test_force_spares_the_entry_points(compiler):
    build("toy"), compiler.stages()
    build("toy", force=True)
    assert compiler.stages() == ["cpp-kernel", "toy-library", "toy-model"]


def test_overrides_are_part_of_the_key(compiler):
    changed = {"functions/shift.stan": "real shift() { return 2; }"}
    assert build("toy", overrides=changed) != build("toy")
    compiler.stages()
    build("toy", overrides=changed)
    assert compiler.stages() == []


def test_bad_requests_are_named(compiler):
    with pytest.raises(ModelError, match=r"(?s)shift\.stan.*nonsense") as caught:
        build("toy", overrides={"functions/shift.stan": "real shift() { return nonsense; }"})
    assert len(str(caught.value).splitlines()) < 20
    with pytest.raises(ModelError, match=r"does not include functions/shfit\.stan"):
        build("toy", overrides={"functions/shfit.stan": ""})
    with pytest.raises(ModelError, match="Choose from: toy"):
        build("yot")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"mach"),
        lambda path: path.write_bytes(bytes(path.stat().st_size)),
        lambda path: path.unlink(),
        lambda path: next(path.parent.glob("libtbb*")).unlink(),
        lambda path: path.with_name("checksums.json").write_text('{"toy_'),
    ],
    ids=["truncated", "zeroed", "missing", "no TBB", "half a manifest"],
)
def test_a_damaged_artefact_is_rebuilt(compiler, damage):
    library = build("toy").library
    compiler.stages()
    damage(library)
    assert build("toy").library.read_text() == "machine code\n"
    assert compiler.stages() == ["toy-library"]


def test_a_failed_build_is_brief_and_leaves_nothing(compiler):
    (compiler.folder / "fail").write_text("note: noise\n" * 500 + "a.hpp:3: error: no such thing\n")
    with pytest.raises(ToolchainError, match="no such thing") as caught:
        build("toy")
    assert "noise" not in str(caught.value)
    assert not [path for path in cache.cache_folder().iterdir() if path.is_dir()]


def test_two_processes_make_one_build(compiler):
    (compiler.folder / "hold").touch()
    processes = [start_python("print(build('toy').library)") for _ in range(2)]
    notices = [process.stderr.readline() for process in processes]
    (compiler.folder / "hold").unlink()
    paths = {process.communicate()[0].strip() for process in processes}
    assert all("Compiling" in notice for notice in notices)
    assert paths == {str(build("toy").library)}
    assert compiler.stages() == LIBRARY


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_abandoned_build_ends_its_compilers_and_can_be_resumed(compiler, how):
    (compiler.folder / "hold").touch()
    try:
        process = start_python("build('toy')")
        wait_until(lambda: "toy-model" in (compiler.folder / "log").read_text())
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(how)
        process.communicate(timeout=120)
        wait_until(lambda: all(map(has_ended, children)))
    finally:
        (compiler.folder / "hold").unlink()
    assert children
    assert build("toy").library.is_file()
    assert not list(cache.cache_folder().glob("*partial*"))


def test_a_read_only_cache_serves_what_it_has_and_names_the_remedy(compiler, monkeypatch):
    built = build("toy")
    access = os.access  # permission bits would not stop root
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK and access(path, mode))
    assert build("toy") == built
    with pytest.raises(ToolchainError, match=r"read-only.*HSMM_STAN_CACHE"):
        build("toy", sampler=True)


def test_a_cache_that_cannot_be_created_names_the_remedy(compiler, monkeypatch):
    monkeypatch.setenv("HSMM_STAN_CACHE", str(compiler.path / "cache"))
    with pytest.raises(ToolchainError, match="Set the environment variable HSMM_STAN_CACHE"):
        build("toy")


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("PATH", "", r"No C\+\+17 compiler was found\. Install"),
        ("CXX", "no-such-compiler", "Correct or unset CXX"),
        ("CXX", "false", "Correct or unset CXX"),
        ("CXX", "'g++", "Cannot read CXX"),
        ("HSMM_STAN_KERNEL_FLAGS", "-mno-such-thing", "does not accept HSMM_STAN_KERNEL_FLAGS"),
    ],
)
def test_a_missing_compiler_or_bad_setting_names_the_remedy(workshop, monkeypatch, variable, value, message):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.raises(ToolchainError, match=message):
        kernel_library()


def test_the_kernel_builds_without_stan_and_an_edit_takes_effect(workshop, monkeypatch):
    def sum_of_squares():
        function = ctypes.CDLL(str(kernel_library())).toy_sum_of_squares
        function.restype = ctypes.c_double
        return function((ctypes.c_double * 2)(3, 4), 2)

    monkeypatch.setenv("HSMM_STAN_TOOLCHAIN", "none")
    assert sum_of_squares() == 25
    (workshop / "cpp/kernel/square.hpp").write_text("inline double toy_square(double value) { return value; }")
    assert sum_of_squares() == 7


def test_clean_removes_only_what_was_built(compiler):
    build("toy", sampler=True)
    folder = cache.cache_folder()
    shutil.copytree(compiler.folder, folder / "my-model-results")
    (folder / "notes.lock").touch()
    cache.clean()
    assert sorted(path.name for path in folder.iterdir()) == ["my-model-results", "notes.lock"]
