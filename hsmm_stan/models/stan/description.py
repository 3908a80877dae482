"""A user's Stan program as one text, with its log density."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from hsmm_stan import toolchain
from hsmm_stan._checks import one_of
from hsmm_stan.errors import ModelError
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain import library, sources

if TYPE_CHECKING:
    import bridgestan


@dataclass(frozen=True, repr=False)
class Description:
    file: str | os.PathLike[str] | None = None
    code: str = field(default="", kw_only=True)
    kernel: str = field(default="cpp", kw_only=True)

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ("cpp", "stan"))
        if not isinstance(self.file, str | os.PathLike | None) or not isinstance(self.code, str):
            raise ModelError('StanModel takes the path of a file, as in StanModel("mine.stan"), or its text as code=.')
        if self.code:
            code = library.with_includes(self.code, _library_alone)
        elif self.file is None or "\n" in str(self.file) or ";" in str(self.file):
            raise ModelError('Give StanModel the path of a file, such as "mine.stan", or give its text as code=.')
        else:
            code = _whole((Path(self.file).expanduser(),))
        object.__setattr__(self, "code", code)
        # The folder is not kept, since a saved fit would pass it on.
        object.__setattr__(self, "file", None if self.file is None else Path(self.file).name)

    def __repr__(self) -> str:
        source = repr(self.file) if self.file else f"code=<{len(self.code.splitlines())} lines>"
        return f"{type(self).__name__}({source}{'' if self.kernel == 'cpp' else f', kernel={self.kernel!r}'})"

    @property
    def _overrides(self) -> sources.Files:
        return sources.user_overrides(self.code, kernel=self.kernel == "cpp")


@dataclass(frozen=True)
class SeededTarget(Target):
    """A program may draw random numbers in its transformed data, which must be those that its sampler drew."""

    seed: int = 0

    @cached_property
    def compiled(self) -> "bridgestan.StanModel":
        return toolchain.load_density(self.program, self.data, overrides=self.overrides, seed=self.seed)


def _library_alone(included: str) -> str:
    if not library.names_the_library(included):
        raise ModelError(f"code= has no folder in which to find {included!r}. Put the program in a file beside it.")
    return f"#include {sources.LIBRARY}"


def _whole(chain: tuple[Path, ...]) -> str:
    """Return the last of a chain of files, each included by the one before, with its includes written into it."""
    path = chain[-1]

    def text_of(included: str) -> str:
        if library.names_the_library(included):
            return _library_alone(included)
        places = [place for file in (chain[0], path) if (place := file.parent / included).is_file()]
        if not places:
            raise ModelError(f"{path} includes {included!r}, which is not in its folder.")
        if any(places[0].samefile(file) for file in chain):
            raise ModelError(f"{places[0]} includes itself.")
        return f"\n{_whole((*chain, places[0]))}\n"

    if not path.is_file():
        raise FileNotFoundError(f"There is no Stan program at {path}.")
    # Stan allows nothing but ASCII outside comments and messages, so a stray byte cannot change the model.
    code = path.read_text(encoding="utf-8-sig", errors="replace")
    if len(chain) == 1 and not code.strip():
        raise ModelError(f"{path} is empty.")
    return library.with_includes(code, text_of)
