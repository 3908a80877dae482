import numpy as np
import pandas as pd
import pytest

from hsmm_stan import wearables
from hsmm_stan.errors import DataError

SECONDS = np.arange(400) / 40
TILT = np.radians(30)
SHAKE = np.sin(2 * np.pi * 5 * SECONDS + np.pi / 8)
RAW = np.column_stack([np.sin(TILT) + 0.3 * SHAKE, 0.4 * SHAKE, np.full(400, np.cos(TILT))])


def test_a_tilted_shaking_sensor():
    body = wearables.body_acceleration(RAW, rate=40)[40:-40]
    np.testing.assert_allclose(body["pitch"], 30)
    np.testing.assert_allclose(body[["odba", "vedba"]], np.outer(np.abs(SHAKE[40:-40]), [0.7, 0.5]))
    features = wearables.acceleration_features(RAW, rate=40)
    assert len(features) == 10
    np.testing.assert_allclose(features["log_mean_vedba"][1:-1], np.log(0.5 * np.abs(SHAKE).mean()))
    np.testing.assert_allclose(features["mean_pitch"][1:-1], 30)


def test_stamps_to_the_second_and_a_gap():
    index = pd.to_datetime(np.r_[SECONDS, SECONDS + 15].astype(int), unit="s")
    features = wearables.acceleration_features(pd.DataFrame(np.vstack([RAW, -RAW]), index))
    assert features["mean_pitch"].isna().tolist() == [False] * 10 + [True] * 5 + [False] * 10
    np.testing.assert_allclose(features["mean_pitch"].iloc[[9, 15]], [30, -30], atol=0.5)


def test_it_follows_the_logger_software_on_a_sheep(shared_data):
    raw = pd.read_csv(shared_data / "sheep" / "hv1.csv", index_col="DateTime", parse_dates=True)
    ours = wearables.acceleration_features(raw[["Acc_x", "Acc_y", "Acc_z"]] * [-1, 1, 1])
    theirs = raw[["VeDBA", "Pitch.angle"]].resample("1s").mean()
    assert ours["log_mean_vedba"].corr(np.log(theirs["VeDBA"])) > 0.98
    assert (ours["mean_pitch"] - theirs["Pitch.angle"]).abs().median() < 2


def test_faults_are_named():
    with pytest.raises(DataError, match="three columns"):
        wearables.acceleration_features(RAW[:, :2], rate=40)
    with pytest.raises(DataError, match="rate="):
        wearables.acceleration_features(RAW)
