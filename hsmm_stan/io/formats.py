"""Tell the format from the content, and hand over to its reader."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import actical, actilife, actiware, acttrust, agd, awd, edf, fit, mtn, parquet, tracks, workbook
from hsmm_stan.io.delimited import split_cells
from hsmm_stan.io.layout import find_table
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import decode, parse_xml
from hsmm_stan.io.table import read_table

_XML_READERS = {"motionfile": mtn.read_mtn, "gpx": tracks.read_gpx, "TrainingCenterDatabase": tracks.read_tcx}
_TITLED_READERS = {  # by the words in an export's first lines
    "actical": actical.read_actical,
    "actiware": actiware.read_actiware,
    "data (table )?file created by actigraph": actilife.read_actilife,
    "condor instruments|actlogmodel": acttrust.read_acttrust,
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
    if content.startswith(b"PK\x03\x04"):
        return _read_cells(workbook.sheet_cells(content, options, notes), None, options, notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an old or password-protected Excel workbook. Save it as .xlsx or CSV.")

    text = decode(content, options.encoding, notes)
    if re.match(r"\s*<(\?xml|!|(\w+:)?(motionfile|gpx|TrainingCenterDatabase|html)\b)", text):
        root = parse_xml(text)
        if root.tag not in _XML_READERS:
            raise DataError(f"XML with the root <{root.tag}> is not MTN, TCX or GPX. Export the recording as CSV.")
        return _XML_READERS[root.tag](root, notes)
    if re.match(r'\s*(\[\s*[{\[]|\{\s*")', text):
        raise DataError("JSON is not read. Save the recording as a CSV table.")
    if awd.is_awd(text):
        return awd.read_awd(text, options, notes)
    return _read_cells(*split_cells(text, options), options, notes)


def _read_cells(cells: pd.DataFrame, separator: str | None, options: Options, notes: Notes) -> Recording:
    title = " ".join(cells.iloc[:3].to_numpy().ravel()).casefold()
    reader = next((reader for words, reader in _TITLED_READERS.items() if re.search(words, title)), None)
    rules = [row for row, cell in enumerate(cells.iloc[:20_000, 0]) if re.match(r"\+?-{10}", cell)]
    if reader is None or not rules:  # a mere mention of the device does not make a table its export
        table = find_table(cells, notes, separator, options.missing)
        return (actiware.read_actiware if actiware.has_its_columns(table) else read_table)(table, options, notes)
    table = find_table(cells.iloc[rules[-1] + 1 :], notes, separator, options.missing)
    table.preamble[:0] = [row for row in cells.iloc[: rules[-1] + 1].to_numpy().tolist() if any(row)]
    return reader(table, options, notes)
