"""Models in continuous time, against scipy's matrix exponential, gamma stays and a published fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, DataWarning, ModelError, ModelWarning
from tests.references import continuous as reference
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

LEADS = np.array([[0, 0.7, 0.3], [0.4, 0, 0.6], [0.9, 0.1, 0]])
PARAMS = {"mean": [0, 2, 5], "sd": [1, 0.7, 1.2], "dwell_mean": np.array([4, 0.6, 9]), "switching": LEADS}
RATES = LEADS / PARAMS["dwell_mean"][:, None]
TWO = {"mean": [0, 3], "sd": [1, 1], "dwell_mean": np.array([8.0, 5.0])}
SWAP = 1 - np.eye(2)


def uneven(count, seed=0, gap=1.0):
    rng = np.random.default_rng(seed)
    return pd.Series(rng.normal(2, 2, count), np.cumsum(rng.exponential(gap, count)) - 3)


def densities(y, params=PARAMS):
    return np.nan_to_num(stats.norm.logpdf(np.asarray(y)[:, None], params["mean"], params["sd"]))


def gamma_stays(count, shape, seed, means=TWO["dwell_mean"]):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(1, count))
    path, stays = reference.simulated(times, means, SWAP, [shape] * 2, rng)
    return pd.Series(rng.normal(3.0 * path), times), stays


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize("gap", [1e-4, 1, 300])
@pytest.mark.parametrize("shapes", [[1, 1, 1], [3, 1, 2]])
@pytest.mark.parametrize("start", ["stationary", "uniform", "flat", [0.2, 0, 0.8]])
def test_the_likelihood_is_that_of_the_matrix_exponential(kernel, gap, shapes, start):
    y = uneven(37, gap=gap).mask(lambda y: y > 5)
    model = hs.HSMM(3, dwell=dwell.Erlang(shapes), start=start, kernel=kernel)
    first = reference.beginning(start if isinstance(start, list) else 1 / 3, shapes)
    first = {"stationary": reference.stationary(RATES, shapes), "flat": np.full(len(first), 1 / len(first))}.get(
        str(start), first
    )
    expected = reference.smoothed(y.index, RATES, shapes, first, densities(y))[0]
    assert model.log_likelihood(y, PARAMS) == pytest.approx(expected, abs=1e-8)
    assert_gradient_is_right(model, y, PARAMS)


def covariate_cases():
    """Each model, its further parameters, and its rates at a value of x."""
    slopes, logs = np.array([[0, 0.5, -0.3], [0.2, 0, 0.8], [-0.6, 0.1, 0]]), np.log(RATES + np.eye(3))
    by_state, by_move = np.column_stack([np.log(PARAMS["dwell_mean"]), [0.4, -0.7, 0.2]]), np.stack([logs, slopes], -1)

    def means(x):
        return np.exp(by_state @ [1, x])[:, None]

    def leads(x):
        return softmax(np.where(np.eye(3), -np.inf, logs + slopes * x), axis=1)

    both = {"dwell_coef": by_state, "switching_coef": by_move}
    yield {"formula": "x"}, None, {"dwell_coef": by_state}, lambda x: LEADS / means(x)
    yield {}, switching.Logit("x"), {"switching_coef": by_move}, lambda x: RATES * np.exp(slopes * x)
    yield {"formula": "x"}, switching.Logit("x"), both, lambda x: leads(x) / means(x)


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize("shapes", [[1, 1, 1], [2, 3, 1]])
@pytest.mark.parametrize(("formula", "moves", "more", "rates"), list(covariate_cases()))
def test_covariates_act_on_the_rates_of_the_interval_before_their_row(kernel, shapes, formula, moves, more, rates):
    ys, rng = [uneven(21, 1), uneven(1, 2), uneven(14, 3)], np.random.default_rng(4)
    xs = [pd.DataFrame({"x": rng.normal(size=len(y)).round(1)}, y.index) for y in ys]
    model, expected = hs.HSMM(3, dwell=dwell.Erlang(shapes, **formula), switching=moves, kernel=kernel), 0
    for y, x in zip(ys, xs, strict=True):
        each = np.array([rates(value) for value in x["x"]])
        expected += reference.smoothed(y.index, each, shapes, reference.stationary(each[0], shapes), densities(y))[0]
    assert model.log_likelihood(ys, PARAMS | more, covariates=xs) == pytest.approx(expected, abs=1e-8)
    assert_gradient_is_right(model, ys, PARAMS | more, covariates=xs)
    structure, values = model._at(PARAMS | more, data := model._recordings_(ys, xs))
    process = hs.models.hsmm.process.HSMMProcess(structure, values, data)
    assert hs.recursion.filter_forward(process.chain, process.log_densities(), data.lengths)[1].sum() == pytest.approx(
        expected
    )


def test_on_a_grid_it_is_the_discrete_model_that_it_implies():
    y = uneven(200).set_axis(pd.date_range("2024-01-01", periods=200, freq="30min")).drop(pd.Timestamp("2024-01-02"))
    step = expm(reference.generator(RATES, [1, 1, 1]) / 2)
    leaving = 1 - step.diagonal()
    implied = PARAMS | {"dwell_mean": 1 / leaving, "switching": step * (1 - np.eye(3)) / leaving[:, None]}
    discrete = hs.HSMM(3, dwell=dwell.Geometric()).log_likelihood(y, implied)
    assert hs.HSMM(3, dwell=dwell.Exponential()).log_likelihood(y, PARAMS) == pytest.approx(discrete, abs=1e-9)


def test_dates_and_durations_are_in_hours_whatever_their_resolution():
    model, y = hs.HSMM(3, dwell=dwell.Exponential()), uneven(30)
    seconds = np.rint(3600 * (y.index - y.index[0])).astype(int)
    expected, elapsed = model.log_likelihood(y.set_axis(seconds / 3600), PARAMS), pd.to_timedelta(seconds, "s")
    dates = pd.Timestamp("2024-03-30 20:00", tz="Europe/London") + elapsed  # The clocks go forward in that night.
    for index in (elapsed, dates, dates.as_unit("s")):
        assert model.log_likelihood(y.set_axis(index), PARAMS) == pytest.approx(expected, abs=1e-9)
    in_seconds = PARAMS | {"dwell_mean": 3600 * PARAMS["dwell_mean"]}
    assert model.log_likelihood(y.set_axis(seconds), in_seconds) == pytest.approx(expected, abs=1e-9)


def test_whole_times_that_happen_to_be_unique_in_a_long_table_are_still_times():
    model = hs.HSMM(3, dwell=dwell.Exponential())
    table = pd.DataFrame({"id": list("aabbab"), "y": [0, 2, 5, 5, 1, 0.0]}, [0, 7, 1, 30, 9, 31])
    apart = sum(model.log_likelihood(part["y"], PARAMS) for _, part in table.groupby("id"))
    assert model.log_likelihood(table, PARAMS, subject="id") == pytest.approx(apart)


def test_a_stay_far_too_short_for_its_phases_keeps_its_precision():
    """Leaving within the gap needs all eight phases to end, which has a probability near 1e-45."""
    model = hs.HSMM(2, dwell=dwell.Erlang([8, 1]), start=[1, 0])
    y, params = pd.Series([0.0, 3.0], [0, 1e-5]), TWO | {"dwell_mean": [8, 1e12]}
    expected = stats.gamma.logcdf(1e-5, 8) + 2 * stats.norm.logpdf(0)
    assert model.log_likelihood(y, params, labels=[0, 1]) == pytest.approx(expected, abs=1e-9)


def test_a_path_that_falls_far_behind_before_it_wins_is_not_lost():
    model = hs.HSMM(2, dwell=dwell.Exponential(), switching=priors.Dirichlet([[0, 1], [0, 0]]), start=[1, 0])
    y = uneven(700).pipe(lambda y: pd.Series(np.repeat([0, 3.0, 0], [10, 300, 390]), y.index))
    expected = reference.smoothed(y.index, np.array([[0, 1 / 8], [0, 0]]), [1, 1], [1, 0], densities(y, TWO))[0]
    assert model.log_likelihood(y, TWO) == pytest.approx(expected, abs=1e-7)
    assert_gradient_is_right(model, y, TWO)


def test_the_published_rates_of_vessel_disease(shared_data):
    cav = pd.read_csv(shared_data / "classic" / "cav.csv", index_col="years")
    allowed = priors.Dirichlet([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
    model = hs.HSMM(
        [1, 2, 3, 4], emission=emissions.Categorical(), dwell=dwell.Exponential(), switching=allowed, start=[1, 0, 0, 0]
    )
    fit = model.fit_ml(cav[["patient", "state"]], labels=cav["state"], subject="patient", seed=1)
    assert -2 * fit.log_likelihood == pytest.approx(3986.087, abs=0.002)
    rates = fit.rates()
    assert rates[["state", "to_state"]].to_numpy().tolist() == [[1, 2], [1, 4], [2, 1], [2, 3], [2, 4], [3, 2], [3, 4]]
    np.testing.assert_allclose(rates["mean"], [0.1261, 0.0486, 0.2379, 0.3051, 0.0759, 0.1506, 0.3344], atol=1e-4)
    assert (rates["lower"] < rates["mean"]).all()


@pytest.mark.parametrize("shapes", [[1, 1], [3, 2]])
def test_the_evidence_is_the_integral_over_the_prior(shapes):
    y, prior = gamma_stays(40, 2, seed=3)[0], priors.LogNormal(1.5, 0.8)
    known = emissions.Gaussian(mean=priors.Fixed([0, 3]), sd=priors.Fixed(1))
    evidence = hs.HSMM(2, emission=known, dwell=dwell.Erlang(shapes, prior=prior)).fit(y, seed=1).evidence()
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    logs = []
    for pair in np.ndindex(12, 12):
        rates = SWAP / np.exp(1.5 + 0.8 * nodes[list(pair)])[:, None]
        likelihood = reference.smoothed(y.index, rates, shapes, reference.stationary(rates, shapes), densities(y, TWO))[
            0
        ]
        logs.append(likelihood + np.log(weights[list(pair)].prod() / (2 * np.pi)))
    assert evidence.reliable
    assert evidence.log_evidence == pytest.approx(logsumexp(logs), abs=0.05)


@pytest.mark.parametrize("shape", [1, 5])
def test_the_evidence_says_whether_stays_are_regular(shape):
    y = gamma_stays(600, shape, seed=shape)[0]
    fits = {each: quick_fit(hs.HSMM(2, dwell=dwell.Erlang(each)), y) for each in (1, 5)}
    table = hs.compare(fits)
    assert table.index[0] == shape and table["log_bayes_factor"].iloc[1] < -5
    assert_recovered(fits[shape], TWO)


def test_the_unit_of_time_changes_neither_the_evidence_nor_the_states():
    y, model = gamma_stays(300, 1, seed=2)[0], hs.HSMM(2, dwell=dwell.Exponential())
    fits = [quick_fit(model, y.set_axis(y.index * unit)) for unit in (1e-3, 86400)]
    assert fits[0].evidence().log_evidence == pytest.approx(fits[1].evidence().log_evidence, abs=0.1)
    np.testing.assert_allclose(fits[0].params["dwell_mean"] / 1e-3, fits[1].params["dwell_mean"] / 86400, rtol=0.05)
    assert np.abs(fits[0].decode()[0].to_numpy() - fits[1].decode()[0].to_numpy()).mean() < 0.005


def test_simulated_stays_are_gamma():
    model = hs.HSMM(2, dwell=dwell.Erlang([4, 1]))
    path = model.simulate(pd.Index(np.arange(60_000) / 10), TWO, seed=1)["state"].to_numpy()
    first, steps = hs.recursion.stays(path)
    for state, shape in enumerate([4, 1]):
        law = stats.gamma(shape, scale=TWO["dwell_mean"][state] / shape)
        assert stats.kstest(steps[path[first] == state] / 10, law.cdf).pvalue > 0.01


class TestAFit:
    SHAPES = (3, 2)

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls):
        y = gamma_stays(150, 3, seed=1)[0]
        return hs.HSMM(2, dwell=dwell.Erlang(cls.SHAPES)).fit_ml(y, seed=1)

    def smoothed(self, fit, times, y=None):
        """At these times, after they have joined the data's own as rows with nothing observed."""
        y = pd.Series(fit._data_.values[:, 0], fit._data_.times) if y is None else y
        whole, rates = y.reindex(y.index.union(times)), SWAP / fit.params["dwell_mean"][:, None]
        start = reference.stationary(rates, self.SHAPES)
        total, shares = reference.smoothed(whole.index, rates, self.SHAPES, start, densities(whole, fit.params))
        return total, shares[whole.index.get_indexer(times)]

    def test_decodes_at_and_between_and_after_its_rows(self, fit):
        times = fit._data_.times
        np.testing.assert_allclose(fit.decode()[[0, 1]], self.smoothed(fit, times)[1], atol=1e-9)
        asked = pd.Index([times[-1] + 4, 10.5, times[0], 77.25, times[9], 10.5])
        np.testing.assert_allclose(
            fit.decode_at(asked)[[0, 1]], self.smoothed(fit, asked.unique())[1][[0, 1, 2, 3, 4, 1]], atol=1e-9
        )
        assert (fit.decode(method="viterbi")["state"] == fit.decode()["state"]).mean() > 0.95
        np.testing.assert_allclose(fit.sample_paths(count=2000).mean(axis=1), fit.decode()[1], atol=0.05)
        with pytest.raises(DataError, match="begins at the first row"):
            fit.decode_at([-5])
        with pytest.raises(DataError, match="times like those of the data"):
            fit.decode_at(["2024-01-01"])

    def test_forecasts_and_scores_at_uneven_times(self, fit):
        last = fit._data_.times[-1]
        for horizon, ahead in ((3, [1, 2, 3]), (0.5, [0.5]), ([last + 0.1, last + 7], [0.1, 7])):
            table = fit.forecast(horizon)
            np.testing.assert_allclose(table.index, last + np.array(ahead))
            np.testing.assert_allclose(table[[0, 1]], self.smoothed(fit, table.index)[1], atol=1e-9)
        new = pd.Series([0.3, 2.9], [last + 0.7, last + 6])
        both = pd.concat([pd.Series(fit._data_.values[:, 0], fit._data_.times), new])
        assert -fit.log_score(new, kind="joint") == pytest.approx(
            self.smoothed(fit, new.index, both)[0] - fit.log_likelihood
        )
        with pytest.raises(DataError, match="not after the recording's last"):
            fit.forecast([last])

    def test_gives_the_time_in_each_state(self, fit):
        times, means = fit._data_.times, fit.params["dwell_mean"]
        fine = np.linspace(times[0], times[-1], 20_000)
        stays = fit.stays()
        np.testing.assert_allclose(stays["time"], np.trapezoid(fit.decode_at(fine)[[0, 1]], fine, axis=0), rtol=1e-4)
        np.testing.assert_allclose(stays["mean_length"], means, rtol=0.15)
        np.testing.assert_allclose(fit.occupancy()["mean"], means / means.sum())
        bouts = fit.bouts()
        np.testing.assert_allclose([*bouts["start"], times[-1]], [times[0], *bouts["end"]])

    def test_gives_the_lengths_of_stays(self, fit):
        means, table = fit.params["dwell_mean"], fit.dwell_distribution()["probability"]
        for state, shape in enumerate(self.SHAPES):
            ended = table[state].cumsum()
            np.testing.assert_allclose(
                ended, stats.gamma.cdf(ended.index, shape, scale=means[state] / shape), atol=1e-12
            )
        # After one row that says nothing, what is left of a stay is what is left at a random moment.
        left = fit.time_left(pd.Series([np.nan], [0.0]))["survival"]
        beyond = [
            stats.gamma(shape, scale=mean / shape).expect(lambda x: x - 4, lb=4)
            for shape, mean in zip(self.SHAPES, means, strict=True)
        ]
        assert left[4.0] == pytest.approx(sum(beyond) / means.sum())
        step = expm(reference.generator(SWAP / means[:, None], self.SHAPES))
        assert fit.transitions()["mean"][1] == pytest.approx(step[:3, 3:].sum() / 3)

    def test_is_checked_drawn_and_saved(self, fit, tmp_path):
        assert stats.kstest(fit.residuals()["y"], "norm").pvalue > 0.01
        assert hs.plots.dwell(fit).get_xlabel() == "length of stay (units of time)"
        fit.save(tmp_path / "fit.nc")
        loaded = hs.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.decode_at([20.5]), fit.decode_at([20.5]))
        assert loaded.model == fit.model and "continuous time" in repr(loaded)


