"""Every public name has a numpydoc docstring that agrees with its signature, and the examples in them run."""

import doctest
import inspect
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, wraps

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.models.harmonic.periodicity import FrequencyEstimate
from hsmm_stan.models.stan.fit import StanFit
from hsmm_stan.results.classification import Scores
from hsmm_stan.results.scores import LogScore

# Users receive these and do not construct them, so their fields are described as attributes.
RESULTS = (hs.Fit, StanFit, hs.Study, hs.Cohort, hs.Evidence, hs.wearables.Apneas, FrequencyEstimate, LogScore, Scores)
WITH_EXAMPLES = """
    HSMM HSMM.fit HSMM.fit_ml SleepHSMM SplineHMM ConditionalHMM HarmonicHMM HDPHMM Hierarchical estimate_frequency
    compare cross_validate fit_many read load Fit.decode Fit.bouts Fit.forecast
    wearables.nights wearables.rest_measures movement.steps
""".split()  # noqa: SIM905


def exported(module, prefix=""):
    for member in getattr(module, "__all__", None) or [name for name in vars(module) if not name.startswith("_")]:
        thing = getattr(module, member)
        if inspect.ismodule(thing) or callable(thing):
            yield prefix + member, thing
        if inspect.ismodule(thing):
            yield from exported(thing, f"{prefix}{member}.")


def descendants(kind):
    for child in kind.__subclasses__():
        if child.__module__.startswith("hsmm_stan.models."):
            yield child
        yield from descendants(child)


def members(kind):
    """The public methods and properties that the package gives a class, inherited ones included."""
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        member = vars(owner)[name]
        if not name.startswith("_") and owner.__module__.startswith("hsmm_stan."):
            if isinstance(member, property | cached_property):
                yield name, member
            elif inspect.isroutine(member):
                yield name, inspect.unwrap(member)


def public():
    """Each public module, class, function, method and property, under the first name by which it is reached."""
    owners = {"hsmm_stan": hs, **dict(exported(hs))}
    owners |= {kind.__name__: kind for kind in (*RESULTS, *descendants(hs.Fit))}
    names = {}
    for name, thing in owners.items():
        names.setdefault(thing, name)
        for member_name, member in members(thing) if inspect.isclass(thing) else ():
            names.setdefault(member, f"{name}.{member_name}")
    return {name: thing for thing, name in names.items()}


PUBLIC = public()


def text_of(thing):
    """Its own docstring. One that is inherited, or that `dataclass` made from the signature, does not count."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def sections(text):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """For each name in a section, whether a description follows it."""
    entries = re.findall(r"^(\S.*)(\n +\S)?", section, re.MULTILINE)
    return {name.strip(): bool(below) for line, below in entries for name in line.split(" : ")[0].split(",")}


def arguments(thing):
    if inspect.isclass(thing):
        return [field.name for field in fields(thing) if field.init] if is_dataclass(thing) else []
    parameters = inspect.signature(thing).parameters.values() if inspect.isfunction(thing) else ()
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(parameter.kind, "") + parameter.name
        for parameter in parameters
        if parameter.name not in ("self", "cls")
    ]


def faults(thing):
    if not (text := text_of(thing)):
        return ["has no docstring"]
    parts, expected = sections(text), arguments(thing)
    heading = "Attributes" if is_dataclass(thing) and issubclass(thing, RESULTS) else "Parameters"
    described = entries(parts.get(heading, ""))
    problems = [f"does not describe {name}" for name in expected if not described.get(name)]
    problems += [f"describes {name}, which it does not take" for name in described if name not in expected]
    if inspect.isfunction(thing) and thing.__annotations__.get("return") is not None and "Returns" not in parts:
        problems.append("does not describe its result")
    if re.search(r":\w+:`|^\s*\.\. \w+::", text, re.MULTILINE):
        problems.append("uses reStructuredText, which the manual does not render")
    return problems


def test_every_public_name_is_described_with_its_arguments_and_result():
    problems = [f"{name} {fault}" for name, thing in PUBLIC.items() for fault in faults(thing)]
    assert not problems, "\n".join(problems)


def test_the_walk_reaches_modules_fits_and_inherited_members():
    assert {"io.limits", "errors.DataError", "HDPHMM.fit", "SleepFit.score", "Cohort.table"} <= set(PUBLIC)
    assert hs.Fit.summary in PUBLIC.values()


def test_each_fault_is_found():
    def function(kept, bare, forgotten, **options) -> int:
        """Calls :func:`other`.

        Parameters
        ----------
        kept, removed : int
            Described.
        bare : int
        """

    @dataclass(frozen=True)
    class Undescribed(hs.priors.Normal):
        pass

    @dataclass(frozen=True)
    class Inheriting(hs.priors.HalfNormal):
        """Says nothing of its parent's field."""

    assert faults(function) == [
        "does not describe bare",
        "does not describe forgotten",
        "does not describe **options",
        "describes removed, which it does not take",
        "does not describe its result",
        "uses reStructuredText, which the manual does not render",
    ]
    assert faults(Undescribed) == ["has no docstring"]
    assert faults(Inheriting) == ["does not describe sd"]


def test_the_main_names_have_examples():
    assert [name for name in WITH_EXAMPLES if ">>>" not in sections(text_of(PUBLIC[name])).get("Examples", "")] == []


@pytest.fixture(scope="module")
def quick_fits():
    """Fits make few draws and start no workers, and the fit that many examples begin with is made once."""
    fit, kept = hs.HSMM.fit, {}

    def remembered(model, y, **options):
        if not isinstance(y, pd.Series) or set(options) != {"seed"}:
            return fit(model, y, **options)
        key = model, y.to_csv(), options["seed"]
        if key not in kept:
            kept[key] = fit(model, y, **options)
        return kept[key]

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as thread:
        cheap = {"chains": 1, "draws": 50, "warmup": 30, "executor": thread}
        models = hs.HSMM, hs.SleepHSMM, hs.SplineHMM, hs.ConditionalHMM, hs.HarmonicHMM, hs.Hierarchical
        for function in (hs.fit_many, *(model.fit for model in models)):
            defaults = {name: cheap.get(name, value) for name, value in function.__kwdefaults__.items()}
            patch.setattr(function, "__kwdefaults__", defaults)
        patch.setattr(hs.HSMM, "fit", wraps(fit)(remembered))
        yield


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in text_of(thing)])
def test_the_example_gives_what_it_shows(name, quick_fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(text_of(PUBLIC[name]), {}, name, None, None), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example, out=report.append)
    plt.close("all")
    assert not result.failed, "".join(report)
