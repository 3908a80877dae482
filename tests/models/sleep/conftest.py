import pytest

import hsmm_stan as hs
from tests.simulators.sleep_cases import Wearer, simulate

QUICK = {"chains": 1, "draws": 20, "warmup": 10, "seed": 1}


def quick(frame, **options):
    return hs.SleepHSMM().fit(frame, **QUICK | options)


@pytest.fixture(scope="session")
def week():
    """From Monday noon, with a nap each day and the device on a table for the fourth night: the data and the nights."""
    return simulate(Wearer(naps=((14, 15.3),), removals=((92, 108),), table=(2, 9)), seed=2)


@pytest.fixture(scope="session")
def fit(week):
    return quick(week[0])
