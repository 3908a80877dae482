"""Every real series in the folder of test data, each with the states and the emissions that a user might give it."""

import pandas as pd

import hsmm_stan as hs
from hsmm_stan import emissions
from tests.simulators.cases import REAL_DATA, activity_series, elk_tracks

INFLATED = emissions.Gaussian(zero_inflated=True)
DEVICES = (
    "example_01.AWD",
    "test_sample_aw7.AWD",
    "test_sample_awlp.AWD",
    "test_sample_rpx_eng.csv",
    "test_sample_rpx_ger_with_light.csv",
    "sample_actiwatch.csv",
    "test_sample.mtn",
    "test_sample_atr.txt",
    "test_sample.agd",
    "ActiGraph13.csv",
)
WEEK = 7 * 288  # steps of five minutes


def _table(name, **options):
    return pd.read_csv(REAL_DATA / name, **options)


def _smoothed(counts):
    """Up to a week, as the root of the mean over five minutes, or over one minute if it lasts under a day."""
    short = counts.index[-1] - counts.index[0] < pd.Timedelta("1D")
    return counts.resample("1min" if short else "5min").mean().iloc[:WEEK] ** 0.5


def _first_subject(name, time):
    table = _table(name, parse_dates=[time], index_col=time)
    return _smoothed(table["activity"][table["subject"] == table["subject"].iloc[0]])


def _recordings(table, by, columns, count=None):
    return [rows[columns].reset_index(drop=True) for _, rows in table.groupby(by)][:count]


def _heart_rate(name):
    return hs.read(REAL_DATA / "heart_rate" / name)["heart_rate"].resample("5s").mean()


def week_of(device):
    return _smoothed(hs.read(REAL_DATA / "devices" / device)["activity"])


# By name: a function that reads the series, the number of states, and the emission.
SERIES = {
    "paper 001": (activity_series, 3, emissions.Gaussian()),
    "chest": (lambda: _table("activity/chest.temp.RA.exp1.csv")["chest.activity"] ** 0.5, 3, INFLATED),
    "earthquakes": (lambda: _table("classic/earthquakes.csv")["count"], 2, emissions.Poisson()),
    "muskox": (lambda: _table("classic/muskox.csv")["step"][:2000], 3, emissions.Gamma(zero_inflated=True)),
    "airflow": (lambda: _table("airflow/flow_4hz_1314.csv")["flow_l_s"], 3, emissions.Gaussian()),
    "sheep": (
        lambda: _recordings(
            _table("sheep/sheep_1s_features.csv"), "series", ["log_mean_vedba", "mean_pitch", "log_sd_pitch"]
        ),
        3,
        emissions.Gaussian(),
    ),
    "nights": (
        lambda: [y**0.5 for y in _recordings(_table("sleep/walch_30s_psg.csv"), "subject", "count_smoothed", 2)],
        2,
        INFLATED,
    ),
    "ENMO": (
        lambda: _smoothed(_table("sleep/nhanes_enmo.csv", parse_dates=[0], index_col=0)["ENMO"]),
        3,
        emissions.Gaussian(),
    ),
    "ActTrust week": (lambda: _first_subject("sleep/acttrust_weeks.csv.gz", "time"), 3, INFLATED),
    "patient": (lambda: _first_subject("studies/depresjon.csv.gz", "timestamp"), 3, INFLATED),
    "flies": (
        lambda: _recordings(_table("studies/fruitflies.csv"), ["ID", "condition"], "activity", 8),
        2,
        emissions.NegativeBinomial(),
    ),
    "therapy": (
        lambda: _recordings(_table("studies/nonverbal.csv"), "id", ["p_vocalizing", "t_vocalizing"], 2),
        2,
        emissions.Categorical(),
    ),
    "elk": (elk_tracks, 2, {"step": emissions.Gamma(zero_inflated=True), "angle": emissions.VonMises()}),
    "run": (lambda: _heart_rate("developer-types-sample.fit"), 2, emissions.Gaussian(ar=1)),
    "run with gaps": (lambda: _heart_rate("activity-small-fenix2-run.fit"), 2, emissions.Gaussian()),
    **{device: (lambda device=device: week_of(device), 3, INFLATED) for device in DEVICES},
}
