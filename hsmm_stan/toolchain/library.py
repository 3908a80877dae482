"""Stan code as one text, and the public function library as files that other interfaces to Stan can use."""

import posixpath
import re
from collections.abc import Callable

from hsmm_stan.toolchain import sources
from hsmm_stan.toolchain.sources import LIBRARY, SHIPPED, Files

KERNEL_HEADER = "hsmm_kernel.hpp"
_KERNEL_FOLDER = "hsmm_kernel"
COMMENT_OR_TEXT = r'//[^\n]*|/\*.*?\*/|"[^"\n]*"'
_DIRECTIVE = re.compile(rf"""{COMMENT_OR_TEXT}|\#include\s*(?:["<']([^">'\n]+)[">']|([^\s;]+));?""", re.DOTALL)


def with_includes(code: str, replacement: Callable[[str], str]) -> str:
    """Return Stan code in which each `#include` is replaced, given the name that it includes. Comments are left."""
    return _DIRECTIVE.sub(lambda match: replacement(match[1] or match[2]) if match.lastindex else match[0], code)


def library_files(*, kernel: bool) -> Files:
    """Return the library as one file. On the kernel it comes with a header for CmdStan's USER_HEADER, and the C++."""
    overrides = sources.library_overrides(kernel=kernel)

    def whole(path: str) -> str:
        return with_includes(overrides.get(path) or (SHIPPED / path).read_text(encoding="utf-8"), whole)

    files = {LIBRARY: whole(LIBRARY)}
    if kernel:
        parts = sources.LIBRARY_HEADER, sources.KERNEL
        files |= {f"{_KERNEL_FOLDER}/{path}": text for part in parts for path, text in sources.read_entry(part).items()}
        included = ["<stan/model/model_header.hpp>", *(f'"{_KERNEL_FOLDER}/{part}"' for part in parts)]
        files[KERNEL_HEADER] = "".join(f"#include {path}\n" for path in included)
    return files


def example_files() -> Files:
    return {path.name: path.read_text(encoding="utf-8") for path in sorted((SHIPPED / "examples").glob("*.stan"))}


def names_the_library(included: str) -> bool:
    return posixpath.basename(included.replace("\\", "/")) == LIBRARY
