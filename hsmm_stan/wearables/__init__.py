"""Measures of sleep, daily rhythm, breathing and movement."""

from hsmm_stan.wearables.acceleration import acceleration_features, body_acceleration
from hsmm_stan.wearables.apnea import Apneas, detect_apneas
from hsmm_stan.wearables.circadian import daily_profile, rest_measures
from hsmm_stan.wearables.sleep import nights

__all__ = [
    "Apneas",
    "acceleration_features",
    "body_acceleration",
    "daily_profile",
    "detect_apneas",
    "nights",
    "rest_measures",
]
