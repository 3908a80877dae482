"""Both forms of hsmm.stanfunctions, against a sum over all paths, differences, scipy and Stan's own hmm_marginal."""

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from hsmm_stan import toolchain
from hsmm_stan.models.stan.variables import by_variable
from hsmm_stan.toolchain import sources

pytestmark = pytest.mark.slow  # Each form is one compilation.
CODE = Path(__file__).with_name("library.stan").read_text("utf-8")
GIVEN, MARKOV, MADE, FIXED = 1, 2, 3, 4
ARGUMENTS = ("log_omegas", "Gamma", "rho", "hazard", "theta")


@pytest.fixture(scope="module", params=[True, False], ids=["kernel", "plain"])
def kernel(request):
    """A form that does not compile fails here once, and is not compiled again for every test."""
    toolchain.build(sources.USER, overrides=sources.user_overrides(CODE, kernel=request.param))
    return request.param


@dataclass(frozen=True)
class Call:
    log_omegas: np.ndarray
    Gamma: np.ndarray
    rho: np.ndarray
    hazard: np.ndarray
    theta: np.ndarray = field(default_factory=lambda: np.empty(0))
    task: int = GIVEN

    @property
    def data(self):
        return {
            "task": self.task,
            "omega_and_Gamma": [*self.log_omegas.shape, *self.Gamma.shape[-2:]],
            "sets": len(self.Gamma) * (self.Gamma.ndim == 3),
            "rho_shape": [*self.rho.shape, 0][:2],
            "hazard_shape": self.hazard.shape,
            "thetas": len(self.theta),
            "fixed": self.hazard,
        }

    @property
    def point(self):
        """Stan lays an array down element after element, and a matrix column after column."""
        parts = self.log_omegas.T, np.swapaxes(self.Gamma, -1, -2), self.rho, self.hazard, self.theta
        return np.concatenate([part.ravel() for part in parts]).astype(float)

    def model(self, kernel):
        return toolchain.load_density(sources.USER, self.data, overrides=sources.user_overrides(CODE, kernel=kernel))

    def value(self, kernel):
        return self.model(kernel).log_density(self.point, propto=False)

    def with_gradient(self, kernel):
        return self.model(kernel).log_density_gradient(self.point, propto=False)

    def generated(self, kernel, count=1):
        model, point = self.model(kernel), self.point
        rng = model.new_rng(1)
        table = [model.param_constrain(point, include_gq=True, rng=rng) for _ in range(count)]
        return by_variable(model.param_names(include_gq=True), np.array(table))

    def changed(self, name, at, value):
        array = getattr(self, name).copy()
        array[at] = value
        return replace(self, **{name: array})


def random_call(states=3, steps=6, ages=3, *, varying=False, by_age=False, returns=False, seed=0):
    rng = np.random.default_rng(seed)
    Gamma = rng.uniform(0.1, 1, (steps, states, states)) * (1 if returns else 1 - np.eye(states))
    Gamma /= Gamma.sum(axis=-1, keepdims=True)
    rho = rng.uniform(0.1, 1, (states, ages) if by_age else states)
    hazard = rng.uniform(0.05, 0.9, (states, ages))
    return Call(rng.normal(size=(states, steps)), Gamma if varying else Gamma[0], rho / rho.sum(), hazard)


def all_paths(call):
    """Every path (paths, steps) with its log joint density. Only the weights of the present ages are carried along."""
    (states, steps), ages = call.log_omegas.shape, call.hazard.shape[1]
    paths = np.array(list(itertools.product(range(states), repeat=steps)))
    Gamma, rho = np.broadcast_to(call.Gamma, (steps, states, states)), call.rho.reshape(states, -1)
    weights = np.pad(rho, ((0, 0), (0, ages - rho.shape[1])))[paths[:, 0]]
    for step in range(1, steps):
        now, then = paths[:, step - 1], paths[:, step]
        ended, going_on = (weights * call.hazard[now]).sum(axis=1), weights * (1 - call.hazard[now])
        going_on *= (now == then)[:, None]
        weights = np.column_stack([ended * Gamma[step, now, then], going_on[:, :-1]])
        weights[:, -1] += going_on[:, -1]
    with np.errstate(divide="ignore"):
        return paths, np.log(weights.sum(axis=1)) + call.log_omegas[paths, np.arange(steps)].sum(axis=1)


