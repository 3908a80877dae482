"""Raw samples from the wrist of a simulated wearer, through a sensor that is a little out of calibration."""

import numpy as np
import pandas as pd

from tests.simulators.sleep_cases import BASE, Wearer, simulate

RATE = 2  # Samples a second. The noise is that of the mean of a faster sensor's samples.
NOISE = 0.002  # g
SLEEPERS = {
    "adult": Wearer(step=15, days=3),
    "child": Wearer(step=15, days=3, nights=((21, 31),), stirs=20),  # This one stirs every three minutes.
}


def raw_wrist(wearer, seed, gain=0.01, offset=0.012, step=5):
    """ENMO in mg and the arm's angle with the true "state", and the true nights.

    The wearer, whose step must be 15 s, says when and how hard the wrist moves. Each movement shakes the sensor and
    turns it, and a waking arm mostly drifts a little too. Each axis has an error of gain and of offset, with the given
    standard deviations.
    """
    counts, nights = simulate(wearer, seed)
    rng, each = np.random.default_rng(seed), BASE * RATE
    force = np.repeat(counts["activity"].to_numpy(), each)
    lasting = np.repeat(np.clip(counts["activity"].to_numpy() / 100, 0.15, 1), each)
    force = force * (np.tile(np.arange(each) / each, len(counts)) < lasting) / lasting
    walk = np.cumsum(rng.normal(size=(2, len(force))) * 0.25 * np.minimum(force / 100, 1), axis=1)
    drifting = np.repeat((counts["state"] == "wake").to_numpy() & (rng.random(len(counts)) < 0.7), each)
    pitch, roll = 1.3 * np.sin(walk[0] + np.cumsum(drifting * rng.normal(0, 0.005, len(force)))), walk[1]
    gravity = np.array([np.cos(pitch) * np.cos(roll), np.cos(pitch) * np.sin(roll), np.sin(pitch)])
    true = gravity + rng.normal(size=gravity.shape) * np.hypot(force / 1000, NOISE)
    x, y, z = true * rng.normal(1, gain, (3, 1)) + rng.normal(0, offset, (3, 1))

    def mean(values):
        return values.reshape(-1, step * RATE).mean(axis=1)

    times = pd.date_range(counts.index[0], periods=len(counts) * BASE // step, freq=f"{step}s")
    table = {
        "ENMO": 1000 * mean(np.maximum(np.sqrt(x**2 + y**2 + z**2) - 1, 0)),
        "angle": np.degrees(np.arctan2(mean(z), np.hypot(mean(x), mean(y)))),
    }
    return pd.DataFrame(table, times).assign(state=counts["state"].reindex(times, method="ffill")), nights
