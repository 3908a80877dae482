"""Sleep from a raw accelerometer that is a little out of calibration, by the model and by van Hees' rule."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.wearables import nights, van_hees
from tests.models.sleep.conftest import quick
from tests.references.sleep_records import MINUTE, errors, van_hees_nights
from tests.simulators.raw_wrist import SLEEPERS, raw_wrist

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def child():
    return raw_wrist(SLEEPERS["child"], seed=7)


@pytest.mark.parametrize(("columns", "minutes"), [(["ENMO", "angle"], 30), (["ENMO"], 60)])
def test_a_restless_childs_nights_are_found(child, columns, minutes):
    frame, truth = child
    assert frame["ENMO"][frame["state"] == "sleep"].resample("5min").median().quantile(0.9) > 10
    fit = quick(frame[columns])
    missed = errors(nights(fit, draws=40), truth)
    assert max(missed["onset worst"], missed["offset worst"]) <= minutes
    assert not any("van Hees" in text for text in fit.warnings)


def test_neither_the_unit_nor_the_name_of_enmo_matters(child):
    enmo = child[0]["ENMO"].resample("30s").mean()
    in_mg, in_g = quick(enmo.to_frame()), quick((enmo / 1000).to_frame("activity"))
    assert in_mg.scale[0] == pytest.approx(1000 * in_g.scale[0])
    assert (in_mg.decode(draws=2)["state"] == in_g.decode(draws=2)["state"]).mean() > 0.99


def test_the_nights_of_a_real_sensor_out_of_calibration_are_whole(shared_data):
    """Nothing records this sleep, but each night is plain to see between two days of ceaseless movement."""
    table = nights(quick(hs.read(shared_data / "sleep" / "nhanes_enmo.csv")), draws=40).query("complete")
    assert len(table) == 4 and table["total_sleep_hours"].between(4.5, 11).all()
    assert table["onset"].dt.hour.tolist()[1:] == [0, 21, 4]
    # The last night is followed by an hour up and then more stillness, so its end is not plain.
    assert table["offset"][:3].dt.hour.between(5, 6).all()


def test_hours_of_disagreement_with_the_rule_are_warned_of(child):
    frame = child[0][["ENMO", "angle"]]
    shaken = frame["ENMO"].mask(frame.index.hour < 5, np.random.default_rng(1).gamma(2, 50, len(frame)))
    with pytest.warns(ModelWarning, match="van Hees' rule"):
        quick(frame.assign(ENMO=shaken))


def test_the_rule_wants_over_five_minutes_without_a_turn_of_over_five_degrees():
    # The arm holds for 5 minutes, then for 5 minutes and 5 s, and then creeps by 5 degrees a step for 6 minutes.
    values = np.r_[np.zeros(60), np.full(61, 5.1), 20 + 5 * (np.arange(72) % 2), np.nan, np.zeros(10)]
    angle = pd.Series(values, pd.date_range("2024-03-04", periods=len(values), freq="5s"))
    assert van_hees(angle).fillna("").tolist() == ["wake"] * 60 + ["sleep"] * 133 + [""] + ["wake"] * 10
    assert (van_hees(angle, degrees=4.9) == "sleep").sum() == 61
    assert (van_hees(angle.to_frame("anglez"), length="4min") == "sleep").sum() == 193
    by_second = angle[:193].resample("1s").ffill()
    assert van_hees(by_second)[::5].equals(van_hees(angle[:193]))


def test_the_rule_keeps_to_the_nights_if_asked(child):
    frame, truth = child
    frame = frame.assign(angle=frame["angle"].mask(frame.index.hour == 15, 10.0))
    assert (van_hees(frame)[frame.index.hour == 15] == "sleep").all()
    assert np.abs(van_hees_nights(frame).to_numpy() - truth.to_numpy()).max() < 30 * MINUTE


def test_the_rule_refuses_what_is_no_angle(child):
    frame = child[0][:2000]
    for data, words in ((frame[["ENMO"]], "'angle'"), (frame[::24], "5 seconds"), (frame["angle"] + 300, "degrees")):
        with pytest.raises(DataError, match=words):
            van_hees(data)
    with pytest.raises(ModelError, match="degrees"):
        van_hees(frame, degrees=0)
