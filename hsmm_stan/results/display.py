"""How results look in a notebook. The notebook's own style sheet gives the colours, so a dark theme works too."""

import html
from collections.abc import Iterable

import pandas as pd

from hsmm_stan.results.intervals import level_paragraph

MOST_ROWS = 60
# Other columns have four significant digits.
FORMATS = {
    **dict.fromkeys(("ess_bulk", "ess_tail"), "{:.0f}"),
    **dict.fromkeys(("r_hat", "probability"), "{:.3f}"),
    **dict.fromkeys(("log_evidence", "log_bayes_factor", "log_predictive", "difference"), "{:.2f}"),
    **dict.fromkeys(("se", "difference_se", "shift_lower", "shift_upper"), "{:.2f}"),
}


def _significant(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:#.4g}"


def table(frame: pd.DataFrame, *, index: bool = True) -> str:
    """Write a table as HTML, with every text in full, and nothing where a number is missing."""
    numbers = frame.select_dtypes(float)
    formatters = {name: FORMATS[name].format if name in FORMATS else _significant for name in numbers}
    shown = frame.to_html(formatters=formatters, na_rep="", max_rows=MOST_ROWS, index=index) + level_paragraph(frame)
    return shown + (f"<p>{MOST_ROWS} of the {len(frame):,} rows are shown.</p>" if len(frame) > MOST_ROWS else "")


def page(heading: str, warnings: Iterable[str], *tables: str) -> str:
    """The warnings come first, where a long table cannot push them out of sight."""
    style = "border-left: 4px solid #e69f00; padding-left: 0.6em"
    notes = "".join(f'<p style="{style}"><b>Warning:</b> {html.escape(text)}</p>' for text in warnings)
    return f"<div><p><b>{html.escape(heading)}</b></p>{notes}{''.join(tables)}</div>"


class Ranking(pd.DataFrame):
    """A table of models whose problems a notebook shows in full. Whatever is derived from it is a plain DataFrame."""

    def _repr_html_(self) -> str:
        return table(pd.DataFrame(self))
