"""Imports run one way, other folders see only a model's interface, and the public names are those of docs/api.md."""

import ast
import graphlib
import re
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import hsmm_stan as hs
from hsmm_stan._spec import Spec, to_plain
from hsmm_stan._stored_keys import HOMES
from hsmm_stan.results.interface import Model
from tests.models.test_kit import MODELS

PACKAGE = Path(hs.__file__).parent
# Each may import only from those before it.
LAYERS = """
    _version errors _types _stored_keys _checks _spec _progress _files _waiting cautions
    toolchain recursion
    data io
    priors parameters predictors
    emissions dwell switching
    convergence samplers evidence
    results
    models
    loading validation examples wearables movement
    plots
    pipeline report study cohort hsmm_stan cli demo __main__
""".split()  # noqa: SIM905
# What may be imported from a model's folder, besides the public names.
EXPORTED = {"ConditionalFit", "HDPFit", "HSMMFit", "HarmonicFit", "SplineFit", "criticise", "window_draws"}
EXPORTED |= {"arm_angle", "enmo_unit", "joined"}  # The sleep model and the measures of sleep must agree on these.
BUILT_ON = {
    "models.hsmm": ("models.hierarchical.", "models.sleep.", "models.spline."),  # These are made of an HSMM's parts.
    "models.hierarchical": ("report.", "study.", "cohort"),  # These read its files, run its tasks and show its results.
}
# These methods of public classes hand their work to a higher layer when they are called, as each `plot` does.
HANDING_UP = {("Hierarchical", "fit"), ("Study", "write_report"), ("StudyOfMeasures", "subject")}


@cache
def parsed():
    """The syntax of each module, by its name within the package."""
    names = {path: ".".join(path.relative_to(PACKAGE).with_suffix("").parts) for path in PACKAGE.rglob("*.py")}
    return {
        name.removesuffix("__init__").rstrip(".") or "hsmm_stan": ast.parse(path.read_text("utf-8"))
        for path, name in names.items()
    }


def imports(node, modules):
    """The module of each import of the package, and the name taken, but for methods that hand their work up."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "Imports are absolute."
        for alias in node.names:
            path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            if path.split(".")[0] == "hsmm_stan":
                inner = path.removeprefix("hsmm_stan.")
                yield (inner if inner in modules else inner.rpartition(".")[0] or "hsmm_stan"), alias.name
    for child in ast.iter_child_nodes(node):
        method = getattr(child, "name", "") if isinstance(node, ast.ClassDef) else None
        hands_up = method == "plot" or (getattr(node, "name", ""), method) in HANDING_UP
        if not hands_up and not isinstance(child, ast.expr):
            yield from imports(child, modules)


def layer(module):
    return LAYERS.index(module.split(".")[0])


def circle(modules):
    try:
        graphlib.TopologicalSorter({name: dict(imports(tree, modules)) for name, tree in modules.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def upward_imports(modules):
    return [(name, to) for name, tree in modules.items() for to, _ in imports(tree, modules) if layer(to) > layer(name)]


def imports_from_inside_a_model(modules):
    return [
        (name, to, taken)
        for name, tree in modules.items()
        for to, taken in imports(tree, modules)
        if to.startswith("models.")
        and to.split(".")[:2] != name.split(".")[:2]
        and taken not in {*hs.__all__, *EXPORTED}
        and not name.startswith(BUILT_ON.get(".".join(to.split(".")[:2]), ()))
    ]


RULES = [circle, upward_imports, imports_from_inside_a_model]


@pytest.mark.parametrize("rule", RULES)
def test_the_package_keeps_each_rule(rule):
    assert rule(parsed()) == []


@pytest.mark.parametrize(
    ("rule", "module", "lines"),
    [
        (circle, "results.decoding", "def late():\n    from hsmm_stan.results import fit"),
        (circle, "results.decoding", "if TYPE_CHECKING:\n    from hsmm_stan.results.fit import Fit"),
        (circle, "results.storage", "from hsmm_stan import __version__"),
        (circle, "results.decoding", "def plot():\n    import hsmm_stan.results.fit"),
        (upward_imports, "samplers.relabel", "from hsmm_stan.results.process import Process"),
        (imports_from_inside_a_model, "pipeline.subject", "from hsmm_stan.models.hsmm.structure import Structure"),
        (imports_from_inside_a_model, "models.harmonic.fit", "from hsmm_stan.models.hsmm import criticism"),
    ],
)
def test_each_rule_can_be_broken(rule, module, lines):
    changed = ast.Module(parsed()[module].body + ast.parse(lines).body, [])
    assert rule(parsed() | {module: changed})


def test_no_layer_above_the_models_asks_what_class_a_fit_is():
    fits = {"Fit", "Study", "ScoresSleep", "FoundStates", "TwoLevels", *(name for name in EXPORTED if "Fit" in name)}
    calls = [
        ast.unparse(node)
        for name, tree in parsed().items()
        for node in ast.walk(tree)
        if name.split(".")[0] in ("pipeline", "report", "study", "cli") and isinstance(node, ast.Call)
        if re.match(
            rf"isinstance\(.*\b({'|'.join(fits)}|\w+Fit)\b|(has|get)attr\((self\.)?(fit|main),", ast.unparse(node)
        )
    ]
    assert calls == []


def test_every_public_model_part_and_prior_has_a_key_to_be_saved_by():
    modules = [hs, hs.dwell, hs.emissions, hs.priors, hs.switching]
    things = {getattr(module, name) for module in modules for name in module.__all__} - {hs.priors.Prior}
    kinds = {thing for thing in things if isinstance(thing, type) and issubclass(thing, Spec)}
    assert kinds <= {getattr(import_module(module), name) for module, name in HOMES.values()}
    assert to_plain(hs.SplineHMM(2))["class"] == "models.SplineHMM"
    # The sleep model takes only wrist recordings, so its own tests hold it to the interface in place of the kit.
    assert {kind for kind in kinds if issubclass(kind, Model)} == {hs.SleepHSMM, *(type(m) for m, _ in MODELS.values())}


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
