"""`write_report`, which is a study of one recording."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.pipeline import defaults, outputs, single, verdict
from hsmm_stan.pipeline.keywords import as_command
from hsmm_stan.pipeline.runner import log
from hsmm_stan.report.recording import ReportFiles


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `write_report` wrote. The fields are those that `hsmm-stan report --json` prints."""

    page: Path
    files: list[Path]
    model: str
    reliable: bool
    conclusion: list[str]
    measures: pd.DataFrame
    nights: pd.DataFrame
    comparison: pd.DataFrame
    days: pd.DataFrame
    sleep_model: bool
    no_daily_measures: str | None
    warnings: list[str]
    seed: int
    preparation: dict[str, Any]
    source: dict[str, Any]

    def __repr__(self) -> str:
        return f"Report of {self.model}{'' if self.reliable else ', which is not reliable'}: {self.page}"


def write_report(
    source: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Report:
    """Analyse one recording, and write a page with the fit and its tables beside it, as `hsmm-stan report` does.

    No option is needed. The sleep model finds the nights and the time off the wrist. Activity is averaged over five
    minutes and square-rooted, and the page describes the best of several models of its levels.

    Parameters
    ----------
    source : path, Series or DataFrame
        A device's export, a table, a file of GPS fixes, a fit that a report or a cohort saved, or data in memory.
    path : str or path, optional
        A folder, or the page's name if it ends in ".html". By default it is the folder NAME-report.
    force : bool
        Whether to replace files that exist.
    progress : bool, optional
        Whether to show progress bars. By default they are shown in a terminal or a notebook.
    **options
        The command's flags, with the same defaults and with "_" for "-". A flag that may be repeated takes a list.

        - Preparing: `column`, `nonwear`, `epoch`, `transform`, `labels`, `start`, `stop` and `max_speed`.
        - Sleep: `sleep`, `rest`, `diary`, `markers`, `valid_day`, `free_nights` and `cut_points`.
        - Models: `model`, `states`, `dwell`, `emission`, `zero_inflated` and `spec`, as in `dwell="geometric"`.
        - Sampling: `seed`, `chains`, `draws`, `warmup`, `target_accept`, `method`, and the intervals' `level`.
        - Reading: the keywords of `hsmm_stan.read`, whose `epoch` is here called `file_epoch`.

    Returns
    -------
    object
        Its `page` and `files` are the paths that were written. It has the tables `measures`, `nights`, `days` and
        `comparison`, the name of the `model` that is described, whether that is `reliable`, and the `warnings`.

    Raises
    ------
    DataError
        If the recording cannot be read, or a file exists and `force` is not given.
    ModelError
        If an option is not valid.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> hs.examples.activity(days=2)["activity"].to_csv("wrist.csv")
    >>> hs.write_report("wrist.csv", states=2, dwell="geometric").page.name
    'report.html'
    """
    file = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    files = ReportFiles(Path(path or f"{outputs.stem(file or Path())}-report").expanduser())
    inputs = [Path(name).expanduser() for name in (file, options.get("spec"), options.get("diary")) if name]
    outputs.claim(files.paths, force=force, inputs=inputs)
    if file is not None and single.is_saved_fit(file):
        findings = single.saved_findings(file, options)
    else:
        findings = single.Analysis.of(source, options, defaults.ALL_DWELLS, progress, automatic=True).findings()
    log.info("Writing the report")
    typed = options | {name: "none" for name in ("transform", "epoch", "nonwear") if options.get(name, "") is None}
    tables, written = files.write(findings, as_command("report", file.name, typed) if file else None)
    return Report(
        files.page,
        written,
        findings.name,
        findings.trusted,
        verdict.in_words(findings.comparison),
        **{name: tables[name] for name in ("measures", "nights", "comparison", "days")},
        sleep_model=findings.sleep is not None,
        no_daily_measures=findings.no_daily,
        warnings=findings.fit.warnings + ([] if findings.sleep is None else findings.sleep.fit.warnings),
        seed=findings.fit.seed,
        preparation=findings.origin.preparation,
        source=findings.origin.source,
    )
