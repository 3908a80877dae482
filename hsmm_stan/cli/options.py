"""The groups of options that several commands share."""

import dataclasses
import functools
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

    from hsmm_stan.analysis.candidates import Choices
    from hsmm_stan.analysis.preparation import Preparation
    from hsmm_stan.analysis.sleep import SleepSettings

_file = functools.partial(typer.Option, rich_help_panel="Reading the file (needed only where it leaves doubt)")
_data = functools.partial(typer.Option, rich_help_panel="Preparing the data")
_model = functools.partial(typer.Option, rich_help_panel="Models")
_sleep = functools.partial(typer.Option, rich_help_panel="Sleep")
_study = functools.partial(typer.Option, rich_help_panel="One model of the whole study")
_run = functools.partial(typer.Option, rich_help_panel="Sampling")

File = Annotated[Path, typer.Argument(metavar="FILE", help="A device export or a table.")]
Rest = Annotated[
    list[str] | None,
    typer.Option(metavar="STATE", help="A state that counts as rest; may be repeated. Default: the least active."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress. Warnings still show.")]


@dataclass(frozen=True)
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

    def keywords(self) -> dict[str, Any]:
        """As ``hsmm_stan.read`` takes them."""
        return {name.removeprefix("file_"): value for name, value in vars(self).items() if value is not None}

    def read(self, path: Path, **defaults: Any) -> "pd.DataFrame":
        from hsmm_stan import io

        frame = io.read(path, **defaults | self.keywords())
        frame.attrs["file"] = path.name
        return frame


@dataclass(frozen=True)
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

    def given(self) -> dict[str, Any]:
        values = {**vars(self), "column": None, "max_speed": None, "columns": tuple(self.column or ()) or None}
        return {name: value for name, value in values.items() if value is not None}

    def settings(self, default: str) -> "Preparation":
        from hsmm_stan.analysis.preparation import Preparation

        return dataclasses.replace(Preparation(transform=default, epoch=default, nonwear=default), **self.given())


@dataclass(frozen=True)
class Modelling:
    model: Annotated[
        list[str] | None, _model(metavar="LIST", help="hsmm (the default), spline, conditional, harmonic or hdp.")
    ] = None
    states: Annotated[
        list[str] | None,
        _model(metavar="LIST", help="Numbers of states, as 2,3. Default: 3. For harmonic and hdp, the most allowed."),
    ] = None
    dwell: Annotated[
        list[str] | None,
        _model(
            metavar="LIST",
            help="geometric, poisson, negative-binomial, zero-truncated-poisson, poisson-mixture or free.",
        ),
    ] = None
    emission: Annotated[
        list[str] | None,
        _model(
            metavar="LIST",
            help="gaussian (the default), student-t, gamma, weibull, log-normal, poisson, negative-binomial, "
            "von-mises, wrapped-cauchy, beta, bernoulli, categorical, gaussian-mixture, "
            "multivariate-gaussian, pspline or harmonic.",
        ),
    ] = None
    zero_inflated: Annotated[
        bool | None, _model("--zero-inflated/--no-zero-inflated", help="Give exact zeros a probability of their own.")
    ] = None
    spec: Annotated[Path | None, _model(metavar="FILE", help="A TOML file of priors and whole models.")] = None

    def choices(self) -> "Choices":
        counts = _items(self.states, "--states")
        if wrong := [count for count in counts if not re.fullmatch(r"[0-9]{1,9}", count)]:
            raise typer.BadParameter(f"give whole numbers such as 2,3, not {wrong[0]!r}.", param_hint="--states")
        from hsmm_stan.analysis.candidates import Choices

        return Choices(
            _items(self.model, "--model"),
            [int(count) for count in counts],
            _items(self.dwell, "--dwell"),
            _items(self.emission, "--emission"),
            self.zero_inflated,
            self.spec,
        )


@dataclass(frozen=True)
class Sampling:
    seed: Annotated[int, _run(min=0, metavar="N", help="The same seed gives the same result.")] = 0
    chains: Annotated[int | None, _run(min=1, metavar="N", help="Default: 4.")] = None
    draws: Annotated[int | None, _run(min=1, metavar="N", help="Kept from each chain. Default: the model's.")] = None
    warmup: Annotated[int | None, _run(min=1, metavar="N", help="Iterations before those.")] = None
    target_accept: Annotated[float | None, _run(metavar="P", help="Raise it to 0.95 against divergences.")] = None

    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Sleeping:
    sleep: Annotated[
        bool | None, _sleep("--sleep/--no-sleep", help="Use the sleep model. Default: for a day or more from a wrist.")
    ] = None
    valid_day: Annotated[str, _sleep(metavar="LENGTH", help="The least time worn in a day that counts.")] = "16h"
    free_nights: Annotated[str, _sleep(metavar="LIST", help="The evenings before days without work.")] = "Fri,Sat"

    def settings(self, **more: Any) -> "SleepSettings":
        from hsmm_stan.analysis.sleep import SleepSettings

        free = tuple(name.capitalize() for name in _items([self.free_nights], "--free-nights"))
        return SleepSettings(self.sleep, valid_day=self.valid_day, free_nights=free, **more)


@dataclass(frozen=True)
class Wearer:
    diary: Annotated[Path | None, _sleep(metavar="FILE", help="A CSV of times in bed: start, end and type.")] = None
    markers: Annotated[bool, _sleep("--markers", help="Take button presses for bed and rising times.")] = False
    start: Annotated[str | None, _data(metavar="TIME", help="Leave out what is before, as '2024-03-01 14:00'.")] = None
    stop: Annotated[str | None, _data(metavar="TIME", help="Leave out everything from this time on.")] = None


@dataclass(frozen=True)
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


def _items(values: list[str] | None, flag: str) -> list[str]:
    """Of an option that takes a list with commas and may be repeated."""
    items = [item for value in values or [] for item in re.split(r"\s*,\s*", value.strip()) if item]
    if values and not items:
        raise typer.BadParameter("give at least one value.", param_hint=flag)
    return list(dict.fromkeys(items))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each parameter that is a group, in its place."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}
    spread = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        values |= {name: Path(os.path.expanduser(path)) for name, path in values.items() if isinstance(path, Path)}
        gathered = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**gathered, **values)

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


def as_typed(*groups: Any) -> list[str]:
    """The options of some groups that differ from their defaults, as words of a command."""
    words = []
    for group in groups:
        for field in dataclasses.fields(group):
            value, flag = getattr(group, field.name), "--" + field.name.replace("_", "-")
            if value is None or value == field.default:
                continue
            if isinstance(value, bool):
                words.append(flag if value else "--month-first" if flag == "--day-first" else f"--no-{flag[2:]}")
            else:
                words += [
                    word for item in (value if isinstance(value, list) else [value]) for word in (flag, str(item))
                ]
    return words
