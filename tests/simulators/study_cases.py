"""Simulated studies whose populations are known."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors

MODEL = hs.HSMM(2)
# For each parameter of the two states: its link's inverse, and on that scale its centre, group effect and spread.
POPULATION = {
    "mean": (np.asarray, [1, 5], [0, 0.5], [0.3, 0.5]),
    "sd": (np.exp, np.log([0.8, 1.2]), [0, 0], [0.15, 0.15]),
    "dwell_mean": (lambda link: 1 + np.exp(link), np.log([14, 9]), [0.4, 0], [0.3, 0.3]),
    "dwell_shape": (np.exp, np.log([4, 2]), [0, 0], [0.4, 0.4]),
}

# These are the subjects of the guide, whose stays at rest are halved in the patients.
HALVED = {
    "mean": (np.asarray, [1, 5], [0, 0], [0.2, 0.2]),
    "sd": (np.exp, np.log([0.8, 1.3]), [0, 0], [0, 0]),
    "dwell_mean": (np.exp, np.log([17, 15]), [-np.log(2), 0], [0.1, 0.1]),
    "dwell_shape": (np.exp, np.log([3, 3]), [0, 0], [0, 0]),
}


@dataclass(frozen=True)
class Simulated:
    recordings: dict
    table: pd.DataFrame
    truth: pd.DataFrame  # by quantity: the typical subject's "value", the "spread", and the "contrast" of the groups


def simulate(subjects, length, seed, population=POPULATION, model=MODEL, common=0.0):
    """One factor holds the ``common`` share of the variance between subjects in every parameter."""
    rng = np.random.default_rng(seed)
    names, patient = [f"S{number:03}" for number in range(subjects)], np.arange(subjects) % 2
    recordings, truth, normal = {}, {}, np.random.default_rng(0).standard_normal(200_000)
    evenly = {"switching": (1 - np.eye(model.states)) / (model.states - 1)}
    for name, x in zip(names, patient - patient.mean(), strict=True):
        factor, apart = (np.sqrt(common) * rng.normal() if common else 0.0), np.sqrt(1 - common)
        params = {
            parameter: inverse(rng.normal(centre + np.dot([x, factor], [effect, spread]), apart * np.array(spread)))
            for parameter, (inverse, centre, effect, spread) in population.items()
        }
        recordings[name] = model.simulate(length, params | evenly, seed=rng)["y"]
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


def calibration_of(said, happened, edges):
    """Set the mean of the probabilities in each bin beside the share that came true."""
    bins = pd.DataFrame({"said": said, "happened": happened}).groupby(
        pd.cut(said, edges, include_lowest=True), observed=True
    )
    return bins.mean().assign(count=bins.size())


def by_joint_nuts(simulated, geometric, **sizes):
    """A study, and the same model as one fit with an effect for each subject in each parameter's formula.

    Returns the study, the joint fit, and each of its draws' weight. Its sds between subjects have half-normal priors,
    which the weights turn into the study's half-t ones.
    """
    y, patient = simulated.recordings, (simulated.table["group"] == "patient") * 1.0
    unit, size = np.concatenate(list(y.values())).std(), 0.25 / patient.std(ddof=0)
    family, names = (dwell.Geometric, ["mean"]) if geometric else (dwell.NegativeBinomial, ["mean", "shape"])
    options = {} if geometric else {"threshold": 60}
    apart = hs.HSMM(2, dwell=family(**options))
    study = hs.Hierarchical(apart, "x", correlated=False, sparse=False).fit(
        y, pd.DataFrame({"x": patient}), executor=ThreadPoolExecutor(1), **sizes
    )
    formula, slope = "x + (1 | subject)", priors.StudentT(4, 0, size)
    together = hs.HSMM(
        2,
        emission=emissions.Gaussian(
            formula={"mean": formula, "sd": formula}, coef={"mean": priors.StudentT(4, 0, size * unit), "sd": slope}
        ),
        dwell=family(formula=dict.fromkeys(names, formula), coef=slope, **options),
    )
    covariates = {name: pd.DataFrame({"x": np.full(len(own), patient[name])}) for name, own in y.items()}
    joint = together.fit(y, covariates=covariates, seed=1, target_accept=0.9, **sizes)
    logs = 0
    for name, sds in joint.posterior.items():
        if name.endswith("_coef_sd"):
            sds = sds.to_numpy()[..., 0] / (unit if name == "mean_coef_sd" else 1)
            logs += (stats.t.logpdf(sds, 4, 0, 0.5) - stats.norm.logpdf(sds)).sum(axis=-1)
    return study, joint, np.exp(logs).ravel()


def side_by_side(study, joint, weights):
    """The posterior mean and sd of each population parameter, and of the first subject's, on the link scale."""
    pairs, first = {}, study.subjects.index[0]
    links = {"mean": np.asarray, "sd": np.log, "dwell_mean": lambda mean: np.log(mean - 1), "dwell_shape": np.log}
    for name in [name for name in links if name in study.posterior]:
        coefficients = "dwell_coef" if name == "dwell_mean" else f"{name}_coef"
        for state in (0, 1):
            label, terms = f"{name}[{state}]", joint.posterior[coefficients].isel(state=state)
            pairs["centre", label] = [links[name](fit.posterior[name][..., state]) for fit in (study, joint)]
            pairs["effect", label] = study.posterior["effect"].sel(parameter=label), terms[..., 1]
            spread = study.posterior["between_link_sd"].sel(parameter=label)
            pairs["spread", label] = spread, joint.posterior[f"{coefficients}_sd"][:, :, state]
            own = links[name](study.subject(first).posterior[name][..., state])
            pairs["subject", label] = own, terms[..., 0] + terms[..., 2]
    rows = {}
    for key, (ours, theirs) in pairs.items():
        ours, theirs = np.ravel(ours), np.ravel(theirs)
        mean = np.average(theirs, weights=weights)
        sd = np.sqrt(np.average((theirs - mean) ** 2, weights=weights))
        rows[key] = {
            "joint": mean,
            "sd": sd,
            "shift in sds": (ours.mean() - mean) / sd,
            "ratio of sds": ours.std() / sd,
        }
    return pd.DataFrame(rows).T.sort_index()
