"""How much it matters that an autoregression takes one state to hold throughout each gap."""

from benchmarks import study
from tests.references.gaps import switching_error


def by_gap(replicates):
    """The error of the log likelihood for each gap, in nats."""
    return [switching_error(gap, replicates, form) for form in ("drift", "restart") for gap in (1, 2, 5, 10)]


if __name__ == "__main__":
    study.run(__doc__, {"gaps": (by_gap, 1000)})
