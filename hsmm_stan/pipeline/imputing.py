"""Offering `movement.impute` for a file of which the plain steps would use little."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.io.devices import movebank
from hsmm_stan.io.devices.declared import column_named
from hsmm_stan.io.fixes import position_columns
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.numbers import is_missing
from hsmm_stan.movement.accuracy import has_argos
from hsmm_stan.movement.tracks import LONG_GAP

MOST = 0.5  # The offer is made if less than this share of what imputing could use is used.


def offer(
    path: Path, reading: Mapping[str, Any], fixes: pd.DataFrame, times: list[Array], interval: pd.Timedelta, steps: int
) -> str | None:
    """Say how to impute, if that would give over twice the ``steps``, or most positions are of another sensor.

    The ``interval`` is that at which the fixes would be imputed. Long gaps are no reason, since they stay gaps.
    """
    gaps = np.concatenate([np.diff(each) for each in times]) / interval.value
    possible, of_movebank = int(gaps[gaps <= LONG_GAP].sum()), fixes.attrs.get("format") == movebank.FORMAT
    mixed = of_movebank and not reading.get("channel") and _share_of_sensor(path, reading, fixes) < MOST
    length = spell(interval).replace(" ", "")
    if mixed:
        reason = "Most positions in the file are of another sensor, and were left out."
    elif steps < MOST * possible:
        reason = (
            f"Most of the track is left out: its fixes give {steps:,} steps, where {possible:,} of {length} would fit."
        )
    else:
        return None
    x, y = position_columns(fixes) or ("x", "y")
    columns = ["'timestamp'", "'individual-local-identifier'"] if of_movebank else ["...", "..."]
    whose = f" subject={columns[1]}," * ("subject" in fixes)
    error = "'argos'" if mixed or has_argos(fixes) else "'20m'"
    return (
        f"{reason} To use all the fixes, read the table in Python and fit the model to "
        f"`hs.movement.impute(table, {x!r}, {y!r}, lonlat=True, time={columns[0]},{whose} interval={length!r}, "
        f"error={error})`, with the error and the interval that suit your tag."
    )


def _share_of_sensor(path: Path, reading: Mapping[str, Any], fixes: pd.DataFrame) -> float:
    """The share of a Movebank file's positions that are of the sensor which was kept."""
    if not (sensor := column_named(fixes, movebank.SENSOR)):
        return 1.0
    with Source(path, Options(encoding=reading.get("encoding")), Notes()) as source:
        body = source.table.body
    if not (place := column_named(body, "locationlong")) or sensor not in body:
        return 1.0
    return float(body.loc[~body[place].map(is_missing), sensor].isin(fixes[sensor].astype(str).unique()).mean())
