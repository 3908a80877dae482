"""The page of one recording, and the files beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from hsmm_stan import plots
from hsmm_stan.models.hierarchical.fit import Measured
from hsmm_stan.pipeline import measures, outputs, verdict
from hsmm_stan.pipeline.decoding import state_table
from hsmm_stan.pipeline.findings import Findings
from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.report import page, physical_activity, sleep_wording
from hsmm_stan.report.figures import Drawing
from hsmm_stan.results.fit import Fit

OF_SLEEP = ("nights", "sleep", "activity", "sleep_model")
OF_STATES = ("overview", "in_study", "data", "states", "models", "dwell", "rest", "checks", "settings")
_BESIDE = {
    "states.csv": "each step's value, likeliest state and state probabilities",
    "bouts.csv": "each stay of the most likely sequence of states",
    "measures.csv": "the daily measures",
    "nights.csv": "each night's main period of sleep or rest",
    "days.csv": "each day's time worn, whether it is valid, and its physical activity",
    "sleep.csv": "each step's sleep, wake or off-wrist, by the sleep model and by the published rules",
    "comparison.csv": "the evidence for each model",
    "fit.nc": "the fit, for hsmm-stan decode, hsmm_stan.load and ArviZ",
    "sleep.nc": "the fit of the sleep model",
}
_HEADER_BYTES = 64  # A table that is shorter than this has no rows.


def _page(fit: Fit, sleep: SleepResults | None, level: float, sections: Sequence[str], **values: object) -> str:
    source = measures.origin_of(fit).source
    values |= {"fit": fit, "main": fit._main_, "data": fit._main_._data_, "sleep": sleep, "source": source}
    values |= {"title": source.get("file", "Recording"), "tracked": "tracks" in source, "draw": Drawing(fit, level)}
    values |= {"measures": measures, "sleep_wording": sleep_wording, "physical_activity": physical_activity}
    return page.assembled("recording", sections, level, **values)


def render(
    findings: Findings, files: Mapping[str, str], command: str | None, in_study: Mapping[str, Measured] | None = None
) -> str:
    """``files`` are those beside the page, each with what it holds. ``in_study`` is what a study's tables say of it."""
    values = {"findings": findings, "files": files, "command": command, "in_study": in_study}
    values |= {
        "conclusion": verdict.in_words(findings.comparison),
        "colours": plots.state_colours(len(findings.main.states)),
    }
    return _page(findings.fit, findings.sleep, findings.level, (*OF_SLEEP, *OF_STATES), **values)


def render_sleep(sleep: SleepResults) -> str:
    """Return the page of a recording in a study of measures alone."""
    return _page(sleep.fit, sleep, sleep.level, OF_SLEEP, files={})


def tables(findings: Findings) -> dict[str, pd.DataFrame]:
    """A table that does not apply has a header alone."""
    comparison, sleep, daily = findings.comparison, findings.sleep, findings.sleep or findings.daily
    made = {
        "states": state_table(findings.fit, findings.decoded),
        "bouts": findings.bouts,
        "measures": pd.DataFrame(columns=["measure", "mean", "sd", "lower", "upper", "unit", "reliable"]),
        "nights": pd.DataFrame(columns=["night"]),
        "comparison": pd.DataFrame(columns=["model"]) if comparison is None else comparison.reset_index(),
        "days": pd.DataFrame(columns=["day"]) if sleep is None else sleep.days.reset_index(),
        "sleep": pd.DataFrame(columns=["time"]) if sleep is None else sleep.steps,
    }
    if daily is not None:
        reliable = sleep.reliable if sleep else findings.trusted and not measures.unusual_rest(daily.measures)
        made["measures"], made["nights"] = daily.measures.reset_index(), daily.nights.reset_index()
        made["measures"].insert(made["measures"].columns.get_loc("unit") + 1, "reliable", reliable)
        made["measures"]["level"] = findings.level
        made["nights"] = made["nights"].assign(reliable=reliable, level=findings.level)
    return made


@dataclass(frozen=True)
class ReportFiles:
    """``output`` is a folder, or the page itself if it ends in .html; the other files then begin with its name."""

    output: Path

    @property
    def page(self) -> Path:
        return self.output if self.output.suffix.lower() in (".html", ".htm") else self.output / "report.html"

    def beside(self, name: str) -> Path:
        return self.page.with_name(f"{self.page.stem}-{name}" if self.page == self.output else name)

    @property
    def paths(self) -> list[Path]:
        return [self.page, *map(self.beside, _BESIDE)]

    def write(self, findings: Findings, command: str | None) -> tuple[dict[str, pd.DataFrame], list[Path]]:
        """Make everything before anything is written, write the page last, and return the tables and the paths.

        The tables of rest and sleep are left out where they are empty and the data are not of activity, as for a track.
        """
        made, fits = tables(findings), {"fit.nc": findings.fit, "sleep.nc": findings.sleep and findings.sleep.fit}
        full = [f"{name}.csv" for name, table in made.items() if len(table)] + [name for name in fits if fits[name]]
        texts = {
            f"{name}.csv": outputs.as_csv(table)
            for name, table in made.items()
            if len(table) or findings.origin.source["activity"] or name in ("bouts", "comparison")
        }
        html = render(findings, {self.beside(name).name: _BESIDE[name] for name in _BESIDE if name in full}, command)
        earlier = self.page.read_text("utf-8", "replace") if self.page.is_file() else ""
        for name, path in zip(_BESIDE, self.paths[1:], strict=True):
            if name in texts:
                outputs.write(path, texts[name])
            elif fit := fits.get(name):
                fit.save(path)
            elif earlier and path.is_file() and (f'"./{quote(path.name)}"' in earlier or _is_bare(path)):
                path.unlink()  # It is an earlier report's, and would pass for this one's.
        outputs.write(self.page, html)
        return made, [self.page, *(self.beside(name) for name in _BESIDE if name in texts or name in full)]


def _is_bare(path: Path) -> bool:
    return path.stat().st_size < _HEADER_BYTES and path.read_bytes().count(b"\n") == 1
