"""Bias and coverage on two-state tracks that are thinned and blurred: imputation beside straight lines."""

import time

import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from tests.simulators.track_cases import MODEL, TRUTH, interpolated, observed, true_track

STEPS, IMPUTATIONS = 500, 8
# Each has the fixes an hour, the error in metres, and whether the fixes keep to the hourly slots.
DESIGNS = {
    "every slot, 40 m": (1, 40, True),
    "70% of slots, 10 m": (0.7, 10, True),
    "2 an hour, 40 m": (2, 40, False),
    "1 an hour, 40 m": (1, 40, False),
    "1 in 2 hours, 40 m": (0.5, 40, False),
    "1 an hour, 150 m": (1, 150, False),
}
SHOWN = [("step_mean", 0), ("step_mean", 1), ("step_sd", 1), ("angle_concentration", 1), ("dwell_mean", 0)]


def _scored(tracks, truth, seed):
    fit = MODEL.fit(tracks, seed=seed, draws=500)
    decoded = fit.decode(draws=40)["state"].droplevel(0)
    row = {"right": (decoded == truth.set_index("time")["state"][decoded.index]).mean()}
    for name, state in SHOWN:
        draws, true = fit.posterior[name].isel(state=state), TRUTH[name][state]
        row[f"bias {name}[{state}]"] = float(draws.mean()) / true - 1
        row[f"covered {name}[{state}]"] = bool(draws.quantile(0.05) < true < draws.quantile(0.95))
    return row


def _table(rows):
    return 100 * pd.DataFrame(rows).groupby(["design", "method"], sort=False).mean().round(2)


def _imputed(table, error, seed):
    return hs.movement.impute(table, time="time", interval="1h", error=error, imputations=IMPUTATIONS, seed=seed)


def recovery(replicates):
    """In per cent: states that are right, the bias of posterior means, and the coverage of 90% intervals."""
    rows = []
    for seed in range(replicates):
        truth = true_track(STEPS, seed)
        rows.append(
            {"design": "true track", "method": "", **_scored(hs.movement.steps(truth, time="time"), truth, seed)}
        )
        for design, (rate, error, scheduled) in DESIGNS.items():
            table = observed(truth.drop(columns="state"), rate, error, seed, scheduled=scheduled)
            methods = {"lines": interpolated(table), "impute": _imputed(table, error, seed)}
            if scheduled and rate < 1:
                methods["steps"] = hs.movement.steps(table, time="time", interval="1h", max_gap=STEPS)
            rows += [{"design": design, "method": name, **_scored(y, truth, seed)} for name, y in methods.items()]
    return _table(rows)


def speed():
    """The CPU seconds that `impute` takes on 10,000 fixes at random times, with round errors and with ellipses."""
    table = observed(true_track(10_000, 0), 1, 40, 0)
    ellipses = table.assign(smaj=80, smin=40, eor=range(len(table)))
    rows = []
    for name, fixes, error in (("round", table, 40), ("ellipses", ellipses, "argos")):
        began = time.process_time()
        hs.movement.impute(fixes, time="time", interval="1h", error=error, seed=0)
        rows.append({"errors": name, "seconds": time.process_time() - began})
    return rows


if __name__ == "__main__":
    study.run(__doc__, {"recovery": (recovery, 12), "speed": (speed, None)})
