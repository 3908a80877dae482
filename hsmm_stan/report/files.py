"""Where a report goes, and the tables that go with it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hsmm_stan.analysis import outputs
from hsmm_stan.analysis.tables import state_table
from hsmm_stan.report import page
from hsmm_stan.report.findings import Findings

_BESIDE = {
    "states.csv": "each step's value, likeliest state and state probabilities",
    "bouts.csv": "each stay of the most likely sequence of states",
    "measures.csv": "the daily measures",
    "nights.csv": "each night's main period of sleep or rest",
    "days.csv": "each day's time worn, and whether it is valid",
    "sleep.csv": "each step's sleep, wake or off-wrist, by the sleep model and by the published rules",
    "comparison.csv": "the evidence for each model",
    "fit.nc": "the fit, for hsmm-stan decode, hsmm_stan.load and ArviZ",
    "sleep.nc": "the fit of the sleep model",
}


@dataclass(frozen=True)
class ReportFiles:
    """``output`` is a folder, or the page itself if it ends in .html; the other files then begin with its name."""

    output: Path

    @property
    def page(self) -> Path:
        return self.output if self.output.suffix.lower() in (".html", ".htm") else self.output / "report.html"

    @property
    def beside(self) -> dict[str, Path]:
        prefix = f"{self.page.stem}-" if self.page == self.output else ""
        return {name: self.page.with_name(prefix + name) for name in _BESIDE}

    @property
    def paths(self) -> list[Path]:
        return [self.page, *self.beside.values()]


def tables(findings: Findings) -> dict[str, pd.DataFrame]:
    """A table that does not apply has a header alone, so that none is left over from an earlier report."""
    daily, comparison = findings.daily, findings.comparison
    found = {
        "states": state_table(findings.fit, findings.decoded),
        "bouts": findings.bouts,
        "measures": pd.DataFrame(columns=["measure", "mean", "sd", "lower", "upper", "unit", "reliable"])
        if daily is None
        else daily.measures.reset_index().assign(reliable=findings.trusted),
        "nights": pd.DataFrame(columns=["night"])
        if daily is None
        else daily.nights.reset_index().assign(reliable=findings.trusted),
        "comparison": pd.DataFrame(columns=["model"]) if comparison is None else comparison.reset_index(),
        "days": pd.DataFrame(columns=["day"]),
        "sleep": pd.DataFrame(columns=["time"]),
    }
    if (sleep := findings.sleep) is None:
        return found
    reliable, measures = sleep.fit._chains_agree_(), sleep.measures.reset_index()
    measures.insert(measures.columns.get_loc("reason"), "reliable", reliable)
    nights = sleep.nights.reset_index().assign(reliable=reliable)
    return found | {
        "measures": measures,
        "nights": nights,
        "days": sleep.log.days().reset_index(),
        "sleep": sleep.steps,
    }


def write_report(findings: Findings, files: ReportFiles, command: str | None = None) -> None:
    """Everything is made before anything is written, and the page is written last."""
    unused = () if findings.sleep else ("days.csv", "sleep.csv", "sleep.nc")
    listed = {path.name: _BESIDE[name] for name, path in files.beside.items() if name not in unused}
    html = page.render(findings, listed, command)
    for name, text in [(name, outputs.as_csv(table)) for name, table in tables(findings).items()]:
        outputs.write(files.beside[f"{name}.csv"], text)
    findings.fit.save(files.beside["fit.nc"])
    if findings.sleep is None:
        files.beside["sleep.nc"].unlink(missing_ok=True)
    else:
        findings.sleep.fit.save(files.beside["sleep.nc"])
    outputs.write(files.page, html)
