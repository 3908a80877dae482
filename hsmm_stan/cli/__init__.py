"""The `hsmm-stan` command. Each subcommand is a function in a module of its own that imports heavy things late."""

import gc
import io
import os
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan._version import __version__
from hsmm_stan.cli import apnea, cohort, compare, decode, fit, report, toolchain
from hsmm_stan.errors import HSMMError, HSMMWarning
from hsmm_stan.pipeline.keywords import with_flags

# At Python's usual 700, the collector goes over the libraries' objects again and again while they load.
OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)

for _command in (report.report, compare.compare, fit.fit, decode.decode, cohort.cohort, apnea.apnea):
    app.command()(_command)
app.command("compile")(toolchain.compile_programs)
app.command()(toolchain.export)
app.command()(toolchain.doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hsmm-stan {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bayesian hidden Markov and semi-Markov models for wearable and telemetry data."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 1 after an error, 2 for bad usage, 130 after Ctrl-C."""
    _keep_font_list_in_temporary_folder()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    run(app, arguments, "hsmm-stan")


def _keep_font_list_in_temporary_folder() -> None:
    """Matplotlib would write it under the user's home. A command writes only its output and temporary files."""
    if "MPLCONFIGDIR" in os.environ or "matplotlib" in sys.modules:
        return
    user = os.getuid() if hasattr(os, "getuid") else 0  # On Windows each user has a temporary folder of their own.
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"hsmm-stan-fonts-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == user:
            os.environ["MPLCONFIGDIR"] = str(folder)


def run(commands: typer.Typer, arguments: list[str] | None, name: str) -> None:
    """With the package's warnings and errors as plain lines on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name from a user's file may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **options: Any) -> None:
            if issubclass(category, HSMMWarning):
                print(f"warning: {with_flags(str(message))}", file=sys.stderr)
            else:
                usual(message, category, *rest, **options)

        warnings.showwarning = show
        try:
            # Given no arguments, Typer on Windows would replace --pattern "*.csv" with files of the current folder.
            commands(_command_line() if arguments is None else arguments, prog_name=name)
        except (HSMMError, OSError) as error:
            print(f"error: {_describe(error)}", file=sys.stderr)
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)


def _command_line() -> list[str]:
    """The shells of Windows leave it to the program to expand a ~ that begins a path."""
    homes = ("~/", "~\\") if sys.platform == "win32" else ()
    return [os.path.expanduser(word) if word.startswith(homes) else word for word in sys.argv[1:]]


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        named = isinstance(error.filename, str | bytes | os.PathLike)
        return f"{os.fsdecode(error.filename)}: {error.strerror}" if named else error.strerror
    return with_flags(str(error))
