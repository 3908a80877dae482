"""Every option of every public model, part and prior refuses a value of the wrong shape, and takes the right ones."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan._spec import Spec, from_plain, to_plain
from hsmm_stan.errors import ModelError, ModelWarning

NORMAL = priors.Normal(0, 1)
EXAMPLES = {
    "flag": [True, np.True_],
    "number": [2, 0.3],
    "text": ["no"],
    "duration": [pd.Timedelta("2h"), np.timedelta64(2, "h")],
    "numbers": [[2, 3], (2, 3), np.array([2, 3]), pd.Series([2, 3])],
    "names": [["mean", "sd"]],
    "formulas": [{"mean": ["x"]}],
    "ties": [{"mean": [0, 1], "sd": [0, 1]}],
    "set": [{2, 3}],
    "matrix": [[[2, 3], [4, 5]], pd.DataFrame({2: [2, 3], 3: [4, 5]})],
    "dict": [{2: 5, 3: 6}, pd.DataFrame({"mean": ["a"], "sd": ["b"]})],
    "prior": [NORMAL, [NORMAL, NORMAL]],
    "nonsense": [priors.Normal, 2 + 1j, [[NORMAL]], [{"a": 1}, {"a": 2}]],
}
# These are the shapes that an option may take, by its name or by its class and name. Any other option may take a
# prior. Options whose right values are not among the examples take none of them.
SHAPES = {
    "zero_inflated one_inflated cross_lags during_stay ordered correlated sparse": "flag",
    "ar components harmonics knots max_states max_knots max_frequencies max_frequency frequency_rate": "number",
    "trust coefficient_sd min_spacing min_concentration effect_scale between_scale eta": "number",
    "Categorical.concentration Dirichlet.concentration": "number",
    "epoch period": "number duration",
    "Prior.mean Prior.sd": "number numbers duration",
    "threshold Erlang.shape": "number numbers",
    "states main sub": "number numbers names set",
    "categories": "numbers names set",
    "bounds support": "numbers",
    "point_masses": "number numbers matrix",
    "shares": "dict numbers",  # A Series of numbers names each by its index.
    "formula": "text names formulas",
    "shared": "text names formulas ties",
    "Logit.formula Hierarchical.formula": "text",
    "Hierarchical.shared data": "text names",
    "trials": "number text",
    "at_switch covariance kernel start transform state model emission switching code parameters HSMM.dwell": "",
}
ALLOWED = {option: shapes.split() for options, shapes in SHAPES.items() for option in options.split()}
REQUIRED = {
    "states": 2,
    "model": hs.HSMM(2),
    "code": "real flat_lpdf(real y, real a) { return 0; }",
    "parameters": {"a": NORMAL},
    "formula": "x",
    "upper": 9,
}
KINDS = [
    kind
    for module in (hs, emissions, dwell, hs.switching, priors)
    for kind in (getattr(module, name) for name in module.__all__)
    if isinstance(kind, type) and issubclass(kind, Spec) and dataclasses.fields(kind)
]


def accepts(kind, arguments):
    """Any error but a ModelError fails the test."""
    try:
        kind(**arguments)
    except ModelError:
        return False
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind.__module__.split('.')[1]}.{kind.__name__}")
def test_each_option_refuses_every_shape_but_its_own(kind):
    fields = [field for field in dataclasses.fields(kind) if field.init]
    required = {field.name: REQUIRED.get(field.name, 2) for field in fields if field.default is dataclasses.MISSING}
    assert accepts(kind, required)
    usual = ["number", "numbers", "matrix"] if issubclass(kind, priors.Prior) else ["prior"]
    taken = []
    for name in (field.name for field in fields):
        allowed = ALLOWED.get(
            f"{kind.__name__}.{name}", usual if issubclass(kind, priors.Prior) else ALLOWED.get(name, usual)
        )
        others = required | ({"formula": "x"} if name in ("coef", "during_stay") else {})
        wrong = [value for shape, values in EXAMPLES.items() if shape not in allowed for value in values]
        taken += [(name, value) for value in wrong if accepts(kind, others | {name: value})]
    assert taken == []


def test_ties_that_are_not_a_list_by_state_are_refused_and_told_why():
    with pytest.raises(ModelError, match="a list with a whole number for each state"):
        emissions.Gamma(shared={"mean": [(0, 2), (1, 3)]})


def test_a_dict_is_not_read_as_its_keys():
    with pytest.raises(ModelError, match="states takes a list, not a dict"):
        hs.HSMM({0: "rest", 1: "active"})
    with pytest.raises(ModelError, match="threshold takes a list, not a dict"):
        dwell.Poisson(threshold={1: 200, 2: 30})


def test_a_set_has_no_order_to_give_the_states():
    with pytest.raises(ModelError, match="no order"):
        hs.HSMM(2, dwell={dwell.Poisson(), dwell.Geometric()})
    with pytest.warns(ModelWarning, match="no order") as caught:
        model = hs.HSMM({"rest", "active"})
    assert str(model.states) in str(caught[0].message)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("unusual", "plain"),
    [
        (lambda: emissions.Gamma(shared={"sd"}), emissions.Gamma(shared="sd")),
        (lambda: emissions.Gamma(shared={"sd": 1}.keys()), emissions.Gamma(shared="sd")),
        (lambda: emissions.Gamma(shared={}), emissions.Gamma()),
        (lambda: emissions.Gamma(zero_inflated=np.True_), emissions.Gamma(zero_inflated=True)),
        (lambda: emissions.Categorical(categories={1, 2}), emissions.Categorical(categories=[1, 2])),
        (lambda: hs.HSMM({"b": 0, "a": 1}.keys()), hs.HSMM(["b", "a"])),
        (lambda: hs.HSMM(pd.Index(["b", "a"])), hs.HSMM(["b", "a"])),
        (lambda: hs.HSMM(2, ordered=0), hs.HSMM(2, ordered=False)),
        (lambda: hs.HSMM(2, ordered=np.False_), hs.HSMM(2, ordered=False)),
        (
            lambda: hs.HSMM(2, dwell={1: dwell.Poisson(), 0: dwell.Free()}),
            hs.HSMM(2, dwell=[dwell.Free(), dwell.Poisson()]),
        ),
        (lambda: dwell.Poisson(threshold=(age for age in (5, 9))), dwell.Poisson(threshold=[5, 9])),
        (lambda: priors.Normal("1e-3", 1), priors.Normal(0.001, 1)),  # YAML reads that number as text.
        (lambda: priors.Dirichlet(~np.eye(2, dtype=bool)), priors.Dirichlet([[0, 1], [1, 0]])),
        (lambda: priors.LKJ(np.int64(2)), priors.LKJ(2)),
    ],
)
def test_unusual_forms_whose_meaning_is_clear_are_taken(unusual, plain):
    assert unusual() == plain


@pytest.mark.parametrize(
    ("model", "name", "stored", "meant"),
    [
        (hs.HSMM(2), "ordered", None, False),
        (hs.HSMM(2), "ordered", "no", True),
        (priors.LKJ(2), "eta", True, 1),
        (dwell.Prior(5, 2), "sd", True, 1),
    ],
)
def test_a_stored_model_opens_as_it_was_fitted_even_if_an_option_is_now_refused(model, name, stored, meant):
    plain = to_plain(model)
    plain["fields"][name] = stored
    assert from_plain(plain) == dataclasses.replace(model, **{name: meant})
