"""Apnea detection against known events: on simulated airflow, or on a recording with a table of scored events."""

import argparse
import resource
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks.accuracy.apnea_rival import breath_by_breath
from hsmm_stan.wearables import apnea_windows, detect_apneas
from tests.references.apnea_events import overlaps
from tests.simulators.apnea_simulation import MILD, RATE, plant_events, simulate_airflow

SLEEPERS = {
    "none": {"events_per_hour": 0},
    "moderate": {"events_per_hour": 20, "period": 5.0},
    "severe": {"events_per_hour": 60},
    "fast breathing": {"events_per_hour": 30, "period": 2.5},
    "mild hypopneas": {"events_per_hour": 30, "depths": MILD},
    "restless, none": {"events_per_hour": 0, "unrest": 0.25},
    "restless": {"events_per_hour": 30, "unrest": 0.25},
}
RIVAL_DROPS = (0.3, 0.5)


def rival_overlaps(flow, rate, drop, starts, ends):
    """The same for the events of the breath-by-breath rule."""
    first, last = breath_by_breath(np.asarray(flow), rate, drop).T[:, :, None]
    return (first <= np.asarray(ends, float)) & (last >= np.asarray(starts, float))


def simulated(minutes, seed, sleeper, **options):
    flow, truth = simulate_airflow(minutes, seed, **sleeper)
    detected = detect_apneas(flow, seed=seed, **options)
    pairs = overlaps(detected, truth["start"], truth["end"])
    ours, theirs = (table.iloc[rows] for table, rows in zip((detected.events, truth), pairs.nonzero(), strict=True))
    row = {
        "events": len(truth),
        "found": pairs.any(axis=0).sum(),
        "right kind": (ours["kind"].to_numpy() == theirs["kind"].to_numpy()).sum(),
        "right on sigh": (ours["after_sigh"].to_numpy() == theirs["after_sigh"].to_numpy()).sum(),
        "false": (~pairs.any(axis=1)).sum(),
        "true index": (~truth["after_sigh"].astype(bool)).sum() * 60 / minutes,
        "index": detected.ahi,
    }
    for drop in RIVAL_DROPS:
        pairs = rival_overlaps(flow, RATE, drop, truth["start"], truth["end"])
        row |= {f"rival {drop} found": pairs.any(axis=0).sum(), f"rival {drop} false": (~pairs.any(axis=1)).sum()}
    return row


def read(options):
    """The flow, its samples a second, and the scored events."""
    flow = hs.read(options.edf, channel=options.channel).iloc[:, 0]
    return flow, pd.Timedelta(1, "s") / (flow.index[1] - flow.index[0]), pd.read_csv(options.events)


def planted(options):
    flow, rate, scored = read(options)
    flow, truth = plant_events(flow, rate, options.seed, scored["start_s"].to_numpy())
    detected = detect_apneas(flow, rate=rate, hypopnea_drop=options.hypopnea_drop, seed=options.seed)
    pairs = overlaps(detected, truth["start"], truth["end"])
    table = {
        "events": 1,
        "found": pairs.any(axis=0),
        "as apneas": pairs[detected.events["kind"] == "apnea"].any(axis=0),
    }
    for drop in RIVAL_DROPS:
        table[f"rival {drop}"] = rival_overlaps(flow, rate, drop, truth["start"], truth["end"]).any(axis=0)
    print(pd.DataFrame(table).groupby(truth["kind"], sort=False).sum().to_string())


def recorded(options):
    began = time.perf_counter()
    flow, rate, scored = read(options)
    detected = detect_apneas(flow, hypopnea_drop=options.hypopnea_drop, seed=options.seed)
    seconds = time.perf_counter() - began
    scored = scored[scored["event"].str.contains("apnea", case=False)]
    pairs, events = overlaps(detected, scored["start_s"], scored["end_s"]), detected.events
    other = ~pairs.any(axis=1)
    print(detected, events.assign(scored=~other).round({"drop": 2}).to_string(), sep="\n")
    print(f"Scored apneas found: {pairs.any(axis=0).sum()} of {len(scored)} (target: all),", end=" ")
    print(f"{pairs[np.asarray(events['kind'] == 'apnea')].any(axis=0).sum()} classed as apneas")
    print(f"Other events an hour: {other.sum() / detected.hours:.2f} (target: at most 2);", end=" ")
    print(f"{(other & ~events['after_sigh']).sum() / detected.hours:.1f} without those after a sigh,", end=" ")
    print(f"and {(other & (events['kind'] == 'apnea')).sum() / detected.hours:.1f} apneas")
    for drop in RIVAL_DROPS:
        pairs = rival_overlaps(flow, rate, drop, scored["start_s"], scored["end_s"])
        print(f"Breath by breath, down by {drop}: {pairs.any(axis=0).sum()} scored apneas,", end=" ")
        print(f"and {(~pairs.any(axis=1)).sum() / detected.hours:.1f} other events an hour")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Time: {seconds:.0f} s (target: 600 s for three hours). Memory of the main process: {megabytes:.0f} MB")


def with_durations(usual, rate):
    """The detector's model with stays of about a minute, few of which are much shorter than an apnea."""
    stays = hs.dwell.NegativeBinomial(
        hs.priors.LogNormal(np.log(60 * rate), 0.7), shape=hs.priors.Gamma(8, 2), threshold=round(90 * rate)
    )
    return replace(usual(rate), dwell=stays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2, help="simulated half hours of each kind")
    parser.add_argument("--edf", help="a recording to score in place of the simulations")
    parser.add_argument("--channel")
    parser.add_argument("--events", help="its scored events: a CSV with start_s, end_s and event")
    parser.add_argument("--plant", action="store_true", help="plant events in the recording, and count those found")
    parser.add_argument("--hypopnea-drop", type=float, default=0.3)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--dwell", action="store_true", help="give the rhythms negative binomial stays")
    options = parser.parse_args()
    if options.dwell:
        apnea_windows.breathing_model = partial(with_durations, apnea_windows.breathing_model)
    if options.edf:
        return planted(options) if options.plant else recorded(options)
    rows = {}
    for number, (name, sleeper) in enumerate(SLEEPERS.items()):
        seeds = 100 * options.seed + 10 * number + np.arange(options.replicates)
        table = pd.DataFrame(simulated(30, seed, sleeper, hypopnea_drop=options.hypopnea_drop) for seed in seeds)
        rows[name] = {column: table[column].mean() if "index" in column else table[column].sum() for column in table}
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
