import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.cli import main
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.wearables import detect_apneas
from hsmm_stan.wearables.apnea_flow import Flow
from hsmm_stan.wearables.apnea_rules import Rules, find_events, state_amplitudes
from tests.references.apnea_events import overlaps
from tests.simulators.apnea_simulation import simulate_airflow

QUICK = {"chains": 2, "draws": 40, "warmup": 40, "seed": 1}


def test_the_rules_on_a_known_path():
    """Stretches of (seconds, amplitude) at 2 Hz: a short pause, a hypopnea, an apnea, a sigh, and an apnea."""
    parts = [(60, 1), (8, 0), (52, 1), (16, 0.5), (44, 1), (12, 0), (48, 1), (4, 3), (16, 0), (60, 1)]
    size = np.repeat([size for _, size in parts], [2 * seconds for seconds, _ in parts])
    values = size * np.sin(2 * np.pi * (np.arange(len(size)) + 0.5) / 8)
    flow = Flow(values, 2.0, np.array([values, values]))
    amplitudes = state_amplitudes(values, values, np.unique(size, return_inverse=True)[1])

    def events(*rules):
        detected = find_events(amplitudes, flow, flow.sighs(rules[-1]), Rules(*rules))
        return [(first / 2, end / 2, *rest) for first, end, *rest in zip(*detected, strict=True)]

    hypopnea, apnea, after_sigh = (120, 136, False, False), (180, 192, True, False), (244, 260, True, True)
    assert events(0.9, 0.3, 10, 2) == [hypopnea, apnea, after_sigh]
    assert events(0.9, 0.6, 8, 2) == [(60, 68, True, False), apnea, after_sigh]
    assert events(0.4, 0.3, 13, 4) == [(120, 136, True, False), (244, 260, True, False)]


def breathing(parts):
    """Stretches of (seconds, amplitude) at 20 Hz, with a breath every 4 s."""
    size = np.repeat([size for _, size in parts], [round(20 * seconds) for seconds, _ in parts])
    return size * np.sin(2 * np.pi * np.arange(len(size)) / 80)


def kinds_found(raw, set_apart):
    """The events, if the path gives the seconds within ``set_apart`` a state of their own."""
    flow = Flow.resampled(raw, 20.0)
    seconds = np.arange(len(flow.values)) / flow.rate
    path = ((set_apart[0] <= seconds) & (seconds < set_apart[1])).astype(int)
    amplitudes = state_amplitudes(flow.values, flow.values, path)
    detected = find_events(amplitudes, flow, flow.sighs(2), Rules(0.9, 0.3, 10, 2))
    return ["apnea" if is_apnea else "hypopnea" for is_apnea in detected.is_apnea]


STABLE, RESTLESS = [(120, 1)], [(12, 1), (12, 1.35), (12, 1), (12, 0.75), (12, 1)] * 2


@pytest.mark.parametrize(
    ("before", "left", "after", "expected"),
    [
        (RESTLESS, 0.4, [], ["hypopnea"]),
        (RESTLESS, 0.6, [], []),
        (RESTLESS, 0.6, [(4, 2.5)], ["hypopnea"]),
        (STABLE, 0.6, [], ["hypopnea"]),
        ([(116, 1), (4, 2.5)], 0.6, [(4, 2.5)], []),
    ],
    ids=["deep", "mild", "mild with a recovery", "mild in stable breathing", "mild between sighs"],
)
def test_a_drop_of_less_than_half_needs_more_evidence(before, left, after, expected):
    assert kinds_found(breathing([*before, (20, left), *after, (120, 1)]), (120, 140)) == expected


def test_quick_breaths_of_full_height_are_no_hypopnea():
    """Smoothing to the band of normal breathing takes away most of them."""
    raw = breathing([(120, 1), (20, 0.3), (120, 1)])
    assert kinds_found(raw, (120, 140)) == ["hypopnea"]
    raw[2400:2800] += 0.8 * np.sin(2 * np.pi * np.arange(400) / 20)
    assert kinds_found(raw, (120, 140)) == []


