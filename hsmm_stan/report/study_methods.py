"""The methods of a study as a paper would state them, made from the settings that were used."""

import pandas as pd

from hsmm_stan._version import __version__
from hsmm_stan.io.recording import counted
from hsmm_stan.models.hierarchical.account import Account
from hsmm_stan.models.hierarchical.description import columns_of
from hsmm_stan.models.hierarchical.fit import Study, origins_of
from hsmm_stan.models.hierarchical.participants import account_of
from hsmm_stan.report.answer import FALSE_DISCOVERIES
from hsmm_stan.wearables import sleep_log
from hsmm_stan.wearables.intensity import in_mg

# A work is listed if the text has its key.
_WORKS = {
    "Benjamini and Hochberg": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.",
    "Carpenter et al.": "Carpenter, B. et al. (2017). Stan: a probabilistic programming language. Journal of "
    "Statistical Software 76(1).",
    "Hadj-Amar et al.": "Hadj-Amar, B., Jewson, J. and Fiecas, M. (2023). Bayesian approximations to hidden "
    "semi-Markov models for telemetric monitoring of physical activity. Bayesian Analysis 18, 547–577.",
    "Huang and Wand": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative prior distributions for "
    "covariance matrices. Bayesian Analysis 8, 439–452.",
    "Phillips et al.": "Phillips, A. J. K. et al. (2017). Irregular sleep/wake patterns are associated with poorer "
    "academic performance and delayed circadian and sleep/wake timing. Scientific Reports 7, 3216.",
    "Witting et al.": "Witting, W. et al. (1990). Alterations in the circadian rest-activity rhythm in aging and "
    "Alzheimer's disease. Biological Psychiatry 27, 563–572.",
}
_TRANSFORMS = {"sqrt": "square root", "log": "logarithm", "log1p": "logarithm of one plus the value"}


def _software(study: Study, account: Account) -> str:
    fitted = account.settings["versions"] if account.settings else {}
    version = f"{fitted['hsmm-stan']} on Python {fitted['Python']}" if fitted else f"(a version before {__version__})"
    used, given = study.subjects, len(account.table)
    return (
        f"We analysed {len(used)} of {counted(given, 'recording')}, from {used['subject'].nunique()} subjects, "
        f"with hsmm-stan {version}, which fits hidden semi-Markov models (Hadj-Amar et al., 2023) in Stan "
        f"(Carpenter et al., 2017). The seed was {study.seed}."
    )


def _sleep(account: Account) -> list[str]:
    if (settings := account.settings) is None or account.nights.empty:
        return []
    aids = [f"diaries for {counted(settings['diaries'], 'recording')}"] * bool(settings["diaries"])
    aids += ["presses of the event marker"] * settings["markers"]
    nights, days = ((rows["left_out"] == "").sum() for rows in (account.nights, account.days))
    fewest = settings["fewest_nights"]
    return [
        "Recordings were cut to the times of start and stop that were given." * settings["cut"],
        "A hidden semi-Markov model of each recording scored sleep, wake and time off the wrist, "
        + (f"with {' and '.join(aids)}." if aids else "without diaries or markers."),
        f"A day was the 24 hours centred on the wearer's usual sleep, and was valid with {settings['valid_day']} of "
        f"wear and at most {sleep_log.MOST_SLEEP:g} hours of apparent sleep. A night was used if its day was valid, "
        f"{sleep_log.LEAST_SEEN:.0%} of it was recorded on the wrist, and no gap could have cut it short or hidden a "
        "longer sleep.",
        f"A recording needed at least {counted(fewest, 'such night')}." * bool(fewest),
        f"This left {nights:,} of {len(account.nights):,} nights and {days:,} of {len(account.days):,} days.",
        "Interdaily stability and intradaily variability follow Witting et al. (1990), and the sleep regularity index "
        f"Phillips et al. (2017). Free nights were those of {' and '.join(settings['free_nights'])}.",
        _activity(settings["cut_points"], account.days),
    ]


