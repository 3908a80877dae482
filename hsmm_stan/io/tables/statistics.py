"""The tables of statistics programs: SAS transport, SAS and Stata through pandas, and SPSS through pyreadstat."""

import io
import re
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.cells import Cells, cells_of_frame
from hsmm_stan.io.text import decode

_CARD = 80  # A transport file is padded with blanks to a whole number of records of so many bytes.
_SMALLEST_IBM = 1e-78  # pandas reads the zero of a transport file as 5.4e-79.
_DAY_ZERO = pd.Timestamp("1960-01-01")  # SAS and Stata count from this day.
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|[BE]8601D[TZ]|IS8601DT|NLDATM")
_SAS_DAYS = re.compile(r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|[BE]8601DA|IS8601DA|W(EEK|ORD)DAT[EX]|NLDATE")
_SAS_CLOCKS = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|[BE]8601TM|IS8601TM")


def _transport(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    if content.count(b"HEADER RECORD*******MEMBER ") > 1:
        raise DataError("This SAS transport file holds several tables. Export each to a file of its own.")
    with pd.read_sas(io.BytesIO(content), format="xport", iterator=True, encoding=None) as reader:
        # pandas takes blank text in the last rows for padding, and so would lose a row.
        length, size = reader.record_length, len(content) - reader.record_start
        filled = len(content.rstrip(b" ")) - reader.record_start
        if size % _CARD or filled > size // length * length:
            raise ValueError("it ends within a row")
        reader.nobs = -(-max(filled, size - _CARD + 1) // length)
        limits.check_table(reader.nobs, len(reader.fields))
        frame = reader.read()
    numbers = frame.select_dtypes(float)
    frame[numbers.columns] = numbers.mask(numbers.abs() < _SMALLEST_IBM, 0.0)
    return _as_sas_means(frame, [field["nform"].decode() for field in reader.fields], options, notes)


def _sas(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    with pd.read_sas(io.BytesIO(content), format="sas7bdat", iterator=True, encoding=None) as reader:
        limits.check_table(reader.row_count, reader.column_count)
        return _as_sas_means(reader.read(), [column.format for column in reader.columns], options, notes)


def _as_sas_means(frame: pd.DataFrame, formats: list[str], options: Options, notes: Notes) -> pd.DataFrame:
    """SAS keeps text as bytes, and times as numbers that only their format tells apart."""
    for (name, column), format in zip(frame.items(), formats, strict=False):
        format = format.upper().rstrip("0123456789. ")
        if column.dtype == object:
            cells = column.dropna().unique()
            # They are decoded together, since a guess at the encoding needs them all.
            joined = b"\n".join(re.sub(rb"[\x00-\x1f]", b" ", cell) for cell in cells)
            frame[name] = column.map(
                dict(zip(cells, decode(joined, options.encoding, notes).split("\n"), strict=False))
            )
        elif column.dtype != float:
            continue
        elif _SAS_DAYS.fullmatch(format):
            frame[name] = _DAY_ZERO + pd.to_timedelta(column, unit="D")
        elif _SAS_SECONDS.fullmatch(format):
            frame[name] = _DAY_ZERO + pd.to_timedelta(column, unit="s").dt.round("us")
        elif _SAS_CLOCKS.fullmatch(format):
            times = _DAY_ZERO + pd.to_timedelta(column, unit="s").dt.round("us")
            frame[name] = times.dt.time if column.max() < 86400 else times - _DAY_ZERO
    return frame


def _stata(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        has_labels = bool(reader.value_labels())
    limits.check_table(*frame.shape)
    for name in frame.select_dtypes(np.float32):  # Otherwise 36.1 would become 36.099998.
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    for name, column in frame.select_dtypes("datetime").items():  # A bare time of day is one on Stata's first day.
        if (column.dropna().dt.normalize() == _DAY_ZERO).all():
            frame[name] = column.dt.time
    if not has_labels:
        return frame
    try:
        labelled = pd.read_stata(io.BytesIO(content), convert_dates=False).select_dtypes("category")
    except ValueError:
        notes.add("The labels of values repeat, so their codes were read.")
        return frame
    pairs = {name: dict(zip(frame[name], column, strict=True)) for name, column in labelled.items()}
    labels = {
        name: {code: word for code, word in pair.items() if isinstance(word, str)} for name, pair in pairs.items()
    }
    return _with_labels(frame, labels, notes)


def _pyreadstat(what: str) -> ModuleType:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f"Reading {what} needs pyreadstat. Run: pip install 'hsmm-stan[spss]'") from None
    return pyreadstat


def _spss(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    read = _pyreadstat("SPSS files").read_sav
    _, about = read(io.BytesIO(content), metadataonly=True, encoding=options.encoding)
    limits.check_table(about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), encoding=options.encoding)
    return _with_labels(frame, about.variable_value_labels, notes)


def _long_transport(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    read = _pyreadstat("version 8 of SAS transport").read_xport
    frame = read(io.BytesIO(content), encoding=options.encoding)[0]
    limits.check_table(*frame.shape)
    return frame


def _with_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], notes: Notes) -> pd.DataFrame:
    """A column whose values all have labels is of categories. In any other, a label may mark a code for "missing"."""
    for name, words in labels.items():
        codes = frame[name].dropna().unique()
        named = {code: words[code] for code in codes if code in words}
        if named and len(named) == len(codes) == len(set(named.values())):
            frame[name] = frame[name].map(named)
            notes.add(f"The codes in column {name!r} were replaced by their labels.")
        elif named:
            meanings = listed(f"{code} = {word}" for code, word in named.items())
            notes.repair(
                f"Column {name!r} keeps its codes, though some have labels ({meanings}). Check that they are values."
            )
    return frame


_READERS: dict[bytes, tuple[str, Callable[[bytes, Options, Notes], pd.DataFrame]]] = {
    rb"HEADER RECORD\*{7}LIBRARY ": ("SAS transport", _transport),
    rb"HEADER RECORD\*{7}LIBV8 ": ("SAS transport", _long_transport),
    rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf": ("SAS", _sas),
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00(?![ -~]\0[ -~]\0)": ("Stata", _stata),
    rb"\$FL[23]@\(#\)": ("SPSS", _spss),
}


def recognise(content: bytes) -> bool:
    return any(re.match(start, content) for start in _READERS)


def read_cells(content: bytes, options: Options, notes: Notes) -> Cells:
    program, read = next(reader for start, reader in _READERS.items() if re.match(start, content))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about pandas' own choices of type.
            return cells_of_frame(read(content, options, notes))
    except DataError:
        raise
    except Exception as error:  # A damaged header can cause anything.
        raise DataError(f"The {program} file cannot be read ({error}). Copy it again, or export it as CSV.") from None
