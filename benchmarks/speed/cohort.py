"""Time and memory a subject as a cohort grows, and a run that is killed and resumed.

python -m benchmarks.speed.cohort [--subjects 10 100] [--workers 2]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hsmm_stan import examples, toolchain

OPTIONS = "--states 2 --dwell geometric --chains 2 --draws 300 --warmup 150 --quiet --json"
DAYS = 2
FLAT = 1.2  # the most by which the large cohort may exceed the small one


def simulate(folder: Path, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        examples.activity(DAYS, seed=number)["activity"].to_csv(folder / f"subject-{number:04d}.csv")
    return folder


def start(study: Path, output: Path, workers: int) -> subprocess.Popen[bytes]:
    command = ["cohort", str(study), "--output", str(output), "--workers", str(workers), *OPTIONS.split()]
    with output.with_suffix(".json").open("w") as result:
        return subprocess.Popen([sys.executable, "-m", "hsmm_stan", *command], stdout=result)


def resident_megabytes(pid: int) -> float:
    """Of a process and all its descendants."""
    total = 0
    with suppress(psutil.Error):
        for process in [root := psutil.Process(pid), *root.children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total / 1e6


def measure(study: Path, output: Path, workers: int) -> tuple[dict, float, float, float]:
    """The command's result, its seconds of processor and of wall time, and its peak memory."""
    before, peak, process = os.times(), 0.0, start(study, output, workers)
    while process.poll() is None:
        peak = max(peak, resident_megabytes(process.pid))
        time.sleep(0.25)
    after = os.times()
    if process.returncode:
        sys.exit("The cohort failed.")
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return json.loads(output.with_suffix(".json").read_text()), processor, after.elapsed - before.elapsed, peak


def finished(output: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in output.glob("subjects/*/*.json")}


def kill_and_resume(study: Path, output: Path, workers: int, expected: dict) -> bool:
    process = start(study, output, workers)
    while len(finished(output)) < len(expected["subjects"]) / 2 and process.poll() is None:
        time.sleep(0.05)
    process.kill()
    process.wait()
    kept = finished(output)
    result = measure(study, output, workers + 1)[0]
    redone = sum(finished(output)[path] != when for path, when in kept.items())
    same = all(result[name] == expected[name] for name in ("table", "population", "evidence"))
    print(
        f"\nKilled with {len(kept)} of {len(expected['subjects'])} subjects finished, and resumed on {workers + 1} "
        f"workers: {len(result['resumed'])} kept, {redone} redone (target 0), and the tables are "
        f"{'identical to' if same else 'NOT those of'} an unbroken run."
    )
    return same and not redone and 0 < len(kept) == len(result["resumed"]) < len(expected["subjects"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs=2, default=[10, 100], metavar=("SMALL", "LARGE"))
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    toolchain.build("hsmm", sampler=True)
    toolchain.kernel_library()

    print(f"Simulated subjects of {DAYS} days; {arguments.workers} workers; {OPTIONS}. Start-up is included.\n")
    print("subjects  failed  CPU s a subject  wall s a subject  peak MB, all processes")
    with tempfile.TemporaryDirectory() as scratch:
        runs = []
        for number, count in enumerate(arguments.subjects):
            study = simulate(Path(scratch, f"study-{number}"), count)
            result, processor, wall, peak = measure(study, Path(scratch, f"output-{number}"), arguments.workers)
            runs.append((study, result, processor / count, peak))
            print(
                f"{count:8}{len(result['failures']):8}{processor / count:17.2f}{wall / count:18.2f}{peak:24.0f}",
                flush=True,
            )
        (study, expected, small_time, small_peak), (_, _, large_time, large_peak) = runs
        ratios = large_time / small_time, large_peak / small_peak
        print(
            f"\nLarge over small: time a subject {ratios[0]:.2f}, peak memory {ratios[1]:.2f} (targets at most {FLAT})."
        )
        resumed = kill_and_resume(study, Path(scratch, "killed"), arguments.workers, expected)
    sys.exit(0 if resumed and max(ratios) <= FLAT and not any(run[1]["failures"] for run in runs) else 1)


if __name__ == "__main__":
    main()