def test_states_between_rows_keep_the_covariates_of_their_interval():
    y = gamma_stays(120, 1, seed=4)[0]
    x = pd.DataFrame({"x": np.random.default_rng(1).normal(size=len(y))}, y.index)
    fit = hs.HSMM(2, dwell=dwell.Exponential(formula="lag(x, 1)")).fit_ml(y, covariates=x, seed=1)
    between = fit.decode_at(y.index.union(y.index[1:] - 0.3 * np.diff(y.index)))
    np.testing.assert_allclose(between.loc[y.index, 1], fit.decode()[1], atol=1e-9)


def test_under_a_daily_wave_the_quoted_stay_is_in_the_same_units():
    y = gamma_stays(400, 1, seed=5, means=[8, 5])[0]
    y.index = pd.Timestamp("2024-01-01") + pd.to_timedelta(y.index, "h")
    plain, waved = (
        hs.HSMM(2, dwell=dwell.Exponential(), switching=moves).fit_ml(y, seed=1).summary()["estimate"]
        for moves in (None, switching.Logit("harmonic(hour, 24)"))
    )
    names = ["dwell_mean[0]", "dwell_mean[1]"]
    np.testing.assert_allclose(waved[names], plain[names], rtol=0.07)


def test_ties_and_a_formula_for_one_state_work_in_continuous_time():
    y = uneven(30)
    x, slope = pd.DataFrame({"x": np.arange(30.0) % 2}, y.index), 0.5
    model = hs.HSMM(3, dwell=dwell.Exponential(formula=[None, "x", None], shared={"mean": [0, 1, 0]}), start="uniform")
    means = np.array([[4, np.exp(slope * value), 4] for value in x["x"]])
    expected = reference.smoothed(y.index, LEADS / means[..., None], [1, 1, 1], np.full(3, 1 / 3), densities(y))[0]
    params = PARAMS | {"dwell_mean": [4, 1, 4], "dwell_coef": [[np.nan] * 2, [0, slope], [np.nan] * 2]}
    assert model.log_likelihood(y, params, covariates=x) == pytest.approx(expected)


