"""Apnea detection against known events: on simulated airflow, or on a recording with a table of scored events."""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks.apnea_simulation import simulate_airflow
from hsmm_stan.wearables import detect_apneas

# Events an hour, and seconds a breath.
SLEEPERS = {"none": (0, 4.0), "moderate": (20, 5.0), "severe": (60, 4.0), "fast breathing": (30, 2.5)}


def overlaps(found, starts, ends):
    """Whether each found event (rows) overlaps each known one (columns), whose times are seconds into the trace."""
    edges = [found.events[name] - found.trace.index[0] for name in ("start", "end")]
    first, last = (np.asarray(e.dt.total_seconds() if e.dtype.kind == "m" else e)[:, None] for e in edges)
    return (first <= np.asarray(ends, float)) & (last >= np.asarray(starts, float))


def simulated(minutes, seed, events_per_hour, period, **options):
    flow, truth = simulate_airflow(minutes, seed, events_per_hour=events_per_hour, period=period)
    found = detect_apneas(flow, seed=seed, **options)
    pairs = overlaps(found, truth["start"], truth["end"])
    ours, theirs = (table.iloc[rows] for table, rows in zip((found.events, truth), pairs.nonzero(), strict=True))
    return {
        "events": len(truth),
        "found": pairs.any(axis=0).sum(),
        "right kind": (ours["kind"].to_numpy() == theirs["kind"].to_numpy()).sum(),
        "right on sigh": (ours["after_sigh"].to_numpy() == theirs["after_sigh"].to_numpy()).sum(),
        "false": (~pairs.any(axis=1)).sum(),
        "true index": (~truth["after_sigh"].astype(bool)).sum() * 60 / minutes,
        "index": found.ahi,
    }


def recorded(options):
    began = time.perf_counter()
    flow = hs.read(options.edf, channel=options.channel).iloc[:, 0]
    found = detect_apneas(flow, hypopnea_drop=options.hypopnea_drop, seed=options.seed)
    seconds, scored = time.perf_counter() - began, pd.read_csv(options.events)
    scored = scored[scored["event"].str.contains("apnea", case=False)]
    pairs, events = overlaps(found, scored["start_s"], scored["end_s"]), found.events
    other = ~pairs.any(axis=1)
    print(found, events.assign(scored=~other).round({"drop": 2}).to_string(), sep="\n")
    print(f"Scored apneas found: {pairs.any(axis=0).sum()} of {len(scored)} (target: all),", end=" ")
    print(f"{pairs[np.asarray(events['kind'] == 'apnea')].any(axis=0).sum()} classed as apneas")
    print(f"Other events an hour: {other.sum() / found.hours:.1f} (target: at most 2);", end=" ")
    print(f"{(other & ~events['after_sigh']).sum() / found.hours:.1f} without those after a sigh,", end=" ")
    print(f"and {(other & (events['kind'] == 'apnea')).sum() / found.hours:.1f} apneas")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Time: {seconds:.0f} s (target: 600 s for three hours). Memory of the main process: {megabytes:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2, help="simulated half hours of each kind")
    parser.add_argument("--edf", help="a recording to score in place of the simulations")
    parser.add_argument("--channel")
    parser.add_argument("--events", help="its scored events: a CSV with start_s, end_s and event")
    parser.add_argument("--hypopnea-drop", type=float, default=0.3)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.edf:
        return recorded(options)
    rows = {}
    for number, (name, sleeper) in enumerate(SLEEPERS.items()):
        seeds = 100 * options.seed + 10 * number + np.arange(options.replicates)
        table = pd.DataFrame(simulated(30, seed, *sleeper, hypopnea_drop=options.hypopnea_drop) for seed in seeds)
        rows[name] = {column: table[column].mean() if "index" in column else table[column].sum() for column in table}
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
