"""No folder of the package uses another's private names.

A name with an underscore at each end belongs to an interface, which one of the modules in ``INTERFACES`` states. Any
folder may use it. A name with only a leading underscore belongs to the folder that defines it. A folder that extends a
class also has what that class gives its subclasses. Each model is a folder, and the modules at the top are one more.
"""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import hsmm_stan as hs

PACKAGE = Path(hs.__file__).parent
INTERFACES = [
    "priors.py",
    "predictors/regressed.py",
    "emissions/family.py",
    "dwell/family.py",
    "evidence/estimate.py",
    "results/interface.py",
]
# Other libraries offer these under no other name. A Spec has ``_replace`` as a named tuple does.
FOREIGN = {
    "_asdict",
    "_exit",
    "_fields",
    "_fields_",
    "_getframe",
    "_max_workers",
    "_replace",
    "_repr_html_",
    "_set_retcode",
}
PRIVATE, MARKED = re.compile(r"_[A-Za-z]\w*(?<!_)"), re.compile(r"_[a-z]\w*_")


@cache
def parsed():
    return {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def folder_of(module):
    folders = module.split("/")[:-1]
    return "/".join(folders[: 2 if folders[:1] == ["models"] else 1])


def folder_imported(dotted):
    path = dotted.replace(".", "/").removeprefix("hsmm_stan").lstrip("/")
    return folder_of(path + "/__init__.py" if path and (PACKAGE / path).is_dir() else path)


@cache
def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def declared(body):
    """The names that the statements of a class or a module bind."""
    targets = [target for item in body for target in getattr(item, "targets", [getattr(item, "target", item)])]
    names = [name for target in targets for name in getattr(target, "elts", [target])]
    return {getattr(name, "name", None) or getattr(name, "id", "") for name in names}


def members(kind):
    stored = [node for node in nodes(kind, ast.Attribute) if isinstance(node.ctx, ast.Store)]
    return declared(kind.body) | {node.attr for node in stored if ast.unparse(node.value) == "self"}


def bases(kind, tree, modules):
    """The package's classes that a class extends, each with its module."""
    sources = {
        alias.asname or alias.name: (node.module, alias.name)
        for node in nodes(tree, ast.ImportFrom)
        for alias in node.names
    }
    for base in kind.bases:
        written = ast.unparse(base).partition("[")[0]
        source, name = sources.get(written, (None, written))
        homes = (
            [tree]
            if source is None
            else [modules[home] for home in modules if folder_of(home) == folder_imported(source)]
        )
        yield from (
            (parent, home)
            for home in homes
            for parent in nodes(home, ast.ClassDef)
            if parent.name == name and parent is not kind
        )


def inherited(kind, tree, modules):
    return members(kind).union(*(inherited(parent, home, modules) for parent, home in bases(kind, tree, modules)))


def asked(tree):
    """Each name that is asked of an object or a module."""
    yield from (node.attr for node in nodes(tree, ast.Attribute))
    for call in nodes(tree, ast.Call):
        if getattr(call.func, "id", "") in ("getattr", "hasattr", "setattr") and isinstance(call.args[1], ast.Constant):
            yield call.args[1].value


def private_reaches(modules):
    known = {}
    for module, tree in modules.items():
        classes = (inherited(kind, tree, modules) for kind in nodes(tree, ast.ClassDef))
        known.setdefault(folder_of(module), set(FOREIGN)).update(declared(tree.body), *classes)
    return [
        (module, name)
        for module, tree in modules.items()
        for name in asked(tree)
        if PRIVATE.fullmatch(name) and name not in known[folder_of(module)]
    ]


def private_imports(modules):
    """The modules at the top whose names begin with an underscore are private to the package, not to a folder."""
    return [
        (module, node.module, alias.name)
        for module, tree in modules.items()
        for node in nodes(tree, ast.ImportFrom)
        for alias in node.names
        if node.module.startswith("hsmm_stan.")
        and any(map(PRIVATE.fullmatch, [*node.module.split(".")[2:], alias.name]))
        and folder_imported(node.module) != folder_of(module)
    ]


def unstated_names(modules):
    def marked(tree):
        return {name for kind in nodes(tree, ast.ClassDef) for name in members(kind) if MARKED.fullmatch(name)}

    stated = FOREIGN.union(*(marked(modules[module]) for module in INTERFACES))
    return [
        (module, name)
        for module, tree in modules.items()
        for name in marked(tree) | set(filter(MARKED.fullmatch, asked(tree)))
        if name not in stated
    ]


def unexplained_names(modules):
    methods = [method for module in INTERFACES for method in nodes(modules[module], ast.FunctionDef)]
    return sorted(
        {method.name for method in methods if MARKED.fullmatch(method.name)}
        - {method.name for method in methods if ast.get_docstring(method)}
    )


@pytest.mark.parametrize("rule", [private_reaches, private_imports, unstated_names, unexplained_names])
def test_the_package_keeps_each_rule(rule):
    assert rule(parsed()) == []


@pytest.mark.parametrize(
    ("rule", "module", "lines"),
    [
        (private_reaches, "wearables/sleep.py", "fit._structure"),
        (private_reaches, "plots/daily.py", "getattr(fit, '_details', None)"),
        (private_reaches, "models/hsmm/dynamics.py", "family._rate_prior(0, 1, None)"),
        (private_reaches, "emissions/channel.py", "layout._bounds"),
        (private_reaches, "samplers/nuts.py", "convergence._usable(draws)"),
        (private_imports, "models/spline/fit.py", "from hsmm_stan.models.hsmm.fit import _anything"),
        (private_imports, "results/fit.py", "from hsmm_stan.convergence import _usable"),
        (private_imports, "results/fit.py", "from hsmm_stan.data._hidden import anything"),
        (unstated_names, "wearables/sleep.py", "fit._unheard_of_"),
        (unstated_names, "emissions/weibull.py", "class Other:\n    def _more_(self): ..."),
        (unexplained_names, "dwell/family.py", "class Other:\n    def _more_(self): ..."),
    ],
)
def test_each_rule_can_be_broken(rule, module, lines):
    changed = ast.Module(parsed()[module].body + ast.parse(lines).body, [])
    assert len(rule(parsed() | {module: changed})) > len(rule(parsed()))