USUAL = random_call()
SMALL = {
    "usual": USUAL,
    "varying": random_call(varying=True),
    "start by age": random_call(by_age=True),
    "varying, start by age": random_call(varying=True, by_age=True, seed=1),
    "returns": random_call(returns=True, by_age=True),
    "returns, varying": random_call(returns=True, varying=True),
    "returns, one age": random_call(ages=1, returns=True),
    "one age": random_call(ages=1),
    "one step": random_call(steps=1, by_age=True),
    "one state": random_call(states=1, returns=True),
    "many states": random_call(states=17, steps=3, ages=2),
    "more ages than steps": random_call(states=2, steps=11, ages=20, by_age=True),
    "repeated hazards": random_call(ages=5, by_age=True).changed("hazard", np.s_[:, 2:], 0.3),
    "a least stay": USUAL.changed("hazard", np.s_[:, :2], 0),
    "a longest stay": USUAL.changed("hazard", np.s_[0, 1], 1).changed("hazard", np.s_[1, 0], 1),
    "never left": USUAL.changed("hazard", np.s_[2], 0),
    "known start": replace(USUAL, rho=np.array([0, 1.0, 0])),
    "labels": USUAL.changed("log_omegas", np.s_[1:, [0, 3]], -np.inf),
    "outliers": replace(USUAL, log_omegas=2000 * USUAL.log_omegas).changed("hazard", np.s_[:, :2], 0),
}
small = pytest.mark.parametrize("call", SMALL.values(), ids=SMALL)
THETA = np.array([2.5, 4.0, 0.7, 0.2, 0.0, 0.3, 0.1])
BUILT = replace(random_call(steps=7, ages=8), theta=THETA, task=MADE)


@small
def test_the_likelihood_and_the_states_are_those_of_all_paths(call, kernel):
    paths, logs = all_paths(call)
    assert call.value(kernel) == pytest.approx(logsumexp(logs), abs=1e-10)
    generated, states = call.generated(kernel), np.arange(len(call.hazard))
    expected = np.einsum("p,kpt->kt", softmax(logs), paths == states[:, None, None])
    np.testing.assert_allclose(generated["probabilities"][0], expected, atol=1e-10)
    if not call.Gamma.diagonal(axis1=-1, axis2=-2).any():
        np.testing.assert_array_equal(generated["best"][0], paths[logs.argmax()] + 1)


