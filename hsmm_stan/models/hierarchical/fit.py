"""The fit of a hierarchical model."""

import os
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from hsmm_stan import convergence
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Covariates, Data
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.hierarchical import evidence, pooling, reliability, tables
from hsmm_stan.models.hierarchical.account import Account
from hsmm_stan.models.hierarchical.anchors import require_same_terms
from hsmm_stan.models.hierarchical.description import Description, columns_as_written
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hierarchical.participants import Participants
from hsmm_stan.models.hierarchical.pull import Pull
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.models.hierarchical.subject import Local, Refit
from hsmm_stan.models.hsmm import anatomy
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.fitting import criticise
from hsmm_stan.results.interface import Details, Groups, Measure, Origin
from hsmm_stan.results.intervals import with_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEW_SUBJECT_DRAWS = (4, 250)  # chains and draws
HOURS = np.arange(49) / 2  # Each subject's average day is kept at these hours.
BY_STATES = (
    "_by_states"  # This ends the name of a measure of rest by the model's states, if the sleep model has one too.
)


class Measured(TypedDict):
    """A measure of one recording. It is ``drawn_in`` if it comes from a fit that the population has informed."""

    mean: float
    sd: float
    personal_sd: NotRequired[float]  # This follows its own nights, where ``sd`` follows those of the whole study.
    unit: str
    drawn_in: bool
    errors: NotRequired[list[float]]  # These are draws less the mean. All recordings' go with the same populations.


class About(TypedDict):
    """What a study keeps of one recording besides its data and draws. Saved studies hold these keys."""

    origin: dict[str, Any]  # These are the fields of an ``Origin``, and each warning has those of a ``Caution``.
    warnings: list[dict[str, Any]]
    notes: list[str]
    doubts: NotRequired[list[str]]  # These are the warnings of its report about its nights and its diary.
    measures: dict[str, Measured]
    day: list[list[float]] | None  # It has the probability of each state at each of the ``HOURS``.


