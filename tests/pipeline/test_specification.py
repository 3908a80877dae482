import re
from pathlib import Path

import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import ModelError
from hsmm_stan.pipeline.candidates import Choices, with_needs
from hsmm_stan.pipeline.preparation import Preparation


def models(text, encoding="utf-8", **choices):
    Path("model.toml").write_text(text, encoding)
    return Choices(spec=Path("model.toml"), **choices).build()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_builds_the_model_that_python_would(encoding):
    text = """
        states = ["repos", "modéré", "fort"]
        start = "uniform"
        switching = [[0, 2, 2], [1, 0, 3], [1, 3, 0]]
        [emission]
        mean = { family = "normal", mean = 3, sd = 2 }
        variance = { family = "inverse-gamma", shape = 2, scale = 0.5 }
        [dwell]
        family = "Poisson"
        prior = { mean = ["7.5h", "2h", "2h"], sd = 6 }
        threshold = [250, 50, 50]
    """
    expected = hs.HSMM(
        ["repos", "modéré", "fort"],
        emission=emissions.Gaussian(mean=priors.Normal(3, 2), variance=priors.InverseGamma(2, 0.5)),
        dwell=dwell.Poisson(dwell.Prior(["7.5h", "2h", "2h"], 6), threshold=[250, 50, 50]),
        switching=priors.Dirichlet([[0, 2, 2], [1, 0, 3], [1, 3, 0]]),
        start="uniform",
    )
    assert list(models(text, encoding).values()) == [expected]


def test_ties_and_a_formula_for_one_state():
    text = """
        states = ["rest", "active"]
        emission = { family = "binomial", trials = "n", formula = { probability = { active = "x" } } }
        dwell = { shared = { shape = [0, 0] } }
    """
    (model,) = models(text).values()
    assert model.emission == emissions.Binomial("n", formula={"probability": {"active": "x"}})
    assert model.dwell == dwell.NegativeBinomial(shared={"shape": [0, 0]})


def test_options_vary_the_family_and_keep_the_prior():
    text = '[dwell]\nprior = { mean = 20, sd = 5 }\nshape = { family = "gamma", shape = 2, rate = 1 }'
    belief = dwell.Prior(20, 5)
    assert models(text, states=[2], dwells=["geometric", "negative_binomial"]) == {
        "2 states, geometric": hs.HSMM(2, dwell=dwell.Geometric(belief)),
        "2 states, negative-binomial": hs.HSMM(2, dwell=dwell.NegativeBinomial(belief, shape=priors.Gamma(2, 1))),
    }


def test_named_models_of_every_kind():
    text = """
        [models.movement]
        states = 2
        emission = { step = "gamma", angle = { family = "von-mises" } }
        dwell = ["geometric", "poisson"]
        switching = { formula = "depth" }
        [models.levels]
        model = "conditional"
        main = { model = "hsmm", states = 3 }
        sub = { states = 2, point_masses = [0] }
        [models.breath]
        model = "HarmonicHMM"
        stickiness = { family = "beta", a = 50, b = 1 }
    """
    assert models(text) == {
        "movement": hs.HSMM(
            2,
            emission={"step": emissions.Gamma(), "angle": emissions.VonMises()},
            dwell=[dwell.Geometric(), dwell.Poisson()],
            switching=switching.Logit("depth"),
        ),
        "levels, ConditionalHMM": hs.ConditionalHMM(hs.HSMM(3), hs.SplineHMM(2, point_masses=[0])),
        "breath, HarmonicHMM": hs.HarmonicHMM(stickiness=priors.Beta(50, 1)),
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("states = ", "not a TOML specification"),
        ("a = " + "[" * 5000 + "]" * 5000, "not a TOML specification"),
        ("# nothing", "it is empty"),
        ("stats = 3", "Did you mean states?"),
        ("states = 2.5", "whole number"),
        ("models = 3", "[models.first]"),
        ('model = "os.system"', "no model 'os.system'"),
        ('[models.a]\ndwell = "weibull"', "model 'a': There is no dwell family 'weibull'"),
        ("[dwell]\ntreshold = 3", "In dwell: NegativeBinomial has no 'treshold'"),
        ("dwell = 3", "dwell must be the name of a family"),
        ('[emission]\nmean = { family = "normal", mean = 0 }', "In emission.mean: Normal needs 'sd'"),
        ('[emission]\nmean = { family = "normal", mean = 0, sd = -1 }', "must be positive"),
        ('[emission]\nmean = { family = "normal", mean = 2020-01-01, sd = 1 }', "must be a number"),
        ("[emission]\nmean = { mean = 0, sd = 1 }", "a prior with a family"),
        ('[emission]\nmean = "priors.Normal(0, 1)"', "In emission:"),
        ('switching.formula = { "0 -> 1 -> 2" = "x" }', 'write a move as "from -> to"'),
        ('switching.formula = { up = "x" }', "named by moves"),
        ('emission.formula = { median = "x" }', "not for 'median'"),
        ('emission = "custom"', "is code"),
        ("[dwell]\nformula = \"open('made', 'w')\"", "In dwell:"),
    ],
    ids=range(20),
)
def test_a_fault_is_named_with_its_place(text, words):
    with pytest.raises(ModelError, match=r"model\.toml.*" + re.escape(words)):
        models(text)
    assert not Path("made").exists()


def test_the_documented_specifications_are_valid():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "command-line.md").read_text("utf-8")
    assert [len(models(text)) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)] == [1, 2, 1]


def test_fixed_and_shared_parameters_and_formulas_by_parameter_and_by_move():
    text = """
        states = 2
        [emission]
        mean = [{ family = "fixed", value = 0 }, { family = "normal", mean = 5, sd = 2 }]
        formula = { mean = "x", sd = "z" }
        coef = { sd = { family = "normal", mean = 0, sd = 0.2 } }
        shared = "sd"
        [dwell]
        formula = { shape = "z" }
        shared = ["shape"]
        [switching]
        formula = { "0 -> 1" = "w" }
        coef = { "0->1" = { family = "fixed", value = 1 } }
    """
    expected = hs.HSMM(
        2,
        emission=emissions.Gaussian(
            mean=[priors.Fixed(0), priors.Normal(5, 2)],
            formula={"mean": "x", "sd": "z"},
            coef={"sd": priors.Normal(0, 0.2)},
            shared="sd",
        ),
        dwell=dwell.NegativeBinomial(formula={"shape": "z"}, shared=["shape"]),
        switching=switching.Logit({(0, 1): "w"}, coef={(0, 1): priors.Fixed(1)}),
    )
    assert list((built := models(text)).values()) == [expected]
    assert with_needs(Preparation(), built).covariates == ("w", "x", "z")
    (named,) = models('states = ["1", "2"]\nswitching.formula = { "1 -> 2" = "w" }').values()
    assert named.switching.formula == {("1", "2"): "w"}
