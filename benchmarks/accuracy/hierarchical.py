"""Whether a hierarchical model is right, and what it costs."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, emissions, switching
from tests.simulators import cases, study_cases

SHORT = 100  # This many steps hold about 8 stays.


def fit(model, *data, **options):
    """On one core."""
    with ThreadPoolExecutor(1) as executor:
        return model.fit(*data, executor=executor, **options)


def _beside_joint_nuts(made, geometric, **sizes):
    ours, theirs, weights = study_cases.by_joint_nuts(made, geometric, **sizes)
    direct = theirs.evidence()
    print(ours.evidence(), f"and jointly {direct.log_evidence + np.log(weights.mean()):.2f} ± {direct.se:.2f}")
    print(*direct.problems, *theirs.warnings, sep="\n")
    return study_cases.side_by_side(ours, theirs, weights)


def joint():
    """Six short recordings, where the approximation is weakest, against one run of NUTS over all the parameters."""
    return _beside_joint_nuts(study_cases.simulate(6, SHORT, 1), geometric=False, draws=1000)


def overlap():
    """The same for ten subjects whose two states overlap, with means that are 1.5 sds apart."""
    population = {name: study_cases.POPULATION[name] for name in ("sd", "dwell_mean")}
    population["mean"] = np.asarray, [1, 2.5], [0, 0.3], [0.2, 0.3]
    made = study_cases.simulate(10, 150, 1, population, hs.HSMM(2, dwell=dwell.Geometric()))
    return _beside_joint_nuts(made, geometric=True, draws=1000)


def coverage(replicates):
    """The share of 90% intervals that hold the truth, in studies of ten short recordings of correlated subjects."""
    rows = []
    for seed in range(replicates):
        made = study_cases.simulate(10, 300, seed, common=0.5)
        fitted = fit(hs.Hierarchical(study_cases.MODEL, "group"), made.recordings, made.table, chains=2, draws=250)
        table, contrast, truth = fitted.population(), fitted.contrast("group"), made.truth
        covered = truth["contrast"].between(contrast["lower"], contrast["upper"])
        columns = {
            "means": truth["value"].between(table["lower"], table["upper"]),
            "spreads": truth["spread"].between(table["between_lower"], table["between_upper"]),
            "contrasts": covered,
            "false differences": (~covered).where(truth["contrast"] == 0),
            "probability_differs": contrast["probability_differs"],
            "reliable": contrast["reliable"],
        }
        rows.append(pd.DataFrame(columns, dtype=float))
        if len(rows) % 10 == 0:
            print(len(rows), pd.concat(rows).mean().round(3).to_dict(), flush=True)
    shares = pd.concat(rows).groupby(level=0).mean()
    return pd.concat([shares, shares.mean().to_frame("all").T])


def regular_stays():
    """A hundred short recordings whose dwell shape is 50, which each alone can hardly tell from 10."""
    regular = {"dwell_mean": (lambda link: 1 + np.exp(link), np.log([19, 19]), [0, 0], [0.2, 0.2])}
    regular["dwell_shape"] = np.exp, np.log([50, 50]), [0, 0], [0, 0]
    made = study_cases.simulate(100, 200, 1, study_cases.POPULATION | regular)
    return fit(hs.Hierarchical(study_cases.MODEL), made.recordings, chains=2).population().join(made.truth)


def _processor_seconds():
    return sum(os.times()[:4])


def cost(replicates):
    """Processor seconds a subject, for three states and 300 steps, beside ordinary fits of five of the subjects.

    The target is at most twice the time of fitting the subjects one by one.
    """
    model, rows = hs.HSMM(3), {}
    population = {
        name: (
            inverse,
            [*centre, 2 * centre[1] - centre[0] if name == "mean" else centre[1]],
            [*effect, 0],
            [*sd, sd[1]],
        )
        for name, (inverse, centre, effect, sd) in study_cases.POPULATION.items()
    }
    for subjects in (30, replicates):
        made = study_cases.simulate(subjects, 300, 1, population, model)
        model.fit(made.recordings["S000"], draws=20)  # imports
        begin = _processor_seconds()
        for y in list(made.recordings.values())[:5]:
            model.fit(y, seed=1)
        middle = _processor_seconds()
        fit(hs.Hierarchical(model, "group"), made.recordings, made.table)
        alone, together = (middle - begin) / 5, (_processor_seconds() - middle) / subjects
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        rows[subjects] = {"one by one": alone, "hierarchical": together, "ratio": together / alone, "peak MB": peak}
        print(subjects, rows[subjects], flush=True)
    return pd.DataFrame(rows).T


def flies():
    """The fruit flies of Koslik et al., whose means are 2.795 and 55.39, with sds of 1.788 and 12.53 between flies."""
    table = pd.read_csv(cases.REAL_DATA / "studies" / "fruitflies.csv")
    table["dark"] = (table["condition"] == "DD") * 1.0
    recordings = {name: fly.reset_index(drop=True) for name, fly in table.groupby("ID")}
    moves = switching.Logit("dark * harmonic(tod, 48, order=3)")
    model = hs.HSMM(2, emission=emissions.NegativeBinomial(), dwell=dwell.Geometric(), switching=moves)
    shared = ["shape", "dwell_mean", "switching_coef"]
    fitted = fit(hs.Hierarchical(model, shared=shared), recordings, column="activity")
    return fitted.population().loc[["mean[0]", "mean[1]"]]


if __name__ == "__main__":
    plain = {part.__name__: (part, None) for part in (joint, overlap, regular_stays, flies)}
    study.run(__doc__, plain | {"coverage": (coverage, 30), "cost": (cost, 120)})
