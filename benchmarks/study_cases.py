"""Simulated studies whose populations are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import hsmm_stan as hs

MODEL = hs.HSMM(2)
# For each parameter of the two states: its link's inverse, and on that scale its centre, group effect and spread.
POPULATION = {
    "mean": (np.asarray, [1, 5], [0, 0.5], [0.3, 0.5]),
    "sd": (np.exp, np.log([0.8, 1.2]), [0, 0], [0.15, 0.15]),
    "dwell_mean": (lambda link: 1 + np.exp(link), np.log([14, 9]), [0.4, 0], [0.3, 0.3]),
    "dwell_shape": (np.exp, np.log([4, 2]), [0, 0], [0.4, 0.4]),
}


@dataclass(frozen=True)
class Simulated:
    recordings: dict
    table: pd.DataFrame
    truth: pd.DataFrame  # by quantity: the typical subject's "value", the "spread", and the "contrast" of the groups


def simulate(subjects, length, seed, population=POPULATION, model=MODEL):
    rng = np.random.default_rng(seed)
    names, patient = [f"S{number:03}" for number in range(subjects)], np.arange(subjects) % 2
    recordings, truth, normal = {}, {}, np.random.default_rng(0).standard_normal(200_000)
    for name, x in zip(names, patient - patient.mean(), strict=True):
        params = {
            parameter: inverse(rng.normal(centre + x * np.array(effect), spread))
            for parameter, (inverse, centre, effect, spread) in population.items()
        }
        recordings[name] = model.simulate(length, params, seed=rng)["y"]
    for parameter, (inverse, *by_state) in population.items():
        for state, (centre, effect, spread) in enumerate(zip(*by_state, strict=True)):
            control = centre - patient.mean() * effect
            truth[f"{parameter}[{state}]"] = {
                "value": float(inverse(centre)),
                "spread": inverse(centre + spread * normal).std(),
                "contrast": float(inverse(control + effect) - inverse(control)),
            }
    table = pd.DataFrame({"group": np.where(patient, "patient", "control")}, names)
    return Simulated(recordings, table, pd.DataFrame(truth).T)
