"""Public exports, against figures found independently of these readers."""

import json

import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError
from hsmm_stan.io import read_subjects

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.DataWarning")


@pytest.mark.parametrize(
    ("name", "first", "seconds", "epochs", "absent", "total"),
    [
        ("example_01.AWD", "1918-01-23 13:58", 60, 18401, 0, 2596555),
        ("test_sample_aw7.AWD", "2009-11-17 19:30", 15, 30623, 0, 2165639),
        ("test_sample_awlp.AWD", "1997-04-22 09:38", 60, 10103, 0, 2246342),
        ("test_sample_rpx_eng.csv", "2015-07-04 09:45", 30, 20160, 0, 3780329),
        ("test_sample_rpx_ger_with_light.csv", "2019-09-19 14:00", 30, 20160, 199, 1097936),
        ("test_sample.agd", "2019-04-15 15:00", 10, 5394, 0, 1063504),
        ("ActiGraph13.csv", "2013-08-26 09:00", 15, 990, 0, 50980),
    ],
)
def test_device_exports(shared_data, name, first, seconds, epochs, absent, total):
    counts = read(shared_data / "devices" / name)["activity"]
    assert counts.index.equals(pd.date_range(first, periods=epochs, freq=f"{seconds}s", unit="ns"))
    assert (counts.isna().sum(), counts.sum()) == (absent, total)


@pytest.mark.parametrize(
    ("name", "column", "observed"),
    [
        ("activity/S16.csv", "activity", 1147),
        ("activity/chest.temp.RA.exp1.csv", "chest.activity", 1988 - 217),
        ("classic/earthquakes.csv", "count", 107),
        ("airflow/20250317_041137_BRP.edf", "Flow.40ms", 183 * 60 * 25),
        ("airflow/flow_4hz_1314.csv", "flow_l_s", 1314),
        ("sheep/hv1.csv", "Behaviours", 5004),
        ("heart_rate/developer-types-sample.fit", "heart_rate", 3424),
    ],
)
def test_other_recordings(shared_data, name, column, observed):
    assert read(shared_data / name)[column].count() == observed


def test_nights_keep_their_gaps(shared_data):
    path = shared_data / "sleep" / "walch_30s_psg.csv"
    nights = read_subjects(path)
    assert len(nights) == 16
    for subject, rows in pd.read_csv(path).groupby("subject"):
        assert nights[str(subject)]["psg"].dropna().to_dict() == dict(zip(rows["epoch"], rows["psg"], strict=True))


def test_a_diary_is_refused_as_a_list_of_irregular_periods(shared_data):
    path = shared_data / "sleep" / "example_01_diary.csv"
    with pytest.raises(DataError, match="irregular"):
        read(path)
    assert read(path, time="none").to_dict("list") == pd.read_csv(path).to_dict("list")


def test_every_file_reads_onto_a_regular_index(shared_data):
    for path in sorted(shared_data.glob("*/*")):
        for frame in read_subjects(path, time="none" if "diar" in path.name else None).values():
            assert isinstance(frame.index, pd.RangeIndex) or frame.index.freq is not None, path.name
            assert "diar" in path.name or frame.select_dtypes(float).notna().any(axis=None), path.name
            assert json.loads(json.dumps(frame.attrs)) == frame.attrs, path.name
