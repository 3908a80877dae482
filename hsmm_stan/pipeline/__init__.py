"""One subject's way from a file to results, with the defaults, the workers and the store that serve it. Internal."""
