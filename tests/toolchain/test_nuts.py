import logging
import os
import signal
import tempfile

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsmm_stan.errors import ModelError, SamplingError
from hsmm_stan.toolchain import build, load_density, run_nuts
from tests.toolchain.support import has_ended, start_python, toy_data, toy_options, wait_until


@pytest.fixture(autouse=True)
def scratch(toy, tmp_path, monkeypatch):
    """A temporary folder of its own, with a space in its path."""
    build("toy", sampler=True)
    import cmdstanpy  # noqa: F401  (makes a temporary folder of its own on import)

    folder = tmp_path / "my temp"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_draws_follow_the_known_posterior_quietly(scratch, capfd, caplog):
    caplog.set_level(logging.DEBUG)
    ticks = []
    run = run_nuts("toy", toy_data(), **toy_options(warmup=205, draws=2003, progress=ticks.append))
    assert run.draws.shape == (3, 2003, 5)
    assert_allclose(run.draws.mean((0, 1)), [1, 1, 0.5, 25, 0], atol=0.15)
    assert_allclose(run.draws.std((0, 1)), [1, 2, 0.5, 0, 1], rtol=0.08)
    assert set(run.stats) == {"lp", "acceptance_rate", "step_size", "tree_depth", "n_steps", "diverging", "energy"}
    assert {values.shape for values in run.stats.values()} == {(3, 2003)}
    assert run.stats["diverging"].dtype == bool
    assert sum(ticks) == 3 * (205 + 2003)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records
    assert not list(scratch.iterdir())


def test_draws_keep_every_digit():
    run, model = run_nuts("toy", toy_data(), **toy_options()), load_density("toy", toy_data())
    again = [model.log_density(model.param_unconstrain(draw[:3])) for draw in run.draws[1]]
    assert_allclose(run.stats["lp"][1], again, rtol=1e-13)


def test_a_seed_fixes_the_draws_whatever_the_cores(monkeypatch):
    def draws(seed, cores):
        monkeypatch.setattr("hsmm_stan.toolchain.nuts.usable_cores", lambda: cores)
        return run_nuts("toy", toy_data(), **toy_options(seed=seed)).draws

    serial, parallel, other = draws(2**32 - 1, 1), draws(np.uint32(2**32 - 1), 8), draws(0, 2)
    assert_array_equal(serial, parallel)
    assert not np.array_equal(serial, other)
    assert not np.array_equal(serial[0], serial[1])


def test_each_chain_starts_at_its_own_init():
    inits = [{"x": [start, 0], "positive": 1} for start in (-500, 500)]
    options = toy_options(inits=inits, inv_metric=np.diag([1e-12, 1, 1]), warmup=20, draws=1)
    assert_allclose(run_nuts("toy", toy_data(), **options).draws[:, 0, 0], [-500, 500], atol=1)


@pytest.mark.parametrize("warmup", [120, 400])
def test_the_metric_is_kept_through_the_warm_up(warmup):
    def mean_steps(**changes):
        run = run_nuts("toy", toy_data(scale=[1, 300]), **toy_options(warmup=warmup, step_size=1e-3, **changes))
        assert (run.stats["step_size"] > 0.05).all()
        return run.stats["n_steps"].mean()

    assert mean_steps(inv_metric=np.diag([1, 300**2, 1])) < 10
    assert mean_steps(inv_metric=np.array([1, 300**2, 1])) < 10
    assert mean_steps() > 100


def test_target_and_depth_reach_the_sampler():
    run = run_nuts("toy", toy_data(scale=[1, 300]), **toy_options(target_accept=0.99, max_depth=3))
    assert run.stats["tree_depth"].max() == 3
    assert run.stats["acceptance_rate"].mean() > 0.96


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"wall": -1}, {}, r"could not start \(x is beyond the wall\)"),
        ({"scale": [0, 1]}, {}, r"could not start \(Log probability evaluates to log\(0\)"),
        ({}, {"inits": [{"x": [0, 0], "positive": -1}]}, "is -1, but must be greater"),
        ({"N": -1}, {}, "N is -1"),
        ({}, {"inv_metric": np.eye(2)}, "metric"),
        ({}, {"inv_metric": -np.eye(3)}, "positive definite"),
        ({"scale": [np.inf] * 2}, {"inv_metric": np.diag([1, 1, 1e-40])}, "no usable step size"),
        ({}, {"target_accept": 2}, "between 0 and 1"),
    ],
)
def test_failures_are_plain(data, options, message, scratch):
    with pytest.raises(SamplingError, match=message) as caught:
        run_nuts("toy", toy_data(**data), **toy_options(**options))
    assert not any(noise in str(caught.value) for noise in ("\n", ".stan", "Exception", str(scratch)))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("change", [{"warmup": 0}, {"draws": 0}, {"inits": []}])
def test_an_empty_run_is_refused(change):
    with pytest.raises(ModelError, match="at least 1"):
        run_nuts("toy", toy_data(), **toy_options(**change))


def test_an_error_in_the_progress_callback_stops_the_run():
    before = set(psutil.Process().children())
    with pytest.raises(ZeroDivisionError):
        run_nuts("toy", toy_data(), **toy_options(warmup=10**9, progress=lambda count: 1 / 0))
    assert set(psutil.Process().children()) <= before


ENDLESS = """
import psutil
from hsmm_stan.errors import SamplingError
from hsmm_stan.toolchain import nuts
from tests.toolchain.support import toy_data, toy_options
said = []
def progress(count):
    if not said:
        said.append(print("running", flush=True))
nuts.usable_cores = lambda: 2
try:
    run_nuts("toy", toy_data(), **toy_options(warmup=10**9, progress=progress))
except (KeyboardInterrupt, SamplingError) as error:
    print(repr(error), "children:", len(psutil.Process().children()))
"""


@pytest.mark.parametrize(
    ("strike", "report"),
    [
        (lambda parent, chains: parent.send_signal(signal.SIGINT), "KeyboardInterrupt() children: 0"),
        (lambda parent, chains: os.killpg(parent.pid, signal.SIGINT), "KeyboardInterrupt() children: 0"),
        (lambda parent, chains: chains[0].kill(), "ended by signal 9"),
        (lambda parent, chains: parent.kill(), None),
    ],
    ids=["interrupt", "interrupt the group", "kill a chain", "kill the parent"],
)
def test_no_chain_outlives_the_run(strike, report, scratch):
    parent = start_python(ENDLESS, env=os.environ | {"TMPDIR": str(scratch)})
    try:
        assert parent.stdout.readline() == "running\n"
        wait_until(lambda: len(psutil.Process(parent.pid).children()) == 2)
        chains = psutil.Process(parent.pid).children()
        strike(parent, chains)
        output, _ = parent.communicate(timeout=120)  # a queued chain that started would never let it end
        wait_until(lambda: all(map(has_ended, chains)))
    finally:
        parent.kill()
    if report:
        assert report in output
        assert not list(scratch.iterdir())
