"""The tables of a fitted cohort."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hsmm_stan._checks import interval_tails, warn
from hsmm_stan.errors import ConvergenceWarning, DataWarning, HSMMError, ModelError, ModelWarning
from hsmm_stan.models.hierarchical.pooling import Pooled, pool
from hsmm_stan.pipeline import defaults, measures
from hsmm_stan.pipeline.sources import unpacked_fit
from hsmm_stan.pipeline.store import Store, digest
from hsmm_stan.results import display
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.intervals import level_note, with_level
from hsmm_stan.study.cohort.alignment import Aligned, align
from hsmm_stan.study.cohort.evidence import ranking_warning, same_data, summed
from hsmm_stan.study.cohort.jointly import Jointly
from hsmm_stan.study.cohort.shapes import Record, Row

_SUMMARY = ["quantity", "mean", "sd", "lower", "upper", "unit"]
_METHODS = ("two stages", "hierarchical")
_RANGES = {"rest_per_day": (0, 24), "stay_at_rest": (0, 1), "rhythm_index": (-1, 1), "dichotomy_index": (0, 100)}


class Cohort:
    """What `fit_many` returns: the results of separate fits to many subjects, as tables.

    Intervals hold the `level` that `fit_many` was given, by default 90%.

    Attributes
    ----------
    resumed : tuple of str
        The subjects whose fits were all taken from an earlier run.
    """

    def __init__(
        self,
        models: Sequence[str],
        records: Mapping[str, Mapping[str, Record]],
        errors: Mapping[str, Mapping[str, str]],
        resumed: Iterable[str],
        store: Store | None,
        jointly: Jointly | None = None,
        level: float = defaults.LEVEL,
    ) -> None:
        self._jointly, self._level = jointly, level
        self._models, self._errors, self._store = list(models), errors, store
        self._records = {
            subject: {model: records[subject][model] for model in models if model in records[subject]}
            for subject in sorted(records)
            if records[subject]
        }
        self.resumed = tuple(sorted(resumed))

    @property
    def subjects(self) -> tuple[str, ...]:
        """The names of the subjects who have a fit of at least one model."""
        return tuple(self._records)

    def _each(self) -> list[tuple[str, str, Record]]:
        return [(subject, model, record) for subject, fits in self._records.items() for model, record in fits.items()]

    @cached_property
    def _aligned(self) -> dict[str, Aligned]:
        return {
            model: align({subject: fits[model] for subject, fits in self._records.items() if model in fits})
            for model in self._models
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """A table with a row for each "subject", "model" and "quantity".

        It has the posterior "mean", "sd", "lower" and "upper", the "unit", and whether the result is "reliable". States
        are matched across subjects, and the phases of waves are by the clock. The "sd" of the quantity "log_evidence"
        is its Monte Carlo error.
        """
        rows = []
        for subject, model, record in self._each():
            for row in self._aligned[model].rows[subject]:
                reliable = row.get("converged", record["converged"]) and not row.get("unusual")
                rows.append([subject, model, *map(row.get, _SUMMARY), reliable])
            if record["evidence"]:
                value, error, problems = record["evidence"]
                bounds = value + error * ndtri(interval_tails(self._level))
                rows.append([subject, model, "log_evidence", value, error, *bounds, "", not problems])
        return with_level(pd.DataFrame(rows, columns=["subject", "model", *_SUMMARY, "reliable"]), self._level)

    @cached_property
    def population(self) -> pd.DataFrame:
        """A table of the population's central value of each "quantity" under each "model".

        It has the "estimate" with its "lower" and "upper" bounds and its "unit". "between_sd" is the standard deviation
        between subjects, on the "scale" (such as the log) on which they were pooled. "subjects" counts those who were
        used. A subject is "left_out" if its chains disagree, its states cannot be matched, or the quantity means
        something else for it.

        The "method" is "hierarchical" for the parameters of an ordered `HSMM` without formulas or labels. That model is
        fitted when this table is first asked for, which takes time. Other rows pool the subjects' own fits as a
        meta-analysis would, in "two stages".
        """
        rows = []
        for model, aligned in self._aligned.items():
            groups: dict[tuple[str, ...], dict[str, Row]] = defaultdict(dict)
            for subject, listed in sorted(aligned.rows.items()):
                for row in filter(lambda row: row["scale"], listed):
                    groups[row["quantity"], row["unit"], str(row["scale"])][subject] = row
            joint = self._fitted_jointly(model, {quantity: scale for quantity, _, scale in groups})
            for (quantity, unit, scale), by_subject in groups.items():
                usable = [(row["centre"], row["error"]) for row in by_subject.values() if row["usable"]]
                if len(usable) > 1:
                    centres, errors = np.transpose(usable)
                    *values, between = astuple(
                        joint.get(quantity) or pool(centres, errors, scale, interval_tails(self._level))
                    )
                    values = list(np.clip(values, *_RANGES.get(quantity, (-np.inf, np.inf))))
                    counts, method = (len(usable), len(by_subject) - len(usable)), _METHODS[quantity in joint]
                    rows.append([model, quantity, *values, unit, between, scale, *counts, method])
        columns = ["model", "quantity", "estimate", "lower", "upper", "unit", "between_sd", "scale"]
        return with_level(pd.DataFrame(rows, columns=[*columns, "subjects", "left_out", "method"]), self._level)

    def _fitted_jointly(self, model: str, scales: Mapping[str, str]) -> dict[str, Pooled]:
        aligned = self._aligned[model]
        subjects = sorted(
            who for who in set(aligned.rows) - aligned.unmatched if self._records[who][model]["converged"]
        )
        try:
            return self._jointly.pooled(model, subjects, scales, interval_tails(self._level)) if self._jointly else {}
        except (HSMMError, OSError) as error:
            warn(
                f"{model} could not be fitted to all subjects at once, so its population counts the prior once for "
                f"each subject. {error}",
                ModelWarning,
            )
            return {}

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """A table that ranks the models by their log evidence summed over subjects, best first.

        "log_evidence" and its Monte Carlo error "se" are over the "subjects" who have a reliable evidence for every
        model, and "log_bayes_factor" is the difference from the best model. "best_for" counts the subjects for whom a
        model is best, and "left_out" the other subjects who were fitted. Together those could add between "shift_lower"
        and "shift_upper" to the log Bayes factor, and "rank_settled" is false if the model could then change places
        with another.
        """
        return summed(self._models, list(self._records.values()))

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A table of each "subject" and "model" that could not be fitted, with its "error".

        The model is empty if the data were at fault.
        """
        rows = [[subject, *item] for subject in sorted(self._errors) for item in self._errors[subject].items()]
        return pd.DataFrame(rows, columns=["subject", "model", "error"])

    @cached_property
    def messages(self) -> pd.DataFrame:
        """A table of notes on what was done to the data or results, and of warnings about the fits.

        Its columns are "subject", "model", "kind" ("note" or "warning") and "message". The subject is empty where the
        message is about the whole cohort.
        """
        rows = []
        for subject, fits in self._records.items():
            rows += [[subject, "", "note", text] for text in next(iter(fits.values()))["notes"]]
            for model, record in fits.items():
                doubts = record["evidence"][2] if record["evidence"] else []
                texts = record["warnings"] + [f"The evidence is unreliable: {doubt}." for doubt in doubts]
                rows += [[subject, model, "warning", text] for text in texts]
                rows += [[subject, model, "note", text] for text in record.get("evidence_notes", ())]
                if record.get("attempts", 1) > 1:
                    text = f"It took {record['attempts']} attempts, each with twice the draws of the one before."
                    rows.append([subject, model, "note", text])
            if not same_data(fits):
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
        """Load one subject's saved fit.

        Parameters
        ----------
        subject : str
            The subject's name, as in `subjects`.
        model : str, optional
            The model's name. It is needed if there are several.

        Returns
        -------
        Fit
            The fit as it was made. Its states and phases are its own, and have not been matched with other subjects'.

        Raises
        ------
        ModelError
            If `fit_many` was given no `folder`, if there is no such fit, or if a later run has replaced it.
        """
        if self._store is None:
            raise ModelError("The fits were not kept. Give fit_many a folder= to save them in.")
        model = self._models[0] if model is None and len(self._models) == 1 else model
        if model not in self._records.get(str(subject), {}):
            raise ModelError(
                f"There is no fit of subject {subject!r} and model {model!r}. The models are {self._models}."
            )
        record = self._records[str(subject)][str(model)]
        with suppress(OSError):
            stored = self._store.get(str(subject), record["slot"]) or {}
            content = stored["fit"] if stored else np.fromfile(self._store.fit_path(str(subject), str(model)), np.uint8)
            if digest(content) == record["fit_digest"]:
                return unpacked_fit(content)
        raise ModelError(f"The fit of {subject!r} in {self._store.folder} was replaced or removed. Run fit_many again.")

    def _heading(self) -> str:
        return f"Cohort of {len(self._records)} fitted subjects, with {len(self.failures)} failures"

    def _repr_html_(self) -> str:
        tables = [display.table(self.evidence)] if len(self.evidence) else []
        if "population" in vars(self) and len(self.population):
            tables.append(display.table(self.population, index=False))
        return display.page(self._heading(), filter(None, [ranking_warning(self.evidence)]), *tables)

    def __repr__(self) -> str:
        tables = [self.evidence.to_string(float_format="{:.2f}".format)] if len(self.evidence) else []
        if warning := ranking_warning(self.evidence):
            tables.append(f"Warning: {warning}")
        # The population takes a fit of its own, so it is shown only once it has been asked for.
        if "population" in vars(self) and len(self.population):
            text = self.population.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
            tables.append(f"{text}\n{level_note(self.population)}")
        return "\n\n".join([self._heading(), *tables])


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
            f"{doubtful} subject(s) have a fit or an evidence that is not reliable. The messages say why. Those "
            "results are left out of the summaries, unless it is only that the sleep is unusual.",
            ConvergenceWarning,
        )
    if text := ranking_warning(cohort.evidence):
        warn(text, ConvergenceWarning)
    if unmatched := {subject for aligned in cohort._aligned.values() for subject in aligned.unmatched}:
        warn(
            f"{len(unmatched)} subject(s) have states that cannot be matched with the others'. Those states are left "
            "out of the population; the messages say why.",
            ModelWarning,
        )
    for caution in measures.unequal_rows(record["step_seconds"] for _, _, record in cohort._each()):
        warn(caution.text, DataWarning)
