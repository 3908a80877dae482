"""Matches detected apneas with known ones."""

import numpy as np


def overlaps(found, starts, ends):
    """Whether each found event (rows) overlaps each known one (columns), whose times are seconds into the trace."""
    edges = [found.events[name] - found.trace.index[0] for name in ("start", "end")]
    first, last = (np.asarray(e.dt.total_seconds() if e.dtype.kind == "m" else e)[:, None] for e in edges)
    return (first <= np.asarray(ends, float)) & (last >= np.asarray(starts, float))
