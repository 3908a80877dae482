"""The tables of a fitted cohort."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hsmm_stan._checks import warn
from hsmm_stan.analysis.measures import TAILS
from hsmm_stan.cohort.alignment import Aligned, align
from hsmm_stan.cohort.evidence import ranking_warning, same_data, summed
from hsmm_stan.cohort.population import pool
from hsmm_stan.cohort.store import Record, Store
from hsmm_stan.errors import ConvergenceWarning, DataWarning, ModelError, ModelWarning
from hsmm_stan.loading import load
from hsmm_stan.results.fit import Fit

_SUMMARY = ["quantity", "mean", "sd", "lower", "upper", "unit"]
_RANGES = {"rest_per_day": (0, 24), "stay_at_rest": (0, 1), "rhythm_index": (-1, 1), "dichotomy_index": (0, 100)}


class Cohort:
    """What ``fit_many`` returns. Intervals are 90%.

    ``resumed`` names the subjects whose results were all taken from an earlier run.
    """

    def __init__(
        self,
        models: Sequence[str],
        records: Mapping[str, Mapping[str, Record]],
        errors: Mapping[str, Mapping[str, str]],
        resumed: Sequence[str],
        store: Store | None,
    ) -> None:
        self._models, self._errors, self._store = list(models), errors, store
        self._records = {
            subject: {model: records[subject][model] for model in models if model in records[subject]}
            for subject in sorted(records)
            if records[subject]
        }
        self.resumed = tuple(sorted(resumed))

    @property
    def subjects(self) -> tuple[str, ...]:
        """Those with a fit of at least one model."""
        return tuple(self._records)

    def _each(self) -> list[tuple[str, str, Record]]:
        return [(subject, model, record) for subject, own in self._records.items() for model, record in own.items()]

    @cached_property
    def _aligned(self) -> dict[str, Aligned]:
        return {
            model: align({subject: own[model] for subject, own in self._records.items() if model in own})
            for model in self._models
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each subject, model and quantity, with its posterior summary and whether it is "reliable".

        States are matched across subjects, and phases are by the clock. The "sd" of "log_evidence" is its Monte Carlo
        error.
        """
        rows = []
        for subject, model, record in self._each():
            aligned = self._aligned[model].rows[subject]
            rows += [[subject, model, *map(row.get, _SUMMARY), record["converged"]] for row in aligned]
            if record["evidence"]:
                value, error, problems = record["evidence"]
                bounds = value + error * ndtri(TAILS)
                rows.append([subject, model, "log_evidence", value, error, *bounds, "", not problems])
        return pd.DataFrame(rows, columns=["subject", "model", *_SUMMARY, "reliable"])

    @cached_property
    def population(self) -> pd.DataFrame:
        """For each model and quantity, the random-effects "estimate" of the population's centre with its interval, and
        the sd between subjects on the "scale" of pooling. A subject is "left_out" if its chains disagree, its states
        cannot be matched, or the quantity means something else for it."""
        groups: dict[tuple[str, ...], list[tuple[float, float, bool]]] = defaultdict(list)
        rows = []
        for subject, model, _ in self._each():
            for row in self._aligned[model].rows[subject]:
                if row["scale"]:
                    key = model, row["quantity"], row["unit"], row["scale"]
                    groups[key].append((row["centre"], row["error"], row["usable"]))
        for model, quantity, unit, scale in sorted(groups, key=lambda key: self._models.index(key[0])):
            own = np.array(groups[model, quantity, unit, scale])
            centres, errors, _ = own[own[:, 2] > 0].T
            if len(centres) > 1:
                *values, between = astuple(pool(centres, errors, scale))
                values = list(np.clip(values, *_RANGES.get(quantity, (-np.inf, np.inf))))
                rows.append([model, quantity, *values, unit, between, scale, len(centres), len(own) - len(centres)])
        columns = ["model", "quantity", "estimate", "lower", "upper", "unit", "between_sd", "scale"]
        return pd.DataFrame(rows, columns=[*columns, "subjects", "left_out"])

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """Each model's log evidence summed over the "subjects" who have a reliable one for every model, best first.

        "best_for" counts those for whom it is highest, and "left_out" the other subjects who were fitted. Together
        these could add between "shift_lower" and "shift_upper" to the "log_bayes_factor", and "rank_settled" is false
        if the model could then change places with another.
        """
        return summed(self._models, list(self._records.values()))

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The "error" of each subject that could not be fitted. "model" is empty if the data were at fault."""
        rows = [[subject, *item] for subject in sorted(self._errors) for item in self._errors[subject].items()]
        return pd.DataFrame(rows, columns=["subject", "model", "error"])

    @cached_property
    def messages(self) -> pd.DataFrame:
        """Each "note" on what was done to a subject's data or results, and each "warning" about a fit.

        "subject" is empty where the message is about the whole cohort.
        """
        rows = []
        for subject, own in self._records.items():
            rows += [[subject, "", "note", text] for text in next(iter(own.values()))["notes"]]
            for model, record in own.items():
                doubts = record["evidence"][2] if record["evidence"] else []
                texts = record["warnings"] + [f"The evidence is unreliable: {doubt}." for doubt in doubts]
                rows += [[subject, model, "warning", text] for text in texts]
                rows += [[subject, model, "note", text] for text in record.get("evidence_notes", ())]
                if record.get("attempts", 1) > 1:
                    text = f"It took {record['attempts']} attempts, each with twice the draws of the one before."
                    rows.append([subject, model, "note", text])
            if not same_data(own):
                text = (
                    "The models differ in their data, or in which values have a probability, so evidence is not summed."
                )
                rows.append([subject, "", "warning", text])
        for model, aligned in self._aligned.items():
            rows += [[subject, model, kind, text] for subject, kind, text in aligned.messages]
        if warning := ranking_warning(self.evidence):
            rows.append(["", "", "warning", warning])
        rows.sort(key=lambda row: row[0])
        return pd.DataFrame(rows, columns=["subject", "model", "kind", "message"])

    def fit(self, subject: str, model: str | None = None) -> Fit:
        """Load one subject's saved fit, with its own labels and phases. ``model`` is needed if there are several."""
        if self._store is None:
            raise ModelError("The fits were not kept. Give fit_many a folder= to save them in.")
        model = self._models[0] if model is None and len(self._models) == 1 else model
        if model not in self._records.get(str(subject), {}):
            raise ModelError(
                f"There is no fit of subject {subject!r} and model {model!r}. The models are {self._models}."
            )
        return load(self._store.fit_path(str(subject), str(model)))

    def __repr__(self) -> str:
        heading = f"Cohort of {len(self._records)} fitted subjects, with {len(self.failures)} failures"
        tables = [self.evidence.to_string(float_format="{:.2f}".format)] if len(self.evidence) else []
        if warning := ranking_warning(self.evidence):
            tables.append(f"Warning: {warning}")
        if len(self.population):
            tables.append(self.population.to_string(index=False, float_format="{:.4g}".format, max_rows=60))
        return "\n\n".join([heading, *tables])