@pytest.mark.parametrize("name", ["varying, start by age", "returns", "returns, one age", "a longest stay", "labels"])
def test_drawn_paths_have_their_probabilities(name, kernel):
    call, count = SMALL[name], 4000
    (states, steps), expected = call.log_omegas.shape, count * softmax(all_paths(call)[1])
    numbers = (call.generated(kernel, count)["drawn"].astype(int) - 1) @ states ** np.arange(steps)[::-1]
    seen, common = np.bincount(numbers, minlength=len(expected)), expected > 8
    assert not seen[expected == 0].any()
    pooled = [np.r_[counts[common], counts[~common].sum()] for counts in (seen, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize("call", [*SMALL.values(), BUILT], ids=[*SMALL, "built"])
def test_the_gradient_is_that_of_differences(call, kernel):
    rng, (_, gradient) = np.random.default_rng(1), call.with_gradient(kernel)
    still = replace(call, **{name: np.zeros_like(getattr(call, name)) for name in ARGUMENTS})
    for name in ARGUMENTS:
        values = getattr(call, name)
        free = np.isfinite(values) & (values != 0) & (values != 1)
        direction = rng.normal(size=values.shape) * free
        if name in ("Gamma", "rho"):  # These must keep their sums.
            total = {"axis": -1 if name == "Gamma" else None, "keepdims": True}
            direction -= free * direction.sum(**total) / np.maximum(free.sum(**total), 1)
        ends = [replace(call, **{name: values + size * direction}).value(kernel) for size in (-1e-6, 1e-6)]
        assert gradient @ replace(still, **{name: direction}).point == pytest.approx(np.diff(ends)[0] / 2e-6, abs=1e-5)


LONG = {
    "long": random_call(4, 1500, 60, by_age=True),
    "long, varying": random_call(3, 700, 40, varying=True),
    "long, returns": random_call(3, 700, 30, returns=True),
    "long, built": replace(random_call(3, 500, 120), theta=np.array([80, 9, 0.3, 0.5, 0.25, 0.25]), task=MADE),
    "long, fixed": replace(random_call(3, 300, 20).changed("hazard", np.s_[:, 9:], 0.1), task=FIXED),
}


@pytest.mark.parametrize("call", (SMALL | LONG).values(), ids=SMALL | LONG)
def test_the_two_forms_agree(call):
    for fast, plain in zip(call.with_gradient(True), call.with_gradient(False), strict=True):
        np.testing.assert_allclose(fast, plain, rtol=0, atol=1e-9)
    if call.task != MADE:
        fast, plain = call.generated(True), call.generated(False)
        np.testing.assert_allclose(fast["probabilities"], plain["probabilities"], rtol=0, atol=1e-9)
        np.testing.assert_array_equal(fast["best"], plain["best"])


def test_with_every_hazard_one_it_is_hmm_marginal(kernel):
    call = random_call(4, 300, 1, returns=True).changed("hazard", np.s_[:], 1)
    ours, theirs = call.with_gradient(kernel), replace(call, task=MARKOV).with_gradient(kernel)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-9)
    np.testing.assert_allclose(ours[1][:-4], theirs[1][:-4], atol=1e-9)  # It has no hazards to take derivatives by.


@pytest.mark.parametrize(("rate", "mean", "shape"), [(2.5, 4, 0.7), (104, 300, 0.05), (1e-3, 1e-3, 50), (900, 2, 1)])
def test_the_hazards_are_those_of_scipy(kernel, rate, mean, shape):
    call = replace(random_call(ages=160), theta=np.array([rate, mean, shape, 0.2, 0, 0.3, 0.1]), task=MADE)
    poisson, binomial, table = call.generated(kernel)["hazards"][0]
    counts, law = np.arange(160), stats.nbinom(shape, shape / (shape + mean))
    logs = stats.poisson.logpmf(np.arange(3000), rate)
    np.testing.assert_allclose(
        poisson, np.exp(logs - np.logaddexp.accumulate(logs[::-1])[::-1])[:160], rtol=1e-9, atol=1e-300
    )
    np.testing.assert_allclose(
        binomial, (law.pmf(counts[:3]) / law.sf(counts[:3] - 1))[np.minimum(counts, 2)], rtol=1e-9
    )
    np.testing.assert_allclose(table, np.array([0.2, 0, 0.3 / 0.8, 0.1 / 0.5])[np.minimum(counts, 3)], rtol=1e-12)
    assert np.isfinite(call.with_gradient(kernel)[1]).all()


def test_a_table_that_sums_to_one_ends_every_stay(kernel):
    call = replace(BUILT, theta=np.array([1, 1, 1, 0.7, 0.2, 0.1, 0]))
    np.testing.assert_allclose(call.generated(kernel)["hazards"][0, 2], [0.7, 2 / 3, 1, 1, 1, 1, 1, 1], rtol=1e-14)
    assert np.isfinite(replace(call, theta=np.r_[call.theta[:-1], 1e-200, 1e-220]).with_gradient(kernel)[1]).all()


@pytest.mark.parametrize("Gamma", [BUILT.Gamma, [[0, 0.5, 0.5], [0, 0, 1], [0, 1, 0]], random_call(returns=True).Gamma])
def test_the_stationary_start_is_unchanged_by_a_step(kernel, Gamma):
    call = replace(BUILT, Gamma=np.array(Gamma))
    rho = call.generated(kernel)["stationary"][0]
    going_on = rho * (1 - call.hazard)
    later = np.column_stack([(rho * call.hazard).sum(axis=1) @ call.Gamma, going_on[:, :-1]])
    later[:, -1] += going_on[:, -1]
    np.testing.assert_allclose(later, rho, atol=1e-14)
    assert rho.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    "call",
    [
        USUAL.changed("log_omegas", np.s_[:, 2], -np.inf),
        SMALL["a least stay"].changed("log_omegas", np.s_[1:, 0], -np.inf).changed("log_omegas", np.s_[0, 1], -np.inf),
    ],
)
def test_data_that_no_path_explains(call, kernel):
    assert call.value(kernel) == call.with_gradient(kernel)[0] == -np.inf
    with pytest.raises(RuntimeError, match="no path of states is possible"):
        call.generated(kernel)


