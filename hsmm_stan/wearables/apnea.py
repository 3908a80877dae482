"""Apneas and hypopneas in an airflow trace. This is a research tool, and gives no diagnosis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import interval_tails, positive, run_sizes, settled_seed, warn
from hsmm_stan._types import Array, Data, Length, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.time_axis import as_duration
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.models.harmonic.fit import HarmonicFit
from hsmm_stan.results.fit import Fit
from hsmm_stan.wearables import apnea_rules
from hsmm_stan.wearables.apnea_flow import FASTEST_BREATHING, LOST_SECONDS, Flow
from hsmm_stan.wearables.apnea_windows import windowed_amplitudes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Apneas", "detect_apneas"]

SLOWEST_RATE = 1.0  # Hz
SHORTEST_SECONDS = 60


@dataclass(frozen=True, eq=False, repr=False)
class Apneas:
    """What `detect_apneas` returns: the pauses in breathing (apneas) and spells of shallow breathing (hypopneas).

    Attributes
    ----------
    events : pandas.DataFrame
        A row for each event that at least half of the draws have. It gives the "start", "end", length in "seconds" and
        "kind", the "probability" of an event and the "apnea_probability", whether it comes "after_sigh", and the "drop"
        in airflow as a share of normal breathing.
    ahi : float
        The posterior mean of the apnea-hypopnea index. That is the number of events in an hour of usable recording,
        awake or asleep, without those after a sigh.
    ahi_interval : (float, float)
        The lower and upper bounds of the index.
    level : float
        The probability that this interval holds.
    hours : float
        The length of the usable recording.
    trace : pandas.DataFrame
        At each step, the "flow" as it was scored, its "normal" amplitude, and the "probability" of an event.
    seed : int
        The seed that reproduces the result.
    """

    events: pd.DataFrame  # start, end, seconds, kind, probability, apnea_probability, after_sigh, drop
    ahi: float  # the posterior mean of the apnea-hypopnea index, without the events after a sigh
    ahi_interval: tuple[float, float]
    level: float
    hours: float
    trace: pd.DataFrame  # at each step the "flow" as scored, its "normal" amplitude, and an event's "probability"
    seed: int

    def plot(self, **options: Any) -> "Axes":
        """Draw the airflow with its events marked.

        Parameters
        ----------
        **options
            Passed to `plots.apneas`: `start`, `end` and `ax`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from hsmm_stan import plots

        return plots.apneas(self, **options)

    def __repr__(self) -> str:
        counted, (lower, upper) = self.events.loc[~self.events["after_sigh"], "kind"], self.ahi_interval
        return (
            f"Apneas: {(counted == 'apnea').sum()}, hypopneas: {(counted == 'hypopnea').sum()}, and after a sigh: "
            f"{self.events['after_sigh'].sum()}, in {self.hours:.2f} hours\n"
            f"Apnea-hypopnea index: {self.ahi:.1f} an hour ({100 * self.level:g}% interval {lower:.1f} to {upper:.1f})"
        )


def detect_apneas(
    airflow: Data | HarmonicFit,
    *,
    rate: float | None = None,
    apnea_drop: float = 0.9,
    hypopnea_drop: float = 0.3,
    min_duration: float | str = "10s",
    sigh_ratio: float = 2.0,
    level: float = 0.95,
    chains: int = 4,
    draws: int = 100,
    warmup: int = 60,
    seed: Seed = None,
    progress: bool | None = None,
) -> Apneas:
    """Find pauses in breathing (apneas) and spells of shallow breathing (hypopneas) in a trace of airflow.

    This is a research tool, and gives no diagnosis.

    Parameters
    ----------
    airflow : array, Series or Fit
        One trace of a minute or more, sampled at 1 Hz or more, which is fitted in windows. A fit of `HarmonicHMM` to
        such a trace may be given instead.
    rate : float, optional
        The number of samples a second, if the trace has no time index. Times are then seconds from its start.
    apnea_drop, hypopnea_drop : float
        The least fall in amplitude for each kind of event, as a share of normal breathing. A fall of less than half is
        a hypopnea only if it ends in a deep breath or stands out from stable breathing.
    min_duration : float or str
        The shortest event, in seconds or as a duration such as "10s".
    sigh_ratio : float
        How many times the usual volume a breath must move to be a sigh. Events after a sigh are not in the index.
    level : float
        The probability that the interval of the index holds.
    chains, draws, warmup : int
        For each window: the number of runs of the sampler, and of the draws that each keeps and first discards. If a
        fit is given, `chains * draws` of its own draws are used.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown in a terminal or a notebook.

    Returns
    -------
    Apneas
        The events, and the apnea-hypopnea index with its interval.

    Raises
    ------
    DataError
        If the trace is too short, too coarse or flat, its rate is unknown, or there are several traces.
    ModelError
        If an option is not valid, or the fit is of another model.

    Warns
    -----
    DataWarning
        If flat stretches were left out, as when a sensor is off.
    """
    rules = _rules(apnea_drop, hypopnea_drop, min_duration, sigh_ratio)
    tails, seed = interval_tails(level), settled_seed(seed)
    chains, draws, warmup = run_sizes(chains, draws, warmup, least_warmup=0).values()
    if isinstance(airflow, Fit) and not isinstance(airflow, HarmonicFit):
        raise ModelError("Apneas are scored from a HarmonicHMM fit. Pass one, or the airflow itself.")
    data = airflow._data_ if isinstance(airflow, Fit) else as_recordings(airflow)
    rate = _checked_rate(data, rate)
    flow = (Flow.centred if isinstance(airflow, Fit) else Flow.resampled)(data.values[:, 0], rate)
    hours = _usable_hours(flow, data, rate)

    amplitudes: Iterable[Array]
    if isinstance(airflow, HarmonicFit):
        amplitudes = _fitted_amplitudes(airflow, flow, chains * draws, seed)
    else:
        amplitudes = windowed_amplitudes(flow, chains=chains, draws=draws, warmup=warmup, seed=seed, progress=progress)
    sighs = flow.sighs(rules.sigh_ratio)
    events_by_draw = [apnea_rules.find_events(draw, flow, sighs, rules) for draw in amplitudes]

    probability = apnea_rules.event_probability(events_by_draw, len(flow.values))
    events, times = apnea_rules.likely_events(events_by_draw, probability, flow), _times(data, flow)
    first, end = events.pop("first").to_numpy(), events.pop("end").to_numpy()
    events = pd.DataFrame({"start": times[first], "end": times[end], "seconds": (end - first) / flow.rate}).join(events)
    trace = pd.DataFrame({"flow": flow.values, "normal": flow.normal, "probability": probability}, times[:-1])
    indexes = np.array([np.count_nonzero(~draw.after_sigh) for draw in events_by_draw]) / hours
    lower, upper = np.quantile(indexes, tails).tolist()
    return Apneas(events, float(indexes.mean()), (lower, upper), level, hours, trace, seed)


