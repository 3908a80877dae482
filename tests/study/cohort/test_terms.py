"""Coefficients are pooled only where they mean the same for every subject."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.emissions import Gaussian, Harmonic, PSpline, VonMises
from tests.study.cohort.support import fitted, markov, pooled, rhythm, said

STARTS = ("2024-05-06 00:00", "2024-05-08 08:30", "2024-06-01 16:00")


def rhythms(**options):
    return {start: rhythm(start, seed, **options) for seed, start in enumerate(STARTS)}


@pytest.mark.parametrize(
    ("emission", "term", "options"),
    [
        (Harmonic(period="24h"), "{}1", {}),
        (Harmonic(period=48, harmonics=2), "{}1", {}),
        (Harmonic(period="168h"), "{}1", {"hours": 168, "steps": 336}),
        (Gaussian(formula="harmonic(step, 48)"), "harmonic(step, 48)[{}1]", {}),
    ],
)
def test_phases_are_pooled_by_the_clock(emission, term, options):
    cohort = fitted(rhythms(**options), markov(1, emission=emission))
    names = [f"mean_coef[0, {term.format(wave)}]" for wave in ("cos", "sin", "amplitude")]
    np.testing.assert_allclose(pooled(cohort)[names], [3, 4, 5], atol=0.15)
    np.testing.assert_allclose(cohort.table.set_index("quantity")["mean"][names[0]], 3, atol=0.2)


def test_each_subject_keeps_its_own_zone_and_summer_time():
    data = {zone: rhythm("2024-03-29 09:00", zone=zone) for zone in ("Asia/Tokyo", "Europe/London", "America/Lima")}
    table = fitted(data, markov(1, emission=Harmonic(period="24h"))).table.set_index("quantity")["mean"]
    np.testing.assert_allclose(table["mean_coef[0, cos1]"], 3, atol=0.2)
    np.testing.assert_allclose(table["mean_coef[0, sin1]"], 4, atol=0.2)


@pytest.mark.parametrize(
    ("period", "data", "words"),
    [
        ("10h", rhythms(hours=10), "divides neither a day nor a week"),
        (None, rhythms(), "period was estimated"),
        (48, {name: y.to_numpy() for name, y in rhythms().items()}, "no clock times"),
    ],
)
@pytest.mark.slow
def test_without_a_common_phase_only_the_amplitude_is_pooled(period, data, words):
    cohort = fitted(data, markov(1, emission=Harmonic(period=period)))
    assert pooled(cohort)["mean_coef[0, amplitude1]"] == pytest.approx(5, abs=0.15)
    assert not pooled(cohort).index.str.contains("cos|sin").any()
    assert words in said(cohort)


def regression(seed, levels="abc"):
    rng = np.random.default_rng(seed)
    x, z, g = rng.normal(3 * seed, 1 + seed, 120), rng.normal(size=120), rng.choice(list(levels), 120)
    y = 2 * x - z + pd.Series(g).map({"a": 0, "b": 5, "c": 7}) + rng.normal(0, 0.3, 120)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g})


@pytest.mark.parametrize(
    ("term", "kept"),
    [
        ("x", ["Intercept", "x"]),
        ("center(x)", ["center(x)"]),
        ("scale(x)", []),
        ("poly(x, 2)", []),
        ("bs(x, df=4)", []),
        ("x + sin(2 * pi * step / 48)", ["Intercept", "x"]),
    ],
)
def test_terms_that_rest_on_a_subjects_own_data_are_not_pooled(term, kept):
    model = markov(1, emission=Gaussian(formula=f"z + {term}"))
    cohort = fitted({seed: regression(seed, "a") for seed in range(2)}, model, column="y")
    population = pooled(cohort).filter(like="mean_coef")
    assert set(population.index) == {f"mean_coef[0, {name}]" for name in ["z", *kept]}
    assert population["mean_coef[0, z]"] == pytest.approx(-1, abs=0.1)
    assert ("not pooled" in said(cohort)) == (term != "x")


def test_a_subject_with_another_reference_level_is_left_out():
    data = {seed: regression(seed, levels) for seed, levels in enumerate(["abc", "ac", "bc"])}
    cohort = fitted(data, markov(1, emission=Gaussian(formula="x + z + g")), column="y")
    table = cohort.population.set_index("quantity")[["estimate", "subjects", "left_out"]]
    assert table.loc["mean_coef[0, g[T.c]]"].tolist() == pytest.approx([7, 2, 1], abs=0.2)
    assert table.loc["mean_coef[0, Intercept]"].tolist() == pytest.approx([0, 2, 1], abs=0.2)
    assert table.loc["mean_coef[0, x]"].tolist() == pytest.approx([2, 3, 0], abs=0.1)
    assert "reference level" in said(cohort)


@pytest.mark.parametrize("bounds", [None, (-6, 8)])
@pytest.mark.slow
def test_spline_weights_are_pooled_only_on_common_bounds(bounds):
    data = {seed: np.random.default_rng(seed).normal(seed, 1, 150) for seed in range(2)}
    population = pooled(fitted(data, markov(1, emission=PSpline(knots=2, bounds=bounds)), draws=300))
    assert "mean[0]" in population and ("log_weight[0, 2]" in population) == (bounds is not None)


def test_directions_are_not_pooled_on_a_straight_line():
    rng = np.random.default_rng(0)
    data = {k: pd.DataFrame({"y": rng.vonmises(k * 3.1, 20, 150), "x": rng.normal(size=150)}) for k in (-1, 1)}
    cohort = fitted(data, markov(1, emission=VonMises(formula="x")), column="y")
    assert set(pooled(cohort).index) == {"concentration[0]", "mean_coef[0, x]"}
    assert (np.cos(cohort.table.query("quantity == 'mean[0]'")["mean"]) < -0.99).all()
    assert "direction" in said(cohort)


def test_each_channel_of_a_family_is_turned_to_the_clock():
    data = {
        name: pd.DataFrame({"a": y, "b": 10 - y + rhythm(name, 9) - rhythm(name, 8)}) for name, y in rhythms().items()
    }
    population = pooled(fitted(data, hs.HSMM(1, emission=Harmonic(period="24h")), column=["a", "b"]))
    np.testing.assert_allclose(population[["mean_coef[0, a, sin1]", "mean_coef[0, b, sin1]"]], [4, -4], atol=0.2)