BAD = {
    r"log_omegas\[2, 3\] is -?nan": USUAL.changed("log_omegas", (1, 2), np.nan),
    r"log_omegas\[1, 1\] is inf": USUAL.changed("log_omegas", (0, 0), np.inf),
    "log_omegas is 6 by 3, but needs a row for each of the 3 states": replace(USUAL, log_omegas=USUAL.log_omegas.T),
    "log_omegas is 3 by 0": replace(USUAL, log_omegas=np.empty((3, 0))),
    r"Gamma\[2\] is .* simplex": USUAL.changed("Gamma", (1, 1), 0.5),
    r"Gamma\[1\] is .* simplex": USUAL.changed("Gamma", 0, [0, 1.5, -0.5]),
    r"Gamma\[3\] is .*nan": USUAL.changed("Gamma", (2, 0), np.nan),
    r"Gamma\[4, 1\] is .* simplex": SMALL["varying"].changed("Gamma", (3, 0, 0), 0.5),
    "Gamma is 3 by 2": replace(USUAL, Gamma=USUAL.Gamma[:, :2]),
    "Gamma has 5 matrices": replace(USUAL, Gamma=SMALL["varying"].Gamma[1:]),
    "rho sums to 2": replace(USUAL, rho=2 * USUAL.rho),
    "rho is -0.5 for state 2": replace(USUAL, rho=np.array([1, -0.5, 0.5])),
    "rho has 2 states": replace(USUAL, rho=np.array([0.5, 0.5])),
    "rho has 4 ages": replace(USUAL, rho=np.full((3, 4), 1 / 12)),
    r"rho\[1, 2\] .* before that age": SMALL["start by age"].changed("hazard", (0, 0), 1),
    r"hazard\[3, 2\] is 1.5": USUAL.changed("hazard", (2, 1), 1.5),
    r"hazard\[1, 1\] is -?nan": USUAL.changed("hazard", (0, 0), np.nan),
    "hazard has 2 states": replace(USUAL, hazard=USUAL.hazard[:2]),
    r"hazard\[1\] has 0 ages": replace(USUAL, hazard=np.empty((3, 0))),
    "hsmm_poisson_hazard: lambda is -1": BUILT.changed("theta", 0, -1),
    "hsmm_neg_binomial_hazard: mu is inf": BUILT.changed("theta", 1, np.inf),
    "hsmm_neg_binomial_hazard: phi is 0": BUILT.changed("theta", 2, 0),
    "hsmm_table_hazard: pmf is": BUILT.changed("theta", 3, 0.9),
    "hsmm_table_hazard: pmf sums to 0.5": BUILT.changed("theta", -1, 0),
    "hsmm_pad_hazard: hazard has 4 ages": replace(BUILT, hazard=USUAL.hazard),
    "hsmm_stationary: Gamma has groups": replace(BUILT, Gamma=np.eye(3)),
}


@pytest.mark.parametrize(("message", "call"), BAD.items(), ids=range(len(BAD)))
def test_a_bad_argument_is_rejected_by_name(message, call, kernel):
    with pytest.raises(RuntimeError, match=message):
        call.with_gradient(kernel)
