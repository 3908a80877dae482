"""The user's data in the one form that every model takes. Internal."""

from hsmm_stan.data.gather import as_recordings
from hsmm_stan.data.recordings import Recordings
from hsmm_stan.data.time_axis import in_steps

__all__ = ["Recordings", "as_recordings", "in_steps"]
