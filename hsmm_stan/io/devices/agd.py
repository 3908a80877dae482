"""ActiGraph AGD, an SQLite database. SQLite sees only a read-only copy in memory, never the file."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import distinct
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source

_TICKS_TO_1970 = 621_355_968_000_000_000  # A tick is 100 ns, counted from the year 1.
_PLAUSIBLE_TICKS = (_TICKS_TO_1970 - 2 * 10**16, _TICKS_TO_1970 + 65 * 10**15)
_READ_OR_INTERNAL = {"settings", "data", "sqlite_sequence", "logeventtype"}
_NAMES = {"axis1": "activity", "hr": "heart_rate"}


def recognise(source: Source) -> bool:
    return source.content.startswith(b"SQLite format 3\0")


def read(source: Source, options: Options, notes: Notes) -> Recording:
    content = source.content
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content[:18] + b"\1\1" + content[20:])  # Write-ahead logging cannot work in memory.
            database.executescript("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF")
            tables = {name for (name,) in database.execute("SELECT lower(name) FROM sqlite_master WHERE type='table'")}
            if not {"settings", "data"} <= tables:
                raise DataError("This database is not an ActiGraph AGD file. Export the recording as CSV.")
            pairs = database.execute("SELECT settingName, settingValue FROM settings")
            settings = {str(name).lower(): str(value or "") for name, value in pairs}
            quoted = {name: name.replace('"', '""') for name in tables - _READ_OR_INTERNAL}
            filled = [name for name in quoted if database.execute(f'SELECT 1 FROM "{quoted[name]}" LIMIT 1').fetchone()]
            note_unread(notes, "tables", filled)
            (rows,) = database.execute("SELECT count(*) FROM data").fetchone()
            cursor = database.execute("SELECT * FROM data")
            names = [column[0] for column in cursor.description]
            limits.check_table(rows, len(names))
            names = distinct(_NAMES.get(name.lower(), name.replace("incline", "incline_").lower()) for name in names)
            data = pd.DataFrame(cursor.fetchall(), columns=[name.rstrip("_") for name in names])
        ticks = np.array([int(tick) for tick in data.pop("datatimestamp").tolist()], dtype=np.int64)
        values = data.astype(float).set_axis(data.index + 1)
        values.insert(0, "activity", values.pop("activity"))
    except DataError:
        raise
    except (sqlite3.Error, KeyError, ValueError, TypeError, OverflowError, MemoryError) as error:
        raise DataError(f"The AGD file is damaged ({error}). Copy or export it again.") from None
    wild = (ticks < _PLAUSIBLE_TICKS[0]) | (ticks > _PLAUSIBLE_TICKS[1])
    if wild.any():
        raise DataError(f"Row {np.argmax(wild) + 1} of the AGD file has an impossible time. Export the file again.")
    times = pd.DatetimeIndex(((ticks - _TICKS_TO_1970) * 100).view("M8[ns]"))
    keys = {"device": "devicename", "serial": "deviceserial", "subject": "subjectname"}
    return Recording("ActiGraph AGD", values, times, metadata={key: settings.get(name) for key, name in keys.items()})
