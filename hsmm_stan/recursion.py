"""The compiled recursion (stan/cpp/kernel.h) as functions of arrays. Internal.

Each takes a ``Chain``, a table of log emission densities (steps, states), and the lengths of the recordings that are
laid end to end in it. A missing value is a row of zeros, and a known state is a row with one finite entry.
"""

import ctypes
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hsmm_stan import toolchain
from hsmm_stan._types import Array, Params
from hsmm_stan.errors import DataError


@dataclass(frozen=True)
class Chain:
    """How the states move. "Ages" are each state's ages up to its threshold, state after state.

    Dwell and switching may follow covariates, whose distinct rows are "sets". Without ``dwell_set`` or
    ``switching_set``, an array that has sets has one for each step.

    With ``gaps`` it is in continuous time, as stan/cpp/kernel.h describes, and its ages are the phases of a stay.
    """

    thresholds: Array  # (states,)
    log_leave: Array  # (ages,) or (dwell sets, ages)
    log_stay: Array  # like log_leave
    log_start: Array  # (ages,) or (recordings, ages)
    log_switching: Array  # (states, states), or (switching sets, states, states)
    dwell_family: Array | None = None  # (states,) nonzero where a rate and shape replace or shift the tabulated hazards
    log_rate: Array | None = None  # (states, dwell sets)
    shape: Array | None = None  # (states,) or (states, dwell sets)
    dwell_set: Array | None = None  # (steps,) the set of a stay that begins at each step, counted from 0
    switching_set: Array | None = None  # (steps,) the set of the move into each step, counted from 0
    log_entry: Array | None = None  # (steps, states) what a log emission density gains as a move enters the state
    gaps: Array | None = None  # (steps,) the time from the step before

    @classmethod
    def markov(cls, transition: Array, start: Array) -> "Chain":
        """A plain Markov chain from its transition matrix and its distribution at the first step."""
        states = len(transition)
        moves = np.where(np.eye(states, dtype=bool), 0.0, transition)
        leave = moves.sum(axis=1)
        with np.errstate(divide="ignore"):
            switching = np.log(moves / np.where(leave > 0, leave, 1.0)[:, None])
            return cls(np.ones(states, int), np.log(leave), np.log(np.diag(transition)), np.log(start), switching)

    def without_data(self) -> "Chain":
        """For use with a table that is not that of the observations, to which ``log_entry`` belongs."""
        return replace(self, log_entry=None)

    def _with_entries_in_moves(self) -> "Chain":
        if self.log_entry is None:
            return self
        moves = self.log_switching if self.switching_set is None else self.log_switching[self.switching_set]
        moves = moves + self.log_entry[:, None] * (1 - np.eye(len(self.thresholds)))
        return replace(self, log_switching=moves, switching_set=None, log_entry=None)

    def log_dwell_pmf(self, longest: int) -> Array:
        """Log probability that a stay lasts 1, ..., longest steps, (longest, states), from the tabulated hazards.

        Hazards that have sets give (dwell sets, longest, states).
        """
        first = np.cumsum(self.thresholds) - self.thresholds
        ages = first + np.minimum(np.arange(longest)[:, None], self.thresholds - 1)
        log_pmf = self.log_leave[..., ages].astype(float)
        log_pmf[..., 1:, :] += np.cumsum(self.log_stay[..., ages[:-1]], axis=-2)
        return log_pmf


_INTS, _REALS = "ints", "reals"
_MODEL_FIELDS = {
    **{"states": None, "steps": None, "recordings": None, "lengths": _INTS, "thresholds": _INTS},
    **{"log_leave": _REALS, "log_stay": _REALS, "hazard_sets": None, "log_start": _REALS, "start_sets": None},
    **{"log_switching": _REALS, "switching_sets": None, "switching_set": _INTS},
    **{"dwell_sets": None, "dwell_set": _INTS},
    **{"dwell_family": _INTS, "log_rate": _REALS, "shape": _REALS, "shape_sets": None},
    **{"channels": None, "row": _INTS, "table_rows": None, "table": _REALS},
    **{"terms": None, "term_width": _INTS, "features": _REALS, "weights": _REALS, "label": _INTS},
    "gaps": _REALS,
}
_GRADIENT_FIELDS = ("log_leave", "log_stay", "log_start", "log_switching", "log_rate", "shape", "table", "weights")


class _Model(ctypes.Structure):
    _fields_ = [(name, ctypes.c_void_p if kind else ctypes.c_int) for name, kind in _MODEL_FIELDS.items()]


