"""Opening a saved fit."""

import os
from typing import cast

from hsmm_stan._spec import from_plain
from hsmm_stan._stored_keys import STAN_MODEL
from hsmm_stan.data.datasets import from_datasets
from hsmm_stan.errors import DataError, HSMMError
from hsmm_stan.models.stan.model import StanModel
from hsmm_stan.results import storage
from hsmm_stan.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit or a study that was written by its `save` method.

    Nothing in the file is run as Python, and the program of a `StanModel` is neither compiled nor run.

    Parameters
    ----------
    path : str or path
        The saved netCDF file.

    Returns
    -------
    Fit or Study
        The object that was saved, with its model, its data and all its methods.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    DataError
        If the file is not a complete saved fit, or needs a newer version of the package.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
    >>> hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1).save("fit.nc")
    >>> hs.load("fit.nc").states
    ('rest', 'moderate', 'high')
    """
    stored = storage.read(path)
    try:
        return restore(stored)
    except HSMMError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is not a complete saved fit ({error!r}). Fit and save again.") from error


def load_with_states(path: str | os.PathLike[str]) -> Fit:
    """Open a fit for a command that decodes or describes its states."""
    if isinstance((fit := load(path)).model, StanModel):
        raise DataError(f"{path} is the fit of a StanModel, whose states only its program knows. Open it in Python.")
    return fit


def restore(stored: storage.Stored) -> Fit:
    groups, description = dict(stored.groups), stored.description
    if description["model"]["class"] == STAN_MODEL:
        return cast(Fit, StanModel._restore_(stored))  # It has those methods of a fit that do not speak of states.
    model = from_plain(description["model"])
    data = from_datasets({name: groups.pop(name) for name in ("observed_data", "constant_data")}, description["data"])
    return model._restore_(data, groups, description["details"])
