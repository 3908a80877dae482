"""The programs in this platform's wheel beside a build for this machine. Run `make wheels` first."""

import os
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed import families, hsmm
from hsmm_stan.toolchain import prebuilt
from tests.simulators import cases
from wheels.platforms import PLATFORMS, this_platform

UNPACKED = tempfile.TemporaryDirectory()


@contextmanager
def from_wheel():
    folder = Path(UNPACKED.name, "hsmm_stan", prebuilt.FOLDER.name)
    if not folder.is_dir():
        (wheel,) = (Path(__file__).parents[2] / "dist").glob(f"*-{PLATFORMS[this_platform()].tag}.whl")
        zipfile.ZipFile(wheel).extractall(UNPACKED.name)
        for path in folder.iterdir():
            os.chmod(path, 0o755)
    with mock.patch.object(prebuilt, "FOLDER", folder):
        if not prebuilt.find_prebuilt().holds(prebuilt.sources.read_program("hsmm")):
            raise SystemExit("The wheel is older than the sources. Run `make wheels`.")
        yield


def gradients():
    """The time of the wheel's gradient over that of the native one. The target is 1.15."""
    problems = {
        "activity": (cases.activity_model("negative binomial", y := hsmm.activity()), y, cases.ACTIVITY_PARAMS),
        "five-state": (cases.five_state_model(), hsmm.FIVE, cases.FIVE_STATE_PARAMS),
    } | {name: (case.model, *case.data()) for name, case in families.CASES.items()}
    ratios = {}
    for name, problem in problems.items():
        native = hsmm.gradient_of(*problem)
        with from_wheel():
            shipped = hsmm.gradient_of(*problem)
        np.testing.assert_allclose(shipped()[0], native()[0], rtol=1e-10)
        ratios[name] = np.divide(*hsmm.seconds(shipped, native, budget=0.3))
    return {"ratio": ratios | {"geometric mean": np.exp(np.log(list(ratios.values())).mean())}}


def fits():
    """Seconds for the three dwell models of the activity series with their evidence, the least of three tries."""
    hs.HSMM(1).fit(hsmm.FIVE[:50], draws=20).evidence()  # imports
    models = {name: cases.activity_model(name, hsmm.activity()) for name in cases.ACTIVITY_DWELLS}

    def seconds():
        fitted = hsmm.timed(
            lambda: hs.compare({name: model.fit(hsmm.activity(), seed=1) for name, model in models.items()})
        )
        return fitted[1]["seconds"]

    tries = pd.DataFrame([{"native": seconds(), "wheel": from_wheel()(seconds)()} for _ in range(3)]).min()
    return {"seconds": {**tries, "ratio": tries["wheel"] / tries["native"]}}


if __name__ == "__main__":
    study.run(__doc__, {part.__name__: (part, None) for part in (gradients, fits)})
