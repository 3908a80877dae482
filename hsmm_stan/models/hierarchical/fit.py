"""The fit of a hierarchical model."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hsmm_stan import convergence
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Covariates, Data
from hsmm_stan.cautions import Caution
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.hierarchical import evidence, pooling, tables
from hsmm_stan.models.hierarchical.anchors import require_same_terms
from hsmm_stan.models.hierarchical.description import Description, columns_of
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hierarchical.subject import Local, Refit
from hsmm_stan.models.hsmm import anatomy
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.results.draws import Posterior
from hsmm_stan.results.interface import Measure, Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HOURS = np.arange(49) / 2  # at which each subject's day is kept


class Study(Posterior):
    """What ``Hierarchical.fit`` returns.

    Its ``posterior`` and ``summary`` hold the typical subject's parameters, and on each parameter's link scale the
    "effect" of each term and the sds between and within subjects.
    """

    model: Description  # type: ignore[assignment]

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate.restored(self.model, self._data_, self._groups, self._details)

    def __getstate__(self) -> dict[str, object]:
        """Compiled programs and formulas do not travel between processes; they are rebuilt when needed."""
        return {name: value for name, value in vars(self).items() if name not in ("_estimate", "idata")}

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        return evidence.of(self._estimate, method or "warp3", rng)

    def _why_no_leave_one_out(self) -> str:
        return "A study's draws are of the population. Use study.subject(name).to_arviz() to check one subject."

    def _measures_(self) -> tuple[Measure, ...]:
        return anatomy.measures(self._estimate.population.typical, self._data_)

    @property
    def subjects(self) -> pd.DataFrame:
        """A row for each recording that was fitted, by name: the columns that the formula reads, its "subject", and
        how many of its steps were "observed", "masked" as non-wear, or otherwise "missing"."""
        occasions = self._estimate.occasions
        steps, observed = np.transpose([(len(own), own.observed.sum()) for own in occasions.data.values()])
        sources = [own["origin"]["source"] for own in self._details["about"].values()]
        masked = np.minimum(np.round([own["masked"] / own["rows"] for own in sources] * steps), steps - observed)
        amounts = {"observed": observed, "masked": masked.astype(int), "missing": steps - observed - masked.astype(int)}
        return occasions.table.assign(subject=pd.Series(occasions.subjects), **amounts).rename_axis("name")

    @property
    def failures(self) -> pd.DataFrame:
        """The "name" of each recording that was left out, and the "error" that says why."""
        return pd.DataFrame(list(self._details["failures"].items()), columns=["name", "error"])

    @property
    def messages(self) -> pd.DataFrame:
        """Each "note" on what was done to a recording, and each "warning" about its fit or, with no name, the study."""
        rows = [["", "warning", text] for text in self.warnings]
        for name, own in self._details["about"].items():
            rows += [[name, "warning", Caution.restored(stored).text] for stored in own["warnings"]]
            rows += [[name, "note", text] for text in own["notes"]]
        return pd.DataFrame(rows, columns=["name", "kind", "message"])

    def subject_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """The "mean", "sd", "lower" and "upper" of each quantity in each recording, by name and quantity.

        ``level`` is the share of the posterior that an interval holds. Those of derived measures are normal ones.
        """
        tails, each = interval_tails(level), {}
        for name, about in self._details["about"].items():
            rows = tables.summarised(dict(convergence.scalars(self.subject(name).posterior)), {}, tails)
            for measure, own in about["measures"].items():
                rows.loc[measure] = [own["mean"], own["sd"], *(own["mean"] + own["sd"] * ndtri(tails)), own["unit"]]
            each[name] = rows
        return pd.concat(each, names=["name"])

    def days(self) -> pd.DataFrame:
        """The probability of each state at each half hour (the columns), by state and name of recording.

        Recordings that do not go round the clock have no rows.
        """
        known = {name: own["day"] for name, own in self._details["about"].items() if own["day"]}
        index = pd.MultiIndex.from_product([self.states, list(known)], names=["state", "name"])
        return pd.DataFrame([known[name][self.states.index(state)] for state, name in index], index, HOURS)

    @cached_property
    def _derived(self) -> dict[str, tables.Derived]:
        estimate, found = self._estimate, {}
        subject = pd.factorize(self.subjects["subject"])[0]
        x, each = estimate.population.regression.x, [own["measures"] for own in self._details["about"].values()]
        for name, about in {name: about for own in each for name, about in own.items()}.items():
            means, sds = (np.array([own.get(name, {}).get(key, np.nan) for own in each]) for key in ("mean", "sd"))
            means = pooling.about_direction(means) if about["unit"] == "hour of day" else means
            if draws := pooling.regression_draws(means, sds, about["drawn_in"], x, subject, self._count):
                found[name] = tables.Derived(*draws, about["unit"])
        return found

    def population(self, *, level: float = 0.9) -> pd.DataFrame:
        """The population's value of each parameter and derived measure, and how much subjects differ in it.

        Parameters
        ----------
        level : float
            The share of the posterior that each interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, in its own units. "mean", "sd", "lower" and "upper" describe the typical subject,
            at the average of the table of subjects. "between_sd" is the sd between subjects that the formula leaves
            unexplained, with its interval. If subjects have several occasions, "within_sd" is the sd between those.
        """
        estimate = self._estimate
        return tables.of_population(estimate.population, estimate.drawn, self._derived, interval_tails(level))

    def contrast(self, column: str, levels: Sequence[Hashable] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """How each quantity differs with a column of the table of subjects, with the other columns at their averages.

        Parameters
        ----------
        column : str
            A column that the formula reads.
        levels : list, optional
            The values to compare, the reference first. By default they are a factor's levels in order, or for a
            number with more than two values, one unit about its average.
        level : float
            The share of the posterior that each interval holds.

        Returns
        -------
        pandas.DataFrame
            The later level less the first, in each quantity's own units: "mean", "sd", "lower", "upper" and
            "probability_positive". With more than two levels, the rows are by level and then by quantity.
        """
        estimate = self._estimate
        rows = estimate.population.regression.contrasted(column, levels)
        each = tables.of_contrast(estimate.population, estimate.drawn, self._derived, rows, interval_tails(level))
        table = next(iter(each.values())) if len(each) == 1 else pd.concat(each, names=[column])
        first, *later = (f"{own:.4g}" if isinstance(own, float) else str(own) for own in rows)
        table.attrs = {"column": column, "level": level, "contrasts": [f"{own} minus {first}" for own in later]}
        return table

    def subject(self, name: Hashable, occasion: Hashable = None) -> HSMMFit:
        """One subject's fit, drawn towards the population. It has every method of a fit but ``evidence``.

        Parameters
        ----------
        name : str
            The name of the subject or recording, as in ``subjects``.
        occasion : str, optional
            Which of its recordings, if they were given as a dict.
        """
        key, known = str(name) if occasion is None else f"{name}/{occasion}", self._details["subjects"]
        if key in self._details["failures"]:
            raise ModelError(f"{key} was left out of the study. {self._details['failures'][key]}")
        if key not in known:
            own = [each for each, subject in known.items() if subject == key] or list(known)
            raise ModelError(
                f"There is no recording called {key!r}. Choose from {own[:10]}{' and more' * (len(own) > 10)}."
            )
        fit, about = self._estimate.subject(key), self._details["about"][key]
        fit._details["warnings"] = about["warnings"]
        fit._origin_ = Origin(**about["origin"])
        return fit

    def new_subject(
        self, y: Data, row: Mapping[str, object] | None = None, *, covariates: Covariates = None
    ) -> HSMMFit:
        """Fit a subject who is not in the study, with the population as the prior. The study does not change.

        Parameters
        ----------
        y : array, Series or DataFrame
            The subject's data, prepared as the study's were: with the same epochs and transform.
        row : dict or Series, optional
            Its values of the columns that the formula reads. Without it, it may be like any of the study's subjects.
        covariates : DataFrame, optional
            For each step, if the model of a subject has a formula.
        """
        estimate = self._estimate
        regression, data = estimate.population.regression, as_recordings(y, covariates=covariates, like=self._data_)
        if row is not None and (missing := [name for name in regression.table if name not in row]):
            raise DataError(f"row needs a value for {missing}.")
        x = regression.x if row is None else regression.at(pd.DataFrame([dict(row)]))
        require_same_terms(estimate.population.typical, data, "the new subject")
        task = Refit(self.model.model, estimate.anchors, data, estimate.pull(x), self.seed, sizes=(4, 250))
        local = Local.from_arrays(task())
        fit = estimate.fit_of(data, local, local.draws)
        fit._warn(local.cautions(fit))
        return fit

    def decode(
        self, y: Data, row: Mapping[str, object] | None = None, *, covariates: Covariates = None
    ) -> pd.DataFrame:
        """The states of a new subject, as a fit's ``decode`` gives them. The arguments are those of ``new_subject``."""
        return self.new_subject(y, row, covariates=covariates).decode()

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the contrast by ``column``, by default the first that the formula reads.

        Without a formula it shows the population's values and the spread of its subjects. ``ax`` is drawn on if given.
        """
        from hsmm_stan.plots import studies

        terms = self._estimate.population.regression.terms
        first = min(columns_of(self.model), key=lambda name: " ".join(terms).find(name), default=None)
        return (
            studies.forest(self.contrast(by), ax=ax)
            if (by := column or first)
            else studies.spreads(self.population(), ax=ax)
        )

    def _heading(self) -> str:
        table, sizes = self.subjects, self.posterior.sizes
        repeats = f" on {len(table)} occasions" if table["subject"].nunique() < len(table) else ""
        return (
            f"Hierarchical HSMM with {len(self.states)} states, fitted to {table['subject'].nunique()} subjects"
            f"{repeats}: {sizes['chain']} chains of {sizes['draw']} draws"
        )

    def _shown(self) -> pd.DataFrame:
        return self.population()
