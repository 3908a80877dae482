"""Every table with intervals takes a level and shows it."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hsmm_stan as hs
from tests.released.release import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
FEW = {"draws": 5}
TABLES = [
    ("default", hs.Fit.forecast, {"horizon": 2, **FEW}),
    ("default", "dwell_distribution", FEW),
    ("default", "summary", {}),
    ("maximum-likelihood", "summary", {}),
    *(("logit-markov", name, {}) for name in ("coefficients", "occupancy", "transitions", "mean_stays")),
    ("logit-markov", "expected_dwell", {}),
    ("spline-shared", "densities", FEW),
    ("harmonic-hmm", "frequencies", {}),
    ("harmonic-hmm", "dominant_frequency", FEW),
    ("hdp-hmm", "signal", FEW),
    *(("sleep", getattr(hs.wearables, name), FEW) for name in ("daily_profile", "rest_measures", "sleep_measures")),
    ("sleep", hs.wearables.nights, FEW),
    ("sleep", hs.wearables.nights, {"rest": "wake", **FEW}),
]


def stored(name):
    return next(release for release in RELEASES if name in release.names).fit(name)


@pytest.mark.parametrize(("name", "method", "options"), TABLES)
def test_a_table_shows_the_level_that_was_asked_for(name, method, options):
    fit = stored(name)
    function = getattr(type(fit), method) if isinstance(method, str) else method
    table = function(fit, level=0.8, **options)
    assert table.attrs["level"] == 0.8
    assert repr(table).endswith("[80% intervals]") and "80% intervals" in table._repr_html_()
    assert inspect.signature(function).parameters["level"].default in (None, 0.9, 0.95)


def test_a_summary_keeps_its_default_and_takes_any_level():
    fit = stored("default")
    usual, half = fit.summary(), fit.summary(level=0.5)
    assert "lower" not in usual and f"[{usual.attrs['level']:.0%} intervals]" in repr(fit)
    assert half.drop(columns=["lower", "upper"]).equals(usual.drop(columns=usual.columns[2:4]))
    draws = fit.posterior["mean"].isel(state=0)
    assert half.iloc[:, 2:4].loc[f"mean[{fit.states[0]}]"].tolist() == pytest.approx(np.quantile(draws, [0.25, 0.75]))
    with pytest.raises(hs.errors.ModelError, match="level must be"):
        fit.summary(level=95)


def test_a_confidence_interval_has_the_width_of_its_level():
    fit = stored("maximum-likelihood")
    for table, level in ((fit.summary(), 0.95), (fit.summary(level=0.5), 0.5)):
        row = table.loc[f"mean[{fit.states[0]}]"]
        assert row["upper"] - row["lower"] == pytest.approx(2 * norm.ppf(0.5 + level / 2) * row["sd"], rel=1e-3)
    assert "95% intervals" in repr(fit) and "95% intervals" in fit._repr_html_()


def test_the_level_follows_the_bounds_and_is_never_claimed_for_a_mixture_of_levels():
    fit = stored("default")
    table, other = fit.dwell_distribution(3, draws=5), fit.dwell_distribution(3, draws=5, level=0.5)
    assert list(table) == ["probability", "lower", "upper"] and isinstance(table, pd.DataFrame)
    for derived in (table.round(2), table.head(1), table.reset_index(), pickle.loads(pickle.dumps(table))):
        assert "90% intervals" in repr(derived)
    for derived in (table[["probability"]], pd.concat([table, other])):
        assert "intervals" not in repr(derived)
