"""A Stan program's log density, through bridgestan."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hsmm_stan.errors import ModelError, ToolchainError
from hsmm_stan.toolchain.builds import build
from hsmm_stan.toolchain.interchange import plain_message, to_json

if TYPE_CHECKING:
    from bridgestan import StanModel


def load_density(
    name: str, data: Mapping[str, Any], *, overrides: Mapping[str, str] | None = None, seed: int = 0
) -> "StanModel":
    """The program `name` with its data, built first if need be. Any thread may evaluate it.

    Its methods raise RuntimeError at a point that Stan rejects.
    """
    from bridgestan import StanModel

    text = to_json(data)
    library = build(name, overrides=overrides).library
    try:
        with warnings.catch_warnings():
            # Another release of bridgestan is fine as long as it finds every function that it binds.
            warnings.filterwarnings("ignore", "The version of the compiled model", RuntimeWarning)
            return StanModel(library, text, seed=int(seed) % 2**32, warn=False)
    except RuntimeError as error:
        raise ModelError(f"The Stan program {name!r} refused its data: {plain_message(str(error))}") from None
    except (OSError, AttributeError) as error:
        raise ToolchainError(
            f"Cannot load the compiled program {name!r} ({error}). Run `hsmm-stan compile {name} --force`; "
            "if the cache is on a disk that forbids running programs, set HSMM_STAN_CACHE to another folder."
        ) from None