class _Gradient(ctypes.Structure):
    _fields_ = [*((name, ctypes.c_void_p) for name in _GRADIENT_FIELDS), ("unwanted", ctypes.c_int)]


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(toolchain.kernel_library()))
    model, array, real = ctypes.POINTER(_Model), ctypes.c_void_p, ctypes.c_double
    for function, result, arguments in (
        (library.hsmm_log_likelihood, real, [model, real, ctypes.POINTER(_Gradient)]),
        (library.hsmm_phase_moves, ctypes.c_int, [model, array]),
        (library.hsmm_filter, None, [model, array, array]),
        (library.hsmm_predict, None, [model, array]),
        (library.hsmm_periodic, None, [model, array]),
        (library.hsmm_best_path, real, [model, array]),
        (library.hsmm_sample_paths, real, [model, ctypes.c_uint64, ctypes.c_int, array]),
    ):
        function.restype, function.argtypes = result, arguments  # type: ignore[assignment]
    return library


def _model(chain: Chain, log_densities: Array, lengths: ArrayLike | None) -> tuple[_Model, Params]:
    """The C structure, and the arrays that it points into. Sizes are checked here because the kernel trusts them."""
    chain, (steps, states) = chain._with_entries_in_moves(), log_densities.shape
    given = {**vars(chain), "lengths": [steps] if lengths is None else lengths, "table": log_densities}
    arrays = {
        name: np.ascontiguousarray(value, dtype=np.intc if _MODEL_FIELDS[name] == _INTS else float)
        for name, value in given.items()
        if value is not None
    }
    ages, recordings = int(arrays["thresholds"].sum()), len(arrays["lengths"])
    dwell_sets = switching_sets = steps
    if chain.dwell_set is not None and chain.dwell_family is not None:
        dwell_sets = arrays["log_rate"].size // states
    elif chain.dwell_set is not None:
        dwell_sets = arrays["log_leave"].size // ages if arrays["log_leave"].ndim > 1 else arrays["dwell_set"].max() + 1
    if chain.switching_set is not None:
        switching_sets = arrays["log_switching"].size // states**2
    shapes: dict[str, list[tuple[int, ...]]] = {
        "thresholds": [(states,)],
        "log_leave": [(ages,), (dwell_sets, ages)],
        "log_stay": [arrays["log_leave"].shape],
        "log_start": [(ages,), (recordings, ages)],
        "log_switching": [(states, states), (switching_sets, states, states)],
    }
    if chain.gaps is not None:
        shapes["gaps"] = [(steps,)]
    if chain.dwell_family is not None:
        shapes |= {"dwell_family": [(states,)], "log_rate": [(states, dwell_sets)]}
        shapes["shape"] = [(states,), (states, dwell_sets)]
    for name, sets in (("dwell_set", dwell_sets), ("switching_set", switching_sets)):
        if name in arrays:
            if not np.all((arrays[name] >= 0) & (arrays[name] < sets)):
                raise ValueError(f"{name} must lie between 0 and {sets - 1}")
            shapes[name], arrays[name] = [(steps,)], arrays[name] + np.intc(1)
    if (
        any(arrays[name].shape not in allowed for name, allowed in shapes.items())
        or arrays["lengths"].sum() != steps
        or min(arrays["lengths"].min(), arrays["thresholds"].min()) < 1
    ):
        raise ValueError("the chain, the table and the lengths do not have matching sizes")
    model = _Model(
        states=states,
        steps=steps,
        recordings=recordings,
        start_sets=arrays["log_start"].size // ages,
        switching_sets=arrays["log_switching"].size // states**2,
        dwell_sets=dwell_sets,
        hazard_sets=arrays["log_leave"].size // ages,
        shape_sets=arrays["shape"].size // states if "shape" in arrays else 0,
        channels=1,
        table_rows=steps,
        **{name: array.ctypes.data for name, array in arrays.items()},
    )
    return model, arrays


def _require_possible(log_likelihood: float) -> None:
    if not np.isfinite(log_likelihood):
        raise DataError(
            "No sequence of states can produce these data: a value lies outside every state's distribution, "
            "or the labels need a move or a length of stay that the model forbids."
        )


def over_phases(chain: Chain, steps: int) -> tuple[Chain, Array]:
    """A chain in continuous time as a plain one over its phases, with a matrix a step; and each phase's state."""
    states, phases = len(chain.thresholds), int(chain.thresholds.sum())
    model, _arrays = _model(replace(chain, log_start=np.zeros(phases)), np.zeros((steps, states)), None)
    moves = np.empty((steps, phases, phases))
    _require_possible(0 if _library().hsmm_phase_moves(model, moves.ctypes.data) else np.nan)
    plain = Chain(np.ones(phases, int), np.zeros(phases), np.full(phases, -np.inf), chain.log_start, moves)
    return plain, np.repeat(np.arange(states), chain.thresholds)


def gradient(
    chain: Chain, log_densities: Array, lengths: ArrayLike | None = None, *, depth: float = 0
) -> tuple[float, Params]:
    """The log likelihood, and its derivatives by the name of the chain's field, and by "table".

    A positive ``depth`` runs the log-space pass, and keeps paths that are up to that many nats behind the best. A
    negative one runs the vectorised pass alone, and gives NaN where that cannot vouch for its result.
    """
    model, arrays = _model(chain, log_densities, lengths)
    result = {name: np.empty_like(arrays[name]) for name in _GRADIENT_FIELDS if name in arrays}
    pointers = _Gradient(**{name: array.ctypes.data for name, array in result.items()})
    return _library().hsmm_log_likelihood(model, depth, pointers), result


