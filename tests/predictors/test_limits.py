import h5py
import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors import limits
from hsmm_stan.predictors.formula import variables_of
from tests.predictors.support import FRAME, covariates, design_of, matrix_of


def names(count, joiner):
    return joiner.join(f"v{number}" for number in range(count))


# Each with words of the reason for refusing it. No data are given, so nothing can have been evaluated.
REFUSED = {
    "tower": ("I(9**9**9)", "whole number"),
    "tower in a sum": ("I(x + 9**9**9)", "whole number"),
    "tower through functions": ("I(x * I(9)**abs(9**9)**maximum(9, 9))", "whole number"),
    "tower through a factor": ("I(x * C(9)**C(9)**C(9))", "one covariate"),
    "tower of comparisons": ("I(x * ((1<2)*9)**9**9)", "Compare a covariate"),
    "tower of objects": ("I((abs(x > 0, dtype='O') * 9)**9**9)", "unnamed"),
    "float tower": ("I(x * 9.0**9**9)", "finite"),
    "shift": ("I(x * (1 << 10**12))", "whole number"),
    "long number": ("I(x * " + "9" * 4000 + ")", "whole number"),
    "poly": ("poly(x, 100000)", "degree"),
    "poly by keyword": ("poly(x, raw=True, degree=10**5)", "degree"),
    "bs": ("bs(x, df=10**8)", "columns"),
    "bs degree": ("bs(x, degree=900)", "degree"),
    "cr": ("cr(x, 10**8)", "columns"),
    "cc": ("cc(x, df=1e8)", "whole number"),
    "df from data": ("bs(x, df=x @ x)", "arithmetic"),
    "order from data": ("harmonic(x, 24, x)", "cannot depend"),
    "harmonic": ("harmonic(x, 24, order=10**7)", "columns"),
    "nested bases": ("bs(bs(bs(x, df=900), df=900), df=900)", "one covariate"),
    "steps by steps": ("I(poly(x, 1) * lag(x))", "interaction"),
    "broadcast list": ("scale(x, [[[1]], [[2]]], [[1], [2]])", "single value"),
    "repeated text": ("I(x == 'a' * 10**12)", "text or lists"),
    "padded text": ("I(x == '%999999999999d' % 1)", "text or lists"),
    "repeated list": ("bs(x, knots=[1] * 10**12)", "text or lists"),
    "unpacked arguments": ("poly(x, *[10**5])", "arithmetic"),
    "hidden state": ("bs(x, _state=1)", "arguments of bs"),
    "code in a contrast": ("C(g, Treatment(open('f')))", "arithmetic"),
    "attribute of a contrast": ("C(g, contr.mro())", "arithmetic"),
    "high power of a sum": (f"({names(30, '+')})**30", "interaction"),
    "power of a long sum": (f"({names(30, '+')})^6", "columns"),
    "slow power": (f"({names(8, '+')})**8", "products"),
    "power of one term": ("x**999999999999", "interaction"),
    "power of a power": ("(a+b)**9**9", "interaction"),
    "crossing": (names(40, "*"), "columns"),
    "product of sums": (":".join([f"({names(20, '+')})"] * 6), "columns"),
    "long interaction": (names(40, ":"), "interaction"),
    "crossed bases": ("bs(x, df=100):bs(z, df=100):poly(k, 20)", "columns"),
    "length": ("x + " * 10**6 + "x", "characters"),
    "brackets": ("(" * 3000 + "x" + ")" * 3000, "brackets"),
    "calls": ("log(" * 100 + "x" + ")" * 100, "brackets"),
    "signs": ("I(" + "-" * 9000 + "x)", "operations"),
    "long sum": ("I(" + "x+" * 200 + "x)", "operations"),
    "very long sum": ("I(" + "x+" * 4000 + "x)", "operations"),
}


