"""What the studies share."""

import argparse
import warnings

import pandas as pd

from hsmm_stan.errors import HSMMWarning


def run(description, parts):
    """Runs the named parts of a study, or all. Each is a function of the number of replicates, with its default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of: {', '.join(parts)}")
    parser.add_argument("--replicates", type=int, help="in place of each part's own number")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", HSMMWarning)
    for name in options.parts or parts:
        function, replicates = parts[name]
        print(f"\n{name}: {function.__doc__.splitlines()[0]}", flush=True)
        result = function(options.replicates or replicates) if replicates else function()
        print(pd.DataFrame(result).to_string(float_format="{:.4g}".format), flush=True)
