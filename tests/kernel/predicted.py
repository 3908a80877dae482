"""stan/cpp/predicted.h through ctypes, as hsmm.stan calls it."""

import ctypes
import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hsmm_stan import recursion
from hsmm_stan.toolchain import sources

CODES = {
    name: int(number)
    for name, number in re.findall(
        r"int (\w+)\(\) \{ return (\d+); \}", (sources.FOLDER / "functions" / "codes.stan").read_text()
    )
}


def _structure(fields):
    """A C structure from the names of its ints, and of its pointers with a star before them."""
    kinds = [(name.lstrip("*"), ctypes.c_void_p if name[0] == "*" else ctypes.c_int) for name in fields.split()]
    return type("Structure", (ctypes.Structure,), {"_fields_": kinds})


_Channel = _structure("family zeros parameters *predictors rows *y *statistics basis_size *basis *row")
_Predicted = _structure("values *value *x channels *channel *dwell *switching")


@cache
def library():
    result, pointer = recursion._library(), ctypes.c_void_p
    result.hsmm_predicted_log_likelihood.restype = ctypes.c_double
    result.hsmm_predicted_log_likelihood.argtypes = [pointer] * 4
    result.hsmm_statistics.restype = None
    result.hsmm_statistics.argtypes = [ctypes.c_int, ctypes.c_int, pointer, pointer]
    return result


@dataclass(frozen=True)
class Predictor:
    """Positions in the parameter vector are counted from 0."""

    slot: int
    log_link: bool = False
    first_slope: int = 0
    x: np.ndarray | None = None  # (slopes, rows)

    def at(self, value):
        """The parameter at each row, or a scalar if it has no slopes."""
        effect = 0.0 if self.x is None else value[self.first_slope : self.first_slope + len(self.x)] @ self.x
        return value[self.slot] * np.exp(effect) if self.log_link else value[self.slot] + effect


@dataclass
class Parameters:
    """A parameter vector that grows as predictors are added."""

    entries: list = field(default_factory=list)

    def add(self, at_centre, slopes=(), x=None, *, log_link=False):
        slot = len(self.entries)
        self.entries += [at_centre, *slopes]
        return Predictor(slot, log_link, slot + 1, x if len(slopes) else None)

    @property
    def value(self):
        return np.array(self.entries, float)


@dataclass(frozen=True)
class Channel:
    family: str  # as in codes.stan, without "emission_"
    predictors: list  # [states][parameters]
    y: np.ndarray  # (rows,)
    row: np.ndarray  # (steps,) counted from 1, 0 if missing
    zeros: str = "none"
    basis: np.ndarray | None = None  # (basis_size, rows)


class Likelihood:
    """A call of hsmm_predicted_log_likelihood that is laid out once and can be repeated.

    ``table`` is (steps, states) or None. ``dwell`` is [states][2] and ``switching`` [from][to] predictors. Any other
    keyword sets that field of hsmm_model, to an int or an array.
    """

    def __init__(self, chain, steps, channels=(), *, table=None, lengths=None, dwell=None, switching=None, **fields):
        self._kept, self._x = [], []
        given = np.zeros((steps, len(chain.thresholds))) if table is None else table
        self.model, self.arrays = recursion._model(chain, given, lengths)
        if table is None:
            self.model.channels = self.model.table_rows = 0
        for name, item in fields.items():
            if np.ndim(item):
                kind = np.intc if recursion._MODEL_FIELDS[name] == recursion._INTS else float
                self.arrays[name] = np.ascontiguousarray(item, kind)
            setattr(self.model, name, self.arrays[name].ctypes.data if np.ndim(item) else item)
        self.gradient = {n: np.zeros_like(self.arrays[n]) for n in recursion._GRADIENT_FIELDS if n in self.arrays}
        self._gradient = recursion._Gradient(**{name: array.ctypes.data for name, array in self.gradient.items()})
        self._channels = (_Channel * len(channels))(*map(self._channel, channels))
        self._predicted = _Predicted(
            channels=len(channels),
            channel=ctypes.addressof(self._channels),
            dwell=self._predictors(dwell),
            switching=self._predictors(switching),
        )
        self._predicted.x = self._address(np.concatenate([[], *self._x]))

    def __call__(self, value):
        """The log likelihood and its derivatives by the parameter vector. The others are left in ``gradient``."""
        value = np.ascontiguousarray(value, float)
        by_value = np.full(len(value), np.nan)
        self._predicted.values, self._predicted.value = len(value), value.ctypes.data
        structures = map(ctypes.addressof, (self.model, self._predicted, self._gradient))
        return library().hsmm_predicted_log_likelihood(*structures, by_value.ctypes.data), by_value

    def _address(self, array, kind=float):
        self._kept.append(np.ascontiguousarray(array, kind))
        return self._kept[-1].ctypes.data

    def _predictors(self, nested):
        if nested is None:
            return None
        records = []
        for predictor in (predictor for group in nested for predictor in group):
            x = np.empty((0, 0)) if predictor.x is None else predictor.x
            link = CODES["link_log" if predictor.log_link else "link_identity"]
            records.append([predictor.slot + 1, link, len(x), predictor.first_slope + 1, self._regressors(x) + 1, 0])
        return self._address(records, np.intc)

    def _regressors(self, x):
        """Where they begin among all regressors. Predictors with equal regressors share them."""
        flat, first = x.ravel(), 0
        for other in self._x:
            if np.array_equal(other, flat):
                return first
            first += len(other)
        self._x.append(flat)
        return first

    def _channel(self, channel):
        family, rows = CODES[f"emission_{channel.family}"], len(channel.y)
        basis = np.empty((0, rows)) if channel.basis is None else channel.basis
        y = self._address(np.vstack([channel.y, basis]))
        statistics = self._address(np.empty((library().hsmm_statistic_count(family), rows)))
        library().hsmm_statistics(family, rows, y, statistics)
        return _Channel(
            family=family,
            zeros=CODES[f"zeros_{channel.zeros}"],
            parameters=len(channel.predictors[0]),
            predictors=self._predictors(channel.predictors),
            rows=rows,
            y=y,
            statistics=statistics,
            basis_size=len(basis),
            basis=self._address(basis),
            row=self._address(channel.row, np.intc),
        )


def central_differences(function, value, steps=1e-5):
    """The derivatives of a scalar function by each element of a vector, to fourth order in the steps."""
    result = np.zeros(len(value))
    for i, move in enumerate(np.eye(len(value)) * steps):
        near, far = (function(value + size * move) - function(value - size * move) for size in (1, 2))
        result[i] = (8 * near - far) / (12 * move[i])
    return result
