"""A recording's activity on its own, for the measures that need no model."""

import numpy as np
import pandas as pd

from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.errors import DataError
from hsmm_stan.io.columns import pick_column


def activity_of(data: pd.Series | pd.DataFrame) -> Recordings:
    """Return the column of activity on a regular grid of times, with NaN in its gaps."""
    if not isinstance(data, pd.Series | pd.DataFrame) or data.index.dtype.kind not in "mM" or len(data) < 2:
        raise DataError("This needs one recording's activity on an index of times, as hsmm_stan.read gives it.")
    counts = as_recordings(data if isinstance(data, pd.Series) else pick_column(data, None))
    if (negative := counts.values[:, 0] < 0).any():
        raise DataError(f"The activity at {counts.where(int(np.argmax(negative)))} is negative. Give it as recorded.")
    return counts
