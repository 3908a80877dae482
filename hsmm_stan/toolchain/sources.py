"""The Stan and C++ sources, and exactly which files each build reads."""

import os
import posixpath
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from hsmm_stan.errors import ModelError, ToolchainError

Files = dict[str, str]  # text, by path relative to the Stan folder

_PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"
FOLDER = SHIPPED  # of the programs and the kernel; tests point it elsewhere
KERNEL = "cpp/kernel.cpp"
LIBRARY = "hsmm.stanfunctions"
LIBRARY_HEADER = "cpp/library.hpp"
RECURSION = "library/recursion.stan"  # the one file of the library that differs between its two forms
# Every program of a user is built under this name, so that its text alone decides whether it is in the cache.
USER = "user"

_STAN_INCLUDE = re.compile(r"""#include\s*["<']?([^\s">';]+)""")
_CPP_INCLUDE = re.compile(r'#[ \t]*include[ \t]*"([^"]+)"')


@dataclass(frozen=True)
class Program:
    """This is a Stan program as it was read, so that an edit during a build cannot slip in under the old key."""

    name: str
    stan: Files
    header: Files  # its user header and what that includes; empty if it has none
    overridden: bool

    @property
    def header_path(self) -> str:
        return f"cpp/{self.name}.hpp"


def program_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.stan"))


def read_program(name: str, overrides: Mapping[str, str] | None = None) -> Program:
    """Read a program, taking the text of the files named in `overrides` from there."""
    if name == USER:
        return _read_user_program(overrides or {})
    if name not in program_names():
        raise ModelError(f"There is no Stan program called {name!r}. Choose from: {', '.join(program_names())}.")
    overrides = overrides or {}
    stan = _follow(FOLDER, f"{name}.stan", overrides)
    if unused := sorted(set(overrides) - set(stan)):
        raise ModelError(f"{name}.stan does not include {', '.join(unused)}. It reads: {', '.join(sorted(stan))}.")
    header = f"cpp/{name}.hpp"
    return Program(name, stan, _follow(FOLDER, header, {}) if (FOLDER / header).is_file() else {}, bool(overrides))


def library_overrides(*, kernel: bool) -> Files:
    """Return what makes the library run on the kernel. As it stands, it is plain Stan."""
    return {RECURSION: (SHIPPED / "library/recursion_on_kernel.stan").read_text(encoding="utf-8")} if kernel else {}


def user_overrides(code: str, *, kernel: bool) -> Files:
    """Return the overrides under which the program `USER` is this code."""
    return {f"{USER}.stan": code, **library_overrides(kernel=kernel)}


def _read_user_program(overrides: Mapping[str, str]) -> Program:
    stan, header = _follow(SHIPPED, f"{USER}.stan", overrides), f"cpp/{USER}.hpp"
    if RECURSION not in stan or RECURSION not in overrides:
        return Program(USER, stan, {}, True)
    return Program(USER, stan, _follow(SHIPPED, header, {header: f'#include "../{LIBRARY_HEADER}"\n'}), True)


def title(name: str) -> str:
    """Return what messages call a program."""
    return "your Stan program" if name == USER else f"the Stan program {name!r}"


def read_kernel() -> Files:
    return _follow(FOLDER, KERNEL, {})


def read_entry(path: str) -> Files:
    return _follow(SHIPPED, path, {})


@contextmanager
def unpacked(files: Files, parent: Path) -> Iterator[Path]:
    """Write `files` to a subfolder of `parent` that lasts as long as the context."""
    folder = parent / "source"
    try:
        for path, text in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _follow(folder: Path, first: str, overrides: Mapping[str, str]) -> Files:
    """Read `first` and all that it includes. An include that is not found is left for the compiler to report."""
    if first not in overrides and not (folder / first).is_file():
        raise ToolchainError(f"{folder / first} is missing. Reinstall hsmm-stan.")
    files: Files = {}
    waiting = [first]
    while waiting:
        path = waiting.pop()
        if path in files:
            continue
        files[path] = overrides[path] if path in overrides else (folder / path).read_text(encoding="utf-8")
        for places in _includes(path, files[path], first.endswith(".stan")):
            there = (
                place for place in places if place in files or place in overrides or os.path.isfile(f"{folder}/{place}")
            )
            waiting += islice(there, 1)
    return files


@lru_cache(maxsize=512)  # Every program that is loaded is read again, and a fit loads several.
def _includes(path: str, text: str, is_stan: bool) -> list[list[str]]:
    """Return, for each file that a text includes, the places within the folder where it may be."""
    pattern, roots = (_STAN_INCLUDE, [""]) if is_stan else (_CPP_INCLUDE, [posixpath.dirname(path), "cpp"])
    places = (
        [posixpath.normpath(posixpath.join(root, included)) for root in roots] for included in pattern.findall(text)
    )
    return [[place for place in candidates if not place.startswith(("/", "../"))] for candidates in places]
