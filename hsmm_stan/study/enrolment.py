"""What both kinds of study share: who is in it, the reading of their recordings, and the account of what was used."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import run_sizes, warn, whole_number
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.errors import DataWarning, ModelError
from hsmm_stan.models.hierarchical.account import UNUSABLE, Account, Settings
from hsmm_stan.models.hierarchical.description import Description, columns_of
from hsmm_stan.models.hierarchical.fit import About, Measured
from hsmm_stan.models.hierarchical.pooling import about_direction
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.pipeline import measures
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.runner import Runner
from hsmm_stan.pipeline.subject import Subject, read_all
from hsmm_stan.report.page import versions
from hsmm_stan.study import attrition, daily, roster

MOST_DRAWS = 100_000


@dataclass(frozen=True, eq=False)
class Enrolment:
    """A study as it was planned. All of it is checked before any recording is read."""

    listed: roster.Roster
    planned: Regression
    protocol: Protocol
    sizes: dict[str, int]
    fewest_nights: int
    doubts: list[str]  # These are about the table's cells, and about diaries and recordings that do not match.

    @classmethod
    def of(cls, model: Description, recordings: Any, subjects: Any, options: Mapping[str, Any]) -> "Enrolment":
        """The ``options`` are the keywords of ``Hierarchical.fit``."""
        protocol = Protocol.of({"": model.model}, {}, **Protocol.keywords_among({**options, "diary": None}))
        sizes = run_sizes(options["chains"], options["draws"], options["warmup"], most_draws=MOST_DRAWS)
        fewest = whole_number("fewest_nights", options["fewest_nights"] or 0, 0)
        if fewest and protocol.sleep.sleep is False:
            raise ModelError("fewest_nights= needs the sleep model, which is turned off. Leave one out.")
        tables, day_first = [subjects, options["diary"]], protocol.reading.get("day_first")
        given = roster.recordings(recordings, tables, options["pattern"], protocol.reading, options["folder"])
        table = roster.table_of(subjects, options["within"], options["reference"], day_first)
        doubts = [] if table is None else table.attrs.pop("doubts", [])
        listed = roster.match(given, table, columns_of(model), options["within"])
        sleep = listed.with_cuts(replace(protocol.sleep, sleep=True) if fewest else protocol.sleep, day_first)
        sleep, unmatched = sleep.with_diaries(
            options["diary"], {name: [name, who] for name, who in listed.subjects.items()}
        )
        planned = Regression(model, listed.table)
        for column in listed.table:
            planned.contrasted(column, None)
        return cls(listed, planned, replace(protocol, sleep=sleep), sizes, fewest, doubts + unmatched)

    def _shortfall(self, subject: Subject) -> str | None:
        count = sum(one["nights"]["left_out"]["values"].count("") for one in subject.daily)
        wording = f"It has {count} complete night{'s' * (count != 1)}, and the study asks for {self.fewest_nights}."
        return wording if count < self.fewest_nights else None

    def read(self, runner: Runner) -> tuple[dict[str, Subject], dict[str, str]]:
        """Return each recording that could be read, and why any is left out. One with too few nights is in both."""
        read, failures = read_all(self.listed.sources, self.protocol, runner, daily.of_recording)
        return read, failures | {name: text for name, subject in read.items() if (text := self._shortfall(subject))}

    def conclude(
        self, read: Mapping[str, Subject], about: Mapping[str, About], failures: Mapping[str, str], fitted: Regression
    ) -> tuple[Account, list[Caution]]:
        """Give an account of what was used, with its cautions. The measures in ``about`` are judged by their nights."""
        few = (
            f"fewer than {self.fewest_nights} nights are complete" if self.fewest_nights > 1 else "no night is complete"
        )
        left_out = {name: few if name in read and self._shortfall(read[name]) else UNUSABLE for name in failures}
        kept = {name: subject.daily for name, subject in read.items()}
        nights, days = (daily.stacked(kept, kind) for kind in ("nights", "days"))
        for table in (nights, days):
            if len(table):
                table.loc[table["name"].isin(left_out) & (table["left_out"] == ""), "left_out"] = (
                    "its subject was left out"
                )
            daily.judge(about, table)
        profiles: dict[str, dict[str, list[float]]] = defaultdict(dict)
        for name in about:
            for quantity in ("asleep", "activity"):
                if known := [one["profiles"][quantity] for one in kept[name] if one["profiles"][quantity]]:
                    profiles[quantity][name] = np.mean(known, axis=0).tolist()
        account = Account(self._table(), left_out, nights, days, dict(profiles), self._settings(about))

        uneven = [attrition.uneven(account, name) for name in self.listed.table if self.planned.groups(name)]
        doubted = [name for name, one in about.items() if one.get("doubts")]
        doubts = f"{len(doubted)} of {len(about)} recordings have warnings about their nights. The messages list them."
        texts = [*uneven, *self.doubts, attrition.mixed_efficiency(nights), attrition.opposite_times(about)]
        texts += [doubts] * bool(doubted)
        cautions = fitted.cautions(self.planned, {name: self.listed.subjects[name] for name in about})
        return account, cautions + [Kind.STUDY_DESIGN.caution("{text}", text=text) for text in texts if text]

    def _table(self) -> pd.DataFrame:
        table, subjects = self.listed.whole_table, pd.Series(self.listed.subjects, name="subject")
        if "subject" in table and table["subject"].astype(str).tolist() == subjects.tolist():
            table = table.drop(columns="subject")
        return pd.concat([subjects, table.rename(columns={"subject": "subject_in_table"})], axis=1)

    def _settings(self, about: Mapping[str, About]) -> Settings:
        sleep = self.protocol.sleep
        return {
            "versions": versions(),
            "valid_day": str(sleep.valid_day),
            "free_nights": list(sleep.free_nights),
            "cut_points": list(map(float, sleep.cut_points)) if sleep.cut_points else None,
            "fewest_nights": self.fewest_nights,
            "diaries": sum(name in (sleep.diary or ()) for name in about),
            "markers": bool(sleep.markers),
            "cut": any(times is not None and times != {} for times in (sleep.start, sleep.stop)),
        }


def about_reading(subject: Subject) -> About:
    """Return what is known of a recording before any model of the study is fitted."""
    by_measure = defaultdict(list)
    for measure, value in (item for night in subject.sleep for item in night["measures"].items()):
        by_measure[measure].append(value)
    return About(
        origin=asdict(subject.origin("Hierarchical")),
        notes=list(subject.notes),
        warnings=[caution for night in subject.sleep for caution in night["cautions"]],
        doubts=[*subject.source.get("doubts", []), *(text for one in subject.daily for text in one["doubts"])],
        day=None,
        measures={measure: _averaged(each) for measure, each in by_measure.items()},
    )


def _averaged(each: Sequence[measures.Estimate]) -> Measured:
    """Average a measure over the recordings of one subject."""
    means, unit = np.array([estimate["mean"] for estimate in each]), each[0]["unit"]
    mean = (about_direction(means) if unit == "hour of day" else means).mean()
    sd = np.linalg.norm([estimate["sd"] for estimate in each]) / len(each)
    return {"mean": float(mean), "sd": float(sd), "unit": unit, "drawn_in": False}


def of_subjects(about: Mapping[str, About]) -> list[Caution]:
    """Return one caution for each kind that the subjects' fits have."""
    by_kind: dict[Kind, dict[str, str]] = defaultdict(dict)
    for name, subject in about.items():
        for caution in map(Caution.restored, subject["warnings"]):
            by_kind[caution.kind].setdefault(name, caution.text)
    cautions, wording = [], "In {count} of {total} recordings, as in {name}: {text}"
    for kind, texts in by_kind.items():
        name, text = next(iter(texts.items()))
        cautions.append(kind.caution(wording, count=len(texts), total=len(about), name=name, text=text))
    return cautions + measures.unequal_rows(subject["origin"]["source"]["step_seconds"] for subject in about.values())


def announce(cautions: Sequence[Caution], failures: Mapping[str, str]) -> None:
    for caution in cautions:
        warn(caution.text, caution.category)
    if failures:
        name, reason = min(failures.items())
        warn(f"{len(failures)} recording(s) were left out; see failures. The first is {name}: {reason}", DataWarning)
