import gzip
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import recursion
from hsmm_stan.data import as_recordings
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.models.spline import sub_paths
from hsmm_stan.models.spline.sampler import chain, start
from hsmm_stan.models.spline.sampler.problem import Point
from hsmm_stan.models.spline.sampler.support import choose_support
from tests.models.spline.conftest import quick_fit

NAMES = np.array(["rest.still", "rest.restless", "active"])


def nights(epochs, seed):
    """Counts of 30 s. Rest lasts 40 epochs of 5 minutes; within it a sub-state ends with probability 0.05 or 0.2."""
    rng = np.random.default_rng(seed)
    sub = np.repeat(np.arange(4 * epochs) % 2, rng.geometric([0.05, 0.2] * 2 * epochs))[: 10 * epochs]
    path = np.where(np.arange(10 * epochs) // 400 % 2, 2, sub)
    y = rng.gamma(np.array([1, 4, 6])[path], np.array([3, 8, 100])[path]) * (
        rng.random(len(path)) > np.array([0.9, 0.1, 0])[path]
    )
    return pd.Series(y, pd.date_range("2024-03-01 22:00", periods=len(y), freq="30s"), name="count"), NAMES[path]


@pytest.fixture(scope="module")
def fit():
    return quick_fit(hs.ConditionalHMM(["rest", "active"]), nights(400, 0)[0], chains=2, draws=50)


def test_both_levels_are_recovered(fit):
    y, truth = nights(400, 0)
    fine, coarse = fit.decode(draws=30), fit.decode(level="main", draws=30)
    assert fine.index.equals(y.index)
    assert coarse.index.equals(y.resample("5min").mean().index)
    assert np.mean(fine["state"] == truth) > 0.98
    np.testing.assert_allclose(fine["rest.still"] + fine["rest.restless"], coarse["rest"].repeat(10), atol=1e-9)
    np.testing.assert_allclose(np.diag(fit.sub.transitions()), [0.95, 0.8], atol=0.04)
    np.testing.assert_allclose(fit.params["sub_point_mass"][:, 0], [0.9, 0.1], atol=0.04)
    assert {"transition[rest, active]", "sub_transition[still, restless]"} <= set(fit.summary().index)


def test_the_best_path_of_sub_states_sums_over_hidden_steps():
    rng, differs = np.random.default_rng(0), False
    visible, data = np.array([0, 1, 0, 0, 1, 1, 0, 0, 0, 1, 0], bool), as_recordings([np.zeros(7), [0.0], np.zeros(3)])
    paths = np.array(list(product(range(2), repeat=len(visible))))
    within = np.flatnonzero(data.position > 0)
    for _ in range(30):
        transition, start = rng.dirichlet([1, 1], 2), rng.dirichlet([1, 1])
        table, markov = (
            rng.normal(0, 0.5, (len(visible), 2)) * visible[:, None],
            recursion.Chain.markov(transition, start),
        )
        chances = start[paths[:, data.firsts]].prod(axis=1) * np.exp(table[range(len(visible)), paths].sum(axis=1))
        chances *= transition[paths[:, within - 1], paths[:, within]].prod(axis=1)
        totals, skipping = (
            np.bincount(paths[:, visible] @ [8, 4, 2, 1], chances),
            sub_paths.over_visible(markov, visible, data),
        )
        assert recursion.best_path(skipping, table, data.lengths)[visible] @ [8, 4, 2, 1] == totals.argmax()
        assert recursion.log_likelihood(skipping, table, data.lengths) == pytest.approx(np.log(totals.sum()))
        differs |= paths[chances.argmax(), visible] @ [8, 4, 2, 1] != totals.argmax()
    assert differs


def test_the_path_and_bouts_of_sub_states(fit):
    y, truth = nights(400, 0)
    path, bouts = fit.decode(method="viterbi", draws=10)["state"], fit.bouts(level="sub", draws=10)
    assert np.mean(path == truth) > 0.98
    main = fit.decode(level="main", method="viterbi", draws=10)["state"]
    assert list(path.str.split(".").str[0]) == list(main.repeat(10))
    assert list(bouts["state"].repeat(bouts["steps"])) == list(path)
    assert (bouts["end"] - bouts["start"] == bouts["steps"] * pd.Timedelta("30s")).all()
    assert list(np.flatnonzero(bouts["censored"])) == [0, len(bouts) - 1]
    assert set(fit.bouts({"day": y.iloc[400:800], "both": y.iloc[:500]}, level="sub", draws=5)["state"]) == set(NAMES)


def test_sampled_paths_and_stays_of_sub_states(fit):
    truth = pd.Series(nights(400, 0)[1])
    lengths = truth.groupby([truth, (truth != truth.shift()).cumsum()]).size().groupby(level=0)
    stays = fit.stays(draws=30)
    np.testing.assert_allclose(stays["stays"], lengths.size()[NAMES], rtol=0.12)
    np.testing.assert_allclose(stays["mean_steps"], lengths.mean()[NAMES], rtol=0.12)
    np.testing.assert_allclose(fit.stays(level="main", draws=5), [[5, 40], [5, 40]], rtol=0.05)
    shares = (fit.sample_paths(level="sub", count=150, seed=1) == "rest.still").mean(axis=1)
    assert (shares - fit.decode(draws=100)["rest.still"]).abs().max() < 0.2


def test_nothing_flows_back(fit):
    alone = quick_fit(fit.model.main, np.log1p(nights(400, 0)[0].resample("5min").mean()), chains=2, draws=50)
    assert alone.posterior.equals(fit.main.posterior)


def test_the_sub_model_averages_over_paths():
    """Half the paths show it a block of zeros. The cut posterior is an even mixture of two beta laws, whereas a
    joint posterior, or one for the likeliest path, would be one of them."""
    y = np.r_[np.random.default_rng(0).random(30), np.zeros(30)]
    model, data = hs.SplineHMM(1, point_masses=[0]), as_recordings(y)
    problem, visible = choose_support(model, data).problem(model, data), np.array([[[True, True], [True, False]] * 20])
    options = {"draws": 400, "warmup": 20, "seed": 1, "progress": False}
    origins = [start.best_histograms(problem, np.random.default_rng(1))]
    vectors = chain.sample(problem, origins, **options, visible=visible, block=np.repeat([0, 1], 30))[0]
    zeros = np.exp(Point(problem, vectors).log_mass[0, :, 0, 0]).reshape(20, 2, -1)
    np.testing.assert_allclose(zeros.mean(axis=(0, 2)), [31 / 62, 1 / 32], atol=0.02)


def test_new_recordings_with_gaps(fit):
    y, truth = nights(90, 1)
    kept = np.r_[3:200, 260:900]
    decoded = fit.decode({"a": y.iloc[kept], "b": y.iloc[:7]}, draws=20)
    assert decoded.loc["a"].index.equals(y.index[kept])
    assert np.mean(decoded.loc["a", "state"] == truth[kept]) > 0.97
    assert list(fit.bouts(y, draws=10)["steps"]) == [40, 40, 10]
    assert len(fit.forecast("1h", y, draws=5)) == 12


@pytest.mark.parametrize("start", ["2024-03-01 21:58:30", "2024-03-31 00:07:10"])
def test_epochs_are_those_of_resample(start):
    y = pd.Series(np.arange(500.0), pd.date_range(start, periods=500, freq="30s", tz="Europe/London"))
    y.iloc[20:45] = np.nan
    coarse, epoch = coarsen(as_recordings(y), 10)
    expected = y.resample("5min").mean()
    np.testing.assert_allclose(coarse.values[:, 0], expected)
    assert list(coarse.index) == list(expected.index)
    assert ((y.index - coarse.index[epoch]) < pd.Timedelta("5min")).all()


def test_a_semi_markov_main_model_and_a_chosen_state(tmp_path):
    y, truth = nights(240, 2)
    main = hs.HSMM(2, dwell=hs.dwell.Poisson())
    fitted = quick_fit(
        hs.ConditionalHMM(main, 1, state=1, epoch=10, transform="sqrt"), y.to_numpy(), draws=20, warmup=100
    )
    fitted.save(tmp_path / "fit.nc")
    decoded = hs.load(tmp_path / "fit.nc").decode(draws=5)
    assert list(decoded.columns) == ["state", "0", "1.0"]
    assert np.mean((decoded["state"] == "1.0") == (truth == "active")) > 0.99
    assert fitted.params["sub_mean"][0] == pytest.approx(600, rel=0.05)


def test_a_file_of_the_first_format_still_decodes(tmp_path):
    y, truth = nights(80, 5)
    packed = Path(__file__).parents[2] / "stored" / "conditional_hmm_v1.nc.gz"
    (tmp_path / "fit.nc").write_bytes(gzip.decompress(packed.read_bytes()))
    loaded = hs.load(tmp_path / "fit.nc")
    assert np.mean(loaded.decode(y)["state"] == truth) > 0.95


def test_plot_shows_one_night(fit):
    axes = fit.plot()
    assert 380 < sum(len(line.get_xdata()) for line in axes[0, 1].lines) < 520
    assert (
        sum(len(line.get_xdata()) for line in fit.plot(start="2024-03-02 00:00", end="2024-03-02 00:59")[0, 1].lines)
        == 120
    )
    with pytest.raises(ModelError, match="No steps lie between"):
        fit.plot(start="2030-01-01")
    plt.close("all")


def test_refusals(fit):
    y = nights(20, 0)[0]
    for part in (fit, fit.sub):
        with pytest.raises(ModelError, match="evidence"):
            part.evidence()
    with pytest.raises(ModelError, match="no DIC"):
        fit.sub.dic()
    with pytest.raises(ModelError, match="'smoothed' or 'viterbi'"):
        fit.decode(method="filtered")
    with pytest.raises(ModelError, match="no covariates"):
        fit.bouts(level="sub", covariates=y)
    with pytest.raises(ModelError, match="whole number"):
        hs.ConditionalHMM(epoch="45s").fit(y)
    with pytest.raises(ModelError, match="no time index"):
        hs.ConditionalHMM().fit(y.to_numpy())
    with pytest.raises(DataError, match="negative"):
        hs.ConditionalHMM().fit(y - 1)
    with pytest.raises(ModelError, match="state must be one of"):
        hs.ConditionalHMM(state="asleep")
    with pytest.raises(ModelError, match="sub must be a SplineHMM"):
        hs.ConditionalHMM(sub=hs.HSMM(2))


def test_a_real_week(shared_data):
    counts = hs.read(shared_data / "devices" / "test_sample_rpx_eng.csv")["activity"]
    fitted = quick_fit(hs.ConditionalHMM(), counts, draws=25)
    state = fitted.decode(draws=10)["state"]
    assert state.between_time("01:00", "05:00").str.startswith("rest").mean() > 0.95
    assert state.between_time("09:00", "13:00").str.startswith("rest").mean() < 0.15
    assert (counts[state == "rest.still"] == 0).mean() > 0.9 > 0.5 > (counts[state == "rest.restless"] == 0).mean()


def test_a_first_state_that_is_not_the_lowest_is_not_refined_in_silence():
    emission = hs.emissions.Gaussian(mean=hs.priors.Normal([6, 1], 0.3))
    main = hs.HSMM(2, emission=emission, dwell=hs.dwell.Geometric(), ordered=False)
    with pytest.warns(ModelWarning, match="first state, 0, whose mean is not clearly the lowest"):
        quick_fit(hs.ConditionalHMM(main, 1), nights(160, 2)[0], draws=10)
