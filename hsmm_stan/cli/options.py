"""The groups of flags that several commands share. Each flag is named as its keyword is in Python."""

import functools
import inspect
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.pipeline.keywords import split_at_commas

_log = logging.getLogger("hsmm_stan")
say = _log.info  # What is said is progress, which --quiet hides.
_file = functools.partial(typer.Option, rich_help_panel="Reading the file (needed only where it leaves doubt)")
_data = functools.partial(typer.Option, rich_help_panel="Preparing the data")
_model = functools.partial(typer.Option, rich_help_panel="Models")
_sleep = functools.partial(typer.Option, rich_help_panel="Sleep")
_study = functools.partial(typer.Option, rich_help_panel="One model of the whole study")
_run = functools.partial(typer.Option, rich_help_panel="Sampling")

File = Annotated[Path, typer.Argument(metavar="FILE", help="A device export or a table.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]


def _some(values: list[str] | None) -> list[str] | None:
    if values and not split_at_commas(values):
        raise typer.BadParameter("give at least one value.")
    return values


def _counts(values: list[str] | None) -> list[str] | None:
    if wrong := [count for count in split_at_commas(_some(values)) if not (count.isascii() and count.isdigit())]:
        raise typer.BadParameter(f"give whole numbers such as 2,3, not {wrong[0]!r}.")
    return values


_list = functools.partial(_model, metavar="LIST", callback=_some)


class Reading:
    time: Annotated[str | None, _file(metavar="COLUMN", help="The column of times, or none.")] = None
    day_first: Annotated[bool | None, _file("--day-first/--month-first", help="How to read 03/04.")] = None
    timezone: Annotated[str | None, _file(metavar="ZONE", help="Where it was recorded, as Europe/London.")] = None
    file_epoch: Annotated[str | None, _file(metavar="LENGTH", help="The time between rows, as 30s.")] = None
    combine: Annotated[str | None, _file(metavar="HOW", help="Rows within --file-epoch: mean or sum.")] = None
    separator: Annotated[str | None, _file(metavar="MARK", help="Between cells: a character, tab or space.")] = None
    decimal: Annotated[str | None, _file(metavar="MARK", help="The decimal mark: a point or a comma.")] = None
    encoding: Annotated[str | None, _file(metavar="NAME", help="Of the text, as cp1252.")] = None
    missing: Annotated[str | None, _file(metavar="CELL", help="A cell that means no value, as -999.")] = None
    sheet: Annotated[str | None, _file(metavar="NAME", help="The worksheet of a workbook.")] = None
    channel: Annotated[str | None, _file(metavar="NAME", help="An EDF signal, or a monitor's reading.")] = None
    subject: Annotated[str | None, _file(metavar="NAME", help="Whose rows to take from a table of many.")] = None
    subject_column: Annotated[str | None, _file(metavar="COLUMN", help="The column of subjects, or none.")] = None
    raw: Annotated[bool | None, _file("--raw/--no-raw", help="An accelerometer's samples, or epochs of ENMO.")] = None
    dates: Annotated[str | None, _file(metavar="FROM/TO", help="The part to keep, as 2024-03-01/2024-03-14.")] = None


class Preparing:
    column: Annotated[
        list[str] | None, _data(metavar="NAME", help="The column to model; repeat for several. Default: activity.")
    ] = None
    transform: Annotated[str | None, _data(metavar="NAME", help="sqrt, log, log1p, none or auto.")] = None
    epoch: Annotated[
        str | None,
        _data(metavar="LENGTH", help="Combine rows, or thin fixes, to this length, as 5min; or none or auto."),
    ] = None
    nonwear: Annotated[
        str | None, _data(metavar="LENGTH", help="Mask runs of zeros this long, as 90min; or none or auto.")
    ] = None
    labels: Annotated[str | None, _data(metavar="COLUMN", help="A column of known states, empty where unknown.")] = None
    max_speed: Annotated[
        float | None, _data(metavar="KM/H", help="Leave out the fixes of a track that imply a higher speed.")
    ] = None


class Modelling:
    model: Annotated[list[str] | None, _list(help="hsmm (the default), spline, conditional, harmonic or hdp.")] = None
    states: Annotated[
        list[str] | None,
        _list(callback=_counts, help="Numbers of states, as 2,3. Default: 3. For harmonic and hdp, the most allowed."),
    ] = None
    dwell: Annotated[
        list[str] | None,
        _list(
            help="geometric, poisson, negative-binomial, zero-truncated-poisson, poisson-mixture, free or exponential."
        ),
    ] = None
    emission: Annotated[
        list[str] | None,
        _list(
            help="gaussian (the default), student-t, gamma, weibull, log-normal, poisson, negative-binomial, beta, "
            "von-mises, wrapped-cauchy, bernoulli, categorical, gaussian-mixture, multivariate-gaussian, pspline or "
            "harmonic."
        ),
    ] = None
    zero_inflated: Annotated[
        bool | None, _model("--zero-inflated/--no-zero-inflated", help="Give exact zeros a probability of their own.")
    ] = None
    spec: Annotated[Path | None, _model(metavar="FILE", help="A TOML file of priors and whole models.")] = None


class Sampling:
    seed: Annotated[int, _run(min=0, metavar="N", help="The same seed gives the same result.")] = 0
    chains: Annotated[int | None, _run(min=1, metavar="N", help="Default: 4.")] = None
    draws: Annotated[int | None, _run(min=1, metavar="N", help="Kept from each chain. Default: the model's.")] = None
    warmup: Annotated[int | None, _run(min=1, metavar="N", help="Iterations before those.")] = None
    method: Annotated[
        str | None, _run(metavar="NAME", help="auto, which tries importance sampling before NUTS; or nuts.")
    ] = None
    target_accept: Annotated[float | None, _run(metavar="P", help="Raise it to 0.95 against divergences.")] = None


class Sleeping:
    sleep: Annotated[
        bool | None, _sleep("--sleep/--no-sleep", help="Use the sleep model. Default: for a day or more from a wrist.")
    ] = None
    valid_day: Annotated[str, _sleep(metavar="LENGTH", help="The least time worn in a day that counts.")] = "16h"
    free_nights: Annotated[str, _sleep(metavar="LIST", help="The evenings before days without work.")] = "Fri,Sat"
    diary: Annotated[Path | None, _sleep(metavar="FILE", help="Times in bed, of one person or with ids.")] = None
    markers: Annotated[bool, _sleep("--markers", help="Take button presses for bed and rising times.")] = False
    cut_points: Annotated[
        str | None,
        _sleep(
            metavar="LIST",
            help="Where light, moderate and vigorous activity begin: in counts a minute, or in mg for ENMO, whose "
            "default is 40,100,400.",
        ),
    ] = None
    rest: Annotated[
        list[str] | None, _sleep(metavar="STATE", help="A state of rest; may be repeated. Default: the least active.")
    ] = None
    level: Annotated[float, typer.Option(metavar="P", help="The probability that each interval holds.")] = 0.9


class Wearer:
    start: Annotated[str | None, _data(metavar="TIME", help="Leave out what is before, as '2024-03-01 14:00'.")] = None
    stop: Annotated[str | None, _data(metavar="TIME", help="Leave out everything from this time on.")] = None


class Studying:
    subjects: Annotated[
        Path | None, _study(metavar="FILE", help="A table with a row for each recording, named in its first column.")
    ] = None
    formula: Annotated[str | None, _study(metavar="TERMS", help="In its columns, such as 'group + age'.")] = None
    reference: Annotated[
        list[str] | None, _study(metavar="COLUMN=LEVEL", help="The level to compare with. Default: the first by name.")
    ] = None
    within: Annotated[
        str | None, _study(metavar="COLUMN", help="Says whose each recording is, if a subject has several.")
    ] = None
    shared: Annotated[
        list[str] | None, _study(metavar="PARAMETER", help="One that is the same in all subjects. May be repeated.")
    ] = None
    measures_only: Annotated[
        bool, _study("--measures-only", help="Compare sleep, rhythm and activity, with no model of states.")
    ] = False
    fewest_nights: Annotated[
        int | None, _study(min=0, metavar="N", help="Leave out a recording with fewer complete nights.")
    ] = None
    pages: Annotated[bool, _study("--pages/--no-pages", help="Write a page for each recording.")] = True


class _Telling:
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress. Warnings still show.")] = False


def command(*groups: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the flags of some groups, and --quiet.

    It gets as keywords those that were not left at their defaults, so that the defaults are Python's, and "progress".
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        shared = {
            name: inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=getattr(group, name), annotation=kind)
            for group in (*groups, _Telling)
            for name, kind in group.__annotations__.items()
        }
        named = [p for name, p in inspect.signature(function).parameters.items() if name not in ("progress", "options")]

        @functools.wraps(function)
        def run(quiet: bool, **values: Any) -> None:
            values |= {name: Path(os.path.expanduser(path)) for name, path in values.items() if isinstance(path, Path)}
            given = {name: one for name, one in values.items() if name not in shared or one != shared[name].default}
            _log.setLevel(logging.WARNING if quiet else logging.INFO)
            _log.addHandler(handler := logging.StreamHandler(sys.stderr))
            try:
                function(**given, progress=False if quiet else None)
            finally:
                _log.removeHandler(handler)
                _log.setLevel(logging.NOTSET)

        run.__signature__ = inspect.Signature(parameters := [*named, *shared.values()])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
