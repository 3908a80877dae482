import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError
from hsmm_stan.io import change_epoch, mask_nonwear, pick_column

NAN = np.nan


def minutes(values, start="2021-06-01 10:00", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="min", **options), name="activity")


def test_pick_column():
    frame = pd.DataFrame({"Heart Rate": [60.0], "speed": [2.0], "label": ["run"]})
    assert pick_column(frame, "heart_rate").name == "Heart Rate"
    assert pick_column(frame.drop(columns="speed")).name == "Heart Rate"
    assert pick_column(frame.assign(activity=1.0), None).name == "activity"
    for name in (None, "pulse"):
        with pytest.raises(DataError, match="'Heart Rate', 'speed'"):
            pick_column(frame, name)
    with pytest.raises(DataError, match=r"hs\.movement\.steps"):
        pick_column(frame.assign(Easting=1.0, Northing=2.0))


def test_change_epoch_aligns_to_the_clock_and_respects_coverage():
    counts = minutes([9, 1, 2, 3, 6, 4, NAN, 8, NAN, NAN, NAN, NAN, 5], "2021-06-01 10:03")
    means = change_epoch(counts, "4min")
    assert list(means.index) == list(pd.date_range("2021-06-01 10:00", periods=4, freq="4min"))
    np.testing.assert_array_equal(means, [NAN, 3, 6, NAN])
    np.testing.assert_array_equal(change_epoch(counts, "4min", how="sum"), [NAN, 12, 24, NAN])
    np.testing.assert_array_equal(change_epoch(counts, 240, min_coverage=0), [9, 3, 6, 5])


def test_change_epoch_keeps_labels_and_notes():
    frame = minutes([1.0] * 6).to_frame().assign(label=["a", "b", "b", "c", "c", None])
    frame.attrs = {"format": "table", "notes": ["Earlier."]}
    result = change_epoch(frame, "3min")
    assert list(result["label"]) == ["b", "c"]
    assert (result.attrs["format"], len(result.attrs["notes"]), frame.attrs["notes"]) == ("table", 2, ["Earlier."])


def test_change_epoch_through_a_clock_change():
    result = change_epoch(minutes(np.ones(240), "2021-10-31", tz="Europe/London"), "1h", how="sum")
    assert (list(result), list(result.index.hour)) == ([60] * 4, [0, 1, 1, 2])


@pytest.mark.parametrize(
    ("data", "epoch", "message"),
    [
        (minutes([1, 2, 3]), "30s", "multiple"),
        (minutes([1, 2, 3]), "90s", "multiple"),
        (minutes([1, 2, 3, 4]).iloc[[0, 1, 3]], "2min", "evenly spaced"),
        (pd.Series([1, 2]), "2min", "epoch="),
    ],
)
def test_change_epoch_refusals(data, epoch, message):
    with pytest.raises(DataError, match=message):
        change_epoch(data, epoch)


def test_mask_nonwear():
    counts = minutes([0, 0, 0, 5, 0, 0, 7, 0, NAN, 0, 0, 1, 0, NAN, NAN])
    expected = [NAN, NAN, NAN, 5, 0, 0, 7, NAN, NAN, NAN, NAN, 1, 0, NAN, NAN]
    np.testing.assert_array_equal(mask_nonwear(counts, "3min"), expected)
    frame = mask_nonwear(counts.to_frame().assign(light=0.0), "3min")
    np.testing.assert_array_equal(frame["activity"], expected)
    assert frame["light"].notna().all()
    assert "2 runs" in frame.attrs["notes"][-1]
    assert counts.iloc[0] == 0
