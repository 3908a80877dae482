"""Numbers and checks as a reader would have them written."""

from collections.abc import Callable, Mapping

import pandas as pd

from hsmm_stan import convergence
from hsmm_stan.cautions import Kind
from hsmm_stan.io.recording import counted
from hsmm_stan.models.hierarchical.fit import BY_STATES, Measured
from hsmm_stan.pipeline.findings import Findings
from hsmm_stan.pipeline.measures import unusual_rest
from hsmm_stan.results.fit import Fit

WEAK_RHYTHM = 0.3  # Below this rhythm index, rest has no one centre.
MUCH_MISSING = 0.25  # A larger share of a recording is worth a caution.
FEWEST_NIGHTS = 3
NO_DICHOTOMY = "It cannot inform here: there is no long period of rest, or most of the other time has no activity."


def number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def clock(hours: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(hours * 60) % 1440, 60))


def duration(minutes: float) -> str:
    if minutes >= 2880:
        return f"{number(minutes / 1440)} days"
    if minutes >= 60:
        return "{} h {:02d} min".format(*divmod(round(minutes), 60))
    return f"{minutes:.0f} min" if minutes >= 3 or not minutes else f"{minutes * 60:.3g} s"


# Each measure has a title, a way to write its values, and a meaning.
Titles = dict[str, tuple[str, Callable[[float], str], str]]
DAILY_MEASURES: Titles = {
    "rest_per_day": ("Rest per day", lambda hours: duration(60 * hours), "Time at rest in 24 hours, naps included."),
    "centre_of_rest": ("Centre of rest", clock, "The time of day at the centre of gravity of rest."),
    "rhythm_index": (
        "Rhythm index",
        "{:.2f}".format,
        "1 if all rest falls in one block at the same time each day; 0 if it is as likely at any hour.",
    ),
    "stay_at_rest": (
        "Staying at rest",
        "{:.3f}".format,
        "The chance that a step at rest is followed by another. Lower means more broken rest.",
    ),
    "dichotomy_index": (
        "Dichotomy index",
        "{:.1f}%".format,
        "The share of steps in bed with less activity than the median out of bed (I<O).",
    ),
}


def written(table: pd.DataFrame, titles: Titles) -> dict[str, dict[str, str]]:
    """Write out some rows of a table of measures. One that is not known is a dash, with the reason as its meaning."""
    rows = {}
    for name, (title, write, meaning) in titles.items():
        row = table.loc[name]
        texts = {
            key: "–" if pd.isna(row[key]) else write(row[key])
            for key in ("mean", "lower", "upper", "unmasked")
            if key in row
        }
        reason = row.get("reason", NO_DICHOTOMY if pd.isna(row["mean"]) else "")
        rows[name] = {"title": title, "meaning": reason or meaning, **texts}
    return rows


def in_study(measured: Mapping[str, Measured]) -> list[list[str]]:
    """Return the title, the name and the two values of each measure of rest that a study takes in two ways."""
    return [
        [title, name, *(write(measured[key]["mean"]) if key in measured else "–" for key in (name, name + BY_STATES))]
        for name, (title, write, _) in DAILY_MEASURES.items()
        if name + BY_STATES in measured
    ]


def cautions(findings: Findings) -> list[str]:
    """What a reader must know before using any figure of the report."""
    texts, source = [], findings.origin.source
    if findings.comparison is not None and (highest := findings.comparison.index[0]) != findings.name:
        texts.append(
            f"The evidence for “{highest}” came out higher but is unreliable, so the model described here may not be "
            "the best of those tried. More --draws may settle it."
        )
    if source.get("tracks") and len(findings.fits) > 1:
        texts.append(
            "The evidence often favours a further state that only mends the shape of the step lengths. Check on the "
            "map that each state is a behaviour that you can name; --states chooses their number."
        )
    texts += [caution.text for caution in findings.fit._cautions_ if caution.kind is Kind.UNUSUAL_ORDER]
    lacking = (source["missing"] + source["masked"]) / source["rows"]
    if 1 - source.get("share_used", 1) > MUCH_MISSING:
        texts.append(
            f"The model sees only {source['share_used']:.0%} of the steps that were due in the file's span of time. "
            "The notes on the data say why. If fixes fail more in some behaviours, the states' shares are biased."
        )
    elif lacking > MUCH_MISSING and findings.sleep is None:
        texts.append(f"{lacking:.0%} of the recording is missing or was masked as non-wear.")
    if "offer" in source:
        texts.append(source["offer"])
    if findings.daily is not None:
        texts += habit_cautions(findings.daily.measures, findings.daily.nights)
    return texts


