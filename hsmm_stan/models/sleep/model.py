"""The sleep model."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmm_stan._checks import positive, run_sizes, settled_seed, warn
from hsmm_stan._spec import from_plain
from hsmm_stan._types import Seed
from hsmm_stan.cautions import Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ConvergenceWarning, DataError, DataWarning, ModelError, ModelWarning
from hsmm_stan.models.hsmm import fitting
from hsmm_stan.models.sleep import awakenings, day, learned, reports
from hsmm_stan.models.sleep.fit import SleepFit
from hsmm_stan.models.sleep.levels import Levels
from hsmm_stan.models.sleep.movement import gauge_for, with_movement
from hsmm_stan.models.sleep.signals import column, enmo_unit, wrist_recordings
from hsmm_stan.results.interface import Details, Groups, Model

PLAIN_SAMPLING: dict[str, Any] = {"method": "auto", "target_accept": None, "subsample": None}


@dataclass(frozen=True, repr=False, eq=False)
class SleepHSMM(Model[SleepFit]):
    """A ready-made model that finds sleep, wake and time off the wrist in the recording of a wrist device.

    It takes activity counts or ENMO (the size of the acceleration beyond gravity) in steps of up to a minute, and needs
    no settings. An `HSMM` finds periods of sleep, waking and time off the wrist from how the wrist moves and how long
    each lasts. Within its periods of sleep, a finer model finds brief awakenings. Neither knows the time of day. Pass
    the fit to `wearables.nights` or `wearables.sleep_measures`.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> activity = hs.examples.activity(days=2)["activity"].resample("1min").ffill()
    >>> counts = (10 * activity).round().where(activity > 2, 0)  # A still wrist counts nothing.
    >>> fit = hs.SleepHSMM().fit(counts.to_frame(), seed=1)
    >>> fit.decode().loc["2024-03-05 03:00", "state"]
    'sleep'
    """

    _scores_sleep_ = True

    @property
    def _programs_(self) -> tuple[str, ...]:
        return ("hsmm",)

    def fit(
        self,
        y: Any,
        *,
        diary: Any = None,
        markers: bool = False,
        labels: Any = None,
        start: Any = None,
        stop: Any = None,
        scale: float | None = None,
        chains: int = 2,
        draws: int = 200,
        warmup: int = 30,
        seed: Seed = None,
        progress: bool | None = None,
        subject: str | None = None,
    ) -> SleepFit:
        """Fit the model to one wearer, or learn from the labelled nights of several.

        Parameters
        ----------
        y : DataFrame, or a list or dict of them
            Indexed by time, with the column "activity". Any of "heart_rate", "light", "temperature", "angle" and
            "still" are used too, also under the names that devices give them. Other columns are ignored.
        diary : DataFrame or path, optional
            A row for each time in bed, with its "start" and "end", and optionally a "type": night, nap or nowear.
            Dates beside clock times, the consensus diary's columns and GGIR's sleep log are read too. For several
            recordings, give a list or dict of diaries, or one with a column "id" that holds the recordings' names.
        markers : bool
            Take presses of the device's button, in the column "marker", for times of going to bed and getting up.
        labels : Series, or a list or dict of them, optional
            "sleep" or "wake" for each row, with None where unknown. The model of awakenings is learned from them.
        start, stop : time, or a list or dict of them, optional
            Leave out what was recorded before `start`, and from `stop` on.
        scale : float, optional
            The activity in a step, averaged over a minute, when a sleeper turns over. Movement is measured against it.
            By default each recording's nights give its own, which the fit's `scale` shows. Give one number to all
            wearers of a kind of device, such as the median of theirs, if how hard they move in sleep should count.
        chains, draws, warmup : int
            The number of chains, and of the kept and the discarded draws in each.
        seed : int or Generator, optional
            The same seed gives the same fit.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart.

        Returns
        -------
        Fit
            A fit with the states "sleep", "wake" and "off_wrist" at each row of the data.

        Raises
        ------
        DataError
            If the activity is missing or never changes, the steps are too long, or the diary, markers or labels cannot
            be used.
        ModelError
            If an option is not valid.
        SamplingError
            If the sampler cannot start or does not finish.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        ConvergenceWarning
            If the draws may not represent the posterior.
        ModelWarning
            If the amount of sleep that was found is implausible, or hours away from that of van Hees' rule.
        """
        seed = settled_seed(seed)
        options: dict[str, Any] = {**run_sizes(chains, draws, warmup), "seed": seed, "progress": progress}
        if not isinstance(markers, bool | np.bool_):
            raise ModelError(f"markers is True or False, not {markers!r}. Give the presses as a column 'marker'.")
        data = wrist_recordings(y, labels=labels, start=start, stop=stop, subject=subject)
        data.label_numbers(awakenings.STATES)
        if markers and "marker" not in data.channels:
            raise DataError("The data have no column 'marker' to take presses from. Leave out markers=True.")
        if markers and not (column(data, "marker") > 0).any():
            warn("The marker was never pressed, so no time in bed is known from it.", DataWarning)
        if diary is not None:
            data = reports.with_diary(data, diary, y)
        unit, numbers = enmo_unit(y), learned.numbers()
        gauge = gauge_for(data, unit, None if scale is None else positive("scale", scale))
        steps, brisk = with_movement(data, gauge), None
        if data.labels is not None:  # Labels teach what a device's counts mean, so all its wearers share a scale.
            brisk = float(np.median(column(steps, "brisk")))
        epochs, _ = day.epochs_for(steps)
        if len(np.unique(epochs.values[epochs.values[:, 0] > 0, 0])) < 2:
            raise DataError(
                "The activity is missing or never changes, or the recording lasts only minutes, so there is no sleep "
                "to find. Check the column, and that the device was worn."
            )
        kept = numbers["ends"] | {"between_people": numbers["awakenings"]["between_people"]}
        with warnings.catch_warnings():  # The states are given, so one that is empty, say, is no fault of the fit.
            warnings.simplefilter("ignore", ModelWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            model, guess = day.model_for(epochs, numbers["day"]), day.first_guess(epochs, numbers["day"])
            day_fit = fitting.fit(model, epochs, init=guess, criticised=False, **PLAIN_SAMPLING, **options)
            levels = Levels(day_fit, steps, brisk, kept)
            coefficients = awakenings.usual_coefficients(numbers["awakenings"])
            if brisk is not None:  # Labels of the daytime are left out, since awakenings do not arise there.
                fine = replace(
                    levels.fine, labels=np.where(levels.near_sleep, np.asarray(levels.fine.labels), np.array(None))
                )
                coefficients = awakenings.learned_coefficients(fine, levels.terms, seed, progress)
        if markers:
            data = reports.with_presses(data, levels.likely_asleep())
        details = {"markers": bool(markers), "brisk": brisk, "gauge": gauge, "unit": unit, "learned": kept}
        fit = SleepFit(self, data, day_fit, coefficients, details | {"warnings": []})
        # Results average over few draws, so only draws that are wrong are worth a warning, and not their number.
        fit._warn(each for each in day_fit._cautions_ if each.kind in (Kind.CHAINS_DISAGREE, Kind.DIVERGENCES))
        fit._warn(levels.unusual_sleep() + levels.against_rule())
        return fit

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> SleepFit:
        coefficients = groups.pop("awakenings")["coefficient"]
        epochs, _ = day.epochs_for(with_movement(data, details.get("gauge")), tuple(details["day_channels"]))
        day_fit = from_plain(details["day_model"])._restore_(epochs, groups, details)
        return SleepFit(self, data, day_fit, coefficients, details)
