"""Fills the template. Everything that reaches it is escaped."""

import platform
from collections.abc import Mapping
from importlib import metadata, resources

import jinja2
import pandas as pd

from hsmm_stan import plots
from hsmm_stan._version import __version__
from hsmm_stan.analysis import measures, verdict
from hsmm_stan.analysis.keywords import with_flags
from hsmm_stan.analysis.sleep import SleepResults
from hsmm_stan.io.recording import spell
from hsmm_stan.report import figures, sleep_wording, wording
from hsmm_stan.report.findings import Findings

_SIGNALS = ("activity", "heart_rate", "light", "temperature", "angle")
_LIBRARIES = ("numpy", "scipy", "pandas", "arviz", "matplotlib", "cmdstanpy", "bridgestan", "httpstan")


def filled(template: str, **values: object) -> str:
    folder = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "duration": wording.duration,
        "flags": with_flags,
        "seconds": lambda seconds: spell(pd.Timedelta(seconds=seconds)),
    }
    style = (folder / "page.css").read_text("utf-8")
    return environment.get_template(template).render(style=style, versions=_versions(), **values)


def render(findings: Findings, files: Mapping[str, str], command: str | None) -> str:
    """``files`` are the names of those beside the page, each with what it holds."""
    fit, main = findings.fit, findings.main
    summary, data = fit.summary(), main._data_
    dated = measures.has_clock(data)
    return filled(
        "page.html",
        findings=findings,
        fit=fit,
        data=data,
        dated=dated,
        observed=int(pd.notna(data.values).any(axis=1).sum()),
        source=findings.origin.source,
        preparation=findings.origin.preparation,
        ordered_by=getattr(main, "ordered_by", ()),
        masses=[f"{mass:g}" for mass in main._measures_()[0].masses],
        level=f"{measures.LEVEL:.0%}",
        colours=plots.state_colours(len(main.states)),
        conclusion=[] if findings.comparison is None else verdict.in_words(findings.comparison),
        cautions=wording.cautions(findings),
        daily=None if findings.daily is None else wording.daily_measures(findings.daily.measures),
        checks=wording.checks(findings, summary),
        summary=summary,
        frequencies=fit.frequencies(level=measures.LEVEL) if hasattr(fit, "frequencies") else None,
        figures=figures.draw(findings),
        files=files,
        command=command,
        sleep=findings.sleep,
        **({} if findings.sleep is None else _of_sleep(findings.sleep)),
    )


def _of_sleep(sleep: SleepResults) -> dict[str, object]:
    signals = [name.replace("_", " ") for name in sleep.fit._data_.channels if name in _SIGNALS]
    return {
        "sleep_cautions": sleep_wording.cautions(sleep),
        "sleep_signals": signals,
        "sleep_trusted": sleep.fit._chains_agree_(),
        "of_nights": sleep_wording.measures(sleep, sleep_wording.OF_NIGHTS),
        "of_days": sleep_wording.measures(sleep, sleep_wording.OF_DAYS),
        "of_activity": sleep_wording.measures(sleep, sleep_wording.OF_ACTIVITY),
        "rules": sleep_wording.beside_rules(sleep),
    }


def _versions() -> dict[str, str]:
    found = {"hsmm-stan": __version__, "Python": platform.python_version()}
    return found | {name: each.version for name in _LIBRARIES for each in metadata.distributions(name=name)}