def _activity(cut_points: list[float] | None, days: pd.DataFrame) -> str:
    if "inactive_minutes" not in days:
        return ""
    points, unit = (
        (in_mg(cut_points), "mg") if "mean_acceleration" in days else (tuple(cut_points or ()), "counts a minute")
    )
    return (
        f"Light, moderate and vigorous activity began at {points[0]:g}, {points[1]:g} and {points[2]:g} {unit}, and "
        "time unworn was filled from the same time of day on other valid days."
    )


def _states(study: Study) -> list[str]:
    if (model := study.model).model._scores_sleep_:
        return []
    preparation, sizes = origins_of(study)[0].preparation, study.posterior.sizes
    steps = [f"runs of zeros of {preparation['nonwear']} were masked"] * any(
        origin.source["masked"] and "masked_by" not in origin.source for origin in origins_of(study)
    )
    steps += [f"values were combined into epochs of {preparation['epoch']}"] * (preparation["epoch"] != "none")
    steps += [f"the {words} was taken" for name, words in _TRANSFORMS.items() if name == preparation["transform"]]
    parts = f"emissions {_named(model.model.emission)} and dwell {_named(model.model.dwell)}"
    return [
        f"For the model of states, {' and '.join(steps)}." * bool(steps),
        f"One hierarchical hidden semi-Markov model with {len(study.states)} states, {parts} was fitted to all the "
        f"recordings. Each subject's parameters varied about {_formula(study)} on their link scales"
        + (f", apart from {', '.join(model.shared)}, which all shared" if model.shared else "")
        + f", with prior scales of {model.effect_scale:g} for effects and {model.between_scale:g} for the standard "
        "deviations between subjects.",
        "A subject's deviations were correlated across parameters, under the prior of Huang and Wand (2013)."
        if model.correlated
        else "A subject's deviations were independent across parameters.",
        "The probability that parameters differ came from a prior with even odds that a term acts on none, under "
        "which it acts on k of them with a probability proportional to 1/k². The sizes of differences came from the "
        "model with every slope." * bool(model.sparse and model.formula),
        f"The population had {sizes['chain']} chains of {sizes['draw']:,} draws.",
    ]


def _named(part: object) -> str:
    """Name the family of a part of a model, or those of its channels or states."""
    each = part.values() if isinstance(part, dict) else part if isinstance(part, list | tuple) else [part]
    names = (type(one).__name__ + " with zero inflation" * bool(vars(one).get("zero_inflated")) for one in each)
    return f"({', '.join(dict.fromkeys(names))})"


def _formula(study: Study) -> str:
    formula = study.model.formula
    text = (
        formula if isinstance(formula, str | None) else "; ".join(f"{name}: {terms}" for name, terms in formula.items())
    )
    return f"a regression on “{text}”" if text else "a common mean"


def _comparison(study: Study, account: Account, level: float, has_measures: bool) -> list[str]:
    repeats = "" if study.subjects["subject"].is_unique else ", with a random intercept for each subject,"
    return [
        f"Each measure was modelled as normal about {_formula(study)}{repeats} with flat priors on the coefficients "
        "and half-Cauchy priors on the standard deviations." * has_measures,
        "Averages over nights or days were weighted by their number and by the variation between nights, as in a "
        "mixed model." * (not account.nights.empty),
        f"Intervals are central {100 * level:g}% posterior intervals.",
        f"A difference was called clear at a false discovery rate of {FALSE_DISCOVERIES:.0%} (Benjamini and Hochberg, "
        "1995), either among the main quantities, which the software fixes, or among all of its kind."
        * bool(columns_of(study.model)),
    ]


def of(study: Study, level: float, has_measures: bool) -> list[str]:
    """Return the paragraph, and then each work that it cites."""
    account = account_of(study)
    parts = [
        _software(study, account),
        *_sleep(account),
        *_states(study),
        *_comparison(study, account, level, has_measures),
    ]
    text = " ".join(filter(None, parts))
    return [text, *(work for key, work in _WORKS.items() if key in text)]
