"""Files that may well hold a table, but are not read. Each is refused by its name, with the way to export it."""

import re

from hsmm_stan.errors import DataError
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.cells import Cells
from hsmm_stan.io.unpacking import TAR_START

_FROM_R = "In R, {} it, and save the table with write.csv(table, 'table.csv', row.names = FALSE)."
_KINDS = {
    rb"RD[ABX][23]\r?\n[ABX]\r?\n": ("an R data file (.RData or .rda)", _FROM_R.format("load()")),
    rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n": (
        "an R data file (.rds)",
        _FROM_R.format("readRDS()"),
    ),
    rb"\*\*COMPRESSED\*\* ": ("a SAS file made by PROC CPORT", "In SAS, open it with PROC CIMPORT and export CSV."),
    rb"(?s).{0,200}ASCII SPSS PORT FILE": ("an SPSS portable file", "In SPSS, save it as .sav."),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "In MATLAB, save the table with writetable."),
    TAR_START: ("a tar archive of other files than Fitbit's or Apple's", "Unpack it and read one of them."),
    rb"ARROW1\0\0|FEA1\0": ("a Feather file", "Save the table as Parquet or CSV."),
    rb"\x89HDF\r\n": ("an HDF5 or netCDF file", "Save the table as Parquet or CSV. A saved fit is opened by load."),
}


def recognise(content: bytes) -> bool:
    return any(re.match(start, content) for start in _KINDS)


def read_cells(content: bytes, options: Options, notes: Notes) -> Cells:
    kind, remedy = next(words for start, words in _KINDS.items() if re.match(start, content))
    raise DataError(f"This is {kind}, which is not read. {remedy}")
