"""Matches detected apneas with known ones."""

import numpy as np


def overlaps(events, starts, ends):
    """Whether each found event (rows) overlaps each known one (columns), whose times are seconds into the trace."""
    edges = [events.events[name] - events.trace.index[0] for name in ("start", "end")]
    first, last = (np.asarray(e.dt.total_seconds() if e.dtype.kind == "m" else e)[:, None] for e in edges)
    return (first <= np.asarray(ends, float)) & (last >= np.asarray(starts, float))
