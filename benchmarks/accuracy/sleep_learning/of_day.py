"""The six states of the day, by expectation and maximisation on weeks whose diaries say which epochs are night."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from hsmm_stan import recursion
from hsmm_stan.models.sleep import day

MINUTES = day.EPOCH / pd.Timedelta(minutes=1)
ROUNDS = 15  # After so many, no estimate moves by more than it does when one person is left out.
DIARY = 2.0  # A diary errs and leaves out naps, so it counts only so many nats an epoch against a state.
MOVING, SIGNALS = ("movement", "after_stillness"), ("lit", "temperature")
KIND = np.eye(3)[list(day.KINDS)]
# People move about to go to bed, to get up, and to take a watch off or put it on. So sleep and time off the wrist are
# never neighbours, which is what tells a very still sleeper from a table.
ALLOWED = np.array(
    [
        [0, 1, 0, 1, 1, 0],
        [1, 0, 0, 0, 0, 0],
        [1, 0, 0, 1, 1, 0],
        [1, 0, 1, 0, 1, 1],
        [1, 0, 1, 1, 0, 1],
        [0, 0, 0, 1, 1, 0],
    ]
)
SIZE_VARIES = [0, 4]  # Each wearer has their own size of movement in sleep and when active.
HEAVIEST = 1000  # A Dirichlet law of this weight says that people do not differ.
# The signals keep their sds too, which are far wider than their own since epochs in a row repeat the same evidence.
# The start gives each state its meaning. The stillness of a device off the wrist stays there: no diary says when it was
# off, and its estimate takes in the knocks that only temperature tells from sleep, and so swallows still sleepers.
START = {
    "movement": {"still": [0.6, 0.02, 0.1, 0.01, 0.01, 0.97]},
    "after_stillness": {"still": [0.7, 0.1, 0.3, 0.1, 0.1, 0.99]},
    "scale": [0.2, 0.6, 0.3, 0.6, 0.9, 0.2],
    "shape": [1.5, 3, 2, 4, 7, 1.5],
    "moves": ALLOWED / ALLOWED.sum(axis=1, keepdims=True),
    "waking_minutes": [15, 40, 40, 40],
    "lit": {"mean": [0, 0.7, 0.5], "sd": 1.5},
    "temperature": {"mean": [1.5, 0, -5], "sd": 3.0},
}


def _chain(numbers):
    ages = np.array([day.SLEEP_AGES, 1, 1, 1, 1, day.REMOVAL_AGES])
    leave = np.r_[
        day.hazards(day.SLEEP_LENGTHS, day.SLEEP_AGES, MINUTES),
        MINUTES / np.array(numbers["waking_minutes"]),
        day.hazards(day.REMOVAL_LENGTHS, day.REMOVAL_AGES, MINUTES),
    ]
    with np.errstate(divide="ignore"):
        moves = np.log(numbers["moves"])
    return recursion.Chain(ages, np.log(leave), np.log1p(-leave), np.log(np.repeat(1 / 6 / ages, ages)), moves)


def _movement(epochs):
    return epochs["movement"].fillna(epochs["after_stillness"]).to_numpy()


def _misfit(numbers, epochs, signal):
    return np.nan_to_num(epochs[[signal]].to_numpy() - KIND @ numbers[signal]["mean"]) ** 2 / 2


def _table(numbers, epochs):
    size, shape = _movement(epochs)[:, None] / numbers["scale"], np.array(numbers["shape"])
    still = np.where(epochs[["movement"]].notna(), *(numbers[name]["still"] for name in MOVING))
    with np.errstate(divide="ignore"):
        moving = np.log1p(-still) + np.log(shape / numbers["scale"]) + (shape - 1) * np.log(size) - size**shape
    signals = sum(_misfit(numbers, epochs, name) / numbers[name]["sd"] ** 2 for name in SIGNALS)
    return np.nan_to_num(np.where(size == 0, np.log(still), moving)) - signals


def _diary(epochs):
    return -DIARY * np.where(epochs[["night"]], KIND[:, 1] * (np.arange(6) > 1), np.arange(6) <= 1)


def shares(numbers, epochs):
    """The probability of each state in each epoch of one person, without the diary."""
    return pd.DataFrame(recursion.smooth(_chain(numbers), _table(numbers, epochs)), epochs.index)


def _weibull(sizes, weights):
    logs, weights = np.log(sizes), weights / weights.sum()

    def slope(shape):
        return 1 / shape + weights @ logs - (weights * sizes**shape) @ logs / (weights @ sizes**shape)

    shape = optimize.brentq(slope, 0.3, 40)
    return (weights @ sizes**shape) ** (1 / shape), shape


def _still_and_moving(epochs, weights, channel):
    """The expected numbers of epochs, (2, states)."""
    return np.array([weights[epochs[channel] == 0].sum(axis=0), weights[epochs[channel] > 0].sum(axis=0)])


def _improved(numbers, epochs, lengths):
    """One round. The derivatives of the log likelihood are the expected counts, and half a count is added to each."""
    counts = recursion.gradient(_chain(numbers), _table(numbers, epochs) + _diary(epochs), lengths)[1]
    weights, sizes, waking = counts["table"], _movement(epochs), slice(day.SLEEP_AGES, day.SLEEP_AGES + 4)
    moves = counts["log_switching"] + ALLOWED / 2
    scale, shape = np.transpose([_weibull(sizes[sizes > 0], each[sizes > 0]) for each in weights.T])
    better = {"scale": scale, "shape": shape, "moves": moves / moves.sum(axis=1, keepdims=True)}
    better["waking_minutes"] = MINUTES * (1 + counts["log_stay"][waking] / counts["log_leave"][waking])
    still, moving = np.stack([_still_and_moving(epochs, weights, name) + 0.5 for name in MOVING], axis=1)
    for name, chances in zip(MOVING, still / (still + moving), strict=True):
        # A wearer who is awake is no likelier to keep still for having done so.
        waking_still = still[0, 1 : day.OFF_WRIST] / (still + moving)[0, 1 : day.OFF_WRIST]
        better[name] = {"still": np.r_[chances[day.SLEEP], waking_still, START[name]["still"][day.OFF_WRIST]]}
    for name in SIGNALS:
        seen = (weights @ KIND)[epochs[name].notna()]
        better[name] = numbers[name] | {"mean": epochs[name].dropna().to_numpy() @ seen / seen.sum(axis=0)}
    return better


def _weight(counts, chances):
    """The weight of the Dirichlet law about the chances under which people's counts (people, kinds) are likeliest."""

    def misfit(log_weight):
        weight, ln = np.exp(log_weight), special.gammaln
        each = (ln(counts + weight * chances) - ln(weight * chances)).sum(axis=1)
        return -np.sum(each + ln(weight) - ln(weight + counts.sum(axis=1)))

    return np.exp(optimize.minimize_scalar(misfit, bounds=np.log([2, HEAVIEST])).x)


