"""Speed and memory, beside other programs in one run. Run it on an otherwise idle machine.

H is the time of hmmlearn's forward-backward pass for five states on 5,000 points.
"""

import importlib.util
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed import peers
from hsmm_stan import dwell, recursion
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from tests.simulators import cases

FIVE = cases.five_state_series()
PLAIN = hs.HSMM(5, emission=cases.VAGUE_EMISSION, dwell=dwell.Geometric())


def seconds(*functions, budget=1.0):
    """The median time of each, run in turns so that all meet the same noise."""
    times = [[] for _ in functions]
    deadline = time.perf_counter() + budget * len(functions)
    while time.perf_counter() < deadline or len(times[0]) < 5:
        for function, durations in zip(functions, times, strict=True):
            function()
            turn = time.perf_counter() + 0.02
            while (begin := time.perf_counter()) < turn or not durations:
                function()
                durations.append(time.perf_counter() - begin)
    return [float(np.median(durations)) for durations in times]


def chain_of(model, y, params, covariates=None):
    structure, values = model._at(params, model._recordings_(y, covariates))
    return HSMMProcess(structure, values, structure.data).chain


def gradient_of(model, y, params, covariates=None):
    """The log posterior density with its gradient, called from Python."""
    data = model._recordings_(y, covariates)
    structure = Structure(resolve(model, data), data, priors=True, ordered=True)
    target, raw = program.target(structure), structure.layout.unconstrain(structure.checked(params))
    assert np.isfinite(target.with_gradient(raw)[0])
    return lambda: target.with_gradient(raw)


@cache
def yardstick():
    return peers.hmmlearn(FIVE, *peers.dense(chain_of(PLAIN, FIVE, cases.FIVE_STATE_PARAMS), cases.FIVE_STATE_PARAMS))[
        1
    ]


@cache
def activity():
    if cases.REAL_DATA.is_dir():
        return cases.activity_series()
    print("The real recordings are absent, so the activity series is simulated.")
    return hs.HSMM(3).simulate(1150, cases.ACTIVITY_PARAMS, seed=1)["y"].to_numpy()


def gradients():
    """One log density with its gradient, in H. Every program is first checked to give the same likelihood."""
    others = {"hmmlearn": peers.hmmlearn, "hmm_marginal": peers.hmm_marginal}
    if importlib.util.find_spec("dynamax"):
        others["dynamax"] = peers.dynamax
    rows = {}
    for name, model, y, params, target in (
        ("activity", cases.activity_model("negative binomial", activity()), activity(), cases.ACTIVITY_PARAMS, 0.25),
        ("five-state", cases.five_state_model(), FIVE, cases.FIVE_STATE_PARAMS, 0.5),
        ("plain", PLAIN, FIVE, cases.FIVE_STATE_PARAMS, 0.3),
    ):
        unit, gradient_time = seconds(yardstick(), gradient_of(model, y, params), budget=2)
        rows[name] = {"H (ms)": 1e3 * unit, "target": target, "hsmm_stan": gradient_time / unit}
        in_stan, dense = model._replace(kernel="stan"), peers.dense(chain_of(model, y, params), params)
        rivals = {"plain Stan": (in_stan.log_likelihood(y, params), gradient_of(in_stan, y, params))}
        for peer, (value, function) in (rivals | {peer: build(y, *dense) for peer, build in others.items()}).items():
            np.testing.assert_allclose(value, model.log_likelihood(y, params), atol=1e-6, rtol=0, err_msg=peer)
            rows[name][peer] = seconds(function, budget=0.5)[0] / unit
    return pd.DataFrame(rows).T


def timed(function):
    before = seconds(yardstick(), budget=0.5)[0]
    begin = time.perf_counter()
    result = function()
    taken = time.perf_counter() - begin
    return result, {"seconds": taken, "H": 2 * taken / (before + seconds(yardstick(), budget=0.5)[0])}


