"""Checks of options that many functions share."""

import hashlib
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Seed, State
from hsmm_stan.errors import ModelError, ModelWarning

MOST_STATES = 50
MOST_STEPS = 20_000_000
HIGHEST_THRESHOLD = 100_000
MOST_CHAINS, MOST_DRAWS, MOST_WARMUP = 1000, 1_000_000, 10_000_000  # More than these is taken for a slip of the hand.
LARGEST_SQUARABLE = 1e150
NOT_NUMBERS = (bool, np.bool_, np.timedelta64)  # Python or numpy would take each of these for an integer.


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line of the user's code that led here."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("hsmm_stan", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def flag(name: str, value: object, *, digits: bool = False) -> bool:
    """Check a switch. With ``digits`` it may also be 0 or 1, for those that have always taken them."""
    if not isinstance(value, bool | np.bool_) and not (
        digits and isinstance(value, int | np.integer) and value in (0, 1)
    ):
        raise ModelError(f"{name} is True or False, not {value!r}.")
    return bool(value)


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, NOT_NUMBERS) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise ModelError(f"{name} is {value:,}, but the limit is {most:,}.")
    return int(value)


def listed(value: Any, name: str = "This option", *, in_order: bool = True) -> Any:
    """Return any kind of sequence as a list, and a single value as it is.

    A dict or a table is refused, since only its keys would be read. So is a set, if the items must be ``in_order``.
    """
    if isinstance(value, Mapping | pd.DataFrame) and len(value):
        kind = "dict" if isinstance(value, Mapping) else "table"
        raise ModelError(f"{name} takes a list, not a {kind} with the keys {list(value)}.")
    if in_order and isinstance(value, set | frozenset) and len(value) > 1:
        raise ModelError(f"{name} takes a list, not a set, which has no order: {value!r}.")
    return list(value) if pd.api.types.is_list_like(value) else value


def positive(name: str, value: object) -> float:
    if (
        isinstance(value, NOT_NUMBERS)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not 0 < value < np.inf
    ):
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def checked_states(states: int | Iterable[State]) -> int | list[State]:
    if not pd.api.types.is_list_like(states):
        return whole_number("The number of states", states, most=MOST_STATES)
    names = [name.item() if isinstance(name, np.generic) else name for name in listed(states, "states", in_order=False)]
    whole_number("The number of states", len(names), most=MOST_STATES)
    if {type(name) for name in names} not in ({str}, {int}) or len(set(names)) < len(names):
        raise ModelError(f"State names must all differ, and be all text or all whole numbers, not {names!r}.")
    if taken := set(names) & {"state", "mean", "median", "lower", "upper"}:
        raise ModelError(f"A state cannot be called {taken.pop()!r}: tables of results have such a column.")
    if isinstance(states, set | frozenset) and len(names) > 1 and isinstance(names[0], str):
        warn(f"A set has no order, so the states are by chance {names}, lowest first. Give a list.", ModelWarning)
    return names


def as_index(length: int | pd.Index) -> pd.Index:
    """Return the steps of a simulation, which are given by their number or as an index."""
    return length if isinstance(length, pd.Index) else pd.RangeIndex(whole_number("length", length, most=MOST_STEPS))


def run_sizes(
    chains: int, draws: int, warmup: int, *, most_draws: int = MOST_DRAWS, least_warmup: int = 1
) -> dict[str, int]:
    return {
        "chains": whole_number("chains", chains, most=MOST_CHAINS),
        "draws": whole_number("draws", draws, most=most_draws),
        "warmup": whole_number("warmup", warmup, least_warmup, MOST_WARMUP),
    }


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def numbers(name: str, value: object) -> Array:
    with suppress(TypeError, ValueError):
        # Times and complex numbers would be cast without an error, and lose their meaning.
        if not isinstance(value, NOT_NUMBERS) and np.asarray(value).dtype.kind not in "mMc":
            return np.asarray(value, dtype=float)
    raise ModelError(f"{name} must be a number or an array of numbers, not {value!r}.")


def value_range(name: str, value: object, *, finite: bool = True) -> list[float]:
    """Check a lowest and a highest value. Finite ones must be small enough to square."""
    ends = numbers(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1] or (finite and np.abs(ends).max() >= LARGEST_SQUARABLE):
        raise ModelError(f"{name} must be two{' finite' * finite} numbers, (lowest, highest), not {value!r}.")
    return ends.tolist()


def shared_names(value: object) -> list[str]:
    if isinstance(value, Mapping) and value:
        raise ModelError(
            f"shared takes the name of a parameter, or a list of them, not {value!r}. A shared parameter is the same "
            "throughout, as in all states: it cannot be shared by only some."
        )
    names = [value] if isinstance(value, str) else listed(() if value is None else value, "shared", in_order=False)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"shared takes the name of a parameter, or a list of them, not {value!r}.")
    return names


def interval_tails(level: float) -> tuple[float, float]:
    """Return the quantiles that bound a central interval."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ModelError(f"level must be a probability between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def generator(seed: Seed) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator):
        whole_number("seed", seed, least=0)
    return np.random.default_rng(seed)


def settled_seed(seed: Seed) -> int:
    """Return an integer that reproduces a run, so that it can be recorded even when the caller gave none."""
    return int(seed) if isinstance(seed, int | np.integer) and seed >= 0 else int(generator(seed).integers(2**31))


def seed_from(text: str) -> int:
    """Make a seed that is the same in every process and on every machine."""
    return int.from_bytes(hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:4], "big") // 2
