import formulaic
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import orth

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.predictors.formula import variables_of, with_full_cubic_bases
from tests.predictors.support import FRAME, design_of, matrix_of, recordings

X = FRAME["x"].to_numpy()
IDENTIFIED = [
    "cr(x, df=5)",
    "cr(x, knots=[3, 6])",
    "cr(x, 4, constraints='center')",
    "cc(x, df=4)",
    "cr(x, df=4) + cc(z, df=4)",
    "cr(x, df=3) * cc(z, df=3)",
    "cr(x, df=3):cc(z, df=3)",
    "g * cr(x, df=4)",
    "g:cr(x, df=4)",
    "g / cc(x, df=4)",
    "z:cr(x, df=4)",
    "cr(x, df=4) + z:cr(x, df=4)",
    "bs(x, df=5)",
    "bs(x, df=5, include_intercept=True)",
    "g * bs(x, df=4)",
    "poly(x, 4)",
    "poly(x, 2) * C(k)",
    "g:C(k)",
]


def assert_same_span(one, other):
    one, other = (orth(matrix / np.linalg.norm(matrix, axis=0), 1e-9) for matrix in (one, other))
    np.testing.assert_allclose(one @ one.T, other @ other.T, atol=1e-7)


@pytest.mark.parametrize("formula", IDENTIFIED)
def test_a_design_has_full_rank_and_spans_all_that_formulaic_does(formula):
    matrix = matrix_of(formula)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1]
    assert_same_span(matrix, formulaic.model_matrix(formula, FRAME).to_numpy(float))
    assert design_of(formula).problems(recordings()) == []
    np.testing.assert_allclose(matrix_of(formula, new=FRAME[:3]), matrix[:3], atol=1e-12)


@pytest.mark.parametrize(("name", "ends"), [("cr", "natural"), ("cc", "periodic")])
def test_a_coefficient_is_the_height_at_a_knot_above_the_first(name, ends):
    heights = np.array([2.0, -1, 4, 2])
    curve = CubicSpline([0, 3, 7, 10], heights, bc_type=ends)(X)
    matrix = matrix_of(f"{name}(x, knots=[3, 7], lower_bound=0, upper_bound=10)")
    np.testing.assert_allclose(matrix @ np.r_[2, heights[1:] - 2][: matrix.shape[1]], curve)


@pytest.mark.parametrize("formula", [*IDENTIFIED, "x", "scale(x) * g", "center(x):z", "trailing_mean(x, 5) + lag(x)"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e9, 0), (1.8, 32), (3600, 1.7e9)])
def test_the_units_of_a_covariate_change_neither_the_span_nor_the_scaled_columns(formula, factor, shift):
    other = FRAME.assign(x=factor * X + shift)
    converted = formula.replace("[3, 6]", str([factor * 3 + shift, factor * 6 + shift]))
    scaled = []
    for text, frame in ((formula, FRAME), (converted, other)):
        design = design_of(text, frame)
        assert design.problems(recordings(frame)) == []
        scaled.append(design.matrix(recordings(frame)) / design.spread)
    np.testing.assert_allclose(*scaled, atol=1e-7)
    assert_same_span(*scaled)


def test_the_rules_beyond_the_fitted_range():
    low, high = X.min(), X.max()

    def at(formula, *points):
        return matrix_of(formula, new={"x": points})

    np.testing.assert_array_equal(at("bs(x, df=5)", -50, 50), at("bs(x, df=5)", low, high))
    np.testing.assert_allclose(at("cc(x, df=4)", 4 + high - low, 4 - high + low), at("cc(x, df=4)", 4, 4))
    edge, near, far = at("cr(x, df=5)", high, high + 1, high + 7)
    np.testing.assert_allclose(far - edge, 7 * (near - edge), atol=1e-12)
    np.testing.assert_allclose((edge - at("cr(x, df=5)", high - 1e-5)[0]) / 1e-5, near - edge, atol=1e-6)
    fitted = np.polyfit(X, matrix_of("poly(x, 2)")[:, 2], 2)
    assert at("poly(x, 2)", 50)[0, 2] == pytest.approx(np.polyval(fitted, 50))
    with pytest.raises(DataError, match="beyond"):
        at("bs(x, df=5, extrapolation='raise')", 50)