def log_likelihood(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None) -> float:
    return gradient(chain, log_densities, lengths)[0]


def smooth(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None, *, depth: float = 0) -> Array:
    """State probabilities given all the data, (steps, states). With no ``depth``, those under 1e-12 may be 0."""
    value, derivatives = gradient(chain, log_densities, lengths, depth=depth)
    _require_possible(value)
    probabilities = derivatives["table"]
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


def filter_forward(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None) -> tuple[Array, Array]:
    """State probabilities given the data so far (steps, states), and each step's log predictive density (steps,).

    From the first impossible step of a recording they are 0 and minus infinity.
    """
    if chain.gaps is not None:
        plain, state_of = over_phases(chain, len(log_densities))
        probabilities, log_predictive = filter_forward(plain, log_densities[:, state_of], lengths)
        return probabilities @ np.eye(len(chain.thresholds))[state_of], log_predictive
    model, _arrays = _model(chain, log_densities, lengths)
    probabilities, log_predictive = np.empty(log_densities.shape), np.empty(len(log_densities))
    _library().hsmm_filter(model, probabilities.ctypes.data, log_predictive.ctypes.data)
    return probabilities, log_predictive


def filtered(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None) -> Array:
    """The probabilities of ``filter_forward``, for data that must be possible."""
    probabilities, log_predictive = filter_forward(chain, log_densities, lengths)
    _require_possible(log_predictive.sum())
    return probabilities


def predicted(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None) -> Array:
    """State probabilities given the earlier data, (steps, 2, states): without a move into the step, and with one."""
    model, _arrays = _model(chain, log_densities, lengths)
    logs = np.empty((len(log_densities), 2, log_densities.shape[1]))
    _library().hsmm_predict(model, logs.ctypes.data)
    if chain.log_entry is not None:
        logs[:, 1] -= chain.log_entry
    _require_possible(logs.max(axis=(1, 2)).sum())
    return np.exp(logs)


def periodic(chain: Chain, steps: int) -> Array:
    """The long-run probabilities (steps, ages) if the chain's steps repeat for ever. Its start is not used."""
    model, _arrays = _model(chain, np.zeros((steps, len(chain.thresholds))), None)
    probabilities = np.empty((steps, chain.thresholds.sum()))
    _library().hsmm_periodic(model, probabilities.ctypes.data)
    return probabilities


def best_path(chain: Chain, log_densities: Array, lengths: ArrayLike | None = None) -> Array:
    """The most likely sequence of stays, or in continuous time of phases, as a state for each step."""
    if chain.gaps is not None:
        plain, state_of = over_phases(chain, len(log_densities))
        return state_of[best_path(plain, log_densities[:, state_of], lengths)]
    model, _arrays = _model(chain, log_densities, lengths)
    path = np.empty(len(log_densities), dtype=np.intc)
    _require_possible(_library().hsmm_best_path(model, path.ctypes.data))
    return path


def sample_paths(
    chain: Chain, log_densities: Array, lengths: ArrayLike | None = None, *, rng: np.random.Generator, count: int = 1
) -> Array:
    """Draws of the states given the data, (count, steps)."""
    if chain.gaps is not None:
        plain, state_of = over_phases(chain, len(log_densities))
        return state_of[sample_paths(plain, log_densities[:, state_of], lengths, rng=rng, count=count)]
    model, _arrays = _model(chain, log_densities, lengths)
    paths = np.empty((count, len(log_densities)), dtype=np.intc)
    _require_possible(_library().hsmm_sample_paths(model, int(rng.integers(2**63)), count, paths.ctypes.data))
    return paths


def along(chain: Chain, log_densities: Array, paths: Array) -> Array:
    """Each step's log emission density along paths (..., steps). ``log_entry`` is 0 at a recording's first step."""
    rows = np.arange(len(log_densities))
    if chain.log_entry is None:
        return log_densities[rows, paths]
    return log_densities[rows, paths] + chain.log_entry[rows, paths] * (paths != np.roll(paths, 1, axis=-1))


def with_labels(log_densities: Array, labels: Array | None) -> Array:
    """Rule out every state but the known one, where ``labels`` is not -1."""
    if labels is None:
        return log_densities
    allowed = (labels[:, None] < 0) | (labels[:, None] == np.arange(log_densities.shape[1]))
    return np.where(allowed, log_densities, -np.inf)


def stays(path: Array, lengths: ArrayLike | None = None) -> tuple[Array, Array]:
    """The first step and the length of each run of one state. No run crosses from one recording to the next."""
    begins = np.r_[True, path[1:] != path[:-1]]
    if lengths is not None:
        begins[np.cumsum(lengths)[:-1]] = True
    first = np.flatnonzero(begins)
    return first, np.diff(np.r_[first, len(path)])