class Study(Participants):
    """What `Hierarchical.fit` returns: one model of all the subjects of a study.

    Start with `population` for the typical subject, `contrast` for differences between groups, and `subject` for one
    subject's fit. `posterior` and `summary` hold the typical subject's parameters, the "effect" of each term, and the
    standard deviations between and within subjects. The last two are on each parameter's link scale, which is the log
    for a positive parameter and the logit for a probability. `night_table`, `day_table` and `exclusions` say what the
    study rests on, and `write_report` writes its page.

    A study of a `SleepHSMM` has measures and no parameters. Its `subject` is a fit of the sleep model, and it has no
    `evidence`, `new_subject` or `decode`.

    Attributes
    ----------
    model : Hierarchical
        The model that was fitted.
    """

    model: Description  # type: ignore[assignment]

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate.restored(self.model, self._data_, self._groups, self._details)

    def __getstate__(self) -> dict[str, object]:
        """Compiled programs and formulas do not travel between processes; they are rebuilt when needed."""
        rebuilt = "_estimate", "_regression", "_states", "idata"
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        notes = (caution.text for caution in self._cautions_ if caution.kind is Kind.DIFFUSE_DIFFERENCE)
        return evidence.of(self._estimate, method or "warp3", rng)._shifted_(0, 0, *notes)

    def _why_no_leave_one_out(self) -> str:
        return "A study's draws are of the population. Use study.subject(name).to_arviz() to check one subject."

    def _measures_(self) -> tuple[Measure, ...]:
        return anatomy.measures(self._estimate.population.typical, self._data_)

    @property
    def subjects(self) -> pd.DataFrame:
        """A table with a row for each recording that was fitted, by name.

        It has the columns that the formula reads, the recording's "subject", and how many of its steps were "observed",
        "masked" because the device was not worn, or otherwise "missing".
        """
        occasions = self._estimate.occasions
        steps, observed = np.transpose([(len(data), data.observed.sum()) for data in occasions.data.values()])
        sources = [about["origin"]["source"] for about in self._details["about"].values()]
        masked = np.minimum(
            np.round([source["masked"] / source["rows"] for source in sources] * steps), steps - observed
        )
        amounts = {"observed": observed, "masked": masked.astype(int), "missing": steps - observed - masked.astype(int)}
        return occasions.table.assign(subject=pd.Series(occasions.subjects), **amounts).rename_axis("name")

    @property
    def failures(self) -> pd.DataFrame:
        """A table with the "name" of each recording that was left out, and the "error" that says why."""
        return pd.DataFrame(list(self._details["failures"].items()), columns=["name", "error"])

    @property
    def messages(self) -> pd.DataFrame:
        """A table of notes on what was done to each recording, and of warnings about its fit.

        Its columns are "name", "kind" ("note" or "warning") and "message". The name is empty where the message is about
        the whole study.
        """
        rows = [["", "warning", text] for text in self.warnings]
        for name, about in self._details["about"].items():
            rows += [[name, "warning", Caution.restored(stored).text] for stored in about["warnings"]]
            rows += [[name, "warning", text] for text in about.get("doubts", [])]
            rows += [[name, "note", text] for text in about["notes"]]
        return pd.DataFrame(rows, columns=["name", "kind", "message"])

    def subject_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Summarise each recording's parameters, and the measures derived from them such as rest a day.

        Parameters
        ----------
        level : float
            The probability that each interval holds. Those of derived measures suppose a normal distribution. For an
            average over nights or days, it allows for how they vary.

        Returns
        -------
        pandas.DataFrame
            The posterior "mean", "sd", "lower" and "upper", and any "unit", indexed by "name" and "quantity".
        """
        tails, rows = interval_tails(level), {}
        for name, about in self._details["about"].items():
            for quantity, draws in self._parameters_of(name).items():
                rows[name, quantity] = [draws.mean(), draws.std(), *np.quantile(draws, tails), ""]
            for measure, value in about["measures"].items():
                mean, sd = value["mean"], value.get("personal_sd", value["sd"])
                rows[name, measure] = [mean, sd, *(mean + sd * ndtri(tails)), value["unit"]]
        index = pd.MultiIndex.from_tuples(rows, names=["name", "quantity"])
        return with_level(pd.DataFrame(list(rows.values()), index, ["mean", "sd", "lower", "upper", "unit"]), level)

    def _parameters_of(self, name: str) -> dict[str, Array]:
        return dict(convergence.scalars(self.subject(name)._quoted_()))

    def days(self) -> pd.DataFrame:
        """Give each recording's average day, as the probability of each state at each half hour.

        Returns
        -------
        pandas.DataFrame
            Indexed by "state" and "name", with a column for each hour from 0 to 24 in halves. Recordings that do not go
            round the clock have no rows.
        """
        known = {name: about["day"] for name, about in self._details["about"].items() if about["day"]}
        index = pd.MultiIndex.from_product([self.states, list(known)], names=["state", "name"])
        return pd.DataFrame([known[name][self.states.index(state)] for state, name in index], index, HOURS)

    @cached_property
    def _derived(self) -> dict[str, tables.Derived]:
        estimate, derived = self._estimate, {}
        subject = pd.factorize(self.subjects["subject"])[0]
        x, each = (
            estimate.population.regression.x,
            [measured["measures"] for measured in self._details["about"].values()],
        )
        for name, about in {name: about for measured in each for name, about in measured.items()}.items():
            means, sds = (
                np.array([measured.get(name, {}).get(key, np.nan) for measured in each]) for key in ("mean", "sd")
            )
            means = pooling.about_direction(means) if about["unit"] == "hour of day" else means
            together = None
            if "errors" in about:
                together = np.array([measured.get(name, about)["errors"] for measured in each])
            if draws := pooling.regression_draws(means, sds, about["drawn_in"], x, subject, self._count, together):
                derived[name] = tables.Derived(*draws, about["unit"])
        return derived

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
            A parameter with a formula of its own is at the average of that formula's terms, which under a curve is no
            real condition; `subject_table` has its average over each subject's data.
        """
        estimate = self._estimate
        given = estimate.population, estimate.drawn, estimate.correlations
        return with_level(tables.of_population(*given, self._derived, interval_tails(level)), level)

    def contrast(self, column: str, levels: Sequence[Hashable] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """How each quantity differs with a column of the table of subjects, with the other columns at their averages.

        Parameters
        ----------
        column : str
            A column that the formula reads.
        levels : list, optional
            The values to compare, the reference first. By default they are a factor's levels, or for a number
            with more than two values, one unit about its average.
        level : float
            The share of the posterior that each interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity. With more than two levels, the rows are by level and then by quantity.

            - "mean", "sd", "lower", "upper" and "probability_positive" say how much: the later level less the first, in
              the quantity's own units, with every parameter free to differ.
            - "probability_differs" says whether a parameter differs at all, if only a few are expected to. The
              probability that any does, from even odds, is `attrs["probability_differs"]`. Both are NaN unless the
              model is `sparse`, and a derived measure has none.
            - "reliable" is false where a row should not be quoted, and "problems" says why.

        Raises
        ------
        ModelError
            If the formula does not read the column, or `levels` cannot be compared.
        """
        rows, tails, each = self._regression.contrasted(column, levels), interval_tails(level), {}
        reference, *others = rows
        for other in others:
            pair = {value: rows[value] for value in (reference, other)}
            table = tables.of_contrast([*map(self._quantities_at, pair.values())], self._derived, tails)
            table.insert(5, "probability_differs", self._probabilities_of_differing(pair)[0])
            problems = self._problems(list(table.index), column, pair)
            each[other] = table.assign(reliable=[not text for text in problems], problems=problems)
        table = each[others[0]] if len(each) == 1 else pd.concat(each, names=[column])
        first, *later = (f"{value:.4g}" if isinstance(value, float) else str(value) for value in rows)
        contrasts, of_any = [f"{value} minus {first}" for value in later], self._probabilities_of_differing(rows)[1]
        table.attrs = {"column": column, "contrasts": contrasts, "probability_differs": of_any}
        return with_level(table, level)

    @cached_property
    def _regression(self) -> Regression:
        return self._estimate.population.regression

    def _quantities_at(self, x: Array) -> dict[str, Array]:
        return tables.at(self._estimate.population, self._estimate.drawn, self._derived, x)

    def _probabilities_of_differing(self, rows: Mapping[Hashable, Array]) -> tuple[pd.Series, float]:
        estimate = self._estimate
        return tables.probabilities_of_differing(estimate.population, estimate.included, np.array([*rows.values()]))

    @cached_property
    def _states(self) -> reliability.States:
        return reliability.States(self._estimate)

    def _problems(self, quantities: Sequence[str], column: str, pair: Mapping[Hashable, Array]) -> list[str]:
        """Say why each row of a contrast is not to be relied on. Only a drawn-in measure rests on the fit."""
        table, of_fit = self.subjects, [f"{doubt[0].upper()}{doubt[1:]}." for doubt in self._estimate.doubts]
        grouped = self._regression.groups(column)
        lone = [value for value in pair if grouped and table["subject"][table[column] == value].nunique() == 1]
        of_design = [f"Only one subject has the {column} {value}." for value in lone]
        faults = [(str(state), reason) for state, reason in self._states.faults(column, pair)]
        resting = self._details.get("rest") or [str(self.states[0])]
        measures = {name: one for about in self._details["about"].values() for name, one in about["measures"].items()}
        texts = []
        for quantity in quantities:
            reasons, states = list(of_design), resting if quantity in measures else tables.states_in(quantity)
            if quantity not in measures or measures[quantity]["drawn_in"]:
                reasons += of_fit + [reason for state, reason in faults if state in states]
            texts.append(" ".join(dict.fromkeys(reasons)))
        return texts

    def subject(self, name: Hashable, occasion: Hashable = None) -> HSMMFit:
        """One subject's fit, drawn towards the population. It has every method of a fit but `evidence`.

        Parameters
        ----------
        name : str
            The name of the subject or recording, as in `subjects`.
        occasion : str, optional
            Which of its recordings, if they were given as a dict.

        Returns
        -------
        Fit
            A fit like that of `HSMM.fit`, to this subject's data.

        Raises
        ------
        ModelError
            If there is no such recording, or it was left out of the study.
        """
        fit, about = self._estimate.subject(key := self._key(name, occasion)), self._details["about"][key]
        fit._details["warnings"] = about["warnings"]
        fit._origin_ = Origin(**about["origin"])
        return fit

    def _key(self, name: Hashable, occasion: Hashable) -> str:
        key, known = str(name) if occasion is None else f"{name}/{occasion}", self._details["subjects"]
        if key in self._details["failures"]:
            raise ModelError(f"{key} was left out of the study. {self._details['failures'][key]}")
        if key not in known:
            choices = [each for each, subject in known.items() if subject == key] or list(known)
            raise ModelError(
                f"There is no recording called {key!r}. Choose from {choices[:10]}{' and more' * (len(choices) > 10)}."
            )
        return key

    def new_subject(
        self, y: Data, row: Mapping[str, object] | None = None, *, covariates: Covariates = None
    ) -> HSMMFit:
        """Fit a subject who is not in the study, with the population as the prior. The study does not change.

        Parameters
        ----------
        y : array, Series or DataFrame
            The subject's data, prepared as the study's were, with the same epochs and transform.
        row : dict or Series, optional
            The subject's values of the columns that the formula reads. Without it, the subject may be like any of those
            in the study.
        covariates : DataFrame, optional
            The covariates at each step, if the model of a subject has a formula.

        Returns
        -------
        Fit
            A fit like that of `HSMM.fit`, to the new subject's data.

        Raises
        ------
        DataError
            If the data do not match those of the study, or `row` lacks a column of the formula.
        """
        estimate = self._estimate
        regression, data = estimate.population.regression, as_recordings(y, covariates=covariates, like=self._data_)
        if row is not None and (missing := [name for name in regression.table if name not in row]):
            raise DataError(f"row needs a value for {missing}.")
        x = regression.x if row is None else regression.at(pd.DataFrame([dict(row)]))
        require_same_terms(estimate.population.typical, data, "the new subject")
        pull, count = Pull(*estimate.expectation(x)), int(np.prod(NEW_SUBJECT_DRAWS))
        local = Local.from_arrays(Refit(self.model.model, estimate.anchors, data, pull, self.seed, wanted=2 * count)())
        weighted = local.points.weighted(pull)
        raw = weighted.points[weighted.resampled(np.random.default_rng(self.seed), count)]
        fit = estimate.fit_of(data, local.thresholds, raw.reshape(*NEW_SUBJECT_DRAWS, -1))
        fit._warn(
            criticise(fit) + local.cautions() + convergence.problems(fit.posterior, good_r_hat=convergence.BAD_R_HAT)
        )
        return fit

    def decode(
        self, y: Data, row: Mapping[str, object] | None = None, *, covariates: Covariates = None
    ) -> pd.DataFrame:
        """Estimate the states of a subject who is not in the study, by fitting them with `new_subject`.

        For a subject who is in the study, use `subject(name).decode()`.

        Parameters
        ----------
        y : array, Series or DataFrame
            The subject's data, prepared as the study's were, with the same epochs and transform.
        row : dict or Series, optional
            The subject's values of the columns that the formula reads. Without it, the subject may be like any of those
            in the study.
        covariates : DataFrame, optional
            The covariates at each step, if the model of a subject has a formula.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with its likeliest "state" and a column of probabilities named after each state.

        Raises
        ------
        DataError
            If the data do not match those of the study, or `row` lacks a column of the formula.
        """
        return self.new_subject(y, row, covariates=covariates).decode()

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a contrast as a forest plot, with an estimate and an interval for each quantity.

        Without a formula, it shows the population's values and the spread of its subjects.

        Parameters
        ----------
        column : str, optional
            The column of the table of subjects to contrast. By default it is the first that the formula reads.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ModelError
            If the formula does not read the column.
        """
        from hsmm_stan.plots import studies

        first = next(iter(columns_as_written(self.model)), None)
        return (
            studies.forest(self.contrast(by), ax=ax)
            if (by := column or first)
            else studies.spreads(self.population(), ax=ax)
        )

    def write_report(
        self,
        folder: str | os.PathLike[str],
        *,
        level: float = 0.9,
        pages: bool = True,
        force: bool = False,
        executor: Any = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write the study's page, its tables and a page for each recording, as `hsmm-stan cohort --subjects` does.

        They take the place of whatever an earlier run wrote in the folder. Other files there are left alone.

        Parameters
        ----------
        folder : str or path
            Where to write. It may be the folder that `fit` was given.
        level : float
            The probability that each interval holds.
        pages : bool
            Whether each recording gets a page of its own. Those take most of the time.
        force : bool
            Whether to replace files of the same names that no cohort or study wrote.
        executor, workers, progress
            Where to make the recordings' pages, and whether to show a progress bar, as in `fit_many`.

        Returns
        -------
        pathlib.Path
            The page, "study.html" in the folder.

        Raises
        ------
        DataError
            If a file is in the way, or another run is using the folder.
        """
        from hsmm_stan.study.folder import write_study

        where = {"executor": executor, "workers": workers, "progress": progress}
        name = "measures alone" if self.model.model._scores_sleep_ else f"{len(self.states)} states"
        write_study({name: self}, folder, level=level, pages=pages, force=force, **where)
        return Path(folder).expanduser() / "study.html"

    def _heading(self) -> str:
        table, sizes = self.subjects, self.posterior.sizes
        repeats = f" on {len(table)} occasions" if table["subject"].nunique() < len(table) else ""
        return (
            f"Hierarchical HSMM with {len(self.states)} states, fitted to {table['subject'].nunique()} subjects"
            f"{repeats}: {sizes['chain']} chains of {sizes['draw']} draws"
        )

    def _shown(self) -> pd.DataFrame:
        return self.population()


def with_subjects(
    groups: Groups,
    details: Details,
    about: Mapping[str, About],
    failures: Mapping[str, str],
    cautions: Sequence[Caution],
    account: Account,
    packed_fits: Mapping[str, Array | None],
) -> tuple[Groups, Details]:
    """Add what every study stores. It holds the recordings' sleep fits, so its pages can never be of another run."""
    details |= {"failures": dict(sorted(failures.items())), "about": about, "warnings": list(map(asdict, cautions))}
    details["account"] = account.stored()
    sleep_fits = {name: fit for name, fit in packed_fits.items() if fit is not None}
    if packed := [zlib.compress(fit.tobytes()) for fit in sleep_fits.values()]:
        groups["sleep_fits"] = xr.Dataset({"content": ("byte", np.frombuffer(b"".join(packed), np.uint8))})
        ends = np.cumsum([0, *map(len, packed)]).tolist()
        details["sleep_fits"] = {name: ends[number : number + 2] for number, name in enumerate(sleep_fits)}
    return groups, details


@dataclass(frozen=True, eq=False)
class Kept:
    """What a recording's page needs besides its fit. Studies saved by 0.2.0 have no sleep fits, and name no rest."""

    measures: dict[str, Measured]
    rest: list[str]
    sleep_fit: Array | None


def origins_of(study: Study) -> list[Origin]:
    return [Origin(**about["origin"]) for about in study._details["about"].values()]


def kept_of(study: Study, name: str) -> Kept:
    details, sleep_fit = study._details, None
    if span := details.get("sleep_fits", {}).get(name):
        packed = study._groups["sleep_fits"]["content"].to_numpy()[slice(*span)]
        sleep_fit = np.frombuffer(zlib.decompress(packed.tobytes()), np.uint8)
    return Kept(details["about"][name]["measures"], details.get("rest", []), sleep_fit)
