"""Processor time to turn fixes on the globe into steps, beside a loop over geographiclib for the distances alone.

python -m benchmarks.speed.tracks [--fixes 1000000]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from geographiclib.geodesic import Geodesic

import hsmm_stan as hs

LOOPED = 20_000  # The loop is timed on so many fixes, and scaled up.


def hourly_fixes(count: int, animals: int, jitter_seconds: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    places = np.array([20, 60]) + rng.normal(scale=1e-3, size=(count, 2)).cumsum(axis=0)
    seconds = 3600 * (np.arange(count) % (count // animals)) + rng.integers(-jitter_seconds, jitter_seconds + 1, count)
    times = pd.Timestamp("2000-01-01") + pd.to_timedelta(seconds, "s")
    return pd.DataFrame(places, columns=["x", "y"]).assign(time=times, ID=np.arange(count) // (count // animals))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fixes", type=int, default=1_000_000)
    count = parser.parse_args().fixes
    places = hourly_fixes(LOOPED + 1, 1, 0)[["y", "x"]].to_numpy().tolist()
    began = time.process_time()
    looped = [Geodesic.WGS84.Inverse(*places[row], *places[row + 1])["s12"] / 1000 for row in range(LOOPED)]
    loop = (time.process_time() - began) * count / LOOPED
    (track,) = hs.movement.steps(hourly_fixes(LOOPED + 1, 1, 0), time="time", lonlat=True).values()
    print(
        f"The loop would take {loop:.0f} s. Steps differ from it by {np.abs(track['step'][:-1] - looped).max():.1e} km."
    )
    cases = {
        "one animal": hourly_fixes(count, 1, 0),
        "one animal, 15 min of jitter": hourly_fixes(count, 1, 900),
        "200 animals, times as text": hourly_fixes(count, 200, 60).astype({"time": str}),
    }
    warnings.simplefilter("ignore", hs.errors.DataWarning)
    for name, table in cases.items():
        began = time.process_time()
        hs.movement.steps(table, subject="ID", time="time", lonlat=True)
        seconds = time.process_time() - began
        print(f"{name:30} {seconds:5.1f} s, which is {seconds / loop:.3f} of the loop's time")


if __name__ == "__main__":
    main()
