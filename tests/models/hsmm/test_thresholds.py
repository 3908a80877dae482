import pytest

from hsmm_stan.errors import ModelWarning
from tests.simulators import cases
from tests.support import quick_fit

Y = cases.five_state_series(2500)


def test_refitting_names_the_one_long_dwell_at_thresholds_of_ten():
    with pytest.warns(ModelWarning, match="threshold of state 2"):
        fit = quick_fit(cases.five_state_model(10), Y, draws=100)
    with pytest.warns(ModelWarning, match=r"state 2 \(10\) is too low") as caught:
        table = fit.check_thresholds()
    assert table["too_low"].tolist() == [False, False, True, False, False] and len(caught) == 1


def test_refitting_passes_thresholds_that_are_high_enough():
    assert not quick_fit(cases.five_state_model([10, 15, 45, 10, 15]), Y, draws=100).check_thresholds()["too_low"].any()
