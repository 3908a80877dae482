"""What stanc does for us: it translates a Stan program to C++, and lists its variables."""

import json
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any

from hsmm_stan.errors import ModelError, ToolchainError
from hsmm_stan.toolchain.compiler import CommandError, run
from hsmm_stan.toolchain.sources import Program, unpacked


def translate(stanc: Path, program: Program, source: Path, stop: threading.Event) -> None:
    """Write program.hpp in the folder `source`, or raise with stanc's own message."""
    undefined = ["--allow-undefined"] if program.header else []
    try:
        run([stanc, *undefined, "--include-paths=.", "--o=program.hpp", f"{program.name}.stan"], source, stop)
    except CommandError as error:
        kind = ModelError if program.overridden else ToolchainError
        raise kind(f"The Stan code does not compile. Correct it:\n{error.output}") from None


def declarations(stanc: Path, program: Program, shown_as: str) -> dict[str, dict[str, Any]]:
    """Return the type of each variable by block, such as "inputs" or "parameters". Errors name the file `shown_as`."""
    main, undefined = f"{program.name}.stan", ["--allow-undefined"] if program.header else []
    with tempfile.TemporaryDirectory(prefix="hsmm-stan-") as scratch, unpacked(program.stan, Path(scratch)) as source:
        command: list[str | Path] = [stanc, "--info", *undefined, "--include-paths=.", main]
        try:
            result = subprocess.run(command, cwd=source, capture_output=True, encoding="utf-8", errors="replace")
        except OSError as error:
            raise ToolchainError(f"{stanc} does not run ({error}). Run `hsmm-stan doctor`.") from None
    if result.returncode:
        message = (result.stderr or result.stdout).strip().replace(f"'{main}'", f"'{shown_as}'")
        raise ModelError(f"The Stan code does not compile. Correct it:\n{message}")
    blocks = json.loads(result.stdout)
    return {
        block: {name: about["type"] for name, about in blocks[block].items()}
        for block in ("inputs", "parameters", "transformed parameters", "generated quantities")
    }
