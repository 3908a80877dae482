"""Time and memory to read a week at 100 Hz in each binary format, and a large Apple Health export.

python -m benchmarks.speed.raw_reading [--days 7] [--only NAME ...]

Each file is written to a temporary folder, read in a process of its own, and deleted. The largest takes 1 GB of disk.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tests.io import raw_files

RATE = 100
SECONDS, MEGABYTES = 60, 1000  # the targets for a week
OFFSET, GAIN = (0.03, -0.02, 0.04), (1.02, 0.98, 1.01)
WRITERS: dict[str, Callable[..., Path]] = {
    "gt3x": partial(raw_files.gt3x, compression=zipfile.ZIP_DEFLATED),
    "gt3x-packed": partial(raw_files.gt3x, packed=True, compression=zipfile.ZIP_DEFLATED),
    "gt3x-old": raw_files.old_gt3x,
    "cwa-packed": raw_files.cwa,
    "cwa-unpacked": partial(raw_files.cwa, layout="unpacked"),
    "cwa-ax6": partial(raw_files.cwa, layout="ax6"),
    "geneactiv-bin": raw_files.geneactiv_bin,
}
# The peak is read from /proc, since getrusage would report that of the parent, which wrote the file.
READ = """
import json, re, sys, time
began = time.perf_counter()
import hsmm_stan
frame = hsmm_stan.read(sys.argv[1])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
print(json.dumps([time.perf_counter() - began, time.process_time(), peak, int(frame["activity"].count())]))
"""


def write_apple(path: Path, years: int = 3) -> Path:
    """Each day has 300 records of steps from two devices, 700 of heart rate, and 1,000 of another type."""
    kinds = [("StepCount", 150, "Watch"), ("StepCount", 150, "iPhone"), ("HeartRate", 700, "Watch")]
    day = "".join(
        raw_files.apple_record(kind, n * 43_000 // count, 50, 60 + n % 40, source)
        for kind, count, source in [*kinds, ("ActiveEnergyBurned", 1000, "Watch")]
        for n in range(count)
    )
    head, mark, tail = raw_files.apple([]).partition(b"</HealthData>")
    with path.open("wb") as file:
        file.write(head)
        for number in range(365 * years):
            date = raw_files.START.date().fromordinal(raw_files.START.toordinal() - number)
            file.write(day.replace(str(raw_files.START.date()), str(date)).encode())
        file.write(mark + tail)
    return path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=[*WRITERS, "apple"], default=[*WRITERS, "apple"])
    arguments, missed = parser.parse_args(), []
    print("| Format | File (MB) | Elapsed (s) | Processor (s) | Peak memory (MB) |\n|---|---|---|---|---|")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            if name == "apple":
                write_apple(path)
            else:
                WRITERS[name](path, raw_files.wrist(1440 * arguments.days, RATE, offset=OFFSET, gain=GAIN), RATE)
            output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", READ, str(path)])
            elapsed, processor, peak, epochs = json.loads(output)
            size = path.stat().st_size / 1e6
        print(f"| {name} | {size:.0f} | {elapsed:.0f} | {processor:.0f} | {peak:.0f} |", flush=True)
        if name != "apple" and (elapsed > SECONDS or peak > MEGABYTES or epochs != arguments.days * 17_280):
            missed.append(name)
    if missed:
        print(f"Over {SECONDS} s or {MEGABYTES} MB, or short of epochs: {', '.join(missed)}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
