import statistics

import numpy as np
import pytest

from hsmm_stan.wearables.sleep_habits import habit_draws

WEEK = np.array([False] * 5 + [True] * 2)


def habits(onset, offset, free=WEEK):
    onset, offset = np.array([onset], float), np.array([offset], float)
    return {name: draws[0] for name, draws in habit_draws(onset, offset, 0.9 * (offset - onset), free, 2).items()}


def test_the_chronotype_takes_off_half_of_the_sleep_that_free_nights_repay():
    # Work nights run from 23:30 to 06:30 and free ones from 01:00 to 10:00, so the week's average lasts 53/7 hours.
    assert habits([23.5] * 5 + [25] * 2, [30.5] * 5 + [34] * 2)["chronotype"] == pytest.approx(5.5 - (9 - 53 / 7) / 2)


def test_the_week_is_the_wearers_whichever_nights_were_recorded():
    few = habits([23.5, 25, 25], [30.5, 34, 34], np.array([False, True, True]))
    assert few["chronotype"] == pytest.approx(5.5 - (9 - 53 / 7) / 2)


def test_shorter_free_nights_are_not_corrected():
    assert habits([23] * 5 + [26] * 2, [31] * 5 + [32] * 2)["chronotype"] == pytest.approx(5)


def test_variability_is_the_sd_of_the_nights_even_across_midnight():
    onset, offset = [23.5, 24.5, 23, 25, 24, 23.75, 24.25], [31, 31, 30, 33, 31, 32, 34]
    measured = habits(onset, offset)
    assert measured["onset_sd"] == pytest.approx(60 * statistics.stdev(onset))
    assert measured["midpoint_sd"] == pytest.approx(30 * statistics.stdev(np.add(onset, offset).tolist()))
    assert measured["total_sleep_sd"] == pytest.approx(54 * statistics.stdev(np.subtract(offset, onset).tolist()))


@pytest.mark.parametrize("nights", [0, 2])
def test_too_few_nights_give_nothing(nights):
    assert np.isnan(list(habits([23, 24][:nights], [31, 30][:nights], np.zeros(nights, bool)).values())).all()
