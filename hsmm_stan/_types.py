"""Names for types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Params = dict[str, Array]
Seed = int | np.random.Generator | None
State = int | str
