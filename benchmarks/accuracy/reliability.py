"""Whether independent fits agree, in their evidence and in their modes."""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from tests.references import known_evidence
from tests.references.real_series import real_series
from tests.simulators import cases


def evidence_error(replicates):
    """The stated error against the spread over fits, and the share of 95% intervals that hold a known answer."""
    y, rows = cases.activity_series(), {}
    problems = {
        f"tiny HMM, {states} states": (
            known_evidence.tiny_hmm(states),
            known_evidence.COUNTS,
            known_evidence.tiny_hmm_evidence(states),
        )
        for states in (2, 3)
    }
    problems["activity, negative binomial"] = cases.activity_model("negative binomial", y), y, np.nan
    for name, (model, data, truth) in problems.items():
        by_default, by_nuts = (
            [model.fit(data, seed=seed, chains=2, draws=500, method=sampler) for seed in range(replicates)]
            for sampler in ("auto", "nuts")
        )
        for method, fits in ((None, by_default), ("warp3", by_nuts), ("normal", by_nuts)):
            values, errors = np.transpose(
                [(e.log_evidence, e.se) for e in (fit.evidence(method=method) for fit in fits)]
            )
            rows[name, method or "default"] = {
                "by NUTS": sum(fit.method == "nuts" for fit in fits),
                "spread": values.std(ddof=1),
                "stated": errors.mean(),
                "bias": values.mean() - truth,
                "coverage": np.nan if np.isnan(truth) else np.mean(np.abs(values - truth) < 1.96 * errors),
            }
    return pd.DataFrame(rows).T


def real_files(replicates):
    """HSMM(3).fit with its defaults on each real activity file, under several seeds."""
    rows = {}
    for name, y in real_series():
        fits = [hs.HSMM(3).fit(y, seed=seed) for seed in range(replicates)]
        r_hats = np.array([fit.summary()["r_hat"].max() for fit in fits])
        warned = np.array([any("R-hat" in text for text in fit.warnings) for fit in fits])
        means, sds = (
            np.array([statistic(fit._flat["mean"], axis=0) for fit in fits]) for statistic in (np.mean, np.std)
        )
        rows[name] = {
            "steps": len(y),
            "largest R-hat": r_hats.max(),
            "warned of R-hat": warned.sum(),
            "silently above 1.01": ((r_hats > 1.01) & ~warned).sum(),
            "range of means, in sds": (np.ptp(means, axis=0) / sds.mean(axis=0)).max(),
        }
        print(name, rows[name], flush=True)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    study.run(__doc__, {"evidence_error": (evidence_error, 30), "real_files": (real_files, 5)})
