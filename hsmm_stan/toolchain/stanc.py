"""Translation of a Stan program to C++."""

import threading
from pathlib import Path

from hsmm_stan.errors import ModelError, ToolchainError
from hsmm_stan.toolchain.compiler import CommandError, run
from hsmm_stan.toolchain.sources import Program


def translate(stanc: Path, program: Program, source: Path, stop: threading.Event) -> None:
    """Write program.hpp in the folder `source`, or raise with stanc's own message."""
    undefined = ["--allow-undefined"] if program.header else []
    try:
        run([stanc, *undefined, "--include-paths=.", "--o=program.hpp", f"{program.name}.stan"], source, stop)
    except CommandError as error:
        kind = ModelError if program.overridden else ToolchainError
        raise kind(f"The Stan code does not compile. Correct it:\n{error.output}") from None
