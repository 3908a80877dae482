"""Measures of sleep, daily rhythm, breathing and movement.

- `nights`, `rest_measures` and `daily_profile` take a fit of any model to data with dates and times.
- `days`, `sleep_measures`, `activity_days` and `activity_measures` take a fit of `SleepHSMM`.
- `rhythm_measures`, `cole_kripke` and `sadeh` work on the activity itself, and `van_hees` on the angle of the arm.
- `detect_apneas` scores a trace of airflow.
- `body_acceleration` and `acceleration_features` turn raw acceleration into variables for a model.
"""

from hsmm_stan.wearables.acceleration import acceleration_features, body_acceleration
from hsmm_stan.wearables.activity import activity_days, activity_measures
from hsmm_stan.wearables.apnea import Apneas, detect_apneas
from hsmm_stan.wearables.circadian import daily_profile, rest_measures
from hsmm_stan.wearables.rhythm import rhythm_measures
from hsmm_stan.wearables.scoring_rules import cole_kripke, sadeh, van_hees
from hsmm_stan.wearables.sleep import nights
from hsmm_stan.wearables.sleep_summary import days, sleep_measures

__all__ = [
    "Apneas",
    "acceleration_features",
    "activity_days",
    "activity_measures",
    "body_acceleration",
    "cole_kripke",
    "daily_profile",
    "days",
    "detect_apneas",
    "nights",
    "rest_measures",
    "rhythm_measures",
    "sadeh",
    "sleep_measures",
    "van_hees",
]
