"""Which rows of a shared diary reach which recording."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.models.sleep.reports import with_diary
from hsmm_stan.models.sleep.signals import column, wrist_recordings

WATCH = pd.DataFrame({"activity": np.arange(2880) % 7}, pd.date_range("2024-03-04 12:00", periods=2880, freq="min"))
DIARY = pd.DataFrame({"id": [1, 1, 2, 2], "bed": ["22:00", "22:10", "23:00", "23:10"], "rise": "7:00"})
DATED = DIARY.assign(evening=["2024-03-04", "2024-03-05"] * 2)
FIRST, SECOND = ["04 22:00", "05 22:10"], ["04 23:00", "05 23:10"]


def bed_times(y, diary=DATED, **options):
    data = with_diary(wrist_recordings(y, **options), diary, y)
    edges = column(data, "diary")
    return [index[edges[data.rows_of(n)] == 1].strftime("%d %R").tolist() for n, index in enumerate(data.indexes)]


def worn_by(name):
    frame = WATCH.copy()
    frame.attrs["subject"] = name
    return frame


def test_recordings_are_matched_by_name_and_never_by_position():
    assert bed_times({"2": WATCH, 1: WATCH}) == [SECOND, FIRST]
    assert bed_times([worn_by("2"), worn_by("1")]) == [SECOND, FIRST]
    assert bed_times(worn_by("2")) == bed_times(WATCH.assign(id=2)) == [SECOND]
    assert bed_times(pd.concat([WATCH.assign(who=1), WATCH.assign(who=2)]), subject="who") == [FIRST, SECOND]
    for unnamed in (WATCH, [WATCH, WATCH]):
        with pytest.raises(DataError, match="Column 'id'"):
            bed_times(unnamed)


def test_one_who_kept_no_diary_gets_nobody_elses():
    with pytest.warns(DataWarning, match="not '3'"):
        assert bed_times({1: WATCH, 3: WATCH}, DATED[:2]) == [FIRST, []]
    with pytest.warns(DataWarning), pytest.raises(DataError, match="none of the recordings"):
        bed_times({3: WATCH, 4: WATCH})


def test_nights_are_counted_from_the_start_of_the_whole_recording():
    with pytest.warns(DataWarning):
        assert bed_times({2: WATCH}, DIARY, start="2024-03-05 12:00") == [SECOND[1:]]