def _fitted_amplitudes(fit: HarmonicFit, flow: Flow, draws: int, seed: int) -> Iterator[Array]:
    """Yield draws of the states' amplitudes. A rhythm too fast to be breathing does not count."""
    for process, path in fit._joint_(fit._data_, draws, seed):
        signal = process.slower_than(FASTEST_BREATHING / flow.rate).signals[np.arange(len(path)), path]
        yield apnea_rules.state_amplitudes(flow.values, signal, path)


def _rules(apnea_drop: float, hypopnea_drop: float, min_duration: Length, sigh_ratio: float) -> apnea_rules.Rules:
    if not positive("hypopnea_drop", hypopnea_drop) <= positive("apnea_drop", apnea_drop) < 1:
        raise ModelError(
            f"apnea_drop ({apnea_drop:g}) and hypopnea_drop ({hypopnea_drop:g}) are shares below 1, such as 0.9 and "
            "0.3, and the first cannot be the smaller."
        )
    if positive("sigh_ratio", sigh_ratio) <= 1:
        raise ModelError(f"sigh_ratio must be above 1, since a sigh is deeper than a usual breath, not {sigh_ratio:g}.")
    duration = as_duration("min_duration", min_duration)
    seconds = duration.total_seconds() if isinstance(duration, pd.Timedelta) else duration
    return apnea_rules.Rules(apnea_drop, hypopnea_drop, seconds, sigh_ratio)


def _checked_rate(data: Recordings, rate: float | None) -> float:
    """Return the sampling rate in Hz, of data that can be scored."""
    data.one_channel("detect_apneas")
    if len(data.indexes) > 1:
        raise DataError(f"There are {len(data.indexes)} recordings. Score them one at a time.")
    data.require_variation()
    if data.step is not None:
        timed = pd.Timedelta(1, "s") / data.step
        if rate is not None and abs(positive("rate", rate) / timed - 1) > 0.01:
            raise DataError(f"rate is {rate:g} Hz, but the time index has {timed:g} Hz. Leave rate out.")
        rate = timed
    if rate is None:
        raise DataError("The airflow has no time index. Pass rate= with its samples a second.")
    if positive("rate", rate) < SLOWEST_RATE:
        raise DataError(f"At {rate:g} Hz single breaths do not show. Use airflow at {SLOWEST_RATE:g} Hz or more.")
    if (seconds := np.count_nonzero(~np.isnan(data.values)) / rate) < SHORTEST_SECONDS:
        raise DataError(
            f"There are {seconds:.0f} s of airflow. Give {SHORTEST_SECONDS} s or more, to show normal breathing."
        )
    return rate


def _usable_hours(flow: Flow, data: Recordings, rate: float) -> float:
    usable = np.count_nonzero(~np.isnan(flow.values)) / flow.rate
    if usable < SHORTEST_SECONDS / 2:
        raise DataError("The airflow is flat or missing nearly throughout. Check that this is the right channel.")
    if (lost := np.count_nonzero(~np.isnan(data.values)) / rate - usable) > LOST_SECONDS / 2:
        warn(
            f"{lost / 60:.0f} minutes were left out because the airflow is flat for over {LOST_SECONDS} s at a time, "
            "as when a sensor is off. They are NaN in the result's trace.",
            DataWarning,
        )
    return usable / 3600


def _times(data: Recordings, flow: Flow) -> pd.Index:
    """Return when each step begins, and when the last ends."""
    seconds = np.arange(len(flow.values) + 1) / flow.rate
    if data.step is None:
        return pd.Index(seconds, name="seconds")
    return pd.Index(data.indexes[0][0] + pd.to_timedelta(np.rint(seconds * 1e6).astype(int), "us"), name="time")
