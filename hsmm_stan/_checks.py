"""Checks of options that many functions share."""

import hashlib
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Seed, State
from hsmm_stan.errors import ModelError

MOST_STATES = 50
MOST_STEPS = 20_000_000
HIGHEST_THRESHOLD = 100_000


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line of the user's code that led here."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("hsmm_stan", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise ModelError(f"{name} is {value:,}, but the limit is {most:,}.")
    return int(value)


def listed(value: Any) -> Any:
    """Any kind of sequence as a list, and anything else as it is."""
    return list(value) if pd.api.types.is_list_like(value) else value


def positive(name: str, value: object) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not 0 < value < np.inf
    ):
        raise ModelError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def checked_states(states: int | Iterable[State]) -> int | list[State]:
    if not pd.api.types.is_list_like(states):
        return whole_number("The number of states", states, most=MOST_STATES)
    names = [name.item() if isinstance(name, np.generic) else name for name in listed(states)]
    whole_number("The number of states", len(names), most=MOST_STATES)
    if {type(name) for name in names} not in ({str}, {int}) or len(set(names)) < len(names):
        raise ModelError(f"State names must all differ, and be all text or all whole numbers, not {names!r}.")
    if taken := set(names) & {"state", "mean", "median", "lower", "upper"}:
        raise ModelError(f"A state cannot be called {taken.pop()!r}: tables of results have such a column.")
    return names


def as_index(length: int | pd.Index) -> pd.Index:
    """The steps of a simulation, given by their number or as an index."""
    return length if isinstance(length, pd.Index) else pd.RangeIndex(whole_number("length", length, most=MOST_STEPS))


def run_sizes(
    chains: int, draws: int, warmup: int, *, most_draws: int = 1_000_000, least_warmup: int = 1
) -> dict[str, int]:
    return {
        "chains": whole_number("chains", chains, most=1000),
        "draws": whole_number("draws", draws, most=most_draws),
        "warmup": whole_number("warmup", warmup, least_warmup, 10_000_000),
    }


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def numbers(name: str, value: object) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or an array of numbers, not {value!r}.") from None


def value_range(name: str, value: object, *, finite: bool = True) -> list[float]:
    """A lowest and a highest value. Finite ones must be small enough to square."""
    ends = numbers(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1] or (finite and np.abs(ends).max() >= 1e150):
        raise ModelError(f"{name} must be two{' finite' * finite} numbers, (lowest, highest), not {value!r}.")
    return ends.tolist()


def shared_names(value: object) -> list[str]:
    names = [value] if isinstance(value, str) else listed(() if value is None else value)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"shared takes the name of a parameter, or a list of them, not {value!r}.")
    return names


def interval_tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ModelError(f"level must be a probability between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def generator(seed: Seed) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator):
        whole_number("seed", seed, least=0)
    return np.random.default_rng(seed)


def settled_seed(seed: Seed) -> int:
    """An integer that reproduces a run, so that it can be recorded even when the caller gave none."""
    return int(seed) if isinstance(seed, int | np.integer) and seed >= 0 else int(generator(seed).integers(2**31))


def seed_from(text: str) -> int:
    """The same in every process and on every machine."""
    return int.from_bytes(hashlib.sha256(text.encode(errors="surrogatepass")).digest()[:4], "big") // 2