@pytest.mark.parametrize(("formula", "reason"), REFUSED.values(), ids=REFUSED)
def test_an_outsize_formula_is_refused_when_the_model_is_written(formula, reason):
    with pytest.raises(ModelError, match=reason) as caught:
        hs.dwell.Poisson(formula=formula)
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize("version", [1, 2])
def test_and_when_it_arrives_in_a_saved_fit(version, tmp_path):
    model, path = hs.HSMM(1, emission=hs.emissions.Gaussian(formula="log(x)")), tmp_path / "fit.nc"
    model.fit_ml(FRAME["z"], covariates=FRAME, seed=1).save(path)
    with h5py.File(path) as file:
        text = np.array(file.attrs["hsmm_stan_description"]).astype(str).item()
    for formula, reason in REFUSED.values():
        with h5py.File(path, "r+") as file:
            file.attrs["hsmm_stan_description"] = text.replace("log(x)", formula)
            file.attrs["hsmm_stan_format"] = version
        with pytest.raises(ModelError, match=reason):
            hs.load(path)


def test_a_formula_that_earlier_releases_gave_an_intercept_opens_with_it(tmp_path):
    frame, path = (
        FRAME.assign(g=np.resize(list("ab"), len(FRAME)), hour=np.arange(len(FRAME)) % 24.0),
        tmp_path / "f.nc",
    )
    formula = "g + s(hour, period=24, k=4)"
    fit = hs.HSMM(1, emission=hs.emissions.Gaussian(formula=formula)).fit_ml(frame["z"], covariates=frame, seed=1)
    fit.save(path)
    with h5py.File(path, "r+") as file:
        text = np.array(file.attrs["hsmm_stan_description"]).astype(str).item()
        file.attrs["hsmm_stan_description"] = text.replace(formula, f"0 + {formula}")
        file.attrs["hsmm_stan_version"] = "0.2.0"
    np.testing.assert_allclose(hs.load(path).residuals(), fit.residuals())


def test_levels_are_counted_before_they_become_columns():
    frame = covariates(100_000).assign(name=lambda frame: frame.index.astype(str), many=np.arange(100_000) % 40)
    for formula in ("name", "I(name)", "Q('name')", "C(x)", "z:C(2 * x)"):
        with pytest.raises(DataError, match="100,000 levels"):
            design_of(formula, frame)
    with pytest.raises(DataError, match="200 levels"):
        design_of("C(x)")
    for formula in ("C(step % 5000)", "C(many):C(step % 41)", "C(many):bs(x, df=40)"):
        with pytest.raises(ModelError, match="1,000 columns"):
            design_of(formula, frame)


def test_text_in_a_covariate_cannot_be_repeated():
    for formula in ("I(g * 3)", "I(scale(g, False, False) * 3)"):
        with pytest.raises(DataError, match="cannot be applied"):
            design_of(formula)


def test_the_size_of_the_matrix_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", limits.Limit(1500, "cells", ""))
    design_of("poly(x, 5)")
    with pytest.raises(ModelError, match="1,500 cells"):
        matrix_of("poly(x, 5)", new=covariates(400))


def test_large_real_formulas_pass():
    assert len(variables_of(names(300, " + "))) == 300
    assert len(variables_of(f"({names(12, ' + ')})**3")) == 12
    assert len(variables_of(f"I({names(100, ' + ')})")) == 100
    assert len(design_of("g * (bs(x, df=40) + harmonic(step, 24 * 12, order=20)) + poly(z, 10)")) == 252


def test_constants_and_names_mean_what_python_says():
    x, expected = FRAME["x"], FRAME["a b"] * np.pi / 2**10 - 1e-3
    np.testing.assert_allclose(matrix_of("I(`a b` * np.pi / 2**10 - 10**-3)")[:, 1], expected)
    np.testing.assert_allclose(matrix_of("np.maximum(Q('x'), sqrt(16) + (1 << 1))")[:, 1], np.maximum(x, 6))
    np.testing.assert_allclose(matrix_of("I((g == 'a') & ~(x > pi))")[:, 1], (FRAME["g"] == "a") & (x <= np.pi))
    np.testing.assert_allclose(matrix_of("harmonic(x, k)")[:, 1], np.cos(2 * np.pi * x / FRAME["k"]))