def fits():
    """Whole fits with default settings, starting points and diagnostics included."""
    hs.HSMM(1).fit(FIVE[:50], draws=20).evidence()  # imports, and any compiling
    models = {name: cases.activity_model(name, activity()) for name in cases.ACTIVITY_DWELLS}
    table, three = timed(lambda: hs.compare({name: model.fit(activity(), seed=1) for name, model in models.items()}))
    print(table.to_string())
    rows = {"three activity fits with evidence": three | {"target (H)": 12_000}}
    for name, model in (
        ("five-state", cases.five_state_model()),
        ("five-state, exact", cases.five_state_model("exact")),
    ):
        fit, row = timed(lambda model=model: model.fit(FIVE, seed=1))
        target = 3 * rows["five-state"]["H"] if "five-state" in rows else 20_000
        rows[name] = row | {"target (H)": target, "least bulk ESS": fit.summary()["ess_bulk"].min()}
    return pd.DataFrame(rows).T


def scaling():
    """The time of a gradient when the length or the thresholds grow tenfold. The target is at most 12."""
    rows = {}
    for name, model, y, params in (
        ("activity", cases.activity_model("negative binomial", activity()), activity(), cases.ACTIVITY_PARAMS),
        ("five-state", cases.five_state_model(), FIVE, cases.FIVE_STATE_PARAMS),
    ):
        higher = model._replace(dwell=model.dwell._replace(threshold=10 * np.array(model.dwell.threshold)))
        base, longer, older = seconds(
            *(gradient_of(*case, params) for case in ((model, y), (model, np.tile(y, 10)), (higher, y)))
        )
        rows[name] = {"length": longer / base, "thresholds": older / base}
    return pd.DataFrame(rows).T


# getrusage would report the parent's peak if that were higher.
MILLION = """
import re, time
import numpy as np, hsmm_stan as hs
from tests.simulators import cases
from benchmarks.speed import hsmm
y = np.resize(hsmm.activity(), 1_000_000)
model = cases.activity_model("negative binomial", y)
task = {task}
begin = time.perf_counter()
task()
print(time.perf_counter() - begin, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3)
"""


def million():
    """A million points with thresholds that sum to 350, each in a process of its own. The target is under 1,000 MB."""
    decode = "lambda fit=model.fit_ml(y[:1150], seed=1): fit.decode(y, method={!r})"
    tasks = {"gradient": "hsmm.gradient_of(model, y, cases.ACTIVITY_PARAMS)"}
    tasks |= {f"decode, {method}": decode.format(method) for method in ("smoothed", "filtered", "viterbi")}
    rows = {}
    for name, task in tasks.items():
        printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", MILLION.format(task=task)], text=True)
        rows[name] = dict(zip(("seconds", "peak MB"), map(float, printed.split()[-2:]), strict=True))
    return pd.DataFrame(rows).T


def start_up():
    """Whole processes. The target is under a second."""
    commands = {"import hsmm_stan": ["-c", "import hsmm_stan"], "hsmm-stan --help": ["-m", "hsmm_stan", "--help"]}
    return {
        "seconds": {
            name: seconds(lambda arguments=arguments: subprocess.check_output([sys.executable, *arguments]))[0]
            for name, arguments in commands.items()
        }
    }


def arithmetic():
    """The kernel's rate with no observations, where nothing is pruned: three multiply-adds for each step and age."""
    peak, rows = peers.peak_rate(), {}
    for name, model, params in (
        ("activity", cases.activity_model("negative binomial", activity()), cases.ACTIVITY_PARAMS),
        ("five-state", cases.five_state_model(), cases.FIVE_STATE_PARAMS),
    ):
        chain, table = chain_of(model, FIVE, params), np.zeros((5000, len(params["mean"])))
        rate = 6 * len(table) * chain.thresholds.sum() / seconds(lambda c=chain, t=table: recursion.gradient(c, t))[0]
        rows[name] = {"GFLOP/s": rate / 1e9, "peak": peak / 1e9, "share": rate / peak}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    study.run(
        __doc__, {part.__name__: (part, None) for part in (gradients, fits, scaling, million, start_up, arithmetic)}
    )
