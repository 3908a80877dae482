"""The search finds the highest mode, and reaches its top."""

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from benchmarks import reliability
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.models.hsmm.structure import Structure


def best_mode(model, y, seed):
    data = model._recordings_(y)
    found = search(Structure(resolve(model, data), data, priors=True, ordered=True), np.random.default_rng(seed))
    return found.modes[0], found.structure.decode(found.structure.layout.constrain(found.modes[0].raw))


@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
def test_every_seed_finds_the_narrow_mode_on_a_heaped_value(sign):
    rng = np.random.default_rng(0)
    level = np.repeat(np.resize([2.0, 12, 22, 12], 40), 30)
    y = sign * np.maximum(stats.norm.rvs(level, 3, random_state=rng), 0) * (rng.random(len(level)) > 0.6 * (level < 5))
    for seed in range(5):
        _, params = best_mode(hs.HSMM(3), y + 7, seed)
        assert params["mean"][params["sd"].argmin()] == pytest.approx(7, abs=0.05)


def test_a_climb_reaches_the_top_beside_a_very_narrow_state():
    params = {"mean": [0, 0.3, 3], "sd": [1e-3, 0.3, 2], "dwell_mean": [35, 5, 10], "dwell_shape": 1}
    y = hs.HSMM(3).simulate(1000, params | {"switching": (1 - np.eye(3)) / 2}, seed=1)["y"]
    for seed in range(3):
        mode, _ = best_mode(hs.HSMM(3), y, seed)
        slope = mode.target.with_gradient(mode.raw)[1]
        assert slope @ mode.covariance @ slope / 2 < 0.01  # what Newton's method would still gain


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.DataWarning")
def test_seeds_agree_on_real_recordings(shared_data):
    for name, y in reliability.real_series():
        if name.endswith(("aw7.AWD", "awlp.AWD", "night")):
            assert np.ptp([best_mode(hs.HSMM(3), y, seed)[0].log_density for seed in range(5)]) < 0.2, name