def warn_about(cohort: Cohort) -> None:
    """Warn once of each kind of trouble, which the tables list in full."""
    if len(failures := cohort.failures):
        subject, _, error = failures.iloc[0]
        count = failures["subject"].nunique()
        warn(
            f"{count} subject(s) failed, and are listed among the failures. The first is {subject}: {error}",
            DataWarning,
        )
    if doubtful := (table := cohort.table)["subject"][~table["reliable"].astype(bool)].nunique():
        warn(
            f"{doubtful} subject(s) have a fit or an evidence that is not reliable. Those results are left out of the "
            "summaries; the messages say why.",
            ConvergenceWarning,
        )
    if text := ranking_warning(cohort.evidence):
        warn(text, ConvergenceWarning)
    if unmatched := {subject for own in cohort._aligned.values() for subject in own.unmatched}:
        warn(
            f"{len(unmatched)} subject(s) have states that cannot be matched with the others'. Those states are left "
            "out of the population; the messages say why.",
            ModelWarning,
        )
    if len(steps := {record["step_seconds"] for _, _, record in cohort._each()} - {None}) > 1:
        warn(
            f"The subjects' rows are of different lengths ({', '.join(f'{step:g} s' for step in sorted(steps))}). If "
            "the values are counts a row, the emission parameters are not on one scale; times of rest still compare.",
            DataWarning,
        )
