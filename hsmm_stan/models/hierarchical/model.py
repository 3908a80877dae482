"""`Hierarchical`, the model of a whole study."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hsmm_stan.data import Recordings
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.fit import Study
from hsmm_stan.models.hierarchical.measures_alone import StudyOfMeasures
from hsmm_stan.results.interface import Details, Groups


@dataclass(frozen=True, repr=False, eq=False)
class Hierarchical(Description):
    """One `HSMM` for a whole study, in which each parameter varies between subjects as in a mixed model.

    Each subject's parameters scatter about a regression on a table of subjects, so that groups can be compared and
    subjects with little data are drawn towards the others. The regression is on each parameter's link scale, which is
    the log for a positive parameter and the logit for a probability.

    Parameters
    ----------
    model : HSMM or SleepHSMM
        The model of one subject. Its priors apply, once, to the typical subject. With a `SleepHSMM` the study is of the
        measures of sleep, rhythm and activity alone, which is much quicker. Each then has a regression on one formula,
        and the other arguments do not apply.
    formula : str or dict, optional
        A formula in the columns of the table, such as `"group + age"`, for every parameter that is not shared. A dict
        gives formulas to only some, as in `{"dwell_mean": "group"}` or `{"dwell_mean[rest]": "group"}`.
    shared : str or list of str, optional
        Parameters that do not vary between subjects, named as in a fit's summary.
    effect_scale : float
        The prior scale of the change that one standard deviation of a term makes. It is on the link scale, and for a
        mean it is in standard deviations of the data. The default lets two groups differ by a factor of about 1.6.
    between_scale : float
        The prior scale of the standard deviation between subjects, in the same units.
    correlated : bool
        Whether a subject's deviations in different parameters may go together, as they do in real subjects. If they are
        wrongly taken as independent, one chance imbalance between groups is counted once for each parameter.
    sparse : bool
        Whether a term may act on only a few of its parameters. `contrast` then gives each its `probability_differs`,
        and the evidence does not pay for slopes that are not needed. Otherwise a term acts on them all.

    Raises
    ------
    ModelError
        If `model` is of another kind, a scale is not positive, or the formula has a smooth or a term by group.

    Examples
    --------
    >>> import pandas as pd
    >>> import hsmm_stan as hs
    >>> model = hs.HSMM(["rest", "active"], emission=hs.emissions.Poisson(), dwell=hs.dwell.Geometric())
    >>> subjects = pd.DataFrame({"group": ["control", "control", "treated", "treated"]}, index=list("abcd"))
    >>> recordings = {
    ...     name: model.simulate(200, {"mean": [1, active], "dwell_mean": [10, 10]}, seed=active)["y"]
    ...     for name, active in zip("abcd", [10, 11, 19, 20])
    ... }
    >>> study = hs.Hierarchical(model, "group").fit(recordings, subjects)
    >>> bool(study.contrast("group").loc["mean[active]", "mean"] > 0)
    True
    """

    def fit(
        self,
        recordings: Any,
        subjects: pd.DataFrame | str | os.PathLike[str] | None = None,
        *,
        within: str | None = None,
        reference: Mapping[str, object] | None = None,
        zero_inflated: bool | None = None,
        folder: str | os.PathLike[str] | None = None,
        executor: Any = None,
        workers: int | None = None,
        pattern: str = "*",
        read_options: Mapping[str, Any] | None = None,
        column: str | Sequence[str] | None = None,
        nonwear: str | None = "auto",
        epoch: str | None = "auto",
        transform: str | None = "auto",
        labels: str | None = None,
        rest: Any = None,
        sleep: bool | None = None,
        start: Any = None,
        stop: Any = None,
        valid_day: str = "16h",
        free_nights: str | Sequence[str] = "Fri,Sat",
        diary: Any = None,
        markers: bool = False,
        fewest_nights: int | None = None,
        cut_points: str | Sequence[float] | None = None,
        chains: int = 4,
        draws: int = 500,
        warmup: int = 200,
        seed: int = 0,
        progress: bool | None = None,
    ) -> Study:
        """Fit the population and its subjects. A recording that fails is listed in `failures` and stops nothing.

        Parameters
        ----------
        recordings : path, list or dict
            A folder, a file with many subjects, a list of files, or a dict of files, Series or DataFrames by name. In a
            dict, a subject may have a list of recordings that share their parameters, or a dict of them by occasion,
            such as "before" and "after". A formula can then use "occasion".
        subjects : DataFrame or path, optional
            The table that the formula reads, indexed by the names of the recordings, or by subject and occasion. A
            file names them in its first column. Any columns "start" and "stop" are times at which to cut each one.
        within : str, optional
            The column of `subjects` that says whose each recording is, if several are of one subject.
        reference : dict, optional
            The level of a column that its others are compared with, as in `{"group": "control"}`. It makes a column of
            numbers a factor. By default it is the first level.
        zero_inflated : bool, optional
            Whether exact zeros get a probability of their own. By default they do, with a warning, if the data are
            activity, 1% of any recording is zeros, and the emission is continuous and has such a form.
        folder : str or path, optional
            Where the work on each subject is kept as it is done, so that the same call resumes after an interruption.
            The work on subjects who are no longer given is removed from it.
        executor, workers, pattern, read_options, column, nonwear, epoch, transform, labels, rest
            Where to work, and how to find, read and prepare the recordings, as in `fit_many`.
        sleep, start, stop, valid_day, free_nights, diary, markers, cut_points
            How sleep is found and which time counts, as in `fit_many`. An occasion is named as in "S01/before". A
            `start` or `stop` that is given here prevails over the table's.
        fewest_nights : int, optional
            A recording with fewer complete nights than this is left out, and listed in `exclusions`. By default one is
            needed in a study of measures alone, and none in a study of states.
        chains : int
            How many independent runs of the sampler to make. Their agreement is the check on convergence.
        draws, warmup : int
            How many draws of the population each chain keeps, and how many it first discards. Each subject gets half as
            many draws.
        seed : int
            The same seed gives the same study, on any number of workers.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.

        Returns
        -------
        Study
            The fitted population, its contrasts and each subject's fit.

        Raises
        ------
        DataError
            If the recordings cannot be found or matched with the table, or too few of them can be used.
        ModelError
            If an option is not valid.
        SamplingError
            If the sampler cannot start or does not finish.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        DataWarning
            If recordings were left out, or stored work was removed.
        ConvergenceWarning
            If the draws may not represent the posterior.
        ModelWarning
            If the fit suggests that the model does not suit the data, the table's groups are not as they seem, or
            more was left out of one group than of another.
        """
        arguments = dict(locals())
        # Reading files and running workers are no work for a model, so they are loaded only now, as plotting is.
        from hsmm_stan.study.joint import fit_study
        from hsmm_stan.study.measures_alone import fit_measures

        fit = fit_measures if self.model._scores_sleep_ else fit_study
        return fit(self, recordings, subjects, arguments)

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> Study:
        kind = StudyOfMeasures if self.model._scores_sleep_ else Study
        return kind(self, data, groups, details)  # type: ignore[arg-type]
