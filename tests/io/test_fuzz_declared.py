"""A damaged export gives data or a DataError. HSMM_STAN_FUZZ sets the number of mutations of each."""

import random

import pytest

from . import exports
from .test_fuzz import OPTIONS, ROUNDS, check, mutate, small_grids  # noqa: F401

EXPORTS = {
    **{name: getattr(exports, name) for name in ("clocklab", "ggir", "polar", "activpal", "samsung")},
    **{name: lambda name=name: getattr(exports, name)().to_csv(index=False) for name in ("paxraw", "movebank")},
    "extended activpal": lambda: exports.activpal(extended=True),
    "stamped activpal": lambda: exports.activpal(stamp="%Y-%m-%d %X"),
    "fitbit": lambda: exports.fitbit_csv([1, None, 3, 4], more=["2024-03-04T12:01:10Z,5,Phone"]).decode(),
    "fitbit heart": lambda: exports.fitbit_csv([60, 61, 62], "beats per minute").decode(),
    "enmo": lambda: (
        exports.ggir().replace("timenum", "time").replace("invalidepoch", "duration").replace("window", "steps")
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_mutated_exports(write, name):
    content, rng = EXPORTS[name]().encode(), random.Random(name)
    for _ in range(ROUNDS):
        check(write(mutate(content, rng)), rng.choice([*OPTIONS, {"channel": "acceleration"}, {"missing": "1"}]))