def test_stays_that_are_lost_between_the_rows_are_warned_of():
    y = gamma_stays(400, 1, seed=1, means=[0.02, 0.02])[0]
    with pytest.warns(ModelWarning, match="too short for the rows to show"):
        quick_fit(hs.HSMM(2, dwell=dwell.Exponential()), y)


@pytest.mark.slow
def test_a_study_finds_a_difference_in_stays(tmp_path):
    groups = pd.DataFrame({"group": ["a"] * 5 + ["b"] * 5}, index=list("pqrstuvwxy"))
    recordings = {}
    for number, (name, group) in enumerate(groups["group"].items()):
        y = gamma_stays(500, 1, seed=number, means=[8 if group == "a" else 3, 5])[0]
        recordings[name] = y.set_axis(pd.Timestamp("2024-01-01") + pd.to_timedelta(y.index, "h"))
    study = hs.Hierarchical(hs.HSMM(2, dwell=dwell.Exponential()), "group").fit(recordings, groups, workers=1)
    contrast = study.contrast("group")
    assert contrast.loc["dwell_mean[0]", "lower"] < -5 < contrast.loc["dwell_mean[0]", "upper"] + 1.5 < 0
    assert contrast.loc["dwell_mean[1]", "lower"] < 0 < contrast.loc["dwell_mean[1]", "upper"]
    assert study.subject("p").decode().index.equals(recordings["p"].index)
    assert "Mean stay in “0”, steps" not in study.write_report(tmp_path).read_text("utf-8")
    assert not any("different lengths" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dwell.Erlang(2.5), "shape"),
        (lambda: dwell.Erlang(0), "shape"),
        (lambda: dwell.Erlang(21), "shape"),
        (lambda: hs.HSMM(3, dwell=dwell.Erlang([2, 2])), "2 entries"),
        (lambda: hs.HSMM(2, dwell=[dwell.Erlang(2), dwell.Poisson()]), "every state needs"),
        (lambda: hs.HSMM(2, dwell=dwell.Exponential(), emission=emissions.Gaussian(ar=1)), "counts in steps"),
        (lambda: hs.SplineHMM(2, dwell=dwell.Exponential()).fit(np.arange(50.0)), "only HSMM"),
        (lambda: hs.HDPHMM(dwell=dwell.Exponential()), "only HSMM"),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([0, 2, 2], "not later"),
        ([3.0, 2, 1], "not later"),
        ([0, np.nan, 2], "no time"),
        (list("abc"), "must hold numbers"),
    ],
)
def test_times_that_do_not_increase_are_refused(index, message):
    with pytest.raises(DataError, match=message):
        hs.HSMM(2, dwell=dwell.Exponential()).log_likelihood(pd.Series([0, 1, 2.0], index), TWO)


def test_times_that_were_left_in_a_column_are_pointed_out():
    model = hs.HSMM(2, emission={"y": emissions.Gaussian()}, dwell=dwell.Exponential())
    params = {"y_mean": [0, 3], "y_sd": 1, "dwell_mean": 2}
    with pytest.warns(DataWarning, match=r"set_index\('years'\)"):
        model.log_likelihood(pd.DataFrame({"years": [0, 0.5, 4], "y": [0, 1, 2.0]}, [0, 1, 5]), params)


def test_the_refusal_of_uneven_times_points_to_continuous_time():
    with pytest.raises(DataError, match=r"dwell\.Exponential"):
        hs.HSMM(2).fit(uneven(50))
