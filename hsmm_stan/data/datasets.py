"""Recordings as xarray datasets with a JSON description, and back, for ArviZ and for saved fits."""

from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._spec import to_plain
from hsmm_stan._types import Array
from hsmm_stan.data.recordings import Recordings


def to_datasets(data: Recordings) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Return the groups "observed_data" and "constant_data", and what else it takes to rebuild the recordings."""
    y = xr.DataArray(data.values, dims=("step", "channel"), coords={"channel": list(data.channels)})
    constant: dict[str, Any] = {"length": ("recording", data.lengths), "given": ("step", data.given.astype("int8"))}
    ticks, indexes = zip(*map(_encode_index, data.indexes), strict=True)
    constant["tick"] = ("step", np.concatenate(ticks))
    description: dict[str, Any] = {
        "channels": list(data.channels),
        "names": to_plain(data.names),
        "step": None if data.step is None else data.step.isoformat(),
        "indexes": list(indexes),
        "labels": None,
        "covariates": None,
        "subject": data.subject,
        "format_1": data.format_1,
        "levels": {name: list(levels) for name, levels in data.levels.items()},
        "place": None if data.place is None else list(data.place),
        "continuous": data.continuous,
    }
    if data.place is not None:
        constant["place"] = (("step", "axis"), data.place.to_numpy())
    if data.labels is not None:
        codes, levels = pd.factorize(data.labels)
        constant["label"], description["labels"] = ("step", codes), to_plain(list(levels))
    if data.covariates is not None:
        description["covariates"] = []
        for number, (name, column) in enumerate(data.covariates.items()):
            values, about = _encode_column(column)
            constant[f"covariate_{number}"] = ("step", values, {"long_name": name})
            description["covariates"].append({"name": name, **about})
    observed = xr.Dataset({"y": y.squeeze("channel", drop=True) if len(data.channels) == 1 else y})
    return {"observed_data": observed, "constant_data": xr.Dataset(constant)}, description


def from_datasets(groups: dict[str, xr.Dataset], description: dict[str, Any]) -> Recordings:
    constant = {str(name): variable.to_numpy() for name, variable in groups["constant_data"].items()}
    ticks = np.split(constant["tick"], np.cumsum(constant["length"])[:-1])
    labels = covariates = None
    if description["labels"] is not None:
        labels = np.array([*description["labels"], None], dtype=object)[constant["label"]]
    if description["covariates"] is not None:
        covariates = pd.DataFrame(
            {
                about["name"]: _decode_column(constant[f"covariate_{number}"], about)
                for number, about in enumerate(description["covariates"])
            },
            index=range(len(constant["tick"])),
        )
    return Recordings(
        values=groups["observed_data"]["y"].to_numpy().reshape(len(constant["tick"]), -1),
        channels=tuple(description["channels"]),
        indexes=tuple(_decode_index(*pair) for pair in zip(ticks, description["indexes"], strict=True)),
        names=None if description["names"] is None else tuple(description["names"]),
        step=None if description["step"] is None else pd.Timedelta(description["step"]),
        given=constant["given"].astype(bool),
        covariates=covariates,
        labels=labels,
        subject=description["subject"],
        format_1=description["format_1"],
        levels=description["levels"],
        place=description["place"] and pd.DataFrame(constant["place"], columns=description["place"]),
        continuous=description.get("continuous", False),
    )


def _encode_zone(index: pd.DatetimeIndex) -> str | float | None:
    """Return a zone's name, or failing that its offset in seconds."""
    if index.tz is None:
        return None
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return name or index[0].utcoffset().total_seconds()


def _encode_index(index: pd.Index) -> tuple[Array, dict[str, Any]]:
    about: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(frequency := getattr(index, "freq", None), pd.offsets.Tick) and index.dtype.kind in "mM":
        about["frequency_ns"] = frequency.nanos
    if isinstance(index, pd.DatetimeIndex):
        return index.asi8, {**about, "kind": "time", "unit": index.unit, "zone": _encode_zone(index)}
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, {**about, "kind": "elapsed", "unit": index.unit}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, {**about, "kind": "period", "unit": index.freqstr}
    if pd.api.types.is_integer_dtype(index):
        return index.to_numpy(dtype=np.int64), {**about, "kind": "integer"}
    if pd.api.types.is_float_dtype(index):
        return index.to_numpy(dtype=float).view(np.int64), {**about, "kind": "float bits"}
    codes, levels = pd.factorize(np.array([str(label) for label in index], dtype=object))
    return codes, {**about, "kind": "text", "levels": list(levels)}


def _decode_index(ticks: Array, about: dict[str, Any]) -> pd.Index:
    match about["kind"]:
        case "time":
            index = pd.DatetimeIndex(ticks.view(f"datetime64[{about['unit']}]"))
            if (zone := about["zone"]) is not None:
                index = index.tz_localize("UTC")
                index = index.tz_convert(zone if isinstance(zone, str) else timezone(timedelta(seconds=zone)))
        case "elapsed":
            index = pd.TimedeltaIndex(ticks.view(f"timedelta64[{about['unit']}]"))
        case "period":
            index = pd.PeriodIndex.from_ordinals(ticks, freq=about["unit"])
        case "integer":
            index = pd.Index(ticks)
        case "float bits":
            index = pd.Index(ticks.view(float))
        case _:
            index = pd.Index(about["levels"])[ticks]
    if "frequency_ns" in about:
        with suppress(ValueError):  # whether a day is a fixed length differs between versions of pandas
            index = type(index)(index, freq=pd.Timedelta(about["frequency_ns"]))
    return index.rename(about["name"])


def _encode_column(column: pd.Series) -> tuple[Array, dict[str, Any]]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float), {"dtype": column.dtype.name}
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan), {"dtype": "float64"}
    factor = column.astype("category")
    levels = [level if isinstance(level, str | int | float) else str(level) for level in factor.cat.categories.tolist()]
    return factor.cat.codes.to_numpy(dtype=np.int64), {"levels": levels}


def _decode_column(values: Array, about: dict[str, Any]) -> Any:
    return pd.Categorical.from_codes(values, about["levels"]) if "levels" in about else values.astype(about["dtype"])
