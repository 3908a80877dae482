"""Estimate the sleep model's numbers, and write them to hsmm_stan/models/sleep/learned.json.

    python -m benchmarks.accuracy.sleep_learning --data ../shared/data

The folder holds Walch's nights, as `accuracy.sleep_agreement` describes them, and two files of Guidolin et al. (2025).
sleep/acttrust_weeks.csv.gz has subject, time, activity (PIM by the minute), temperature and light.
sleep/acttrust_diaries.csv has subject, lights_out, latency_minutes, awake_minutes and final_waking.
`accuracy.sleep_left_out` measures the estimates by leaving people out.
"""

import argparse
import json
import re
from pathlib import Path

from benchmarks.accuracy.sleep_learning.people import diarists, estimated, sleepers
from hsmm_stan.models.sleep import learned

SOURCES = {
    "day, onset, offset, and the shares between people": (
        "Guidolin et al. (2025), doi 10.5281/zenodo.16895188, CC BY 4.0: a week of ActTrust counts, light and skin "
        "temperature from each of 14 adults, with their own morning diaries."
    ),
    "awakenings, onset_in_bed, and the spread of sleep in the day": (
        "Walch, Huang, Forger and Goldstein (2019), Sleep 42(12), and PhysioNet's sleep-accel, ODC-By 1.0: a night of "
        "Apple Watch counts from each of 16 adults, with that study's scores of polysomnography."
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    folder = parser.parse_args().data
    numbers = {"command": "python -m benchmarks.accuracy.sleep_learning", "sources": SOURCES}
    text = json.dumps(numbers | estimated(diarists(folder), sleepers(folder)), indent=2)
    text = re.sub(r"\[[^\[\]]*\]", lambda row: json.dumps(json.loads(row[0])), text)
    learned.FILE.write_text(text + "\n", "utf-8")
    print(text)


if __name__ == "__main__":
    main()
