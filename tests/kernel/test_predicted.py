import numpy as np

from hsmm_stan import recursion
from tests.kernel.predicted import Likelihood
from tests.kernel.reference import random_chain


def test_without_predictors_it_is_the_plain_likelihood():
    rng = np.random.default_rng(0)
    chain, table = random_chain(rng, [9, 1, 4]), rng.normal(size=(30, 3))
    likelihood = Likelihood(chain, 30, table=table, lengths=[19, 11])
    value, by_value = likelihood([1.0, 2.0])
    expected, derivatives = recursion.gradient(chain, table, [19, 11])
    assert value == expected and not by_value.any()
    for name, derivative in derivatives.items():
        np.testing.assert_array_equal(likelihood.gradient[name], derivative)
