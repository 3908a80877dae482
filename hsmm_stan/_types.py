"""Names for types used throughout."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Params = dict[str, Array]
Seed = int | np.random.Generator | None
State = int | str
Length = float | str | timedelta | np.timedelta64  # a number of steps, or a duration such as "15min"
Numbers = float | Sequence[Any] | Array  # one number, or lists of them to any depth
Rest = State | Sequence[State] | None
GivenParams = Mapping[str, ArrayLike]  # the values of parameters, as a user writes them

# One recording as an array, Series or DataFrame, or a list or dict of them. Within the package, Recordings too.
Data: TypeAlias = Array | pd.Series | pd.DataFrame | Sequence[Any] | Mapping[Any, Any]
Covariates: TypeAlias = Data | None
Labels: TypeAlias = Data | None