@pytest.mark.parametrize(
    "contrast",
    ['Treatment("b")', "Treatment(reference='b')", "contr.treatment('b')", "contrasts=contr.treatment(base='b')"],
)
def test_the_reference_level_can_be_chosen(contrast):
    expected = np.c_[np.ones(len(FRAME)), FRAME["g"] == "a", FRAME["g"] == "c"]
    np.testing.assert_array_equal(matrix_of(f"C(g, {contrast})"), expected)
    np.testing.assert_array_equal(matrix_of(f"C(g, {contrast})", new={"g": ["c"]}), [[1, 0, 1]])
    assert variables_of(f"C(g, {contrast})") == {"g"}


def test_other_contrasts():
    np.testing.assert_array_equal(matrix_of("C(k, Treatment(2))")[:, 1], FRAME["k"] == 1)
    np.testing.assert_array_equal(matrix_of("C(g, contr.treatment)"), matrix_of("g"))
    for contrast in ("Sum", "contr.sum()"):
        np.testing.assert_array_equal(matrix_of(f"C(g, {contrast})", new={"g": ["c"]}), [[1, -1, -1]])
    assert variables_of("C(Treatment) + log(Sum)") == {"Treatment", "Sum"}
    with pytest.raises(DataError, match="nowhere"):
        design_of("C(g, Treatment('nowhere'))")


def test_a_caret_is_not_taken_for_a_power():
    for formula in ("I(x^2)", "log(x^2)", "poly(x, 2^2)"):
        with pytest.raises(ModelError, match=r"written with \*\*, as in .*\*\* 2"):
            variables_of(formula)
    np.testing.assert_array_equal(matrix_of("I((x > 5) ^ (z > 0))")[:, 1], (X > 5) != (FRAME["z"] > 0))
    assert "I(x**2)" in design_of("x + x^2").problems(recordings())[0].text
    assert design_of("(x + z)^2").problems(recordings()) == []


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("x + z + I(1e9 * x - z + 3)", "I(1000000000.0 * x - z + 3)"),
        ("x + cr(x, df=3)", "cr(x, df=3)[3]"),
        ("cc(x, 3, constraints=None)", "cc(x, 3, constraints=None)[3]"),
        ("z + I(sin(x) ** 2 + cos(x) ** 2)", "I(sin(x) ** 2 + cos(x) ** 2)"),
        ("C(k) + k", "k"),
    ],
)
def test_a_collinear_column_is_named(formula, column):
    (problem,) = design_of(formula).problems(recordings())
    assert f"already determine {column!r}." in problem.text


def test_a_fit_warns_of_collinear_columns_and_counts_a_spline_rightly(tmp_path):
    y = np.sin(X) + np.random.default_rng(2).normal(0, 0.3, len(X))

    def fit(formula):
        return hs.HSMM(1, emission=hs.emissions.Gaussian(formula=formula)).fit_ml(y, covariates=FRAME, seed=1)

    with pytest.warns(ModelWarning, match="collinear"):
        full = fit("cr(x, df=5, constraints=None)")
    identified = fit("cr(x, df=5)")
    assert (identified.parameter_count, identified.warnings, len(full.warnings)) == (6, [], 1)
    assert identified.log_likelihood == pytest.approx(full.log_likelihood)
    least_squares = np.linalg.lstsq(matrix_of("cr(x, df=5)"), y)[0]
    np.testing.assert_allclose(identified.params["mean_coef"][0], least_squares, atol=1e-4)
    identified.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").model == identified.model


@pytest.mark.parametrize(
    "formula",
    [
        "cr(x, df=4) * g + cc(log(`a b`), knots=[-1], )",
        "scale(cr (x, 3)) + {cc(x, 3)} + I(g == 'cr(x)')",
        "cr(x, 3, None, None, None, 'center') + cc(z, df=3, constraints=None)",
    ],
)
def test_a_formula_of_the_first_format_keeps_the_columns_of_formulaic(formula):
    expected = formulaic.model_matrix(formula, FRAME).to_numpy(float)
    np.testing.assert_allclose(matrix_of(with_full_cubic_bases(formula)), expected, atol=1e-14)
