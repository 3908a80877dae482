"""A Stan program's log density, through bridgestan."""

import ctypes
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm_stan.errors import ModelError, ToolchainError
from hsmm_stan.toolchain.builds import Artefacts, build
from hsmm_stan.toolchain.interchange import plain_message, to_json

if TYPE_CHECKING:
    from bridgestan import StanModel


def load_density(
    name: str,
    data: Mapping[str, Any],
    *,
    overrides: Mapping[str, str] | None = None,
    seed: int = 0,
    built: Artefacts | None = None,
) -> "StanModel":
    """Load the program `name` with its data, built first unless it is given as `built`. Any thread may evaluate it.

    Its methods raise RuntimeError at a point that Stan rejects.
    """
    from bridgestan import StanModel

    text = to_json(data)
    built = built or build(name, overrides=overrides)
    _search_for_tbb(not built.prebuilt)
    try:
        with warnings.catch_warnings():
            # Another release of bridgestan is fine as long as it finds every function that it binds.
            warnings.filterwarnings("ignore", "The version of the compiled model", RuntimeWarning)
            return StanModel(built.library, text, seed=int(seed) % 2**32, warn=False)
    except RuntimeError as error:
        raise ModelError(f"The Stan program {name!r} refused its data: {plain_message(str(error))}") from None
    except (OSError, AttributeError) as error:
        raise ToolchainError(f"Cannot load the compiled program {name!r} ({error}). {built.remedy}") from None


@cache
def _search_for_tbb(needed: bool) -> None:
    """On Windows bridgestan downloads its own sources to look for TBB, which a wheel's libraries do not use."""
    import bridgestan.compile

    bridgestan.compile.WINDOWS_PATH_SET = not needed


def log_densities(model: "StanModel", points: np.ndarray) -> np.ndarray:
    """Return the log density at each row of `points`, with every constant and the Jacobian. NaN where Stan rejects the
    point.

    A bundled build takes them in one call, so that threads do not queue for the interpreter.
    """
    points = np.ascontiguousarray(points, dtype=float).reshape(len(points), model.param_unc_num())
    values = np.full(len(points), np.nan)
    if together := getattr(model.stanlib, "hsmm_log_densities", None):
        together(ctypes.c_void_p(model.model), len(points), points.ctypes, values.ctypes)
        return values
    for row, point in enumerate(points):
        with suppress(RuntimeError):
            values[row] = model.log_density(point, propto=False, jacobian=True)
    return values
