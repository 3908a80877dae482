"""What guides a climb: the information of the complete data, and the zeros of the curvature."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, switching
from hsmm_stan.models.hsmm import exploration, program
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.samplers import curvature
from hsmm_stan.samplers.ascent import Point
from hsmm_stan.samplers.modes import climb
from tests.simulators import search_cases as cases

RNG = np.random.default_rng(0)
PATH = np.repeat(np.cumsum(RNG.integers(1, 3, 300)) % 3, 1 + RNG.negative_binomial(2, 0.2, 300))[:2000]
TABLE = pd.DataFrame({"x": RNG.normal(size=2000), "day": np.arange(2000) // 100, "kind": RNG.integers(3, size=2000)})
NORMAL = RNG.normal(20.0 * PATH, 1 + PATH)
CASES = {
    "normal": ({}, NORMAL),
    "free dwell": ({"dwell": dwell.Free(threshold=4)}, NORMAL),
    "correlated": ({"emission": emissions.MultivariateGaussian()}, NORMAL[:, None] + RNG.normal(size=(2000, 3))),
    "counts": ({"emission": emissions.NegativeBinomial()}, RNG.negative_binomial(30, 30 / (30 + 8.0 ** (PATH + 1)))),
    "formulas": ({"emission": emissions.Gaussian(formula="x + (1 | day)"), "switching": switching.Logit("x")}, NORMAL),
}


@pytest.mark.parametrize("name", CASES)
def test_where_the_states_are_plain_the_information_is_near_the_curvature(name):
    parts, y = CASES[name]
    structure = cases.structure_of(hs.HSMM(3, **{"dwell": dwell.NegativeBinomial(threshold=60)} | parts), y, TABLE)
    (mode,) = climb(program.target(structure), [structure.layout.unconstrain(structure.guess(PATH))])
    ratios = linalg.eigvalsh(mode.bowl.precision, curvature.as_dense(mode.target.information(mode.raw)))
    assert ratios.min() > 0.1 and ratios.max() < 4


FORMULA = "x + (1 | day) + (0 + x | kind)"
BY_GROUP = {
    "mean": {"emission": emissions.Gaussian(formula=FORMULA)},
    "mean with lags": {"emission": emissions.Gaussian(formula=FORMULA, ar=1)},
    "sd": {"emission": emissions.StudentT(formula={"scale": FORMULA})},
    "dwell": {"dwell": dwell.Poisson(formula=FORMULA, threshold=12)},
    # Under another family the two would differ, since its own shape holds where the centred columns are zero.
    "during a stay": {"dwell": dwell.Geometric(formula=FORMULA, during_stay=True)},
    "moves": {"switching": switching.Logit(FORMULA)},
}


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize("name", BY_GROUP)
def test_a_term_by_group_is_a_column_for_each_level(name, kernel):
    table = TABLE[:45].assign(day=np.arange(45) // 12)
    columns = pd.concat([pd.get_dummies(table["day"]), pd.get_dummies(table["kind"]).mul(table["x"], axis=0)], axis=1)
    table = table.join(columns.astype(float).set_axis(list("abcdefg"), axis=1))
    ((part, family),) = BY_GROUP[name].items()
    written_out = "x + a + b + c + d + e + f + g"
    spelled = family._replace(formula={"scale": written_out} if name == "sd" else written_out)
    models = [hs.HSMM(2, **{"dwell": dwell.Geometric(), part: each}, kernel=kernel) for each in (family, spelled)]
    y = cases.in_a_row(2, 45)
    structure = cases.structure_of(models[0], y, table).rebuilt(priors=False, ordered=False)
    target, (raw, direction) = program.target(structure), RNG.normal(0, 0.3, (2, len(structure.layout.free)))
    params = structure.decode(structure.layout.constrain(raw))
    height, gradient = target.with_gradient(raw)
    assert height == pytest.approx(models[1].log_likelihood(y, params, covariates=table), abs=1e-9)
    ahead, behind = (target.log_density(raw + step * direction) for step in (1e-5, -1e-5))
    assert gradient @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("within", [False, True], ids=["subjects", "days of one recording"])
def test_few_gradients_measure_the_curvature_among_many_levels(within):
    y, model, table = cases.subjects(60, 80, varying="mean"), cases.BY_SUBJECT_MODELS["mean"], None
    if within:
        y, table = np.hstack(list(y.values())), pd.DataFrame({"day": np.repeat(np.arange(60), 80)})
        model = model._replace(emission=emissions.Gaussian(formula="(1 | day)"))
    structure = cases.structure_of(model, y, table)
    target = program.target(structure)
    point = Point.on(target.with_gradient, climb(target, [np.zeros(len(structure.layout.free))])[0].raw)
    pattern, dense = target.pattern_at(point.raw), curvature.Pattern.dense(len(point.raw))
    few, full = (curvature.measured(target.with_gradient, point, each, central_step=1e-5) for each in (pattern, dense))
    assert len(pattern.probes) <= (40 if within else 10) and len(dense.probes) == 128
    assert curvature.as_dense(few) == pytest.approx(full, abs=1e-4)


def test_a_share_of_a_long_series_does_not_hide_a_rare_state(monkeypatch):
    monkeypatch.setattr(exploration, "SHARE_STEPS", 300)
    y = cases.in_a_row(2, 6000, gap=4)
    y[3010:3030] += 12
    structure = cases.structure_of(hs.HSMM(3, dwell=dwell.Geometric()), y)
    for seed in range(3):
        result = search(structure, np.random.default_rng(seed))
        means = result.structure.decode(result.structure.layout.constrain(result.modes[0].raw))["mean"]
        assert means == pytest.approx([0, 4, y[3010:3030].mean()], abs=0.5)
