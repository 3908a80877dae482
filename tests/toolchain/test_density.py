import shutil
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsmm_stan.errors import ModelError
from hsmm_stan.toolchain import build, builds, load_density, log_densities
from hsmm_stan.toolchain.bundled import BundledStan
from tests.toolchain.support import toy_data

pytestmark = pytest.mark.usefixtures("toy")

POINT = np.array([2.0, 5.0, np.log(3)])
GRADIENT = [-1, -1, -5]


def generated(model):
    return model.param_constrain(POINT, include_gq=True, rng=model.new_rng(1))[3:]


@pytest.mark.parametrize("propto", [False, True])
@pytest.mark.parametrize("jacobian", [False, True])
def test_density_and_derivatives_match_the_formula(propto, jacobian):
    model = load_density("toy", toy_data())
    flags = {"propto": propto, "jacobian": jacobian}
    value = -0.5 - 2 - 6 + (not propto) * np.log(2) + jacobian * np.log(3)
    gradient, hessian = [-1, -1, jacobian - 6], np.diag([-1, -0.25, -6])
    assert model.log_density(POINT, **flags) == pytest.approx(value)
    for result, expected in [
        (model.log_density_gradient(POINT, **flags), (value, gradient)),
        (model.log_density_hessian(POINT, **flags), (value, gradient, hessian)),
        (model.log_density_hessian_vector_product(POINT, POINT, **flags), (value, hessian @ POINT)),
    ]:
        for actual, wanted in zip(result, expected, strict=True):
            assert_allclose(actual, wanted, atol=1e-5)


def test_names_transforms_and_starting_points():
    model = load_density("toy", toy_data(wall=-1))
    assert model.param_names(include_gq=True) == ["x.1", "x.2", "positive", "squares", "noise"]
    assert_allclose(model.param_constrain(POINT), [2, 5, 3])
    assert_allclose(model.param_unconstrain(np.array([2.0, 5, 3])), POINT)
    assert_allclose(model.param_unconstrain_json({"x": [2, 5], "positive": 3}), POINT)
    rng = model.new_rng(3)
    starts = np.array([model.param_initialize(rng, {"positive": 3}) for _ in range(20)])
    assert (starts[:, 0] <= -1).all()
    assert_allclose(starts[:, 2], np.log(3))
    noise = [model.param_constrain(POINT, include_gq=True, rng=rng)[-1] for _ in range(2)]
    assert noise[0] != noise[1]


def test_every_double_arrives_exactly():
    rng = np.random.default_rng(1)
    table = rng.normal(size=(50, 40)) * 10.0 ** rng.integers(-300, 300, (50, 40))
    table[0, :7] = [np.nan, np.inf, -np.inf, 5e-324, np.finfo(float).max, 1e22, 3]
    model = load_density("toy", toy_data(R=50, C=40, table=table, counts=table > 0))
    assert_array_equal(generated(model)[2:].reshape(table.shape, order="F"), table)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
def test_empty_arrays(shape):
    data = toy_data(N=0, y=np.empty(0), R=shape[0], C=shape[1], table=np.empty(shape), counts=np.empty(shape, int))
    assert generated(load_density("toy", data))[0] == 0


def test_a_million_points_reach_the_kernel():
    y = np.random.default_rng(2).normal(size=1_000_000)
    assert generated(load_density("toy", toy_data(N=y.size, y=y)))[0] == pytest.approx(y @ y, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"N": -1}, "refused its data: N is -1, but must be greater than or equal to 0[.0]*$"),
        ({"N": 3}, "variable name=y"),
        ({"y": ["a", "b"]}, "'y' must hold real numbers"),
        ({"table": [[1], [1, 2]]}, "'table' must be rectangular"),
    ],
)
def test_bad_data_is_named_without_a_trace(change, message):
    with pytest.raises(ModelError, match=message) as caught:
        load_density("toy", toy_data(**change))
    assert ".stan" not in str(caught.value)


def test_a_rejected_point_does_not_spoil_the_next():
    model = load_density("toy", toy_data(wall=3))
    with pytest.raises(RuntimeError, match="beyond the wall"):
        model.log_density_gradient(POINT + 2)
    assert_allclose(model.log_density_gradient(POINT)[1], GRADIENT)


@pytest.mark.parametrize("bundled", [True, False], ids=["in one call", "with BridgeStan's functions alone"])
def test_many_points_with_a_rejected_one_among_them(bundled):
    model = load_density("toy", toy_data(wall=10))
    if not bundled:
        model.stanlib = None
    points = np.array([POINT, POINT + 20, -POINT], order="F")
    expected = [model.log_density(POINT, propto=False), np.nan, model.log_density(-POINT, propto=False)]
    assert_array_equal(log_densities(model, points), expected)


def test_two_programs_on_many_threads_without_warnings(capsys):
    overrides = {"functions/shift.stan": 'real shift() { print("no shift"); return 0; }'}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        models = [load_density("toy", toy_data(), overrides=chosen) for chosen in (None, overrides) * 3]
    with ThreadPoolExecutor(4) as pool:
        gradients = list(pool.map(lambda model: model.log_density_gradient(POINT)[1], models * 300))
    assert_allclose(gradients, [GRADIENT, [-2, -1.25, -5]] * 900)
    assert capsys.readouterr().out.count("no shift") == 2 * 900


def test_artefacts_do_not_depend_on_the_environment_that_built_them(tmp_path):
    stan = builds.find_stan()
    if not isinstance(stan, BundledStan) or not shutil.which("ldd"):
        pytest.skip("needs the bundled toolchain and ldd")
    artefacts = build("toy", sampler=True)
    for path in (artefacts.library, artefacts.sampler):
        moved = shutil.copytree(path.parent, tmp_path / f"moved {path.name}")
        linked = subprocess.run(["ldd", moved / path.name], capture_output=True, text=True, check=True).stdout
        assert str(moved / "libtbb") in linked
        assert str(stan.folder) not in linked
