"""Tell the format from the content, and hand over to its reader."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import actical, actilife, actiware, acttrust, agd, awd, edf, fit, mtn, parquet, tracks, workbook
from hsmm_stan.io.dam import is_dam, read_dam
from hsmm_stan.io.delimited import split_cells
from hsmm_stan.io.empatica import read_empatica
from hsmm_stan.io.layout import find_table
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.table import read_table
from hsmm_stan.io.text import decode, parse_xml

_XML_READERS = {"motionfile": mtn.read_mtn, "gpx": tracks.read_gpx, "TrainingCenterDatabase": tracks.read_tcx}
_TITLED_READERS = {  # by the words in an export's first lines: its reader, and whether it comes in titled sections
    "actical": (actical.read_actical, True),
    "actiware": (actiware.read_actiware, True),
    "file created by actigraph": (actilife.read_actilife, False),
    "condor instruments|actlogmodel": (acttrust.read_acttrust, False),
}


def read_any(content: bytes, options: Options, notes: Notes) -> Recording:
    if content.startswith(b"SQLite format 3\0"):
        return agd.read_agd(content)
    if content[8:12] == b".FIT" and content[0] in (12, 14):
        return fit.read_fit(content, notes)
    if edf.is_edf(content):
        return edf.read_edf(content, options, notes)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        return parquet.read_parquet(content, options, notes)
    if content.startswith(workbook.SIGNATURES):
        return _read_cells(workbook.sheet_cells(content, options, notes), None, options, notes)

    text = decode(content, options.encoding, notes)
    if re.match(r"\s*<(\?xml|!|(\w+:)?(motionfile|gpx|TrainingCenterDatabase|html)\b)", text):
        root = parse_xml(text)
        if root.tag not in _XML_READERS:
            raise DataError(f"XML with the root <{root.tag}> is not MTN, TCX or GPX. Export the recording as CSV.")
        return _XML_READERS[root.tag](root, notes)
    if re.match(r'\s*(\[\s*[{\[]|\{\s*")', text):
        raise DataError("This JSON is not Fitbit's steps or heart rate. Save the recording as a CSV table.")
    if awd.is_awd(text):
        return awd.read_awd(text, options, notes)
    return _read_cells(*split_cells(text, options), options, notes)


def _read_cells(cells: pd.DataFrame, separator: str | None, options: Options, notes: Notes) -> Recording:
    title = " ".join(" ".join(cells.iloc[:3].to_numpy().ravel()).casefold().split())
    for words, (reader, in_sections) in _TITLED_READERS.items():
        if re.search(words, title) and (first := _end_of_header(cells, in_sections)):
            table = find_table(cells.iloc[first:], notes, separator, options.missing, expect_titles=True)
            table.preamble[:0] = [row for row in cells.iloc[:first].to_numpy().tolist() if any(row)]
            return reader(table, options, notes)
    if recording := read_empatica(cells, separator, options, notes):
        return recording
    table = find_table(cells, notes, separator, options.missing)
    if is_dam(table):
        return read_dam(table, options, notes)
    return (actiware.read_actiware if actiware.has_its_columns(table) else read_table)(table, options, notes)


def _end_of_header(cells: pd.DataFrame, in_sections: bool) -> int:
    """The row after the last section heading, or after the rule that closes a header; 0 if there is none."""
    column = cells.iloc[:, 0].tolist()
    if in_sections:
        ends = [row for row, cell in enumerate(column) if re.match(r"-{5,} *[^\W\d]", cell)][-1:]
    else:
        top = ["".join(row) for row in cells.iloc[:100].to_numpy()]
        ends = [row for row, text in enumerate(top) if re.fullmatch(r"\+?-{8,}\+?", text)][:1]
    if ends and column[0] and column.count(column[0]) > 1:
        raise DataError("Several exports are joined in this file. Save each as a file of its own.")
    return ends[0] + 1 if ends else 0
