"""All of StanModel and of `hsmm-stan export` that needs no compiler."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.cli import main
from hsmm_stan.errors import DataError, ModelError, ToolchainError
from hsmm_stan.models.stan import inputs, variables
from hsmm_stan.models.stan.reading import Reading
from hsmm_stan.results.comparison import _difference_in_values
from hsmm_stan.results.interface import Observed
from hsmm_stan.toolchain import builds, library, sources

SIMPLE = "parameters { real x; } model { x ~ std_normal(); }"
USING = "functions {\n#include hsmm.stanfunctions\n}\n" + SIMPLE


def test_includes_are_written_in_but_for_the_library_and_comments(tmp_path):
    (tmp_path / "my parts").mkdir()
    (tmp_path / "my parts" / "a.stan").write_text("#include b.stan\n#include <../hsmm.stanfunctions>")
    (tmp_path / "my parts" / "b.stan").write_text("real b() { return 1; } // no new line")
    (tmp_path / "2 mine.stan").write_text('functions { #include "my parts/a.stan" }\n// #include gone\n' + SIMPLE)
    model = hs.StanModel(tmp_path / "2 mine.stan")
    assert "no new line\n" in model.code and "#include hsmm.stanfunctions\n" in model.code
    assert "// #include gone" in model.code and repr(model) == "StanModel('2 mine.stan')"


@pytest.mark.parametrize(
    ("text", "message"), [("#include gone.stan", "not in its folder"), ("#include a.stan", "itself"), (" ", "empty")]
)
def test_a_file_that_cannot_be_read_whole(tmp_path, text, message):
    (tmp_path / "a.stan").write_text(text)
    with pytest.raises(ModelError, match=message):
        hs.StanModel(tmp_path / "a.stan")


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: hs.StanModel("nowhere.stan"), FileNotFoundError, "nowhere.stan"),
        (lambda: hs.StanModel(), ModelError, "code="),
        (lambda: hs.StanModel(SIMPLE), ModelError, "code="),
        (lambda: hs.StanModel(3), ModelError, "path of a file"),
        (lambda: hs.StanModel(code="#include other.stan"), ModelError, "no folder"),
        (lambda: hs.StanModel(code=SIMPLE, kernel="c"), ModelError, "kernel"),
        (lambda: hs.StanModel("a.stan", code="model { x ~ foo(); }").fit(), ModelError, r"'a\.stan', line 1"),
        (lambda: hs.StanModel(code=SIMPLE).fit([1, 2]), DataError, "must be a dict"),
        (lambda: hs.StanModel(code=SIMPLE).fit(observed="y"), ModelError, "observed"),
        (lambda: hs.StanModel(code=SIMPLE).fit(target_accept=1.5), ModelError, "target_accept"),
        (lambda: hs.StanModel(code=SIMPLE).fit(init=[{}]), ModelError, "each of the 4 chains"),
        (lambda: hs.StanModel(code="data { real y; }" + SIMPLE).fit({"y": "a"}), DataError, "real numbers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_compiled(make, error, message, monkeypatch):
    monkeypatch.setattr(builds, "make", lambda *_: pytest.fail("it compiled"))
    with pytest.raises(error, match=message):
        make()


def test_without_stan_it_names_the_extra(monkeypatch):
    def missing():
        raise ToolchainError("CmdStan was not found.")

    monkeypatch.delenv("HSMM_STAN_TOOLCHAIN", raising=False)
    monkeypatch.setattr(builds, "find_spec", lambda name: None)
    monkeypatch.setattr(builds, "find_official", missing)
    with pytest.raises(ToolchainError, match=r"hsmm-stan\[compile\]"):
        hs.StanModel(code=SIMPLE).fit()


@pytest.mark.parametrize(
    ("code", "kernel", "linked"), [(USING, True, True), (USING, False, False), (SIMPLE, True, False)]
)
def test_only_a_program_that_runs_on_the_kernel_links_it(code, kernel, linked):
    program = sources.read_program(sources.USER, sources.user_overrides(code, kernel=kernel))
    assert (sources.LIBRARY_HEADER in program.header) == linked


def export(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["export", *map(str, arguments)])
    return ended.value.code


@pytest.mark.parametrize("kernel", [False, True])
def test_the_exported_library_stands_alone(tmp_path, kernel):
    assert export(tmp_path / "new", "--examples", *["--kernel"] * kernel) == 0
    assert (tmp_path / "new" / library.KERNEL_HEADER).exists() == kernel
    for name in library.example_files():
        command = [builds.find_stan().stanc, "--include-paths=.", *["--allow-undefined"] * kernel, name]
        result = subprocess.run(command, cwd=tmp_path / "new", capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, "")


def test_export_keeps_a_file_that_was_changed(tmp_path, capsys):
    assert export(tmp_path) == export(tmp_path) == 0
    (path := tmp_path / sources.LIBRARY).write_text("mine")
    assert export(tmp_path, "--examples") == 1 and "--force" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert export(tmp_path, "--force") == 0 and "hsmm_marginal" in path.read_text()


@pytest.mark.parametrize(
    ("declared", "model", "no_prior", "cut"),
    [
        ("real a;", "y ~ normal(a, 1);", True, False),
        ("real a;", "target += normal_lpdf(y | exp(a), 1); // a ~ normal(0, 1);", True, False),
        ("real a;", "for (t in 1:T) w[1, t] = normal_lpdf(y[t] | a, 1); target += hmm_marginal(w, G, r);", True, False),
        ("real<lower=0> a;", "h = f(a); target += hsmm_marginal(w, G, r, h);", True, False),
        ("real<lower=0, upper=10> a;", "y ~ normal(a, 1);", True, False),
        ("real<lower=0, upper=1> a;", "y ~ bernoulli(a);", False, False),
        ("vector[2] b, a;", "for (k in 1:2) a[k] ~ normal(0, 1);", False, False),
        ("real a;", "target += -0.5 * square(a);", False, False),
        ("real a;", "real lprior = 0; lprior += std_normal_lpdf(a); target += lprior;", False, False),
        ("real a;", "real b = 2 * a; b ~ normal(0, 1);", False, False),
        ("real a;", "prior_lp(a);", False, False),
        ("real<lower=0> a;", "a ~ normal(0, 1);", False, True),
        ("vector<lower=0>[2] a;", "target += cauchy_lpdf(a[1] | 0, 1) + normal_lpdf(y | 0, 2);", False, True),
        ("real<lower=0> a;", "a ~ normal(0, 1); target += hsmm_marginal(w, G, f(G), h);", False, True),
        ("real<lower=0> a;", "a ~ normal(0, 1); target += log_sum_exp(parts);", False, True),
        ("real<lower=0> a;", "a ~ normal(0, 1) T[0, ];", False, False),
        ("real<lower=0> a;", "a ~ normal(0, 1); target += log(2);", False, False),
        ("real<lower=0> a;", "a ~ normal(0, 1); target += 0.693;", False, False),
        ("real<lower=0> a;", "target += normal_lpdf(a | 1, 1) - normal_lccdf(0 | 1, 1);", False, False),
        ("real<lower=0> a;", "a ~ lognormal(0, 1);", False, False),
        ("real<lower=1> a;", "a ~ gamma(2, 0.1);", False, True),
        ("real<lower=0, upper=5> a;", "a ~ exponential(1);", False, True),
        ("vector<lower=1>[2] a;", "a ~ gamma(2, 0.1) T[low[1], ];", False, False),
        ("positive_ordered[3] a;", "a ~ gamma(2, 1);", False, True),
        ("ordered[K] a;", "a ~ normal(0, 1); target += lgamma(K + 1);", False, False),
    ],
)
def test_the_usual_slips_in_priors_are_seen(declared, model, no_prior, cut):
    reading = Reading(
        f"data {{ real y; }} parameters {{ {declared} }} transformed parameters {{ }} model {{ {model} }}"
    )
    assert (reading.without_prior(["a"]), reading.truncated(["a"])) == (["a"] * no_prior, ["a"] * cut)


def test_the_observations_are_the_data_that_have_a_distribution():
    values = {"x": np.ones(5), "z": np.ones(5), "y": np.ones(3), "n": np.array(3)}
    for model, expected in [
        ("z[n] ~ normal(x, 1);", ["z"]),
        ("w[k, t] = normal_lpdf(z[t] | x[t], 1);", ["z"]),
        ("", ["y"]),
    ]:
        assert inputs.likely_observations(values, Reading(f"model {{ {model} }}").variates()) == expected


def test_data_come_from_a_table_or_from_stan_s_json(tmp_path):
    (tmp_path / "data.json").write_text('{"y": [1, "Inf"], "n": [2.0], "none": []}')
    table = pd.DataFrame({"y": [1, np.inf], "n": 2.0, "name": "a"})
    for source in (table, tmp_path / "data.json"):
        values = inputs.checked(inputs.gathered(source), {"y": "real", "n": "int"}, [])
        assert values["y"].tolist() == [1, np.inf] and values["n"].dtype == int and len(values) == 2


def test_scalars_are_nested_as_stan_s_json():
    names = ["a", "m.1.1", "m.2.1", "m.1.2", "m.2.2", "t.1:1", "t.1:2.1", "z.real", "z.imag"]
    expected = {"a": 0, "m": [[1, 3], [2, 4]], "t": [{"1": 5, "2": [6]}], "z": [7, 8]}
    assert variables.nested(names, np.arange(9)) == expected
    assert variables.by_variable(names, np.arange(9))["m"].tolist() == expected["m"]


@pytest.mark.parametrize(
    ("first", "values", "counts", "message"),
    [
        (Observed(np.array([3.0, 1, 2]), 0), [1, 2, 3], 0, None),
        (Observed(np.array([3.0, 0, 2]), 0, missing=2), [0, 0, 2, 0, 3], 0, None),
        (Observed(np.array([3.0, 1, 2]), 3, missing=1), [1, 2, 99, 3], 4, None),
        (Observed(np.array([3.0, 1, 2]), 0, missing=2), [1, 1.5, 2, 2.5, 3], 0, "different data"),
        (Observed(np.array([3.0, 1, 2]), 0), [1, 2, 3, 3], 0, "different data"),
        (Observed(np.array([3.0, 1, 2]), 0), [1, 2, 3], 3, "counts"),
        (Observed(np.array([3.0, 1, 2]), 0, unseen=True), [1, 2, 3], 0, "labels"),
    ],
)
def test_a_program_is_compared_only_with_fits_of_its_values(first, values, counts, message):
    reason = _difference_in_values(first, Observed(np.array(values, float), counts))
    assert reason is None if message is None else message in reason
