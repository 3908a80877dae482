"""The half of a study that says whose nights and days it rests on."""

from abc import abstractmethod
from functools import cached_property

import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan.errors import DataWarning, ModelError
from hsmm_stan.models.hierarchical.account import Account
from hsmm_stan.results.draws import Posterior


class Participants(Posterior):
    @property
    @abstractmethod
    def subjects(self) -> pd.DataFrame:
        """Return a row for each recording that was fitted."""

    @cached_property
    def _account(self) -> Account:
        if "account" in self._details:
            return Account.restored(self._details["account"])
        fitted = self.subjects.drop(columns=["observed", "masked", "missing"])
        return Account.of_subjects_alone(fitted, self._details["failures"])

    def _dated(self, rows: pd.DataFrame, excluded: bool) -> pd.DataFrame:
        if self._account.settings is None:
            raise ModelError("This study was saved by a version that kept no nights or days. Fit it again.")
        if rows.empty:
            raise ModelError(
                "This study has no nights or days, since the sleep model was not used. For recordings of a wrist, fit "
                "it with sleep=True."
            )
        return self._account.with_table(rows if excluded else rows[rows["left_out"] == ""].drop(columns="left_out"))

    def night_table(self, *, excluded: bool = False) -> pd.DataFrame:
        """List every night that the study used, in the long form that a mixed model takes.

        Parameters
        ----------
        excluded : bool
            Whether to add the nights that were left out, and a column "left_out" with the reason.

        Returns
        -------
        pandas.DataFrame
            A row for each night, with the recording's "name", its "subject", every column of the table of subjects,
            the date of the "night", and the measures of `wearables.nights` without their intervals. Times are on the
            wearer's own clock. "onset_hour", "offset_hour" and "midpoint_hour" give them as numbers that do not jump
            at midnight, so 24.5 follows 23.5.

        Raises
        ------
        ModelError
            If the sleep model was not used.
        """
        return self._dated(self._account.nights, excluded)

    def day_table(self, *, excluded: bool = False) -> pd.DataFrame:
        """List every valid day that the study used, in the long form that a mixed model takes.

        Parameters
        ----------
        excluded : bool
            Whether to add the days that were left out, and a column "left_out" with the reason.

        Returns
        -------
        pandas.DataFrame
            A row for each day, with the recording's "name", its "subject", every column of the table of subjects, the
            date of the "day", the columns of `wearables.days`, and the day's measures of activity.

        Raises
        ------
        ModelError
            If the sleep model was not used.
        """
        return self._dated(self._account.days, excluded)

    def exclusions(self, by: str | None = None) -> pd.DataFrame:
        """List each subject, night and day that was left out, or count them by group for a flow chart.

        Where a subject has several recordings, each is listed and counted as a subject.

        Parameters
        ----------
        by : str, optional
            A column of the table of subjects, by which to count.

        Returns
        -------
        pandas.DataFrame
            Without `by`, a row for each exclusion: the recording's "name", its "subject", the columns of the table of
            subjects, the "kind" ("subject", "night" or "day"), the "date" of a night or day, and the "reason".

            With `by`, a column of counts for each group and one for "all". For each "kind" there is a row for how many
            were "given", a row for each reason, and a row for how many were "used".

        Raises
        ------
        ModelError
            If the table of subjects has no column `by`.

        Warns
        -----
        DataWarning
            If the study was saved by a version that kept no nights or days.
        """
        if (account := self._account).settings is None:
            warn("This study was saved by a version that kept no nights or days, so none is listed.", DataWarning)
        return listed_exclusions(self) if by is None else account.flow(by)


def account_of(study: Participants) -> Account:
    return study._account


def listed_exclusions(study: Participants) -> pd.DataFrame:
    """A subject's reason is given in full here, where the counts have only its kind."""
    rows = study._account.everything().query("reason != ''")
    in_full = rows["name"].map(study._details["failures"])
    return study._account.with_table(rows.assign(reason=rows["reason"].where(rows["kind"] != "subject", in_full)))
