"""How far each fix may lie from where the animal was: from a distance, a column, or Argos's classes and ellipses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.devices.movebank import GPS, SENSOR, as_words
from hsmm_stan.io.names import without_unit
from hsmm_stan.io.recording import Notes
from hsmm_stan.movement.fixes import check_columns, counted_fixes

Error = float | str | Sequence[str] | None

# 68% of the fixes of each class lay within so many metres of seals' GPS fixes (Costa et al., 2010). G is GPS itself.
CLASSES = {"G": 50.0, "3": 490.0, "2": 1010.0, "1": 1200.0, "0": 4180.0, "A": 6190.0, "B": 10280.0}
TAILS = 4.0  # An Argos error is Student's t with these degrees of freedom, so that a wild fix is passed over.
KINDS = (*CLASSES, "ellipse")  # The fixes of one kind share the doubt about how large their errors really are.
_WITHIN_68 = np.sqrt(TAILS * (0.32 ** (-2 / TAILS) - 1))  # 68% of such errors lie within so many of their scales.
_CODES = {"-1": "A", "-2": "B", "-3": "Z", "-9": "Z"}  # Some programs write the letters as numbers.
_THINNEST = 30.0  # Argos rounds some minor axes down to nothing, so none is taken as under so many metres.
_UNLIKELY_KM = 5.0  # One error for all fixes that is larger than this was more likely meant in metres.

_CLASS = "(argos)?(lc|loc(ation)?(class|quality))|argos(class|quality)"
_VAGUE_CLASS = "quality|class"  # GPS tables have such columns too, so these count only if Argos is asked for.
_ELLIPSE = (
    "(argos|error)?(semimajor(axis)?|smaj)",
    "(argos|error)?(semiminor(axis)?|smin)",
    "(argos|(error)?ellipse|error)orientation|eor",
)
_IN_METRES = "(argos)?errorradius|locationerrornumerical|(eobs|gps)?horizontalaccuracy(estimate)?"


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The error of each row of a table, in the unit of the steps. It is NaN for a fix that cannot be used."""

    major: Array  # the sd along the longer axis
    minor: Array
    bearing: Array  # of the longer axis, in radians clockwise from north
    kinds: Array  # by their place in KINDS, or -1 for a normal error of known size
    columns: list[str] = field(default_factory=list)  # that it was read from

    @classmethod
    def circular(cls, sds: Array, columns: Sequence[str] = ()) -> "Accuracy":
        """Normal errors of known size, which are the same in every direction."""
        return cls(sds, sds, np.zeros(len(sds)), np.full(len(sds), -1), list(columns))

    @property
    def size(self) -> Array:
        """The sd along an average direction."""
        return np.hypot(self.major, self.minor) / np.sqrt(2)

    @property
    def by_fix(self) -> bool:
        """Whether each fix has its own error, so that those of several sensors can be used together."""
        return bool(self.columns) or bool((self.kinds >= 0).any())


def accuracy_in(table: pd.DataFrame, error: Error, placed: Array, lonlat: bool, notes: Notes) -> Accuracy:
    metre = 0.001 if lonlat else 1.0
    ellipse, classes = [_column(table, pattern) for pattern in _ELLIPSE], _column(table, _CLASS)
    if isinstance(error, list | tuple) and len(error) == len(_ELLIPSE):
        check_columns(table, list(error))
        return _of_argos(table, classes, list(error), placed, metre, notes)
    if isinstance(error, str) and error in table:
        if error == ellipse[0] and all(ellipse):
            return _of_argos(table, classes, ellipse, placed, metre, notes)
        named = re.fullmatch(f"{_CLASS}|{_VAGUE_CLASS}", without_unit(error))
        if named or as_words(table[error]).isin(["a", "b", "g", "z"]).any():
            return _of_argos(table, error, [None], placed, metre, notes)
        return _of_column(table, error, placed, metre, notes)
    if (isinstance(error, str) and error.casefold() == "argos") or (error is None and has_argos(table)):
        if error and not classes:
            classes = _column(table, _VAGUE_CLASS)
        return _of_argos(table, classes, ellipse, placed, metre, notes)
    if error is None:
        notes.add("No error= was given, so the fixes are taken as exact.")
    return Accuracy.circular(np.full(len(table), 0.0 if error is None else _distance(error, table, metre, notes)))


def has_argos(table: pd.DataFrame) -> bool:
    """Whether the names of the columns leave no doubt that they hold Argos's classes or ellipses."""
    return bool(_column(table, _CLASS)) or all(_column(table, pattern) for pattern in _ELLIPSE)