@pytest.mark.parametrize("set_apart", [(121, 130), (0, 0)])
def test_a_plain_apnea_is_found_where_the_states_cut_it_short_or_miss_it(set_apart):
    raw = breathing([(120, 1), (10.5, 0), (120, 1)])
    assert kinds_found(raw, set_apart) == ["apnea"]
    assert kinds_found(breathing([(120, 1), (8, 0), (120, 1)]), (120, 128)) == []
    raw[2400:2640] = np.nan
    assert kinds_found(raw, set_apart) == []


def test_simulated_events_are_found_across_windows_and_a_sensor_that_is_off():
    flow, truth = simulate_airflow(8, 2, events_per_hour=60)
    off = 1e-3 * np.random.default_rng(1).standard_normal(1800)
    with pytest.warns(DataWarning, match="3 minutes were left out"):
        detected = detect_apneas(1e4 * (np.r_[flow, off] + 0.05), rate=10, **QUICK)
    assert set(truth["kind"]) == {"apnea", "hypopnea"}
    assert truth["after_sigh"].any()
    assert (
        detected.events[["kind", "after_sigh"]].to_numpy().tolist() == truth[["kind", "after_sigh"]].to_numpy().tolist()
    )
    np.testing.assert_allclose(detected.events[["start", "end"]], truth[["start", "end"]], atol=3)
    assert detected.hours == pytest.approx(8 / 60, rel=0.02)
    assert detected.ahi == pytest.approx((~truth["after_sigh"]).sum() / detected.hours, rel=0.1)
    assert detected.ahi_interval[0] - 1e-9 <= detected.ahi <= detected.ahi_interval[1] + 1e-9


def test_steady_breathing_with_a_gap_has_no_events():
    flow = simulate_airflow(4, 3, events_per_hour=0)[0]
    flow.iloc[1000:1300] = np.nan
    detected = detect_apneas(flow, **QUICK)
    assert detected.events.empty
    assert detected.ahi < 1
    assert detected.hours == pytest.approx(3.5 / 60, rel=0.02)
    assert detected.plot().has_data()
    plt.close("all")


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
@pytest.mark.parametrize("from_fit", [False, True])
def test_both_apneas_of_the_short_real_trace(shared_data, from_fit):
    source = pd.read_csv(shared_data / "airflow" / "flow_4hz_1314.csv")["flow_l_s"]
    if from_fit:
        source = hs.HarmonicHMM(max_frequencies=3).fit(source, chains=2, draws=60, warmup=40, seed=1)
    detected = detect_apneas(source, rate=4, seed=1)
    assert overlaps(detected, [73, 207], [84, 224]).tolist() == [[True, False], [False, True]]
    assert detected.events["kind"].tolist() == ["apnea", "apnea"]


def test_the_command_writes_events_and_a_plot(tmp_path, capsys):
    import edfio

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["apnea", str(tmp_path / "night.edf"), "--out", str(tmp_path / "out"), *arguments])
        return stop.value.code, *capsys.readouterr()

    flow, truth = simulate_airflow(2.5, 2, events_per_hour=40)
    signals = [edfio.EdfSignal(flow.to_numpy(), 10, label=label) for label in ("Flow", "Pressure")]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    code, _, errors = run()
    assert (code, "--channel" in errors) == (1, True)
    code, output, _ = run("--channel", "Flow", "--json", "--seed", "1")
    result, table = json.loads(output), pd.read_csv(tmp_path / "out" / "night_events.csv", parse_dates=["start"])
    assert code == 0
    assert [event["kind"] for event in result["events"]] == table["kind"].tolist() == truth["kind"].tolist() != []
    np.testing.assert_allclose(
        (table["start"] - table["start"].dt.floor("D")).dt.total_seconds(), truth["start"], atol=3
    )
    assert plt.imread(result["files"]["plot"]).std() > 0
    code, _, errors = run("--channel", "Flow")
    assert (code, "--force" in errors) == (1, True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, DataError, "no time index"),
        ({"rate": 0.5}, DataError, "single breaths"),
        ({"rate": 100}, DataError, "10 s of airflow"),
        ({"rate": 4, "apnea_drop": 90}, ModelError, "shares below 1"),
        ({"rate": 4, "sigh_ratio": 0.5}, ModelError, "sigh_ratio"),
        ({"rate": 4, "min_duration": "soon"}, ModelError, "min_duration"),
    ],
)
def test_bad_input_names_its_cause(options, error, message):
    with pytest.raises(error, match=message):
        detect_apneas(np.sin(np.arange(1000.0)), **options)
