"""Whether a study says rightly if its groups differ, and in what."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logit

import hsmm_stan as hs
from benchmarks import study
from benchmarks.accuracy.hierarchical import fit
from hsmm_stan.models.hierarchical.gibbs import Chains, Hierarchy, Marginal
from hsmm_stan.models.hierarchical.integral import under_sites
from hsmm_stan.models.hierarchical.sites import Sites, form_of
from tests.simulators import cases, study_cases

BINS = [0, 0.05, 0.2, 0.5, 0.8, 0.95, 1]
REAL_MODEL = hs.HSMM(3, emission=hs.emissions.Gaussian(zero_inflated=True), dwell=hs.dwell.Geometric())
REAL_MINUTES = 3 * 24 * 60


def halved(replicates):
    """The log Bayes factor of "group" against no formula, where stays at rest are halved in 7 of 14 subjects."""
    rows = []
    for seed in range(replicates):
        made = study_cases.simulate(14, 500, seed, study_cases.HALVED)
        grouped, plain = (
            fit(hs.Hierarchical(study_cases.MODEL, formula), made.recordings, made.table, chains=2)
            for formula in ("group", None)
        )
        differs = grouped.contrast("group")["probability_differs"]
        rows.append(
            {
                "log Bayes factor": grouped.evidence().log_evidence - plain.evidence().log_evidence,
                "se": np.hypot(grouped.evidence().se, plain.evidence().se),
                "reliable": grouped.evidence().reliable and plain.evidence().reliable,
                "stays at rest differ": differs.pop("dwell_mean[0]"),
                "the likeliest other": differs.max(),
            }
        )
        print(rows[-1], flush=True)
    return rows


def calibration(replicates):
    """Studies of 16 subjects whose 8 parameters have normal likelihoods, and share half their variance.

    Which parameters differ and by how much is drawn from the prior. The covariance is fixed, and is not the prior's.
    """
    rng, size, count, rows = np.random.default_rng(0), 8, 16, []
    sds, errors = np.geomspace(0.15, 0.6, size), np.tile([0.05, 0.3], size // 2)
    covariance, x = np.outer(sds, sds) * (1 + np.eye(size)) / 2, np.arange(count)[:, None] % 2 - 0.5
    hierarchy = Hierarchy(x, np.zeros(1), np.arange(count), np.ones(size, bool), np.full((size, 1), 0.5), 0.5, True)
    for _ in range(replicates):
        number = rng.integers(2) * (1 + rng.choice(size, p=stats.zipfian.pmf(np.arange(1, size + 1), 2, size)))
        effects = (rng.permutation(size) < number) * 0.5 * rng.standard_t(4, size)
        y = x * effects + rng.multivariate_normal(0 * sds, covariance + np.diag(errors**2), count)
        sites = Sites.joined([form_of(point, 0, 0 * point, np.diag(errors**-2))[None] for point in y])
        marginal = Marginal(hierarchy, sites, np.array([[0.0] * size, [4.0] * size]))
        full, selected = (Chains(marginal, acting, 8, rng).run(25, 60) for acting in ("all", "some or none"))
        spreads = np.sqrt(np.diagonal(full.covariances[:, 0], axis1=1, axis2=2))
        drawn = {"means": (full.centre, 0), "spreads": (spreads, sds), "contrasts": (full.effects[..., 0], effects)}
        covered = {name: np.abs((draws < truth).mean(axis=0) - 0.5) < 0.45 for name, (draws, truth) in drawn.items()}
        included = selected.effects[..., 0] != 0
        claims = {"said": included.mean(axis=0), "differs": effects != 0}
        rows.append(pd.DataFrame(covered | claims | {"said any": included.any(axis=1).mean(), "any": number > 0}))
    table = pd.concat(rows)
    print(table[list(drawn)].mean().round(3).to_dict(), table.groupby("differs")["contrasts"].mean().round(3).to_dict())
    parts = {"a parameter": table[["said", "differs"]], "any": table.loc[0, ["said any", "any"]]}
    return pd.concat({name: study_cases.calibration_of(*part.to_numpy(float).T, BINS) for name, part in parts.items()})


@cache
def _real():
    """The first three days of each subject of Garcia-Ceja et al., as square roots of means over five minutes."""
    folder = cases.REAL_DATA / "studies"
    minutes = pd.read_csv(folder / "depresjon.csv.gz", index_col="timestamp", parse_dates=True).groupby("subject")
    recordings = {name: rows["activity"][:REAL_MINUTES].resample("5min").mean() ** 0.5 for name, rows in minutes}
    return recordings, pd.read_csv(folder / "depresjon_subjects.csv", index_col="subject")[["group"]]


@cache
def _real_study(formula, seed):
    return fit(hs.Hierarchical(REAL_MODEL, formula), *_real(), seed=seed)


def seeds(replicates):
    """The evidence of 27 real subjects, with their true groups and without, under several seeds."""
    (recordings, table), studies = _real(), {}
    means = pd.Series({name: y.mean() for name, y in recordings.items()}).groupby(table["group"])
    print("The t test of mean activity:", stats.ttest_ind(*(group for _, group in means)))
    for seed in range(1, replicates + 1):
        for formula in (None, "group"):
            studies[f"{formula}, seed {seed}"] = fitted = _real_study(formula, seed)
            print(formula, seed, fitted.evidence(), *fitted.warnings, sep="\n", flush=True)
    return hs.compare(studies)[["log_bayes_factor", "se", "reliable", "problems"]]


def permutations(replicates):
    """The log Bayes factor of "group" under permuted labels, with the sites of the real study that has no formula.

    Each is the log of the posterior odds in a short run. The highest is then worked out by the evidence.
    """
    estimate, groups, rng = _real_study(None, 1)._estimate, _real()[1]["group"], np.random.default_rng(0)
    sites, logs, marginals = Sites(estimate.findings.forms, estimate.findings.counts), [], []
    for _ in range(replicates):
        table = pd.DataFrame({"group": rng.permutation(groups)}, estimate.occasions.table.index)
        grouped = estimate.description._replace(formula="group")
        population = replace(estimate.occasions, table=table).population(grouped, estimate.anchors)
        marginals.append(Marginal(population.hierarchy, sites, estimate.findings.stand_in))
        differs = Chains(marginals[-1], "some or none", 3, rng).run(25, 100).effects.any(axis=(1, 2))
        logs.append(logit((differs.sum() + 0.5) / (len(differs) + 1)))
    logs, without = np.array(logs), Marginal(estimate.population.hierarchy, sites, estimate.findings.stand_in)
    baseline = under_sites(without, "all", "warp3", rng).log_evidence
    for number in np.flatnonzero(logs >= min(logs.max(), 3)):
        evidence = under_sites(marginals[number], "some", "warp3", rng)
        print(f"{logs[number]:.2f} by the odds, and {evidence.log_evidence - baseline:.2f} by the evidence", flush=True)
        logs[number] = evidence.log_evidence - baseline
    return [{"median": np.median(logs), **{f"above {n}": (logs > n).sum() for n in (0, 1, 3)}, "highest": logs.max()}]


if __name__ == "__main__":
    parts = {halved: 3, calibration: 400, seeds: 2, permutations: 200}
    study.run(__doc__, {part.__name__: (part, replicates) for part, replicates in parts.items()})