def _with_spreads(numbers, weeks, nights):
    """Add how people differ, from each one's expected counts.

    The ``nights`` of another device count towards the spread of sleep, which must cover devices as well as people.
    """
    counts = [recursion.gradient(_chain(numbers), _table(numbers, week) + _diary(week))[1] for week in weeks]
    sleepers = [(night, np.outer(night["asleep"], np.eye(6)[day.SLEEP])) for night in nights]
    people = [(week, each["table"]) for week, each in zip(weeks, counts, strict=True)]
    tallies = np.array([_still_and_moving(*person, "movement")[:, day.SLEEP] for person in people + sleepers])
    chance = numbers["movement"]["still"][day.SLEEP]
    numbers["stillness_weight"] = _weight(tallies, np.array([chance, 1 - chance]))
    numbers["scale_between_people"] = np.zeros(6)
    for state in SIZE_VARIES:
        moving = [(_movement(week), weights[:, state]) for week, weights in people + sleepers * (state == day.SLEEP)]
        scales = [_weibull(sizes[sizes > 0], weights[sizes > 0])[0] for sizes, weights in moving]
        numbers["scale_between_people"][state] = np.sqrt(np.mean(np.log(scales / numbers["scale"][state]) ** 2))
    for name in SIGNALS:
        asleep = [(week[name].fillna(0), weights[:, day.SLEEP]) for week, weights in people]
        numbers[name]["between_people"] = np.std([np.average(x, weights=weights) for x, weights in asleep], ddof=1)
    ways = ALLOWED[day.SLEEP] > 0
    leaving = np.array([each["log_switching"][day.SLEEP, ways] for each in counts])
    return numbers | {"leaving_sleep_weight": _weight(leaving, numbers["moves"][day.SLEEP, ways])}


def estimated(weeks, nights):
    numbers, epochs, lengths = START, pd.concat(weeks), [len(week) for week in weeks]
    for _ in range(ROUNDS):
        numbers = _improved(numbers, epochs, lengths)
    return _with_spreads(numbers, weeks, nights)
