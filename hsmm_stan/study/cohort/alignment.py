"""The rows of one model's records under the cohort's names for the states, and which of them may be pooled."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from hsmm_stan.study.cohort.matching import Match, match
from hsmm_stan.study.cohort.shapes import Record, Row

MOST_NAMED = 6  # quantities in one message


@dataclass
class Aligned:
    """Each subject's rows, with "usable" added, and (subject, kind, text) for what was done or could not be."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    messages: list[tuple[str, str, str]] = field(default_factory=list)
    unmatched: set[str] = field(default_factory=set)  # the subjects with states that are left out


def align(records: Mapping[str, Record]) -> Aligned:
    """``records`` are by subject."""
    result, groups = Aligned(), defaultdict(list)
    for subject, record in records.items():
        if record.get("states"):
            groups[tuple(record["states"]["names"])].append(subject)
        else:  # the model finds its own states, which are not pooled
            result.rows[subject] = [
                row | {"usable": row.get("converged", record["converged"])} for row in record["rows"]
            ]
    for names, subjects in groups.items():
        usual = 2 * len(subjects) > len(records)
        matches = match([records[s]["states"] for s in subjects], [records[s]["converged"] for s in subjects])
        for subject, matched in zip(subjects, matches, strict=True):
            if len(records) == 1:  # a lone subject has nobody to be matched with
                matched = Match(matched.order)
            result.rows[subject] = list(_relabelled(records[subject], matched, usual))
            result.messages += [(subject, *item) for item in _on_states(records[subject], names, matched, usual)]
            if matched.unclear or not usual:
                result.unmatched.add(subject)
    result.messages += _leave_out_other_meanings(result.rows)
    return result


def _relabelled(record: Record, matched: Match, usual: bool) -> Iterator[Row]:
    """A subject whose states have ``usual`` names shares them with most of the cohort."""
    states = record["states"]
    position = {state: k for k, state in enumerate(matched.order)}
    unclear = matched.unclear | (set() if usual else position.keys() - set(states["labelled"]))
    for choice in record["daily"]:
        if {position[state] for state in choice["rest"]} == set(states["rest"]):
            usable = record["converged"] and not unclear & set(states["rest"])
            yield from (row | {"usable": row.get("converged", usable)} for row in choice["rows"])
    variables = list(dict.fromkeys(row["variable"] for row in record["rows"]))
    for row in sorted(
        record["rows"], key=lambda r: (variables.index(r["variable"]), [position[k] for k in r["states"]])
    ):
        places = [position[state] for state in row["states"]]
        labels = ", ".join([*(states["names"][k] for k in places), *row["labels"]])
        if row["against"] is not None and states["references"]:
            places.append(position[row["against"]])
            if places[-1] != states["references"][places[0]]:
                continue
        # The chance of a move depends on which other states there are to move to.
        usable = record["converged"] and not unclear & set(places) and (usual or len(places) < 2)
        yield row | {"quantity": row["variable"] + (f"[{labels}]" if labels else ""), "usable": usable}


def _on_states(record: Record, names: tuple[str, ...], matched: Match, usual: bool) -> Iterator[tuple[str, str]]:
    if list(matched.order) != sorted(matched.order):
        before = ", ".join(names[k] for k in matched.order)
        yield "note", f"To match the other subjects, the states {before} of its fit are listed as {', '.join(names)}."
    if not usual:
        yield (
            "warning",
            f"Its labels give it other states ({', '.join(names)}) than most subjects have, so its switching and any "
            "unlabelled states are not pooled. Name the states in the model to give all subjects the same.",
        )
    elif matched.unclear:
        yield (
            "warning",
            f"The states {', '.join(names[k] for k in sorted(matched.unclear))} cannot be matched with those of the "
            "other subjects, so they are not pooled: they differ too little, or not as they do in most subjects. "
            "Try fewer states, or label some steps.",
        )
    rest = {matched.order[k] for k in record["states"]["rest"]}
    reasons = [choice["why_not"] for choice in record["daily"] if set(choice["rest"]) == rest]
    for reason in filter(None, reasons or ["Too many states could be the resting ones. Leave out rest=."]):
        yield "warning", f"There are no daily measures. {reason}"


def _leave_out_other_meanings(rows: Mapping[str, list[Row]]) -> list[tuple[str, str, str]]:
    """A quantity is pooled in the meaning that more than half of its subjects share, if there is one."""
    by_quantity = defaultdict(list)
    left: dict[tuple[str, str], list[str]] = defaultdict(list)
    for subject, listed in rows.items():
        for row in listed:
            if why_not := row.get("why_not"):
                left["", why_not].append(row["quantity"])
            else:
                by_quantity[row["quantity"]].append((subject, row, frozenset(row.get("rests_on", {}).items())))
    for quantity, entries in by_quantity.items():
        counts = Counter(meaning for _, _, meaning in entries)
        usual, times = counts.most_common(1)[0]
        disputed = {reason for reason, _ in frozenset.union(*counts) - frozenset.intersection(*counts)}
        reason, shared = f"the subjects differ in {' and in '.join(sorted(disputed))}", 2 * times > len(entries)
        for subject, row, meaning in entries:
            if not shared or meaning != usual:
                row["usable"] = False
                left[subject if shared else "", reason].append(quantity)
    return [
        (subject, "note", f"These are not pooled, because {reason}: {_some(quantities)}.")
        for (subject, reason), quantities in left.items()
    ]


def _some(quantities: Iterable[str]) -> str:
    names = list(dict.fromkeys(quantities))
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else "")
