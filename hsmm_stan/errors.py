"""The errors and warnings that the package raises on purpose."""


class HSMMError(Exception):
    """Base of every error whose message names a cause and a remedy."""


class DataError(HSMMError, ValueError):
    """The data, or a file holding them, cannot be used as given."""


class ModelError(HSMMError, ValueError):
    """A model, prior, parameter value or option is not valid."""


class ToolchainError(HSMMError, RuntimeError):
    """A Stan program or the kernel could not be built or loaded."""


class SamplingError(HSMMError, RuntimeError):
    """The sampler could not start or did not finish."""


class HSMMWarning(UserWarning):
    """Base of the package's warnings."""


class ConvergenceWarning(HSMMWarning):
    """The draws may not represent the posterior."""


class ModelWarning(HSMMWarning):
    """The fit suggests that the model does not suit the data."""


class DataWarning(HSMMWarning):
    """The data were repaired, or look suspect."""
