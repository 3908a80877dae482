"""Warnings about what a study left out, and about measures whose averages mislead."""

from collections.abc import Hashable, Mapping

import pandas as pd
from scipy.stats import hypergeom

from hsmm_stan.io.names import listed
from hsmm_stan.models.hierarchical.account import Account
from hsmm_stan.models.hierarchical.fit import About
from hsmm_stan.models.hierarchical.pooling import about_direction

CHANCE = 0.05  # A group's losses are named if so many would fall to it less often than this at random.
LEAST_GAP = 0.02  # In a large study a smaller difference between the shares lost is sure, and of no consequence.
# Too few to test, this many losses for one reason are still named if all are of a group that holds under this share.
FEWEST_ALIKE, LARGEST_ALIKE = 3, 0.6
OPPOSITE_HOURS = 9  # A time of day this far from the study's may as well be early as late.
MOSTLY_REPORTED = 0.9  # If fewer nights than this have a time in bed, an average of efficiency mixes two meanings.


def _worst(lost: pd.Series, given: pd.Series) -> dict[Hashable, str]:
    """Describe the group that lost the largest share, by its name, if that is more than its due."""
    group = (lost / given).idxmax()
    losses, size, others, rest = lost[group], given[group], lost.sum() - lost[group], given.sum() - given[group]
    if not rest or losses / size - others / rest < LEAST_GAP:
        return {}
    chance = len(given) * hypergeom.sf(losses - 1, size + rest, losses + others, size)
    alike = not others and losses >= FEWEST_ALIKE and size / (size + rest) < LARGEST_ALIKE
    words = f"{losses} of {size} in {group!r} against {others} of {rest} in the rest"
    return {group: words} if chance < CHANCE or alike else {}


def uneven(account: Account, column: str) -> str | None:
    """Say where one group of a column lost more than the others, in all or for one reason."""
    findings = []
    for kind, counts in account.flow(column).iloc[:, :-1].groupby("kind", sort=False):
        counts = counts.droplevel("kind")
        counts = counts.loc[:, counts.loc["given"] > 0]
        given, reasons = counts.loc["given"], counts.drop(["given", "used"])
        overall = _worst(reasons.sum(), given)
        findings += [f"{kind}s, {words}" for words in overall.values()]
        for reason, lost in reasons.iterrows():
            further = [words for group, words in _worst(lost, given).items() if group not in overall]
            findings += [f"{kind}s where {reason}, {words}" for words in further]
    if not findings:
        return None
    return (
        f"What was left out differs by {column!r}: {'; '.join(findings)}. If that goes with what is measured, the "
        "contrasts are biased. The table of exclusions has each one."
    )


def opposite_times(about: Mapping[str, About]) -> str | None:
    """Name those whose sleep lies on the other side of the clock from the study's."""
    times = {name: one["measures"]["midpoint"]["mean"] for name, one in about.items() if "midpoint" in one["measures"]}
    if not times:
        return None
    hours = pd.Series(about_direction(pd.Series(times).to_numpy()), list(times))
    if not (far := list(hours.index[(hours - hours.median()).abs() > OPPOSITE_HOURS])):
        return None
    return (
        f"The sleep of {listed(far)} lies over {OPPOSITE_HOURS} hours from that of the typical subject, so it may as "
        "well be called early as late. It sways every contrast in a time of day; repeat those without it."
    )


def mixed_efficiency(nights: pd.DataFrame) -> str | None:
    if nights.empty:
        return None
    reported = nights[nights["left_out"] == ""][["bed_time", "rise_time"]].notna().all(axis=1)
    if not 0 < reported.sum() < MOSTLY_REPORTED * len(reported):
        return None
    return (
        f"Only {reported.sum()} of {len(reported)} nights have both ends of the time in bed. On the others, efficiency "
        "is of the time from onset to offset, which makes it higher. Compare the groups on wake after onset instead."
    )
