"""Time and memory to read or refuse files that are small on disk and vast when laid out.

python -m benchmarks.speed.reading_limits

Each is read in a process of its own, after an ordinary workbook of 12 rows, whose time is the yardstick.
"""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from itertools import repeat
from pathlib import Path

from tests.io.raw_files import gt3x_header
from tests.io.samples import long_xlsx, ods_block, ods_of, padded_xlsx, with_strays, xlsx

SECONDS, MEGABYTES = 2, 500
PIECE, PIECES = bytes(2**24), 128  # Together they are 2 GiB of zeros.


def zeros_as_gt3x(member: str) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("info.txt", gt3x_header(100))
        with archive.open(member, "w", force_zip64=True) as samples:
            samples.writelines(repeat(PIECE, PIECES))
    return stream.getvalue()


def zeros_after(start: bytes, compress: Callable[[bytes], bytes]) -> bytes:
    return compress(start + PIECE) + compress(PIECE) * (PIECES - 1)


FILES = {
    "An ordinary .xlsx": xlsx,
    ".xlsx with a cell at GH1048576": lambda: with_strays("xlsx", [(1_048_575, 189)]),
    ".xlsx with a cell at XFD1048576": lambda: with_strays("xlsx", [(1_048_575, 16_383)]),
    ".xlsx with 100 scattered cells": lambda: with_strays("xlsx", [(10_000 * (n + 1), n) for n in range(100)]),
    ".xlsx with 100 cells down one column": lambda: with_strays("xlsx", [(10_000 * (n + 1), 0) for n in range(100)]),
    ".xlsx with a million formatted rows": lambda: long_xlsx(1_000_000, b'<row><c s="1"/></row>'),
    ".xlsx of 21 million rows": lambda: long_xlsx(21_000_000),
    ".xlsx with 250 MB of unused styles": lambda: padded_xlsx(250),
    ".xls with a cell at IV65536": lambda: with_strays("xls", [(65_535, 255)]),
    ".ods with a cell at GH1048576": lambda: with_strays("ods", [(1_048_575, 189)]),
    ".ods of 21 million repeated rows": lambda: ods_of({"data": ods_block(21_000_000, 1)}),
    ".ods of 100 million repeated cells": lambda: ods_of({"data": ods_block(1_000_000, 100)}),
    ".gt3x of 2 GiB of zeros": lambda: zeros_as_gt3x("log.bin"),
    "The same in the old layout": lambda: zeros_as_gt3x("activity.bin"),
    ".cwa.gz of 2 GiB of zeros": lambda: zeros_after(b"MD\xfc\x03", gzip.compress),
    ".xml.xz of 2 GiB of zeros": lambda: zeros_after(b"<HealthData>", lzma.compress),
    ".csv.bz2 of 2 GiB of zeros": lambda: zeros_after(b"x,y\n", bz2.compress),
}
# The peak is read from /proc, since getrusage would report that of the parent, which wrote the file.
READ = """
import json, re, sys, time
import hsmm_stan.io
began = time.process_time()
try:
    outcome = f"{len(hsmm_stan.io.read(sys.argv[1]))} rows"
except hsmm_stan.errors.DataError:
    outcome = "Refused"
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
print(json.dumps([outcome, time.process_time() - began, peak]))
"""


def main() -> int:
    missed, yardstick = [], None
    print("| File | Size (kB) | Outcome | Processor (s) | Ratio | Peak memory (MB) |\n|---|---|---|---|---|---|")
    for name, make in FILES.items():
        with tempfile.TemporaryDirectory() as folder:
            size = (path := Path(folder, "recording")).write_bytes(make())
            output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", READ, str(path)])
        outcome, seconds, peak = json.loads(output)
        yardstick = yardstick or seconds
        print(f"| {name} | {size / 1e3:.0f} | {outcome} | {seconds:.2f} | {seconds / yardstick:.1f} | {peak:.0f} |")
        if seconds > SECONDS or peak > MEGABYTES:
            missed.append(name)
    if missed:
        print(f"Over {SECONDS} s or {MEGABYTES} MB: {', '.join(missed)}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
