"""The tests' folders mirror the package's, and benchmarks build on the tests, never the other way round."""

import ast
import importlib
from pathlib import Path

import pytest

import hsmm_stan as hs

TESTS = Path(__file__).parent
BENCHMARKS = TESTS.parent / "benchmarks"
# The kernel is C++, two folders hold what releases wrote, and two hold what is shared with the benchmarks.
NOT_IN_THE_PACKAGE = {"kernel", "released", "stored", "simulators", "references"}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_no_test_imports_a_benchmark():
    assert [path for path in TESTS.rglob("*.py") if "benchmarks" in imported_packages(path)] == []


def test_each_folder_of_tests_is_a_folder_of_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    strays = {str(folder) for folder in folders if not (Path(hs.__file__).parent / folder).is_dir()}
    assert strays <= NOT_IN_THE_PACKAGE


@pytest.mark.parametrize("path", sorted(BENCHMARKS.glob("*/[!_]*.py")), ids=lambda path: path.stem)
def test_each_benchmark_finds_what_it_imports(path):
    """Benchmarks are seldom run, so a renamed helper would otherwise break one unseen."""
    assert importlib.import_module(f"benchmarks.{path.parent.name}.{path.stem}").__doc__
