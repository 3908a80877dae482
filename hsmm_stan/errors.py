"""The errors and warnings that the package raises on purpose.

Catch `HSMMError` to handle all of the errors, or filter `HSMMWarning` to silence all of the warnings.
"""


class HSMMError(Exception):
    """This is the base class of the package's errors. Each message names a cause and a remedy."""


class DataError(HSMMError, ValueError):
    """The data, or a file holding them, cannot be used as given."""


class ModelError(HSMMError, ValueError):
    """A model, prior, parameter value or option is not valid."""


class ToolchainError(HSMMError, RuntimeError):
    """A Stan program or the kernel could not be built or loaded."""


class SamplingError(HSMMError, RuntimeError):
    """The sampler could not start or did not finish."""


class HSMMWarning(UserWarning):
    """This is the base class of the package's warnings."""


class ConvergenceWarning(HSMMWarning):
    """The sampler's draws may not represent the posterior, so estimates and intervals may be wrong."""


class ModelWarning(HSMMWarning):
    """The fit suggests that the model does not suit the data."""


class DataWarning(HSMMWarning):
    """The data were repaired, or look suspect."""
