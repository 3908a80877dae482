"""The ends of a sleep and the awakenings within it, by regression on reported and measured times."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import softmax

from hsmm_stan import recursion
from hsmm_stan.models.sleep import awakenings, day, edges

MINUTE = pd.Timedelta(minutes=1)
RECALL = stats.t(2, scale=5)  # People round the times in a diary, and now and then mistake them. This is in minutes.
PRIOR_SD = 5.0  # Every coefficient has a normal prior of this width, which only keeps it finite.


def _share_between_people(values, people):
    """The intraclass correlation, by the analysis of variance. With one night from each person, it is taken as 0."""
    if len(set(people)) == len(people):
        return 0.0
    groups = pd.Series(values).groupby(np.array(people))
    within, nights = groups.var().mean(), groups.size().mean()
    between = max(groups.mean().var() - within / nights, 0)
    return between / (between + within)


def _known_ends(person, period, end):
    """Yield the terms of each end that the model would look for, with how well each row fits the known time."""
    times, column = person.minutes.index, "offset" if end == "offset" else "onset"
    sought = edges.edges_of(period.fillna(0).to_numpy(), period.notna().to_numpy(), 1, in_bed=end == "onset_in_bed")
    sought = [edge for edge in sought if edge.end == end]
    for time in person.nights[column]:
        errors = [np.asarray((times[edge.rows] - time) / MINUTE) + (end == "offset") for edge in sought]
        if errors and np.abs(errors[nearest := np.argmin([np.abs(each).min() for each in errors])]).min() < 60:
            yield sought[nearest].terms(), RECALL.pdf(errors[nearest])


def _law_of_end(people, periods, end):
    known = [(n, *each) for n, person in enumerate(people) for each in _known_ends(person, periods[n], end)]

    def misfit(weights):
        total, slope = weights @ weights / 2 / PRIOR_SD**2, weights / PRIOR_SD**2
        for _, terms, fits in known:
            chances = softmax(terms @ weights)
            total, slope = total - np.log(chances @ fits), slope + (chances * (1 - fits / (chances @ fits))) @ terms
        return total, slope

    weights, scores = optimize.minimize(misfit, np.zeros(len(edges.TERMS)), jac=True).x, []
    for _, terms, fits in known:
        chances = softmax(terms @ weights)
        scores.append(stats.norm.ppf((np.cumsum(chances) - chances / 2) @ (chances * fits) / (chances @ fits)))
    share = _share_between_people(scores, [each[0] for each in known])
    return dict(zip(edges.TERMS, weights, strict=True)) | {"between_people": share}


def ends(with_diaries, shares, in_laboratory, waking):
    """``shares`` are the probabilities of the day's states, and ``waking`` is what the function of that name gave."""
    periods = [
        each[day.IN_PERIOD].sum(axis=1).where(each[day.OFF_WRIST] < 0.5).reindex(person.minutes.index, method="ffill")
        for person, each in zip(with_diaries, shares, strict=True)
    ]
    coefficients = np.transpose(list(waking["coefficients"].values()))
    asleep = [1 - _chance_of_wake(person, coefficients) for person in in_laboratory]
    laws = {end: _law_of_end(with_diaries, periods, end) for end in ("onset", "offset")}
    return laws | {"onset_in_bed": _law_of_end(in_laboratory, asleep, "onset_in_bed")}


def _scores(person):
    """Whether each minute is wake, and missing before onset and where it was not scored."""
    awake = person.frame["label"].map({"sleep": 0, "wake": 1}).reindex(person.minutes.index)
    return awake.where(awake.index >= person.nights["onset"].iloc[0])


def _coefficients(people):
    """Those that best foretell both each minute's move, given the state before it, and its state, given none.

    The first alone says how long awakenings last. But it never sees a sleeper after minutes of movement, and so cannot
    learn that such a sleeper must wake.
    """
    terms = np.vstack([person.minutes for person in people])
    now, before = (np.concatenate([_scores(person).shift(lag) for person in people]) for lag in (0, 1))
    scored, lengths = ~np.isnan(now + before), [len(person.minutes) for person in people]
    rows, awake, was_awake = np.flatnonzero(scored), now[scored].astype(int), before[scored].astype(int)

    def misfit(values):
        odds = values.reshape(2, -1) @ terms.T
        chain = awakenings.chain_of(odds, np.cumsum(lengths) - lengths)
        states = recursion.filtered(chain, np.zeros((len(terms), 2)), lengths)[rows, awake]
        moves = chain.log_switching[rows, was_awake, awake]
        return (values @ values / 2 / PRIOR_SD**2 - np.log(states).sum() - moves.sum()) / len(rows)

    start = np.outer([-4, 0], np.eye(terms.shape[1])[0]).ravel()
    return optimize.minimize(misfit, start, method="BFGS", options={"gtol": 1e-4}).x.reshape(2, -1)


def _chain(person, coefficients, shift=0.0):
    """The model of awakenings over one person's minutes, and its table, which says nothing."""
    odds = coefficients @ person.minutes.to_numpy().T + shift * awakenings.WAKEFUL[:, None]
    return awakenings.chain_of(odds, np.zeros(1, int)), np.zeros((len(person.minutes), 2))


def _chance_of_wake(person, coefficients):
    return pd.Series(recursion.smooth(*_chain(person, coefficients))[:, 1], person.minutes.index)


def _wakefulness(people, coefficients):
    """The mean and sd of a night's shift of the log odds that best foretell its total of wake, by the ranked
    probability score. That counts errors in minutes, as a user of the intervals does.
    """
    shifts, minutes, rng = np.linspace(-3, 3, 31), np.arange(600), np.random.default_rng(1)
    below, truths = np.empty((len(people), len(shifts), len(minutes))), []
    for number, person in enumerate(people):
        scores = _scores(person)
        truths.append(scores.sum() <= minutes)
        for place, shift in enumerate(shifts):
            paths = recursion.sample_paths(*_chain(person, coefficients, shift), rng=rng, count=100)
            below[number, place] = (paths[:, scores.notna()].sum(axis=1)[:, None] <= minutes).mean(axis=0)

    def score(law):
        return np.sum((softmax(-0.5 * ((shifts - law[0]) / law[1]) ** 2) @ below - truths) ** 2)

    return optimize.minimize(score, [0.1, 0.5], method="Nelder-Mead", bounds=[(-2, 2), (0.1, 2)]).x


def waking(in_laboratory, with_diaries):
    """Polysomnography gives the coefficients, and how far nights differ from them in their total of wake.

    One night from each sleeper cannot tell people from nights. The diaries can, by how much wake each night reports
    beyond what its movement suggests.
    """
    coefficients = _coefficients(in_laboratory)
    shift, spread = _wakefulness(in_laboratory, coefficients)
    coefficients[:, 0] += shift * awakenings.WAKEFUL
    excess, people = [], []
    for number, person in enumerate(with_diaries):
        awake = _chance_of_wake(person, coefficients)
        for night in person.nights.itertuples():  # Five minutes are the least that most diaries note.
            excess.append(np.log((night.awake_minutes + 5) / (awake[night.onset : night.offset].sum() + 5)))
            people.append(number)
    return {
        "coefficients": dict(zip(awakenings.USUAL, coefficients.T, strict=True)),
        "wakefulness_sd": spread,
        "between_people": _share_between_people(excess, people),
    }
