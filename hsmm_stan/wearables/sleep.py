"""Each night's main period of rest, found on each of many sampled paths of states."""

from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Covariates, Data, Length, Rest, Seed
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.results.decoding import long_gaps
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import ScoresSleep
from hsmm_stan.results.intervals import with_level
from hsmm_stan.wearables import circadian, clock, sleep_log

_MEASURES = ("onset", "offset", "rest_hours", "awakenings", "awake_hours")


def nights(
    fit: Fit,
    y: Data | None = None,
    *,
    rest: Rest = None,
    shortest_bout: Length = "15min",
    longest_awakening: Length = "60min",
    valid_day: Length = "16h",
    covariates: Covariates = None,
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Find when each night's main period of rest, or of sleep, began and ended.

    A night is the period with most rest among those centred within 12 hours of the subject's usual centre of rest, so
    that people who sleep by day have nights too. A long gap in the data is neither rest nor waking.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    rest : str, int or list, optional
        The state or states that count as rest. By default it is "sleep" for a `SleepHSMM`, and otherwise the state in
        which the first column of the data is lowest.
    shortest_bout : str, timedelta or int
        The shortest bout of rest that counts, as a duration or a number of steps. For a `SleepHSMM` it is the least
        sleep in a nap.
    longest_awakening : str, timedelta or int
        The longest waking across which bouts are joined into one period. For a `SleepHSMM`, an awakening may last twice
        as long if twice as much sleep lies beyond it.
    valid_day : str, timedelta or int
        The least time that must be observed, and worn, in the day of a complete night.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        A row for each night, by the date of its evening. "onset", "offset", "rest_hours", "awakenings" and
        "awake_hours" are posterior medians, with bounds in columns that end in "_lower" and "_upper". "complete" is
        false if a long gap or an end of the recording cuts the night short, over a tenth of it is missing, it lasts
        over a day, or its day is not valid. "long" marks a night of over 16 hours, which still counts. A `SleepHSMM`
        adds "midpoint", "total_sleep_hours", "waso_minutes" (wake after sleep onset), "efficiency" in percent,
        "latency_minutes", "naps" and "nap_hours", the reported "bed_time" and "rise_time",
        whether a report "disagrees" with the sleep that was found, and "why_incomplete".

    Raises
    ------
    DataError
        If the data have no dates and times, or more than 3 hours of the clock were never observed.
    ModelError
        If a length is not valid, or `rest` does not name some, but not all, of the states.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
    >>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
    >>> nights = hs.wearables.nights(fit)
    >>> nights["onset"].dt.day_name().tolist(), round(nights["rest_hours"].max())
    (['Monday', 'Tuesday'], 8)
    """
    data, tails = fit._recordings_(y, covariates), interval_tails(level)
    if isinstance(fit, ScoresSleep) and rest in (None, "sleep", ["sleep"]):
        lengths = {"valid_day": valid_day, "shortest_bout": shortest_bout, "longest_awakening": longest_awakening}
        logs = sleep_log.logs(fit, data, **lengths, draws=draws, seed=seed)
        return with_level(sleep_log.stacked([log.nights(tails) for log in logs], data), level)
    paths = fit._paths_(data, draws, seed)
    resting, hidden = np.isin(paths, clock.rest_states(fit, rest)), np.array([long_gaps(path, data) for path in paths])
    centre = circadian.centre_of(circadian.profiles(resting, data)[1].mean(axis=0))
    limits = (
        in_steps("shortest_bout", shortest_bout, data.step),
        in_steps("longest_awakening", longest_awakening, data.step),
        in_steps("valid_day", valid_day, data.step),
    )
    tables = [
        _nights_of(resting[:, rows], hidden[:, rows], data.take([number]), centre, limits, tails)
        for number, rows in enumerate(map(data.rows_of, range(len(data.indexes))))
    ]
    return with_level(sleep_log.stacked(tables, data), level)


def _nights_of(
    resting: Array,
    hidden: Array,
    data: Recordings,
    centre: float,
    limits: tuple[float, float, float],
    tails: tuple[float, float],
) -> pd.DataFrame:
    local, hours = clock.local_times(data), clock.step_hours(data)
    night_of = (local - np.timedelta64(round(clock.day_begins(centre) * 3600), "s")).astype("datetime64[D]")
    seen = data.observed
    draws_by_night: dict[Any, list[list[float]]] = {}
    for path, unknown in zip(resting, hidden, strict=True):
        best: dict[Any, list[float]] = {}
        for start, end in circadian.rest_periods(path, *limits[:2]):
            if not len(known := start + np.flatnonzero(path[start:end] & ~unknown[start:end])):
                continue
            start, end = known[0], known[-1] + 1
            inside, cut = path[start:end][~unknown[start:end]], unknown[max(start - 1, 0) : end + 1].any()
            row = [start, end, inside.sum() * hours, (inside[:-1] & ~inside[1:]).sum(), (~inside).sum() * hours, cut]
            night = night_of[(start + end) // 2]
            if seen[start:end].any() and (night not in best or row[2] > best[night][2]):
                best[night] = row
        for night, row in best.items():
            draws_by_night.setdefault(night, []).append(row)

    edges = data.times.append(data.times[-1:] + data.step)
    rows = {}
    for night in sorted(night for night, draws in draws_by_night.items() if len(draws) >= len(resting) / 2):
        levels = np.quantile(draws_by_night[night], [0.5, *tails], axis=0, method="inverted_cdf")
        start, end = levels[0, :2].astype(int)
        whole_day = seen[night_of == night].sum() >= limits[2] - 1e-6
        # Rest that outlasts its day is no one night's, and the sleep model alone knows where to divide it.
        uncut = start > 0 and end < len(data) and not levels[0, -1] and (end - start) * hours <= 24
        rows[night] = {
            name + suffix: edges[int(value)] if name in ("onset", "offset") else value
            for name, values in zip(_MEASURES, levels.T[:-1], strict=True)
            for suffix, value in zip(("", "_lower", "_upper"), values, strict=True)
        } | {"complete": bool(uncut and seen[start:end].mean() >= sleep_log.LEAST_SEEN and whole_day)}
        rows[night]["long"] = bool((end - start) * hours > sleep_log.LONG_NIGHT)
    columns = [name + suffix for name in _MEASURES for suffix in ("", "_lower", "_upper")]
    return pd.DataFrame(list(rows.values()), pd.DatetimeIndex(list(rows), name="night"), [*columns, "complete", "long"])
