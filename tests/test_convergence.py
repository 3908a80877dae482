import os
import subprocess
import sys

import matplotlib
import pytest

SCRIPT = """
import os, numpy as np
from hsmm_stan import convergence
print(round(convergence.r_hat(np.random.default_rng(0).normal(size=(4, 500))), 1), os.environ["XDG_CACHE_HOME"])
"""


@pytest.mark.parametrize("writable", [True, False])
def test_arviz_is_imported_in_silence_whether_or_not_its_cache_can_be_written(tmp_path, writable):
    if not writable:
        (tmp_path / "arviz").touch()  # Not even an administrator can make a folder where a file is.
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    result = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert (result.stdout.strip(), result.stderr) == (f"1.0 {tmp_path}", "")