def habit_cautions(measures: pd.DataFrame, nights: pd.DataFrame) -> list[str]:
    texts = [caution.text for caution in unusual_rest(measures)]
    if measures["mean"]["rhythm_index"] < WEAK_RHYTHM:
        texts.append("Rest keeps to no one time of day, as in shift work, so its centre says little.")
    if (count := nights["complete"].sum()) < FEWEST_NIGHTS:
        texts.append(f"The recording has {count} complete night{'' if count == 1 else 's'}, too few to show a habit.")
    return texts


def sampling(fit: Fit) -> str:
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    if fit._method_ == "importance":
        return f"{chains * draws:,} draws by importance sampling, in batches of {draws:,}"
    return f"{counted(chains, 'chain')} of {draws:,} draws" + " by NUTS" * (fit._method_ == "nuts")


def checks(findings: Findings, summary: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Each check's grade (good, fair or poor), its subject, and what was seen."""
    main = findings.main
    r_hat, size = summary["r_hat"], summary["ess_bulk"]
    enough = convergence.GOOD_SIZE_PER_CHAIN * main.posterior.sizes["chain"]
    agree = "Batches of draws agree" if main._method_ == "importance" else "Chains agree"
    rows = [
        (
            _grade(r_hat.max(), convergence.GOOD_R_HAT, convergence.BAD_R_HAT) if findings.trusted else "poor",
            agree,
            f"The largest R-hat is {r_hat.max():.3f}, for {r_hat.idxmax()}. Up to {convergence.GOOD_R_HAT} is good.",
        )
        if r_hat.count()
        else ("fair" if findings.trusted else "poor", agree, "One chain, or very few draws, cannot show it."),
        (
            _grade(-size.min(), -enough, -enough / 4),
            "Enough draws",
            f"The smallest effective sample size is {size.min():,.0f}, for {size.idxmin()}. From {enough} is good.",
        )
        if size.count()
        else ("poor", "Enough draws", "There are too few to judge."),
    ]
    if main._method_ == "importance":
        rows.append(("good", "Importance sampling", "The weights passed their checks, so NUTS was not needed."))
    elif "diverging" in getattr(main.idata, "sample_stats", ()):
        diverging = main.idata.sample_stats["diverging"].to_numpy()
        seen = f"{diverging.sum()} of {diverging.size:,} draws were divergent."
        rows.append((_grade(diverging.mean(), 0, 0.02), "No divergences", seen))
    for channel, row in findings.residuals.iterrows():
        of, chance = f" of {channel}" if len(findings.residuals) > 1 else "", 2 / row["count"] ** 0.5
        misfit = max(abs(row["mean"]), abs(row["sd"] - 1), 10 * row["outlying"] - 0.027)
        shape = (
            f"Their mean is {row['mean']:.2f} and their sd {row['sd']:.2f}, and {row['outlying']:.1%} lie beyond ±3. "
            "A right model gives 0, 1 and 0.3%."
        )
        memory = _grade(abs(row["autocorrelation"]), max(chance, 0.05), max(2 * chance, 0.25))
        meaning = "" if memory == "good" else " Steps within a state are related, so intervals are likely too narrow."
        rows += [
            (_grade(misfit, max(chance, 0.1), max(2 * chance, 0.25)), f"Residuals{of} look normal", shape),
            (
                memory,
                f"Residuals{of} are independent",
                f"Successive ones correlate by {row['autocorrelation']:.2f}.{meaning}",
            ),
        ]
    return rows


def _grade(value: float, good: float, fair: float) -> str:
    return "good" if value <= good else "fair" if value <= fair else "poor"