def _column(table: pd.DataFrame, pattern: str) -> str | None:
    names = (name for name in table if re.fullmatch(pattern, without_unit(str(name))))
    return next((name for name in names if as_words(table[name]).ne("").any()), None)


def _numbers(column: pd.Series) -> Array:
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _from_gps(table: pd.DataFrame) -> Array:
    sensor = _column(table, SENSOR)
    return as_words(table[sensor]).isin(GPS).to_numpy() if sensor else np.zeros(len(table), bool)


def _distance(error: object, table: pd.DataFrame, metre: float, notes: Notes) -> float:
    if isinstance(error, str) and (spelled := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(k?)m", error.strip())):
        return float(spelled[1]) * metre * (1000 if spelled[2] else 1)
    if isinstance(error, bool) or not isinstance(error, Real) or not 0 <= float(error) < np.inf:
        raise ModelError(
            "error must be a distance of 0 or more, such as 40 or '40m', the name of a column, 'argos', or the three "
            f"columns of an ellipse, not {error!r}. The columns are {list(table)}."
        )
    if metre < 1 and float(error) > _UNLIKELY_KM:
        notes.repair(f"error={error} was taken as km, which the steps are in. For metres, write error='{error}m'.")
    return float(error)


def _of_column(table: pd.DataFrame, name: str, placed: Array, metre: float, notes: Notes) -> Accuracy:
    sds = _numbers(table[name])
    if (wrong := placed & ~(np.isfinite(sds) & (sds >= 0))).any():
        raise DataError(
            f"Row {wrong.argmax()} of {name!r} is {table[name].tolist()[wrong.argmax()]!r}, but each fix needs an "
            "error of 0 or more. Fill it in, or drop the row."
        )
    if re.fullmatch(_IN_METRES, without_unit(name)) or re.search(r"[ _(\[]m[)\]]?$", name):
        notes.add(f"{name!r} was taken to be in metres.")
        sds = sds * metre
    return Accuracy.circular(sds, [name])


def _of_argos(
    table: pd.DataFrame, classes: str | None, ellipse: list[str | None], placed: Array, metre: float, notes: Notes
) -> Accuracy:
    """A fix's ellipse is used if it has one, and otherwise its class."""
    words = as_words(table[classes]).str.upper().replace(_CODES) if classes else pd.Series([""] * len(table))
    gps = _from_gps(table)
    if not classes and not all(ellipse) and not gps.any():
        raise DataError(
            f"None of the columns {list(table)} holds Argos classes or ellipses. Name the column of classes as error=, "
            "or give those of the semi-major axis, the semi-minor axis and the orientation as a list."
        )
    words = words.mask(gps | (words == "GPS"), "G")
    if (strange := placed & ~words.isin([*CLASSES, "Z", ""]).to_numpy()).any():
        raise DataError(
            f"Row {strange.argmax()} of {classes!r} is {words[strange.argmax()]!r}, which is no Argos class. Those are "
            "3, 2, 1, 0, A, B and Z, and G for GPS."
        )
    axes = [_numbers(table[name]) for name in ellipse] if all(ellipse) else [np.full(len(table), np.nan)] * 3
    drawn = np.isfinite(axes).all(axis=0) & (axes[0] > 0) & (words != "G").to_numpy()
    invalid, unknown = (words == "Z").to_numpy(), (words == "").to_numpy() & ~drawn
    if count := int((placed & invalid).sum()):
        notes.repair(f"Left out {counted_fixes(count)} of class Z, which Argos marks as invalid.")
    if count := int((placed & unknown).sum()):
        notes.repair(f"Took {counted_fixes(count)} with no class or ellipse as class B. Give GPS fixes the class G.")
    words = words.mask(invalid | unknown, "B")
    scales = words.map(CLASSES).to_numpy(dtype=float) / _WITHIN_68
    # Argos draws its ellipses at the square root of two standard deviations (McClintock et al., 2015).
    major, minor = (np.where(drawn, np.maximum(axis, _THINNEST) / np.sqrt(2), scales) * metre for axis in axes[:2])
    kinds = pd.Index(KINDS).get_indexer(words.mask(drawn, "ellipse"))
    notes.add(
        "The errors are those of Argos" + (", and the coordinates were taken to be in metres." if metre == 1 else ".")
    )
    columns = [name for name in (classes, *ellipse) if name]
    return Accuracy(np.where(invalid, np.nan, major), minor, np.radians(np.where(drawn, axes[2], 0)), kinds, columns)
