"""Imports run one way, and the public names are those that docs/api.md lists."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import hsmm_stan as hs

PACKAGE = Path(hs.__file__).parent
LAYERS = [
    "errors _types _checks _spec _progress _files",
    "toolchain",
    "data recursion priors parameters predictors emissions dwell switching",
    "convergence evidence samplers results",
    "models wearables io examples",
    "plots",
    "loading validation analysis report cohort demo cli __main__",
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names.split()}


def imported(node):
    """The subpackages that a tree imports, leaving out what a ``plot`` method imports when called."""
    if isinstance(node, ast.FunctionDef) and node.name == "plot":
        return
    if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("hsmm_stan"):
        yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


def test_no_module_imports_from_a_higher_layer():
    upward = {
        (str(path.relative_to(PACKAGE)), name)
        for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
        for name in imported(ast.parse(path.read_text(encoding="utf-8")))
        if LAYER_OF.get(name, 0) > LAYER_OF[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    }
    assert not upward


def test_every_public_name_exists_and_is_documented():
    listed = set(re.findall(r"\w+", (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")))
    names = set(hs.__all__)
    for name in hs.__all__:
        names |= {member for member in getattr(getattr(hs, name), "__all__", []) if getattr(getattr(hs, name), member)}
    assert names - listed == set()


def test_importing_the_package_and_its_command_line_loads_nothing_heavy():
    script = "import sys, hsmm_stan, hsmm_stan.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"numpy", "pandas", "scipy", "arviz", "matplotlib"}
