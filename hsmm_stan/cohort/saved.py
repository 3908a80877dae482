"""Fits as the bytes in which they travel, and whether an old one is as good as a new one."""

import tempfile
from pathlib import Path

import numpy as np

from hsmm_stan._spec import parts_of
from hsmm_stan.analysis.preparation import Prepared
from hsmm_stan.emissions import Harmonic
from hsmm_stan.errors import HSMMError
from hsmm_stan.loading import load
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model


def as_bytes(fit: Fit) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        return path.read_bytes()


def from_bytes(saved: bytes) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fit.nc")).write_bytes(saved)
        return load(path)


def still_good(saved: bytes, model: Model, data: Prepared) -> Fit | None:
    """The fit behind an outdated record, if it opens and its draws are from the posterior that a new fit would have.

    That holds if the data are read alike and the model's density is the same in every revision of the records. It is
    not for lags, formulas, harmonics, or the order of states over several channels.
    """
    if not isinstance(model, HSMM) or data.y.shape[1] > 1 or data.labels is not None:
        return None
    for part in parts_of(model):
        if isinstance(part, Harmonic) or getattr(part, "ar", None) or getattr(part, "formula", None):
            return None
    try:
        fit = from_bytes(saved)
    except HSMMError:
        return None
    old, source = fit._data_, fit._origin_ and fit._origin_.source
    same = np.array_equal(old.values[old.given], data.y.to_numpy(), equal_nan=True)
    return fit if same and old.index[old.given].equals(data.y.index) and source == data.source else None
