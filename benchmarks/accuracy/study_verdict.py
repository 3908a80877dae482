"""How often a study's page says that groups differ when they do not, on the real subjects of Depresjon."""

import numpy as np
import pandas as pd
from scipy import stats

import hsmm_stan as hs
from benchmarks import study as studies
from hsmm_stan.models.hierarchical.measures_alone import StudyOfMeasures, posterior_of
from hsmm_stan.models.hierarchical.regression import Regression, as_rows
from hsmm_stan.report.study import StudyPage
from tests.simulators import cases


def relabelled(study, table):
    """The same measures of the same recordings, under another table of subjects."""
    details = study._details
    posterior = posterior_of(details["about"], Regression(study.model, table), list(table.index), (4, 500))
    return StudyOfMeasures(study.model, as_rows(table), {"posterior": posterior}, details)


def judged(study):
    answer = StudyPage({"": study}, "", None, 0.9).answers[0]
    rows, is_first = answer.differences, answer.regression.table["group"] == answer.groups[0]
    main = answer.values[rows["quantity"][rows["main"]]]
    return {
        "the page says that the groups differ": answer.verdict[0] == "The groups differ.",
        "90% intervals hold zero": ((rows["lower"] < 0) & (rows["upper"] > 0)).mean(),
        "a t test of some main measure has p < 0.05": (
            stats.ttest_ind(main[is_first], main[~is_first])[1] < 0.05
        ).any(),
    }


def with_labels_permuted(study, count):
    table, rng = study.subjects[["group"]], np.random.default_rng(0)
    tables = (table.assign(group=rng.permutation(table["group"])) for _ in range(count))
    shares = pd.DataFrame([judged(relabelled(study, one)) for one in tables]).mean()
    return {"true labels": judged(study), "permuted": shares}


def permuted(count):
    """The share of permutations of the labels of 27 subjects, on their whole recordings."""
    folder = cases.REAL_DATA / "studies"
    table = pd.read_csv(folder / "depresjon_subjects.csv", index_col=0)
    study = hs.Hierarchical(hs.SleepHSMM(), "group").fit(folder / "depresjon.csv.gz", table)
    return with_labels_permuted(study, count)


if __name__ == "__main__":
    studies.run(__doc__, {"permuted": (permuted, 200)})
