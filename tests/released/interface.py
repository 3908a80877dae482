"""The public interface as lines of "name: fact", and which of a release's facts the code fails to keep.

A fact is a signature in round brackets, a set in curly ones that may grow, or text that must stay as it is.
"""

import ast
import inspect
from dataclasses import fields, is_dataclass
from pathlib import PurePath

import numpy as np
import typer

import hsmm_stan as hs
from hsmm_stan.cli import app

NOT_CONSTRUCTED = ("Fit", "Cohort", "Study")
FITS = {
    "HSMM.fit()": "labels",
    "HSMM.fit_ml()": "maximum-likelihood",
    "SplineHMM.fit()": "spline-shared",
    "ConditionalHMM.fit()": "conditional",
    "HarmonicHMM.fit()": "harmonic-hmm",
    "HDPHMM.fit()": "hdp-hmm",
    "SleepHSMM.fit()": "sleep",
}


class _Shown(str):
    __repr__ = str.__str__


def _set(names):
    return "{" + ", ".join(sorted(names)) + "}"


def _members(fact):
    return set(filter(None, fact[1:-1].split(", ")))


def _default(value):
    if value is inspect.Parameter.empty:
        return value
    return _Shown(repr(value.as_posix() if isinstance(value, PurePath) else value))


def signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty, default=_default(parameter.default))
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def of_object(name, thing):
    """The public attributes and methods of a class or an instance, and the public types that it is."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = set(dir(thing)) | {field.name for field in (fields(thing) if is_dataclass(thing) else ())}
    names = {name for name in names - set(dir(Exception)) if not name.startswith("_")}
    methods = {name for name in names if inspect.isroutine(inspect.getattr_static(thing, name, None))}
    methods = {name for name in methods if callable(getattr(kind, name, None))}  # A cached property is no method.
    errors = [error for error in vars(hs.errors).values() if inspect.isclass(error)]
    bases = (hs.Fit, hs.priors.Prior, *errors, Exception, ValueError, RuntimeError, UserWarning)
    sets = {"has": names - methods, "is": {b.__name__ for b in bases if issubclass(kind, b) and b is not thing}}
    facts = {f"{name} {verb}": _set(members) for verb, members in sets.items() if members}
    return facts | {f"{name}.{method}": signature(getattr(thing, method)) for method in sorted(methods)}


def of_module(module, prefix=""):
    exported = getattr(module, "__all__", None) or [name for name in vars(module) if not name.startswith("_")]
    facts = {}
    for member in sorted(exported):
        name, thing = prefix + member, getattr(module, member)
        if inspect.ismodule(thing):
            facts |= of_module(thing, f"{name}.")
        elif inspect.isclass(thing):
            constructed = name not in NOT_CONSTRUCTED and not issubclass(thing, Exception)
            facts |= {name: signature(thing) if constructed else "a class"} | of_object(name, thing)
        else:
            facts[name] = signature(thing) if callable(thing) else f"equals {thing!r}"
    return facts


def of_command(command, name="hsmm-stan"):
    facts, needed, position = {}, [], 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            flags = [f"argument {position}"]
        else:
            flags = sorted(parameter.opts, key=lambda flag: not flag.startswith("--"))
        takes = "a switch" if getattr(parameter, "is_flag", False) else "a value"
        takes += ", repeatable" * (parameter.multiple or parameter.nargs != 1)
        facts[f"{name} {flags[0]}"] = takes + (
            "" if parameter.required else f", by default {_default(parameter.default)}"
        )
        facts |= {f"{name} {flag}": f"means {flags[0]}" for flag in flags[1:]}
        facts |= {f"{name} {flag}": f"undoes {flags[0]}" for flag in parameter.secondary_opts}
        needed += flags[:1] * parameter.required
    facts = {name: f"needs {' and '.join(needed) or 'nothing'}"} | facts
    for subname, subcommand in getattr(command, "commands", {}).items():
        facts |= of_command(subcommand, f"{name} {subname}")
    return facts


def describe(release):
    """Results are reached through the calls that return them, so that their classes may move or be renamed."""
    results = {call: release.fit(name) for call, name in FITS.items() if name in release.names}
    results["Fit.score()"] = results["HSMM.fit()"].score(draws=2)
    results["fit_many()"] = release.cohort
    wave = np.sin(np.arange(60) / 3) + np.random.default_rng(1).normal(0, 0.1, 60)
    results["estimate_frequency()"] = hs.estimate_frequency(wave, draws=20, warmup=20, seed=1)
    facts = of_module(hs)
    for call, result in results.items():
        facts |= of_object(call, result)
    return facts | of_command(typer.main.get_command(app))


def to_text(facts):
    """A fit's method is left out where it is that of ``Fit``."""

    def inherited(name):
        owner, _, method = name.rpartition(".")
        return owner in FITS and facts.get(f"Fit.{method}") == facts[name]

    return "".join(f"{name}: {fact}\n" for name, fact in facts.items() if not inherited(name))


def from_text(text):
    facts = dict(line.split(": ", 1) for line in text.splitlines())
    common = {name.removeprefix("Fit"): fact for name, fact in facts.items() if name.startswith("Fit.")}
    calls = [call for call in FITS if f"{call} has" in facts]
    return {call + method: fact for call in calls for method, fact in common.items() if "()" not in method} | facts


def _arguments(text):
    """By name, how each argument is passed and its default, which is None if it must be given."""
    given = ast.parse(f"def f{text}: pass").body[0].args
    ordered = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(ordered) - len(given.defaults)) + given.defaults + given.kw_defaults
    kinds = [f"number {n + 1}" + " and unnamed" * (n < len(given.posonlyargs)) for n in range(len(ordered))]
    kinds += ["a keyword"] * len(given.kwonlyargs)
    arguments = {
        argument.arg: (kind, default and ast.unparse(default))
        for argument, kind, default in zip(ordered + given.kwonlyargs, kinds, defaults, strict=True)
    }
    rests = {"*": (given.vararg, f"after {len(ordered)}"), "**": (given.kwarg, "keywords")}
    return arguments | {stars: (kind, "nothing") for stars, (rest, kind) in rests.items() if rest}


def _signature_breaks(before, after):
    old, new = _arguments(before), _arguments(after)
    for name, (kind, default) in old.items():
        if name not in new:
            yield f"lost the argument {name}"
        elif new[name][0] != kind:
            yield f"{name} was {kind} and is {new[name][0]}"
        elif default not in (None, new[name][1]):
            yield f"the default of {name} was {default} and is {new[name][1] or 'gone'}"
    yield from (f"needs the new argument {name}" for name in new if name not in old and new[name][1] is None)


def breaks(released, current):
    """A sentence for each promise that is not kept."""
    problems = []
    for name, fact in released.items():
        if name not in current:
            problems.append(f"{name}: lost")
        elif fact[0] == current[name][0] == "(":
            problems += [f"{name}: {problem}" for problem in _signature_breaks(fact, current[name])]
        elif fact[0] == current[name][0] == "{":
            problems += [f"{name}: lost {member}" for member in sorted(_members(fact) - _members(current[name]))]
        elif fact != current[name]:
            problems.append(f"{name}: was '{fact}' and is '{current[name]}'")
    return problems
