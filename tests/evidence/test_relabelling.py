"""The evidence where no constraint orders the states."""

import numpy as np
import pytest
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from tests.references import known_evidence as known
from tests.support import quick_fit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")]

APART = np.array([0, 1, 0, 60, 64, 400, 390, 1])
THREE = {
    "mean": [0, 5, 10],
    "sd": 1,
    "dwell_mean": [12, 6, 9],
    "dwell_shape": [1, 1, 3],
    "switching": (1 - np.eye(3)) / 2,
}
Y = hs.HSMM(3).simulate(300, THREE, seed=3)["y"].to_numpy()


@pytest.mark.parametrize("y", [known.COUNTS, APART], ids=["labels swap freely", "labels never swap"])
@pytest.mark.parametrize(
    "prior", [{}, {"rate": [0.0201, 0.02, 0.0199]}, {"rate": [0.03, 0.02, 0.015], "staying": [1, 3, 5]}], ids=str
)
def test_a_tiny_model_against_the_closed_form_over_all_paths(y, prior):
    prior = {name: np.array(value) for name, value in ({"rate": 0.02} | prior).items()}
    prior["rate"] = prior["rate"] * (1 if y is APART else 25)
    evidence = known.tiny_hmm(3, ordered=False, **prior).fit(y, seed=1).evidence()
    assert evidence.log_evidence == pytest.approx(known.tiny_hmm_evidence(3, y, **prior), abs=4 * evidence.se)
    assert evidence.se < 0.1 and evidence.reliable


def test_it_is_continuous_in_the_prior_and_equals_that_of_the_ordered_model():
    def evidence(means, ordered):
        emission = emissions.Gaussian(mean=priors.Normal(means, 5))
        return quick_fit(
            hs.HSMM(3, emission=emission, dwell=dwell.Geometric(), ordered=ordered), Y, draws=600
        ).evidence()

    estimates = [evidence(5, True), evidence(5, False), evidence([4.999, 5, 5.001], False)]
    assert np.ptp([each.log_evidence for each in estimates]) < 0.15 and all(each.reliable for each in estimates)


def test_different_families_give_the_mean_of_the_ordered_models_that_deal_them_out():
    def evidence(families, ordered):
        return quick_fit(hs.HSMM(3, dwell=families, ordered=ordered), Y, draws=600).evidence()

    families = [dwell.Geometric(), dwell.Geometric(), dwell.NegativeBinomial()]
    each = [evidence(families[turn:] + families[:turn], True).log_evidence for turn in range(3)]
    estimate = evidence(families, False)
    assert estimate.log_evidence == pytest.approx(logsumexp(each) - np.log(3), abs=0.15) and estimate.reliable
    assert "one way of giving out" in repr(estimate)


def test_the_rotations_of_a_cycle_are_counted():
    cycle = np.roll(np.eye(3), 1, axis=1)
    model = hs.HSMM(3, dwell=dwell.Geometric(), switching=priors.Dirichlet(cycle))
    y = model.simulate(300, THREE | {"switching": cycle}, seed=1)["y"]
    ordered, free = (quick_fit(model._replace(ordered=flag), y, draws=500).evidence() for flag in (True, False))
    # Half of the six orders run the right way round, while the ordered prior puts all its mass on one of them.
    assert free.log_evidence == pytest.approx(ordered.log_evidence - np.log(2), abs=0.1)


def test_splines_whose_states_have_their_own_dwell_priors_are_continuous_in_them():
    y = Y[Y < 7.5][:150]

    def evidence(means):
        model = hs.HSMM(2, emission=emissions.PSpline(3), dwell=dwell.Geometric(dwell.Prior(means, 5)))
        return quick_fit(model, y, draws=800).evidence().log_evidence

    assert evidence([10, 10.001]) == pytest.approx(evidence(10), abs=0.25)
