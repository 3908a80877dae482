"""A fit as one netCDF file. docs/reference/fits.md describes the format."""

import io
import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from hsmm_stan._files import replacing
from hsmm_stan._version import __version__
from hsmm_stan.errors import DataError
from hsmm_stan.results import migrations

FORMAT_VERSION = 2
# A release that knows no imputations would take a pooled fit for that of one track, so only those are marked newer.
POOLED_FORMAT = 3
_ONE_WRITER = threading.Lock()  # Dask's settings are those of the whole process.


@dataclass(frozen=True)
class Stored:
    """Groups of arrays, and a description that JSON can hold."""

    groups: dict[str, xr.Dataset]
    description: dict[str, Any]
    format: int = FORMAT_VERSION


def write(stored: Stored, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise DataError(f"Cannot save to {path}: give a file name in a folder that exists.")
    attributes = {
        "hsmm_stan_format": stored.format,
        "hsmm_stan_version": __version__,
        "hsmm_stan_description": json.dumps(stored.description),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **stored.groups})
    encoding = {
        f"/{group}": {name: {"zlib": True, "fletcher32": True} for name, array in dataset.items() if _packable(array)}
        for group, dataset in stored.groups.items()
    }
    # HDF5 crashes the process if a write fails, so it writes to memory and never meets a full disk.
    with _without_a_cluster():
        tree.to_netcdf(contents := io.BytesIO(), engine="h5netcdf", encoding=encoding)  # type: ignore[arg-type]
    with replacing(target) as partial:
        partial.write_bytes(contents.getbuffer())


@contextmanager
def _without_a_cluster() -> Iterator[None]:
    """Beside a Dask cluster, xarray would ask it for a lock under the name of the file, and ours has none."""
    dask = sys.modules.get("dask")
    with _ONE_WRITER, dask.config.set(scheduler="synchronous") if dask else nullcontext():
        yield


def _packable(array: xr.DataArray) -> bool:
    return array.dtype.kind in "biuf" and array.ndim > 0 and array.size > 0


def read(path: str | os.PathLike[str]) -> Stored:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
            attributes = dict(tree.attrs)
            groups = {name: child.to_dataset().load().drop_encoding() for name, child in tree.children.items()}
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage as errors of many types
        raise DataError(
            f"{path} cannot be read as a saved fit: it is truncated, damaged, or not a netCDF file. "
            "Copy it again, or fit and save again."
        ) from error
    if "hsmm_stan_format" not in attributes:
        raise DataError(f"{path} is a netCDF file, but not one written by Fit.save. Open it with ArviZ or xarray.")
    if attributes["hsmm_stan_format"] > POOLED_FORMAT:
        raise DataError(
            f"{path} was saved in a newer format ({attributes['hsmm_stan_format']}, by hsmm_stan "
            f"{attributes.get('hsmm_stan_version')}) than this version reads ({POOLED_FORMAT}). Upgrade hsmm_stan."
        )
    description = json.loads(attributes["hsmm_stan_description"])
    written = int(attributes["hsmm_stan_format"]), str(attributes.get("hsmm_stan_version"))
    return Stored(groups, migrations.upgraded(description, *written))
